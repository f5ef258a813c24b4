//! Reads IODD files (1.0.1 and 1.1), and decodes and encodes IO-Link data by them.
//!
//! Read `description` first. A [`Library`] finds the [`Iodd`] of a device; the IODD and the device's [`Settings`]
//! compile into a [`Plan`], which turns bytes into values and back.

mod bits;
mod clock;
mod datatype;
mod description;
mod editor;
mod encode;
mod field;
mod files;
mod library;
mod menu;
mod parse;
mod plan;
mod scale;
mod standard;
#[cfg(test)]
mod tests;
#[doc(hidden)]
pub mod xml;

pub use description::{Condition, Direction, EventType, Iodd, Revision, Rights, Settings, Variable};
pub use editor::{Form, FormItem};
pub use files::{MAX_FILE_SIZE, read_bytes, read_file};
pub use library::{Library, Listing, Problem};
pub use plan::{Plan, WrongLength};
pub use standard::{port_event, standard_error_text, standard_event};

/// Why a file is not a usable IODD, or why a value does not fit it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

type Result<T> = std::result::Result<T, Error>;

fn error<T>(message: impl Into<String>) -> Result<T> {
    Err(Error(message.into()))
}
