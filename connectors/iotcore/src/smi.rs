//! A port's parameters and settings (manual, 9.2.9, 9.2.10 and 9.2.14).

use std::time::Duration;

use fieldtap_api::{MasterResult, Pin2Mode, PortConfig, PortMode, Validation};
use fieldtap_model::{CommandError, DeviceId, Port, VendorId, hex};
use serde_json::{Value as Json, json};

use crate::{
    client::{Client, Paths},
    ports::path,
};

/// IO-Link gives a device 5 s to answer an ISDU.
const ISDU_TIMEOUT: Duration = Duration::from_secs(6);
const LONGEST_CYCLE_US: u32 = 132_800;

/// In the order of writing: the ids must stand before the validation checks them, and all before the port starts.
const SETTINGS: [&str; 5] =
    ["validation_vendorid", "validation_deviceid", "validation_datastorage_mode", "mastercycletime_preset", "mode"];
/// Each is at the place of its number.
const MODES: [PortMode; 4] = [PortMode::Disabled, PortMode::Di, PortMode::Do, PortMode::IoLink];

pub fn bytes(value: &Json) -> MasterResult<Vec<u8>> {
    let bytes = value.as_str().and_then(|text| hex::decode(text).ok());
    bytes.ok_or_else(|| CommandError::unavailable("the master's reply holds no hex value"))
}

pub async fn read_parameter(client: &Client, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
    let (adr, request) = (path(port, "iolinkdevice/iolreadacyclic"), json!({"index": index, "subindex": subindex}));
    let reply = client.query(&adr, &request, client.timeout.max(ISDU_TIMEOUT)).await;
    bytes(&reply.map_err(|failure| client.command_error(failure))?["value"])
}

pub async fn write_parameter(client: &Client, port: Port, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
    let request = json!({"index": index, "subindex": subindex, "value": hex::encode(data)});
    client.change(&path(port, "iolinkdevice/iolwriteacyclic"), &request, client.timeout.max(ISDU_TIMEOUT)).await
}

pub async fn port_config(client: &Client, port: Port) -> MasterResult<PortConfig> {
    let items = client.read(&Paths::new(SETTINGS.map(|point| path(port, point)).into())).await;
    let items = items.map_err(|failure| client.command_error(failure))?;
    Ok(PortConfig {
        vendor_id: items[0].number().map(VendorId),
        device_id: items[1].number().map(DeviceId),
        validation: items[2].number().and_then(|number: usize| Validation::NUMBERED.get(number).copied()),
        cycle_time_us: items[3].number(),
        mode: items[4].number().and_then(|number: usize| MODES.get(number).copied()),
        pin2: Some(Pin2Mode::Di),
    })
}

pub async fn configure_port(client: &Client, port: Port, change: &PortConfig) -> MasterResult<()> {
    if change.pin2.is_some_and(|mode| mode != Pin2Mode::Di) {
        return Err(CommandError::unsupported("pin 2 of this master is always a digital input"));
    }
    if change.cycle_time_us > Some(LONGEST_CYCLE_US) || change.device_id > Some(DeviceId(0xFF_FFFF)) {
        return Err(CommandError::invalid("cycle_time_us is at most 132800, and a device_id has 24 bits"));
    }
    let values = [
        json!(change.vendor_id),
        json!(change.device_id),
        json!(Validation::NUMBERED.iter().position(|known| Some(*known) == change.validation)),
        json!(change.cycle_time_us),
        json!(MODES.iter().position(|known| Some(*known) == change.mode)),
    ];
    let mut done = Vec::new();
    for (point, value) in SETTINGS.into_iter().zip(values).filter(|(_, value)| !value.is_null()) {
        client.set(&path(port, point), value).await.map_err(|error| after(&done, error))?;
        done.push(point);
    }
    Ok(())
}

/// Tells what a command had changed before it failed.
pub fn after(done: &[&str], mut error: CommandError) -> CommandError {
    if !done.is_empty() {
        error.message += &format!("; done before that: {}", done.join(", "));
    }
    error
}
