//! The simulated plant of the demo.

use anyhow::Result;
use fieldtap_simulator::{
    iotcore::{Quirks, Server},
    sensors,
};

/// It runs until it is dropped.
#[derive(Default)]
pub struct Plant {
    /// The sections of the config that connect to it.
    pub config: String,
    servers: Vec<Box<dyn Send>>,
}

impl Plant {
    pub async fn start() -> Result<Self> {
        let mut plant = Self::default();
        plant.add_press().await?;
        Ok(plant)
    }

    async fn add_press(&mut self) -> Result<()> {
        let server = Server::local(sensors::mixed_rack(4, 1), Quirks::default()).await?;
        self.config += &format!(
            r#"
            [connectors.press]
            type = "iotcore"
            address = "{}"
            interval = "200ms"
            allow_writes = true
            ports.1.name = "hydraulics"
            ports.2.name = "oil"
            ports.3.name = "bearing"
            ports.4.name = "lamp"
            "#,
            server.address()
        );
        self.servers.push(Box::new(server));
        Ok(())
    }
}
