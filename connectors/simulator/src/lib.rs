//! Simulated masters and devices that speak the real protocols over sockets.
//!
//! Read `rack` first: a [`Rack`] holds the ports and their devices, and each protocol serves a rack. The crate uses no
//! code of the connectors, so that it does not share their mistakes.

mod device;
pub mod ethernet_ip;
pub mod iotcore;
pub mod modbus;
pub mod profinet;
mod rack;
pub mod rfid;
pub mod sensors;
pub mod vision;
pub mod wire;
pub mod working_day;

pub use device::{Device, DeviceEvent, Identity, Sensor};
pub use rack::{Mode, Rack, Slot};

fn to_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

fn from_hex(text: &str) -> Option<Vec<u8>> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(text.get(at..at + 2)?, 16).ok()).collect()
}
