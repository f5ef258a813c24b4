//! A connection to an IoT Core, behind the `Master` interface.

use std::sync::Arc;

use async_trait::async_trait;
use fieldtap_api::{LinkError, Master, MasterInfo, MasterResult, MasterSource, PortConfig, Site, Update};
use fieldtap_model::{Command, CommandResult, CommandSpec, Identity, Port, hex};
use tokio::sync::Mutex;

use crate::{
    Config, Mode, blob,
    client::{Client, Paths},
    firmware::Updater,
    poller::{self, Poller},
    ports,
    push::Push,
    services, smi,
};

const MAX_PORTS: u8 = 8;

struct IotCore {
    client: Arc<Client>,
    info: MasterInfo,
    poller: Mutex<Poller>,
    push: Option<Mutex<Push>>,
    updater: Updater,
}

#[async_trait]
impl MasterSource for Config {
    async fn connect(&self, site: &Site) -> Result<Arc<dyn Master>, LinkError> {
        let client = Arc::new(Client::new(self)?);
        let about =
            ["vendor", "productcode", "serialnumber", "swrevision", "revision"].map(|p| format!("/deviceinfo/{p}"));
        let candidates = || (1..=MAX_PORTS).map(Port);
        let paths = Paths::new(about.into_iter().chain(candidates().map(ports::mode_path)).collect());
        let items = client.probe(&paths).await.map_err(|failure| client.link_error(failure))?;
        let ports: Vec<Port> =
            candidates().zip(&items[5..]).filter(|(_, mode)| mode.exists()).map(|(p, _)| p).collect();
        if ports.is_empty() {
            return Err(LinkError(format!("{} answers, but has no IO-Link ports; is it an ifm master?", self.address)));
        }
        let identity = Identity {
            vendor: items[0].name(),
            product: items[1].name(),
            serial: items[2].name(),
            // The manual calls it `revision`, real masters `swrevision`.
            firmware: items[3].name().or_else(|| items[4].name()),
            ..Identity::default()
        };
        let poller = Mutex::new(Poller::new(&ports, self.interval.0));
        let health = poller::health_signals();
        let info = MasterInfo { identity, ports, sample_interval: self.interval.0, padded: false, health };
        let push = match self.mode {
            Mode::Poll => None,
            _ => Some(Mutex::new(Push::start(self, site, &client, &info).await?)),
        };
        Ok(Arc::new(IotCore { client, info, poller, push, updater: Updater::new(self.progress.clone()) }))
    }

    fn services(&self) -> &'static [CommandSpec] {
        services::ALL
    }
}

#[async_trait]
impl Master for IotCore {
    fn info(&self) -> &MasterInfo {
        &self.info
    }

    async fn next(&self) -> Result<Vec<Update>, LinkError> {
        let mut poller = self.poller.lock().await;
        let mut updates = match &self.push {
            Some(push) => push.lock().await.next(&self.client, &mut poller).await?,
            None => poller.next(&self.client).await?,
        };
        updates.extend(self.updater.news());
        Ok(updates)
    }

    async fn close(&self) {
        self.updater.abort();
        if let Some(push) = &self.push {
            push.lock().await.stop(&self.client).await;
        }
    }

    async fn read_parameter(&self, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
        smi::read_parameter(&self.client, port, index, subindex).await
    }

    async fn write_parameter(&self, port: Port, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
        smi::write_parameter(&self.client, port, index, subindex, data).await
    }

    async fn write_output(&self, port: Port, data: &[u8]) -> MasterResult<()> {
        self.client.set(&ports::path(port, ports::PDOUT), hex::encode(data).into()).await
    }

    async fn read_output(&self, port: Port) -> MasterResult<Vec<u8>> {
        smi::bytes(&self.client.get(&ports::path(port, ports::PDOUT)).await?.data)
    }

    async fn configure_port(&self, port: Port, change: &PortConfig) -> MasterResult<()> {
        smi::configure_port(&self.client, port, change).await
    }

    async fn port_config(&self, port: Port) -> MasterResult<PortConfig> {
        smi::port_config(&self.client, port).await
    }

    async fn read_data_storage(&self, port: Port) -> MasterResult<Vec<u8>> {
        blob::download(&self.client, &ports::path(port, "datastorage")).await
    }

    async fn write_data_storage(&self, port: Port, data: &[u8]) -> MasterResult<()> {
        let path = ports::path(port, "datastorage");
        let segment = blob::segment_for(&self.client, &path, data).await?;
        blob::upload(&self.client, &path, data, segment, |_| {}).await
    }

    async fn service(&self, port: Option<Port>, command: &Command) -> CommandResult {
        match port {
            None if command.name == services::UPDATE_FIRMWARE => self.updater.start(&self.client, command).await,
            _ => services::run(&self.client, port, command).await,
        }
    }
}
