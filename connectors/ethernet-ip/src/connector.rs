//! The connector for one device.

use async_trait::async_trait;
use fieldtap_api::{Connector, Context, LinkError};
use fieldtap_model::{CommandSpec, DeviceKey, Entry, State, Status, Timestamp};
use fieldtap_vision::{
    ByteOrder,
    fieldbus::{self, DEVICE, Sensor},
};

use crate::{
    config::{Assemblies, Config, Mode, Wrong},
    driver,
    explicit::Client,
    observer, scanner, services,
    wire::identity::Identity,
};

pub struct EthernetIp {
    pub(crate) config: Config,
    pub(crate) assemblies: Assemblies,
    pub(crate) sensor: Sensor,
}

impl EthernetIp {
    /// Reads the EDS file and the layout. An error gives the key that is wrong, and why.
    pub fn new(config: Config, vision: &fieldbus::Config, allow_writes: bool) -> Result<Self, Wrong> {
        Ok(Self {
            assemblies: config.assemblies(allow_writes)?,
            sensor: Sensor::new(vision, ByteOrder::Little)?,
            config,
        })
    }

    async fn connect(&self) -> Result<(Client, Identity), LinkError> {
        let mut client = Client::connect(&self.config.address, self.config.timeout.0).await?;
        let identity = client.identity().await?;
        match self.assemblies.product {
            Some((vendor, code)) if (vendor, code) != (identity.vendor_id, identity.product_code) => {
                Err(client.error(format!(
                    "the EDS file is for product {code} of vendor {vendor}, and this is product {} of vendor {}",
                    identity.product_code, identity.vendor_id
                )))
            }
            _ => Ok((client, identity)),
        }
    }

    async fn collect(&self, context: &mut Context) -> Result<(), LinkError> {
        let stop = context.stop.clone();
        let Some((client, identity)) = stop.run_until_cancelled(self.connect()).await.transpose()? else {
            return Ok(());
        };
        match self.config.mode {
            Mode::Observe => {
                stop.run_until_cancelled(observer::run(self, client, &identity, context)).await.unwrap_or(Ok(()))
            }
            Mode::Scanner => scanner::run(self, client, &identity, context).await,
        }
    }
}

#[async_trait]
impl Connector for EthernetIp {
    fn commands(&self) -> Vec<CommandSpec> {
        [fieldbus::COMMANDS, driver::COMMANDS, services::COMMANDS, &[scanner::GET_CONNECTION]].concat()
    }

    async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
        let result = self.collect(context).await;
        // Makes the device visible even if it has never answered.
        result.inspect_err(|error| report_unreachable(context, error))
    }
}

pub fn report_unreachable(context: &Context, error: &LinkError) {
    let (key, status) = (DeviceKey::new(&context.site.name, DEVICE), Status::new(State::Unreachable, &error.0));
    context.sink.submit(&mut vec![Entry::status(Timestamp::now(), &key, status)]);
}
