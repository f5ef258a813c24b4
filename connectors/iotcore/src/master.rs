//! A connection to an IoT Core, behind the `Master` interface.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use fieldtap_api::{LinkError, Master, MasterInfo, MasterResult, MasterSource, PortConfig, Site, Update};
use fieldtap_model::{CommandError, Identity, Port, hex};
use serde_json::json;
use tokio::sync::Mutex;

use crate::{
    Config,
    client::{Client, Paths},
    poller::{self, Poller},
    ports,
};

const MAX_PORTS: u8 = 8;
/// IO-Link gives a device 5 s to answer an ISDU.
const ISDU_TIMEOUT: Duration = Duration::from_secs(6);

struct IotCore {
    client: Client,
    info: MasterInfo,
    poller: Mutex<Poller>,
}

#[async_trait]
impl MasterSource for Config {
    async fn connect(&self, _: &Site) -> Result<Arc<dyn Master>, LinkError> {
        let client = Client::new(self)?;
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
        Ok(Arc::new(IotCore { client, info, poller }))
    }
}

#[async_trait]
impl Master for IotCore {
    fn info(&self) -> &MasterInfo {
        &self.info
    }

    async fn next(&self) -> Result<Vec<Update>, LinkError> {
        self.poller.lock().await.next(&self.client).await
    }

    async fn read_parameter(&self, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
        let (adr, request) =
            (ports::path(port, "iolinkdevice/iolreadacyclic"), json!({"index": index, "subindex": subindex}));
        let reply = self.client.query(&adr, &request, self.client.timeout.max(ISDU_TIMEOUT)).await;
        let data = reply.map_err(|failure| self.client.command_error(failure))?;
        let bytes = data["value"].as_str().and_then(|text| hex::decode(text).ok());
        bytes.ok_or_else(|| CommandError::unavailable("the master's reply holds no hex value"))
    }

    async fn write_parameter(&self, port: Port, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
        let request = json!({"index": index, "subindex": subindex, "value": hex::encode(data)});
        let adr = ports::path(port, "iolinkdevice/iolwriteacyclic");
        self.client.change(&adr, &request, self.client.timeout.max(ISDU_TIMEOUT)).await
    }

    async fn write_output(&self, port: Port, data: &[u8]) -> MasterResult<()> {
        let adr = ports::path(port, "iolinkdevice/pdout/setdata");
        self.client.change(&adr, &json!({"newvalue": hex::encode(data)}), self.client.timeout).await
    }

    async fn read_output(&self, port: Port) -> MasterResult<Vec<u8>> {
        let adr = ports::path(port, "iolinkdevice/pdout/getdata");
        let data = self.client.query(&adr, &json!({}), self.client.timeout).await;
        let data = data.map_err(|failure| self.client.command_error(failure))?;
        let bytes = data["value"].as_str().and_then(|text| hex::decode(text).ok());
        bytes.ok_or_else(|| CommandError::unavailable("the master's reply holds no hex value"))
    }

    async fn configure_port(&self, port: Port, change: &PortConfig) -> MasterResult<()> {
        let mode = change.mode.filter(|_| *change == PortConfig { mode: change.mode, ..PortConfig::default() });
        let mode = mode.ok_or_else(|| CommandError::unsupported("only the mode can be set"))?;
        self.client
            .change(&ports::path(port, "mode/setdata"), &json!({"newvalue": mode as u8}), self.client.timeout)
            .await
    }
}
