//! The IoT Core interface of ifm IO-Link masters (AL1301 manual, 9.2), as a [`Master`](fieldtap_api::Master).
//!
//! Read `poller` first, then `push`. `client` keeps to the limits of real masters, and `ports` knows their data points.

mod blob;
mod client;
mod config;
mod connection;
mod firmware;
#[cfg(fuzzing)]
pub mod fuzz;
mod master;
mod poller;
mod ports;
mod push;
mod reply;
mod services;
mod smi;
mod trust;

pub use config::{Config, Mode};
