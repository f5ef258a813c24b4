//! ifm's vision sensors O2D5xx, O2I4xx and O2I5xx. Section numbers are those of their process interface manual.
//!
//! Read `layout` first: it turns a result into fields, whether `pcic`, `iolink` or `fieldbus` has carried it.

mod chunk;
mod discovery;
mod errors;
pub mod fieldbus;
#[cfg(fuzzing)]
pub mod fuzz;
mod iolink;
mod layout;
mod order;
mod pcic;
mod report;
#[cfg(test)]
mod tests;

pub use discovery::{DISCOVERY_PORT, Found, discover};
pub use iolink::{PortConfig, VisionDriver};
pub use layout::ByteOrder;
pub use pcic::{Config, Pcic};
