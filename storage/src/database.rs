//! Opens the SQLite file, and brings it to the current format.

use std::{
    cmp::Ordering,
    fs::{File, TryLockError},
    path::Path,
    time::Duration,
};

use sqlx::{
    ConnectOptions, Connection, Row, SqlSafeStr, SqliteConnection, SqlitePool,
    migrate::{MigrateError, Migration, MigrationType, Migrator},
    sqlite::{
        SqliteAutoVacuum, SqliteConnectOptions, SqliteJournalMode, SqliteLockingMode, SqlitePoolOptions, SqliteRow,
        SqliteSynchronous,
    },
};

use crate::{Error, Result, format::block::Block};

pub const FILE: &str = "fieldtap.db";
/// Each commit rewrites a few pages whatever it holds. Small pages spare the flash memory of an edge PC.
pub const PAGE_SIZE: u64 = 1024;
/// Negative for KiB.
pub const CACHE_SIZE: &str = "-512";
/// Room for the index of the write-ahead log, and for a new database.
const PROBE_SIZE: usize = 128 << 10;
const TIMEOUT: Duration = Duration::from_secs(10);

/// The format's version is the number of these. A released one never changes.
const MIGRATIONS: [(&str, &str); 1] = [("store", include_str!("../migrations/0001_store.sql"))];

/// Keeps other agents out until it is dropped, or the process ends in any way. It needs no right to write.
pub fn lock(dir: &Path) -> Result<File> {
    let unusable = |error| Error::Folder(dir.to_owned(), error);
    std::fs::create_dir_all(dir).map_err(unusable)?;
    let folder = File::open(dir).map_err(unusable)?;
    match folder.try_lock() {
        Ok(()) => Ok(folder),
        Err(TryLockError::WouldBlock) => Err(Error::InUse(dir.to_owned())),
        Err(TryLockError::Error(error)) => Err(unusable(error)),
    }
}

/// Whether the folder can be written. SQLite would not name the cause, and would open a read-only file for good.
pub fn probe(dir: &Path) -> Result<()> {
    let path = dir.join("probe");
    let written = std::fs::write(&path, vec![0xFF; PROBE_SIZE]);
    written.and(std::fs::remove_file(path)).map_err(|error| Error::Folder(dir.to_owned(), error))
}

fn options(dir: &Path) -> SqliteConnectOptions {
    SqliteConnectOptions::new().filename(dir.join(FILE)).busy_timeout(TIMEOUT).disable_statement_logging()
}

pub fn beside_writer(dir: &Path) -> SqliteConnectOptions {
    options(dir).read_only(true)
}

/// Makes no file and takes no lock, so it works on a full or read-only disk, and only while nobody writes.
pub fn without_writer(dir: &Path) -> SqliteConnectOptions {
    // With this, SQLite reads what there is of a file that is cut short.
    let options = beside_writer(dir).pragma("writable_schema", "ON");
    if std::fs::metadata(dir.join(format!("{FILE}-wal"))).is_ok_and(|log| log.len() > 0) {
        options.vfs("unix-none").locking_mode(SqliteLockingMode::Exclusive)
    } else {
        options.immutable(true)
    }
}

/// A connection [`without_writer`].
pub async fn unattended(dir: &Path) -> Result<SqliteConnection> {
    Ok(without_writer(dir).connect().await?)
}

/// A store without data, in memory.
pub async fn empty() -> Result<SqliteConnection> {
    let mut connection = SqliteConnection::connect("sqlite::memory:").await?;
    migrator().run_direct(None, &mut connection, false).await.map_err(sqlx::Error::from)?;
    Ok(connection)
}

fn migrator() -> Migrator {
    let migration = |(version, (name, sql)): (i64, (&'static str, &'static str))| {
        Migration::new(version, name.into(), MigrationType::Simple, sql.into_sql_str(), false)
    };
    Migrator::with_migrations((1..).zip(MIGRATIONS).map(migration).collect())
}

/// The one connection that writes.
pub async fn writer(dir: &Path, wal_size: u64) -> Result<SqliteConnection> {
    let mut options = options(dir).create_if_missing(true);
    // These hold only for a new file, and would write to one that may be of a newer format.
    if !std::fs::metadata(dir.join(FILE)).is_ok_and(|file| file.len() > 0) {
        options = options.page_size(PAGE_SIZE as u32).auto_vacuum(SqliteAutoVacuum::Incremental);
    }
    let mut connection = options
        .journal_mode(SqliteJournalMode::Wal)
        // With less, a power cut could take more than the last commit interval.
        .synchronous(SqliteSynchronous::Full)
        .pragma("cache_size", CACHE_SIZE)
        .pragma("wal_autocheckpoint", (wal_size / PAGE_SIZE).to_string())
        .pragma("journal_size_limit", wal_size.to_string())
        .connect()
        .await?;
    match migrator().run_direct(None, &mut connection, false).await {
        Ok(()) => Ok(connection),
        Err(error) => {
            connection.close().await?;
            Err(match error {
                MigrateError::VersionMissing(_) => Error::NewerFormat(dir.to_owned()),
                MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => Error::Database(error),
                other => Error::Database(other.into()),
            })
        }
    }
}

/// A connection for another process than the agent.
pub async fn reader(dir: &Path) -> Result<SqliteConnection> {
    if !dir.join(FILE).exists() {
        return Err(Error::NoStore(dir.to_owned()));
    }
    let mut connection = beside_writer(dir).pragma("cache_size", CACHE_SIZE).connect().await?;
    check_version(dir, &mut connection).await?;
    Ok(connection)
}

pub async fn check_version(dir: &Path, connection: &mut SqliteConnection) -> Result<()> {
    let version: u64 = sqlx::query_scalar("SELECT max(version) FROM _sqlx_migrations").fetch_one(connection).await?;
    match version.cmp(&(MIGRATIONS.len() as u64)) {
        Ordering::Equal => Ok(()),
        Ordering::Greater => Err(Error::NewerFormat(dir.to_owned())),
        Ordering::Less => Err(Error::NoStore(dir.to_owned())),
    }
}

/// Readers keep their statements short, since a long one would stall the checkpoints.
pub fn pool(count: u32) -> SqlitePoolOptions {
    SqlitePoolOptions::new()
        .max_connections(count)
        .acquire_timeout(TIMEOUT)
        .idle_timeout(Duration::from_secs(60))
        .test_before_acquire(false)
}

pub fn readers(dir: &Path, count: u32) -> SqlitePool {
    pool(count).connect_lazy_with(beside_writer(dir).pragma("cache_size", CACHE_SIZE))
}

/// From a row of `SELECT * FROM blocks`.
pub fn block(row: &SqliteRow) -> Result<Block> {
    Ok(Block {
        first_seq: row.try_get("first_seq")?,
        last_seq: row.try_get("last_seq")?,
        run: row.try_get::<i64, _>("run")? as u64,
        max_time: row.try_get("max_time")?,
        data: row.try_get("data")?,
    })
}
