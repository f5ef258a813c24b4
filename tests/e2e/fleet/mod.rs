//! The publishers for fleets.

mod cluster;
mod otlp;
mod postgres;
mod remote_write;
mod sparkplug;
