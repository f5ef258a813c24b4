//! What is behind an `iolinkevent`. Its bytes are not documented, so the device is asked what is pending.

use fieldtap_api::{DeviceEvent, EventMode, Update};
use fieldtap_model::{Event, Port, Severity, Timestamp};
use serde_json::{Value as Json, json};

use crate::{client::Client, smi};

const DEVICE_STATUS: u16 = 36;
const DETAILED_DEVICE_STATUS: u16 = 37;

/// The entries of a device's detailed status: a qualifier and a code each.
#[derive(Default)]
pub struct Pending(Vec<[u8; 3]>);

impl Pending {
    pub async fn explain(&mut self, client: &Client, port: Port, time: Timestamp, raw: &Json) -> Vec<Update> {
        let status = smi::read_parameter(client, port, DEVICE_STATUS, 0).await.ok().and_then(|it| it.first().copied());
        let mut updates = Vec::new();
        if let Ok(list) = smi::read_parameter(client, port, DETAILED_DEVICE_STATUS, 0).await {
            let now = list.as_chunks().0.iter().copied().filter(|entry| *entry != [0; 3]).collect();
            let before = std::mem::replace(&mut self.0, now);
            for (from, to, mode) in [(&before, &self.0, EventMode::Disappears), (&self.0, &before, EventMode::Appears)]
            {
                for &[qualifier, high, low] in from.iter().filter(|entry| !to.contains(entry)) {
                    let severities = [None, Some(Severity::Info), Some(Severity::Warning), Some(Severity::Error)];
                    let (code, severity) =
                        (u16::from_be_bytes([high, low]), severities[usize::from(qualifier >> 4 & 3)]);
                    updates.push(Update::Event(port, DeviceEvent { time, code, mode, severity, from_master: false }));
                }
            }
        }
        let event = if updates.is_empty() {
            Event::new("iolink_event", Severity::Warning, json!({"code": null, "raw": raw, "device_status": status}))
        } else {
            Event::new("iolink_notification", Severity::Info, json!({"raw": raw, "device_status": status}))
        };
        updates.push(Update::Notice(Some(port), event));
        updates
    }
}
