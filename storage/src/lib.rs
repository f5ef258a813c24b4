//! The log, its cursors and the history, in one SQLite file.
//!
//! Read `store` first. Records enter the `tail` in memory, where followers get them at once; the `writer` commits
//! them in `block`s.

mod blobs;
mod block;
mod database;
mod events;
mod follower;
mod history;
mod layouts;
mod retention;
mod store;
mod tail;
#[cfg(test)]
mod tests;
mod wire;
mod writer;

use std::path::PathBuf;

pub use blobs::Blobs;
pub use events::{EventPage, EventQuery};
pub use follower::{Follower, Progress};
pub use history::{Bucket, HistoryQuery, Page, Position};
pub use store::{Health, Limits, Store};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("another fieldtap is using {0}; each agent needs a data_dir of its own")]
    InUse(PathBuf),
    #[error("{0} was written by a newer fieldtap and is left untouched; run that version")]
    NewerFormat(PathBuf),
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
