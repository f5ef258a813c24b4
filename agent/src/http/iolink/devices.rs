//! `/devices`: the device on a port, its identification and its IODD.

use std::{collections::BTreeSet, sync::Arc};

use fieldtap_iodd::{Condition, Iodd, Settings};
use fieldtap_local_master::stack::CycleTime;
use fieldtap_model::{DeviceId, VendorId, hex};
use serde_json::{Value as Json, json};

use super::{
    body::{Fields, without_nulls},
    call::Call,
    error::{Code, Result},
    iodds::REVISIONS,
    plant::{Plant, Port},
    values::{milliseconds, octets_of},
};

/// The standard's keys, with their indexes.
pub const TAGS: [(&str, u16); 3] = [("applicationSpecificTag", 0x18), ("functionTag", 0x19), ("locationTag", 0x1A)];
const TEXTS: [(&str, u16); 8] = [
    ("vendorName", 0x10),
    ("vendorText", 0x11),
    ("productName", 0x12),
    ("productId", 0x13),
    ("productText", 0x14),
    ("serialNumber", 0x15),
    ("hardwareRevision", 0x16),
    ("firmwareRevision", 0x17),
];
const DIRECT_PARAMETERS: u16 = 0;
const PROFILES: u16 = 0x0D;

pub fn list(plant: &Plant) -> Json {
    let row = |port: &Port| json!({"deviceAlias": port.alias, "masterNumber": port.master, "portNumber": port.number});
    plant.ports().map(row).collect()
}

pub struct Device<'a> {
    pub call: &'a Call,
    port: &'a Port,
    /// The answer to `port_status`.
    pub status: Json,
}

impl<'a> Device<'a> {
    pub async fn on(call: &'a Call, port: &'a Port) -> Result<Self> {
        let status = call.run(&port.key, "port_status", json!({})).await.map_err(|error| match error.code {
            Code::Communication => Code::NotAccessible.because(error.detail),
            _ => error,
        })?;
        Ok(Self { call, port, status })
    }

    pub fn state(&self) -> &str {
        self.status["state"].as_str().unwrap_or_default()
    }

    /// A device that is kept from running may still give its parameters.
    pub fn demand_device(&self, running: bool) -> Result<()> {
        match self.state() {
            "operate" => Ok(()),
            "fault" if !running && !self.port.is_unreachable => Ok(()),
            mode @ ("disabled" | "di" | "do") => Err(Code::NotIoLink.because(format!("the port's mode is {mode}"))),
            _ => Err(Code::NotAccessible.because(self.status["reason"].as_str().unwrap_or("no device is connected"))),
        }
    }

    pub async fn run(&self, name: &str, args: Json) -> Result<Json> {
        self.call.run(&self.port.key, name, args).await
    }

    /// For a command that reads or writes parameters.
    pub async fn access(&self, name: &str, args: Json) -> Result<Json> {
        self.demand_device(false)?;
        self.run(name, args).await.map_err(|error| match error.code {
            Code::NotSupported => Code::NoParameterAccess.because(error.detail),
            _ => error,
        })
    }

    pub async fn read(&self, index: u16, subindex: u8) -> Result<Vec<u8>> {
        Ok(octets_of(&self.access("read_parameter", json!({"index": index, "subindex": subindex})).await?))
    }

    /// `None` if the device does not have it.
    async fn read_optional(&self, index: u16) -> Result<Option<Vec<u8>>> {
        match self.read(index, 0).await {
            Err(error) if error.iolink.is_some_and(|code| code >= 0x8000) => Ok(None),
            data => data.map(Some),
        }
    }

    async fn page(&self) -> Result<[u8; 12]> {
        let page = self.read(DIRECT_PARAMETERS, 0).await?;
        page.first_chunk().copied().ok_or_else(|| Code::Communication.because("the direct parameters are cut short"))
    }

    pub async fn capabilities(&self) -> Result<Json> {
        let cycle = CycleTime(self.page().await?[2]).duration().as_micros() as u64;
        let profiles = self.read_optional(PROFILES).await?.unwrap_or_default();
        let profiles: Vec<_> = profiles.as_chunks().0.iter().map(|id| u16::from_be_bytes(*id)).collect();
        Ok(json!({"minimumCycleTime": milliseconds(cycle), "supportedProfiles": profiles}))
    }

    pub async fn identification(&self) -> Result<Json> {
        let mut answer = match ["vendor_id", "device_id", "revision"].map(|key| &self.status[key]) {
            [vendor, device, revision @ Json::String(_)] => {
                json!({"vendorId": vendor, "deviceId": device, "ioLinkRevision": revision})
            }
            _ => {
                let page = self.page().await?;
                json!({
                    "vendorId": u16::from_be_bytes([page[7], page[8]]),
                    "deviceId": u32::from_be_bytes([0, page[9], page[10], page[11]]),
                    "ioLinkRevision": if page[4] == 0x10 { "1.0" } else { "1.1" },
                })
            }
        };
        for (key, index) in TEXTS.into_iter().chain(TAGS) {
            let text = self.read_optional(index).await?;
            answer[key] = json!(text.map(|text| String::from_utf8_lossy(&text).trim_end_matches('\0').to_owned()));
        }
        Ok(without_nulls(answer))
    }

    pub async fn set_tags(&self) -> Result<Json> {
        let body = self.call.json().await?;
        let (fields, mut writes) = (Fields::some_of(&body, &TAGS.map(|tag| tag.0))?, Vec::new());
        for (key, index) in TAGS {
            // The empty string is a single zero.
            let octets = fields.short_text(key)?.map(|text| if text.is_empty() { "\0" } else { text });
            writes.extend(octets.map(|text| json!({"index": index, "hex": hex::encode(text.as_bytes())})));
        }
        self.access("write_parameters", json!({"parameters": writes})).await.map(|_| Json::Null)
    }

    /// The one that the connector has chosen.
    pub async fn iodd(&self) -> Result<Arc<Iodd>> {
        self.demand_device(true)?;
        let id = |key: &str| self.status[key].as_u64().unwrap_or(0);
        let (vendor, device) = (VendorId(id("vendor_id") as u16), DeviceId(id("device_id") as u32));
        let revision = REVISIONS.into_iter().find(|known| self.status["revision"] == known.0).map(|known| known.1);
        let library = self.call.agent.iodds.library();
        let iodd = tokio::task::spawn_blocking(move || library.find(vendor, device, revision)).await.ok().flatten();
        iodd.ok_or_else(|| Code::NoIodd.because(format!("there is none for vendor {vendor} and device {device}")))
    }

    /// Reads the settings that decide a value's layout and unit. No default stands in for one.
    pub async fn settings(&self, iodd: &Iodd, conditions: BTreeSet<Condition>) -> Result<Settings> {
        let (mut settings, unusable) = (Settings::new(), |error| Code::NoIodd.because(error));
        for condition in conditions {
            let data = self.read(iodd.variable(&condition.variable).map_err(unusable)?.index, 0).await?;
            let value = iodd.read_condition(&condition, &data).map_err(unusable)?;
            settings.insert(condition, value);
        }
        Ok(settings)
    }
}
