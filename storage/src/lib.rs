//! The log, its cursors and the history, in one SQLite file.
//!
//! Read `store` first. Records enter the `tail` in memory, where followers get them at once, and the `writer` commits
//! them to the log. Their readings gather in the `head`, until the `compactor` makes chunks and rollups of them.

mod backup;
mod blobs;
mod compactor;
mod database;
mod events;
mod follower;
mod format;
mod head;
mod history;
mod kept;
mod layouts;
mod retention;
mod store;
mod tail;
#[cfg(test)]
mod tests;
mod writer;

use std::path::PathBuf;

pub use backup::backup;
pub use blobs::Blobs;
pub use events::{EventPage, EventQuery};
pub use follower::{Follower, Progress};
pub use format::rollup::Bucket;
pub use history::{History, HistoryQuery, Page, Position, Series};
pub use store::{Health, Limits, Store};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("another fieldtap is using {0}; each agent needs a data_dir of its own")]
    InUse(PathBuf),
    #[error("{0} was written by a newer fieldtap and is left untouched; run that version")]
    NewerFormat(PathBuf),
    #[error("{0} holds no store of this version; is it the data_dir, and has this fieldtap run on it?")]
    NoStore(PathBuf),
    #[error("cannot use {0}: {1}")]
    Folder(PathBuf, std::io::Error),
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("stored data is damaged")]
    Damaged,
    #[error("the commit did not succeed in time: {0}")]
    NotCommitted(String),
}

type Result<T> = std::result::Result<T, Error>;
