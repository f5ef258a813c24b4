//! The simulated plant of the demo.

mod ifm;
mod inspection;
mod local;
mod monitoring;

use std::time::Duration;

use anyhow::Result;
use fieldtap_model::DeviceKey;
use fieldtap_simulator::{Sensor, working_day::DAY};

const TREE: &str = r#"
    [plant]
    press = { site = "Demo plant", line = "Press line", machine = "Hydraulic press", devices = ["press", "*/bearing-heating", "*/parts", "*/clean-die"] }
    cooling = { site = "Demo plant", line = "Press line", machine = "Cooling unit", devices = ["pump", "cabinet", "*/pump-*"] }
    station = { site = "Demo plant", line = "Packing line", machine = "Inspection station", devices = ["camera", "line"] }
"#;

/// It runs until it is dropped.
#[derive(Default)]
pub struct Plant {
    /// The sections of the config that connect to it.
    pub config: String,
    /// The sections that watch it.
    pub rules: String,
    /// A twin of each sensor, as it was a day ago.
    pub twins: Vec<(DeviceKey, Sensor)>,
    servers: Vec<Box<dyn Send>>,
}

impl Plant {
    pub async fn start() -> Result<Self> {
        let mut plant = Self { config: TREE.to_owned(), ..Self::default() };
        ifm::add(&mut plant).await?;
        inspection::add(&mut plant).await?;
        local::add(&mut plant).await?;
        monitoring::add(&mut plant);
        Ok(plant)
    }

    /// `make` takes the time that the sensor has run before.
    fn sensor(&mut self, connector: &str, device: &str, make: impl Fn(Duration) -> Sensor) -> Sensor {
        self.twins.push((DeviceKey::new(connector, device), make(Duration::ZERO)));
        make(DAY)
    }
}
