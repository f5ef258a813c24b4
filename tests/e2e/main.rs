//! End-to-end tests of the built binary, in one test binary to keep the build short.
//!
//! A test that needs a server or tool is `#[ignore]`d, and `tests/run` runs it. One that needs `FIELDTAP_REFERENCE`
//! is ignored too, and lives in a module named `reference`.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a test's helpers fail as the test does")]

#[cfg(feature = "ui")]
mod browser;
mod cli;
mod ethernet_ip;
mod exec;
mod faults;
mod fleet;
mod gateway;
mod http;
mod inspection;
mod iolink_json;
mod iotcore;
mod local;
mod masters;
mod modbus;
mod monitoring;
mod mqtt;
mod nats;
mod profinet;
mod prometheus;
mod publishers;
mod reference;
mod released;
mod service;
mod settings;
mod setup;
mod support;
