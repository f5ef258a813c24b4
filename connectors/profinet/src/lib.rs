//! PROFINET IO: an observer, which only reads, and a controller.
//!
//! Read `session` first: it is one connection to a device in either mode. `iolink`, `vision` and `generic` give its
//! data a meaning. Below it are `net`, the sockets; `machine`, the state machines; and `wire`, the formats.

mod commissioning;
mod config;
mod device;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod generic;
mod gsdml;
mod iolink;
mod machine;
mod net;
mod sensor;
mod session;
#[cfg(test)]
mod tests;
mod vision;
mod wire;

pub use config::{Config, Profile};
pub use device::Device;
pub use iolink::PortConfig;
pub use net::dcp::discover;
pub use wire::{dcp::Station, ethernet::Mac};
