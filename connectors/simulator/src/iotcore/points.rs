//! The values of the data points (AL1301 manual, 9.2).

use serde_json::{Value, json};

use super::{
    Core,
    state::{PASSWORD, State},
    tree::{BAD_REQUEST, INVALID_DATA, NOT_FOUND, PLC_CONNECTED, Refusal, UNAVAILABLE, split_port},
};
use crate::{Mode, from_hex, to_hex};

pub const STORAGE_SIZE: usize = 2048;
pub const STORAGE_CHUNK: usize = 256;
pub const FIRMWARE_SIZE: usize = 4 << 20;
pub const FIRMWARE_CHUNK: usize = 4096;
const TAG: u16 = 24;

impl Core {
    pub(super) fn get(&self, state: &State, path: &str) -> Result<Value, Refusal> {
        self.traffic.lock().note(path);
        Ok(match path {
            "deviceinfo/vendor" => json!("fieldtap simulator"),
            "deviceinfo/productcode" => json!(if self.rack.ports() > 4 { "SIM-8" } else { "SIM-4" }),
            "deviceinfo/serialnumber" => json!("000000000001"),
            "deviceinfo/swrevision" => json!("simulated"),
            "processdatamaster/temperature" => json!(38),
            "processdatamaster/voltage" => json!(24_100),
            "processdatamaster/current" => json!(120),
            "firmware/container/maxsize" => json!(FIRMWARE_SIZE),
            "firmware/container/chunksize" => json!(FIRMWARE_CHUNK),
            "firmware/container/size" => json!(state.container.len()),
            PASSWORD => return Err(BAD_REQUEST),
            _ if state.values.contains_key(path) && self.has(path) => state.values[path].clone(),
            _ => return split_port(path).map_or(Err(NOT_FOUND), |(port, point)| self.get_of_port(port, point)),
        })
    }

    fn get_of_port(&self, port: u8, point: &str) -> Result<Value, Refusal> {
        let mut slot = self.rack.slot(port).ok_or(NOT_FOUND)?;
        let level = json!(to_hex(&[slot.pin4.into()]));
        let failed_status = if slot.broken && slot.mode == Mode::IoLink { 3 } else { u8::from(slot.rejects_device()) };
        let mut identity = || slot.operating().map(|device| device.identity()).ok_or(UNAVAILABLE);
        Ok(match point {
            "iolinkdevice/status" => json!(identity().map_or(failed_status, |_| 2)),
            "iolinkdevice/vendorid" => json!(identity()?.vendor_id),
            "iolinkdevice/deviceid" => json!(identity()?.device_id),
            "iolinkdevice/productname" => json!(identity()?.product),
            "iolinkdevice/serial" => json!(identity()?.serial),
            "mode" => json!(slot.mode as u8),
            "comspeed" => json!(1),
            "mastercycletime_preset" => json!(slot.cycle_time_us),
            "mastercycletime_actual" => json!(slot.cycle_time_us.max(2300)),
            "validation_datastorage_mode" => json!(slot.validation),
            "validation_vendorid" => json!(slot.expected.0),
            "validation_deviceid" => json!(slot.expected.1),
            "datastorage/maxsize" => json!(STORAGE_SIZE),
            "datastorage/chunksize" => json!(STORAGE_CHUNK),
            "datastorage/size" => json!(slot.data_storage.len()),
            "iolinkdevice/applicationspecifictag" => {
                json!(String::from_utf8_lossy(&slot.operating().ok_or(UNAVAILABLE)?.read(TAG, 0)?))
            }
            "pin2in" => json!(u8::from(slot.pin2)),
            "iolinkdevice/pdin" if slot.mode == Mode::DigitalInput => level,
            "iolinkdevice/pdin" => match slot.operating().ok_or(UNAVAILABLE)?.input(self.rack.now()) {
                Some(data) if data.is_empty() => return Err(UNAVAILABLE),
                data => json!(to_hex(&data.ok_or(INVALID_DATA)?)),
            },
            "iolinkdevice/pdout" if slot.mode == Mode::DigitalOutput => level,
            "iolinkdevice/pdout" => json!(to_hex(slot.output.as_ref().ok_or(INVALID_DATA)?)),
            _ => return Err(NOT_FOUND),
        })
    }

    /// False for a port that the rack lacks.
    pub(super) fn has(&self, path: &str) -> bool {
        split_port(path).is_none_or(|(port, _)| port <= self.rack.ports())
    }

    /// Gives the code of success.
    pub(super) fn set(&self, state: &mut State, path: &str, value: &Value, lasting: bool) -> Result<u16, Refusal> {
        let Some(old) = state.values.get(path).filter(|_| self.has(path)) else {
            self.get(state, path).err().filter(|refusal| refusal.0 == 404).map_or(Ok(()), Err)?;
            let (port, point) = split_port(path).ok_or(BAD_REQUEST)?;
            return if state.plc_running { Err(PLC_CONNECTED) } else { self.set_of_port(port, point, value) };
        };
        let value = match value {
            // Real masters take no text for the broker's port.
            Value::String(text) if old.is_number() && !path.ends_with("brokerPort") => {
                text.parse().map_err(|_| BAD_REQUEST)?
            }
            value => value.clone(),
        };
        let fits = match path {
            "devicetag/applicationtag" => value.as_str().is_some_and(|tag| tag.len() <= 32),
            "timer[1]/interval" | "timer[2]/interval" => value.as_i64().is_some_and(|ms| (500..1 << 31).contains(&ms)),
            _ if path.ends_with("status") || path.ends_with("event") => false,
            _ => (old.is_number() && value.is_number()) || (old.is_string() && value.is_string()),
        };
        if !fits {
            return Err(BAD_REQUEST);
        }
        state.store(path, value, lasting);
        Ok(if path == "iotsetup/accessrights" { 230 } else { 200 })
    }

    fn set_of_port(&self, port: u8, point: &str, value: &Value) -> Result<u16, Refusal> {
        let mut slot = self.rack.slot(port).ok_or(NOT_FOUND)?;
        let number = |most: u64| value.as_u64().filter(|number| *number <= most).ok_or(BAD_REQUEST);
        let text = value.as_str().ok_or(BAD_REQUEST);
        match point {
            "mode" => slot.mode = Mode::numbered(number(3)?).unwrap_or_default(),
            "validation_datastorage_mode" => slot.validation = number(4)? as u8,
            "validation_vendorid" => slot.expected.0 = number(0xFFFF)? as u16,
            "validation_deviceid" => slot.expected.1 = number(0xFF_FFFF)? as u32,
            "mastercycletime_preset" => {
                slot.cycle_time_us = (number(132_800)? as u32).next_multiple_of(100);
                return Ok(if *value == slot.cycle_time_us { 200 } else { 232 });
            }
            "iolinkdevice/applicationspecifictag" => {
                slot.operating().ok_or(UNAVAILABLE)?.write(TAG, 0, text?.as_bytes())?
            }
            "iolinkdevice/pdout" => match from_hex(text?).ok_or(BAD_REQUEST)? {
                data if slot.mode == Mode::DigitalOutput => slot.pin4 = data == [1],
                data => slot.set_output(&data).then_some(()).ok_or(UNAVAILABLE)?,
            },
            _ => return Err(BAD_REQUEST),
        }
        Ok(200)
    }
}
