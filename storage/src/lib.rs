//! The log, its cursors and the history, in one SQLite file.
//!
//! Read `store` first. Records enter the `tail` in memory, where followers get them at once, and the `writer` commits
//! them to the log. Their readings gather in the `head`, until the `compactor` makes chunks and rollups of them.
//! `disk` gets the writer its connection, also after faults.

mod backup;
mod blobs;
mod compactor;
mod database;
mod disk;
mod error;
mod events;
mod follower;
mod format;
#[cfg(fuzzing)]
pub mod fuzz;
mod head;
mod history;
mod kept;
mod layouts;
mod readers;
mod retention;
mod salvage;
mod saved;
mod store;
mod tail;
#[cfg(test)]
mod tests;
mod writer;

pub use backup::backup;
pub use blobs::Blobs;
pub use error::Error;
pub use events::{EventPage, EventQuery};
pub use follower::{Follower, Progress};
pub use format::rollup::Bucket;
pub use history::{History, HistoryQuery, Page, Position, Series};
pub use store::{Health, Limits, Store};

type Result<T> = std::result::Result<T, Error>;
