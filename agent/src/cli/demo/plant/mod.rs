//! The simulated plant of the demo.

mod ifm;
mod inspection;
mod local;
mod monitoring;

use anyhow::Result;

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
        ifm::add(&mut plant).await?;
        inspection::add(&mut plant).await?;
        local::add(&mut plant).await?;
        monitoring::add(&mut plant);
        Ok(plant)
    }
}
