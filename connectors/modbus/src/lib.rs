//! The Modbus TCP interface of the ifm AL1340 (its manual, 9.3 and 14.2), as a [`Master`](fieldtap_api::Master).
//!
//! Read `registers` first, which is the register map as types, and then `poller`.

mod acyclic;
mod config;
#[cfg(fuzzing)]
pub mod fuzz;
mod link;
mod master;
mod poller;
mod port;
mod registers;
mod services;

pub use config::Config;
