//! ifm's vision sensors O2D5xx, O2I4xx and O2I5xx. Section numbers are those of their process interface manual.
//!
//! Read `layout` first: it turns a result into fields, whether `pcic`, `iolink` or `command_word` has carried it.

mod chunk;
pub mod command_word;
mod discovery;
mod errors;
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
