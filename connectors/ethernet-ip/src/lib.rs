//! EtherNet/IP: an observer that polls an assembly, and a scanner with a class 1 connection.
//!
//! Read `connector` first. `wire`, `eds` and `class1` do no I/O; `explicit` and `exchange` hold the sockets.

mod class1;
mod config;
mod connector;
mod discovery;
mod driver;
mod eds;
mod exchange;
mod explicit;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod observer;
mod scanner;
mod services;
#[cfg(test)]
mod tests;
mod wire;

pub use config::Config;
pub use connector::EthernetIp;
pub use discovery::discover;
pub use wire::{PORT, identity::Identity};
