//! The writer's hold on the database, which it lacks while the disk cannot be written or the file is damaged.

use std::{fs::File, path::Path, time::Duration};

use fieldtap_model::Severity;
use serde_json::json;
use sqlx::{Connection, SqliteConnection};
use tokio::time::Instant;

use crate::{
    Error, History, Limits, Result, Store, database, layouts::Layouts, readers::Readers, salvage, saved::Saved,
    store::Shared,
};

/// A disk that damages one database after the other must not fill up with them.
const LONGEST_PAUSE: Duration = Duration::from_secs(3600);

pub struct Disk {
    lock: Option<File>,
    connection: Option<SqliteConnection>,
    /// What kept the store from opening, until it is reported.
    unreported: Option<Error>,
    /// Why the database must be rebuilt.
    damage: Option<String>,
    /// The end of the log that the agent has started from, until the database is known to end there too.
    assumed_head: Option<u64>,
    lacks_history: bool,
    next_rebuild: Instant,
    pause: Duration,
}

async fn connect(dir: &Path, limits: &Limits) -> Result<(SqliteConnection, Saved, History)> {
    salvage::tidy(dir).map_err(|error| Error::Folder(dir.to_owned(), error))?;
    let mut connection = database::writer(dir, limits.wal_size()).await?;
    let read = async {
        let mut saved = Saved::read(&mut connection).await?;
        saved.damage.take().map_or(Ok(()), Err)?;
        Ok((saved, History::load(dir, &mut connection).await?))
    };
    match read.await {
        Ok((saved, history)) => Ok((connection, saved, history)),
        Err(error) => connection.close().await.map_or(Err(Error::Damaged), |()| Err(error)),
    }
}

/// As much as can be read without writing anything, and whether that includes the history.
async fn glance(dir: &Path) -> Result<(Saved, History, bool)> {
    let blank = History::load(dir, &mut database::empty().await?).await?;
    let Ok(mut connection) = database::unattended(dir).await else { return Ok((Saved::default(), blank, false)) };
    if let Err(newer @ Error::NewerFormat(_)) = database::check_version(dir, &mut connection).await {
        return Err(newer);
    }
    let saved = Saved::read(&mut connection).await.unwrap_or_default();
    let layouts = Layouts::load(&mut connection).await.unwrap_or_default();
    *blank.0.layouts.write() = layouts;
    let (history, is_whole) = History::load(dir, &mut connection).await.map_or((blank, false), |whole| (whole, true));
    connection.close().await?;
    Ok((saved, history, is_whole))
}

impl Disk {
    /// Fails only for what the operator must mend, such as missing rights. Other faults are left to [`Self::take`].
    pub async fn open(dir: &Path, limits: &Limits, readers: &Readers) -> Result<(Self, Saved, History)> {
        let mut disk = Self {
            lock: None,
            connection: None,
            unreported: None,
            damage: None,
            assumed_head: None,
            lacks_history: false,
            next_rebuild: Instant::now(),
            pause: Duration::from_secs(1),
        };
        let (saved, history) = match async { disk.claim(dir).map(|()| connect(dir, limits))?.await }.await {
            Ok((connection, saved, history)) => {
                disk.connection = Some(connection);
                (saved, history)
            }
            Err(error) if error.is_damage() || error.is_disk_fault() => {
                let (saved, history, is_whole) = glance(dir).await?;
                disk.lacks_history = !is_whole;
                readers.resume(&database::without_writer(dir));
                (disk.unreported, disk.assumed_head) = (Some(error), Some(saved.head));
                (saved, history)
            }
            Err(error) => return Err(error),
        };
        Ok((disk, saved, history))
    }

    fn claim(&mut self, dir: &Path) -> Result<()> {
        if self.lock.is_none() {
            self.lock = Some(database::lock(dir)?);
        }
        database::probe(dir)
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    /// The connection for one round of the writer, which gives it back by [`Self::give_back`].
    pub async fn take(&mut self, store: &Store, uptime: u64) -> Result<SqliteConnection> {
        if let Some(connection) = self.connection.take() {
            return Ok(connection);
        }
        let is_attempt = self.unreported.is_none();
        let result = match self.unreported.take() {
            Some(error) => Err(error),
            None => self.recover(store, uptime).await,
        };
        if let Some(error) = result.as_ref().err().filter(|error| error.is_damage()) {
            self.damage.get_or_insert(error.to_string());
        }
        store.0.commits.send_modify(|commits| commits.is_beyond_repair = is_attempt && result.is_err());
        result
    }

    pub async fn give_back(&mut self, shared: &Shared, connection: SqliteConnection, failure: Option<&Error>) {
        let Some(damage) = failure.filter(|error| error.is_damage()) else {
            return self.connection = Some(connection);
        };
        self.damage = Some(damage.to_string());
        let _ = shared.readers.suspend().await;
        let _ = connection.close().await;
        shared.readers.resume(&database::without_writer(&shared.dir));
    }

    async fn recover(&mut self, store: &Store, uptime: u64) -> Result<SqliteConnection> {
        let shared = &store.0;
        self.claim(&shared.dir)?;
        let result = async {
            self.repair(store, uptime).await?;
            // Those that read without a writer take no locks, and would not see what it writes.
            shared.readers.suspend().await?;
            self.reconnect(shared).await
        };
        let result = result.await;
        let options = if result.is_ok() { database::beside_writer } else { database::without_writer };
        shared.readers.resume(&options(&shared.dir));
        result
    }

    async fn repair(&mut self, store: &Store, uptime: u64) -> Result<()> {
        let Some(reason) = &self.damage else { return Ok(()) };
        if Instant::now() < self.next_rebuild {
            return Err(Error::DamagedAgain);
        }
        let salvage::Salvaged { folder, is_complete } = salvage::rebuild(&store.0, uptime).await?;
        let share = if is_complete { "all that could be read" } else { "the newest data" };
        tracing::error!(
            "the damaged database is set aside in {}, and a new one has {share}; check the disk",
            folder.display()
        );
        store.raise(
            "storage_damaged",
            Severity::Error,
            json!({"reason": reason, "set_aside": folder, "complete": is_complete}),
        );
        (self.damage, self.assumed_head, self.next_rebuild) = (None, None, Instant::now() + self.pause);
        self.pause = LONGEST_PAUSE.min(self.pause * 8);
        Ok(())
    }

    async fn reconnect(&mut self, shared: &Shared) -> Result<SqliteConnection> {
        let (connection, saved, loaded) = connect(&shared.dir, &shared.limits).await?;
        if self.assumed_head.is_some_and(|head| head != saved.head) {
            // The records since the start have taken positions that this log has given already.
            connection.close().await?;
            return Err(Error::Replaced(shared.dir.clone()));
        }
        // Otherwise memory has the newest readings, even those whose blocks are lost.
        if self.lacks_history {
            *shared.history.0.layouts.write() = std::mem::take(&mut loaded.0.layouts.write());
            *shared.history.0.head.lock() = std::mem::take(&mut loaded.0.head.lock());
        }
        (self.assumed_head, self.lacks_history) = (None, false);
        shared.commits.send_modify(|commits| commits.lacks_layouts = false);
        Ok(connection)
    }

    /// Lets another agent in.
    pub async fn close(self) {
        if let Some(connection) = self.connection
            && let Err(error) = connection.close().await
        {
            tracing::warn!("closing the database failed: {error}");
        }
    }
}
