//! The IoT Core interface of ifm IO-Link masters (AL1301 manual, 9.2), as a [`Master`](fieldtap_api::Master).
//!
//! Read `poller` first. `client` keeps to the limits of real masters, and `ports` knows their data points.

mod client;
mod config;
mod master;
mod poller;
mod ports;
mod reply;

pub use config::{Config, Mode};
