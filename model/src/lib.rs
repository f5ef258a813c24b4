//! The vocabulary of fieldtap: values, records, commands, names and time. No I/O.
//!
//! Read `record` first: everything that the agent collects, stores or publishes is a [`Record`].

mod command;
mod device;
mod event;
pub mod hex;
mod message;
mod name;
mod record;
pub mod text;
mod time;
mod value;

pub use command::{Access, Command, CommandError, CommandResult, CommandSpec, ErrorKind};
pub use device::{DeviceId, DeviceMeta, Identity, Port, SignalMeta, State, Status, VendorId};
pub use event::{Event, Severity};
pub use name::{DeviceKey, SignalPattern, UniqueNames, snake_case};
pub use record::{Body, Column, Entry, Layout, Reading, Record, RecordId};
pub use time::{Span, Timestamp};
pub use value::{Value, ValueType};
