//! The publishers for fleets.

mod cluster;
pub mod otlp;
pub mod postgres;
pub mod remote_write;
pub mod sparkplug;
