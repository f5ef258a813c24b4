//! The traits that connectors, IO-Link masters and drivers implement, and the settings that they share.
//!
//! Read `connector` first, then `master` and `driver`.

mod address;
mod backoff;
mod cadence;
mod connector;
mod driver;
mod file;
mod master;
mod scheduling;
mod secret;
pub mod tls;

pub use address::Address;
pub use backoff::Backoff;
pub use cadence::Cadence;
pub use connector::{Connector, Context, LinkError, Request, Sink, Site};
pub use driver::{Action, Driver, DriverFactory, DriverIo, DriverSetup};
pub use file::replace_file;
pub use master::{
    DeviceEvent, DeviceInfo, EventMode, Master, MasterInfo, MasterResult, MasterSource, Pin2Mode, PortConfig,
    PortDetails, PortMode, PortStatus, ProcessData, Sample, Update, Validation,
};
pub use scheduling::make_punctual;
pub use secret::Secret;
