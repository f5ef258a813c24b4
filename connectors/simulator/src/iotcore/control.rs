//! Services under `/simulator`, which no real master has: they pull plugs and cause faults.

use serde_json::{Value, json};

use super::Core;
use crate::{DeviceEvent, Sensor, from_hex, sensors};

/// `None` for a request that is meant for the master.
pub fn answer(core: &Core, request: &Value) -> Option<Value> {
    let path = request["adr"].as_str()?.trim_matches('/').strip_prefix("simulator/")?;
    let code = if run(core, &path.split('/').collect::<Vec<_>>()).is_some() { 200 } else { 400 };
    Some(json!({"cid": request["cid"], "code": code}))
}

fn run(core: &Core, path: &[&str]) -> Option<()> {
    match *path {
        ["heal"] => *core.fault.lock() = None,
        ["fault", name] => *core.fault.lock() = Some((serde_json::from_value(name.into()).ok()?, u64::MAX)),
        ["reboot"] => core.state.lock().reboot(),
        ["plc", state @ ("on" | "off")] => core.state.lock().plc_running = state == "on",
        ["event", port, qualifier, code] => {
            let (qualifier, code) = (u8::from_str_radix(qualifier, 16).ok()?, u16::from_str_radix(code, 16).ok()?);
            let mut slot = core.rack.slot(port.parse().ok()?).filter(|slot| slot.events.len() < 64)?;
            slot.events.push_back(DeviceEvent { qualifier, code });
        }
        ["unplug", port] => drop(core.rack.unplug(port.parse().ok()?)),
        ["plug", port, ref device @ ..] => {
            let sensor = match *device {
                ["thermometer"] => sensors::thermometer(99),
                ["pressure"] => sensors::pressure(99),
                ["vibration"] => sensors::vibration(99),
                ["lamp"] => sensors::lamp(99),
                [vendor, device, data] => Sensor::fixed(vendor.parse().ok()?, device.parse().ok()?, &from_hex(data)?),
                _ => return None,
            };
            core.rack.plug(port.parse().ok()?, sensor);
        }
        _ => return None,
    }
    Some(())
}
