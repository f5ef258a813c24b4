//! What can go wrong, and what kind of fault it is.

use std::{io::ErrorKind, path::PathBuf};

// SQLite's result codes.
const ERROR: u32 = 1;
const IOERR: u32 = 10;
const CORRUPT: u32 = 11;
const FULL: u32 = 13;
const CONSTRAINT: u32 = 19;
const MISMATCH: u32 = 20;
const NOTADB: u32 = 26;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("another fieldtap is using {0}; each agent needs a data_dir of its own")]
    InUse(PathBuf),
    #[error("{0} was written by a newer fieldtap and is left untouched; run that version")]
    NewerFormat(PathBuf),
    #[error("{0} holds no store of this version; is it the data_dir, and has this fieldtap run on it?")]
    NoStore(PathBuf),
    #[error("{0} holds a database that could not be read at the start; restart the agent to use it")]
    Replaced(PathBuf),
    #[error("cannot use {0}: {1}")]
    Folder(PathBuf, std::io::Error),
    #[error("the database failed: {0}")]
    Database(#[from] sqlx::Error),
    #[error("stored data is damaged")]
    Damaged,
    #[error("the database is damaged again, and is replaced after a pause; check the disk")]
    DamagedAgain,
    #[error("the commit did not succeed in time: {0}")]
    NotCommitted(String),
}

impl Error {
    /// SQLite's primary result code, and its message.
    fn sqlite(&self) -> Option<(u32, &str)> {
        let Self::Database(error) = self else { return None };
        let error = error.as_database_error()?;
        Some((error.code()?.parse::<u32>().ok()? & 0xFF, error.message()))
    }

    /// Whether the file itself is damaged, as opposed to one block or chunk in it.
    pub(crate) fn is_damage(&self) -> bool {
        match self.sqlite() {
            Some((ERROR, message)) => ["no such table", "no such column", "unsupported file format"]
                .iter()
                .any(|start| message.starts_with(start)),
            Some((code, _)) => matches!(code, CORRUPT | NOTADB),
            None => matches!(self, Self::Database(sqlx::Error::RowNotFound | sqlx::Error::ColumnDecode { .. })),
        }
    }

    /// Whether it may pass without a change to the config.
    pub(crate) fn is_disk_fault(&self) -> bool {
        let Self::Folder(_, error) = self else { return matches!(self.sqlite(), Some((IOERR | FULL, _))) };
        matches!(error.kind(), ErrorKind::ReadOnlyFilesystem | ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
            || error.raw_os_error() == Some(rustix::io::Errno::IO.raw_os_error())
    }

    pub(crate) fn is_wrong_type(&self) -> bool {
        matches!(self.sqlite(), Some((CONSTRAINT | MISMATCH, _)))
    }
}
