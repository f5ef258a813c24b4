//! The device's end of the IO-Link wire, and a model of a master transceiver. Neither does I/O.
//!
//! Read `link` first. It takes a master's messages, and serves the device in a slot of a rack.

mod link;
pub mod max14819;
mod parameters;
mod profile;

pub use link::{WireDevice, seal_reply};
pub use profile::Profile;
