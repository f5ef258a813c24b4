//! Runs any IO-Link [`Master`](fieldtap_api::Master) as a connector: it finds each device's IODD, starts its driver,
//! and carries out the standard commands.
//!
//! Read `session` first.

mod commands;
mod describe;
mod drivers;
mod jobs;
mod port;
mod report;
mod session;
mod thinning;

use std::{collections::BTreeMap, sync::Arc};

use async_trait::async_trait;
use fieldtap_api::{Connector, Context, DriverFactory, LinkError, MasterSource};
use fieldtap_model::{CommandSpec, Port};

pub use drivers::{IoddDriver, RawDriver};

/// What the user has set for one port.
#[derive(Clone)]
pub struct PortSettings {
    pub name: String,
    /// In place of the connector's, unless it is empty. If it is only one, it runs whatever the device.
    pub drivers: Vec<Arc<dyn DriverFactory>>,
    /// Whether readings carry the signal `pin2`.
    pub pin2: bool,
}

impl PortSettings {
    pub fn default_for(port: Port) -> Self {
        Self { name: format!("port{port}"), drivers: Vec::new(), pin2: true }
    }
}

pub struct MasterConnector {
    pub source: Box<dyn MasterSource>,
    /// Asked in this order whether they claim a device.
    pub drivers: Vec<Arc<dyn DriverFactory>>,
    pub ports: BTreeMap<Port, PortSettings>,
}

impl MasterConnector {
    fn driver_commands(&self) -> impl Iterator<Item = &'static CommandSpec> {
        let chosen = self.ports.values().flat_map(|port| &port.drivers);
        self.drivers.iter().chain(chosen).flat_map(|driver| driver.commands())
    }
}

#[async_trait]
impl Connector for MasterConnector {
    fn commands(&self) -> Vec<CommandSpec> {
        let mut all: Vec<CommandSpec> = Vec::new();
        for spec in commands::STANDARD.iter().chain(self.source.services()).chain(self.driver_commands()) {
            if !all.contains(spec) {
                all.push(*spec);
            }
        }
        all
    }

    async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
        let master = tokio::select! {
            master = self.source.connect(&context.site) => master,
            () = context.stop.cancelled() => return Ok(()),
        };
        let master = master.inspect_err(|error| session::report_unreachable(self, context, error))?;
        let result = session::run(self, master.clone(), context).await;
        if let Err(error) = &result {
            session::report_unreachable(self, context, error);
        }
        master.close().await;
        result
    }
}
