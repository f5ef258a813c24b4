//! Pepperl+Fuchs RFID heads behind any IO-Link master. Section numbers are those of the IPT-18GM-IO-V1's manual.
//!
//! Read `driver` first. It finds the head's mode, and hands each sample to `easy` or `expert`.

mod config;
mod driver;
mod easy;
mod expert;
mod order;
mod presence;
mod settings;
mod tag;
#[cfg(test)]
mod tests;

pub use config::PortConfig;
pub use driver::RfidDriver;

/// The process data of either direction.
type Frame = [u8; 32];
