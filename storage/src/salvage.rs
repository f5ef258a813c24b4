//! Puts a new database in the place of a damaged one, with all that can be read of it. The damaged one is kept.
//!
//! The new one is finished in a folder of its own before any file moves, so a kill or a failure changes nothing.

use std::{
    fs, io,
    path::{Path, PathBuf},
    sync::atomic::Ordering,
    time::{Duration, Instant},
};

use fieldtap_model::Timestamp;
use sqlx::{AssertSqlSafe, Column, Connection, Row, SqliteConnection, sqlite::SqliteRow};

use crate::{
    Error, Result,
    database::{self, FILE},
    retention::ROLLUP_OVERHEAD,
    saved::{Lenient, Saved},
    store::Shared,
};

pub const SET_ASIDE: &str = "damaged";
pub const UNFINISHED: &str = "salvage";
const BATCH: u32 = 64;
/// After this time, old history is no longer worth the new records that memory cannot hold.
const LEAST_TIME: Duration = Duration::from_secs(60);
/// More layouts than a damaged part of their table can have held.
const LOST_LAYOUTS: i64 = 10_000;

pub struct Salvaged {
    /// Where the damaged files are now.
    pub folder: PathBuf,
    /// Whether time and room sufficed for all that can be read.
    pub is_complete: bool,
}

struct Copier<'a> {
    shared: &'a Shared,
    old: Lenient<'a>,
    new: &'a mut SqliteConnection,
    started: Instant,
}

/// Leaves room for the agent to go on with.
fn has_room(shared: &Shared) -> bool {
    let free = |disk: rustix::fs::StatVfs| disk.f_bavail.saturating_mul(disk.f_frsize);
    rustix::fs::statvfs(&shared.dir).map(free).is_ok_and(|free| free > 4 * shared.limits.wal_size())
}

/// Of the numbers in a row, only times and the run can be negative.
fn is_plausible(row: &SqliteRow) -> bool {
    let mut counts = row.columns().iter().filter(|column| column.name() != "run" && !column.name().ends_with("time"));
    let is_negative = |number: sqlx::Result<i64>| number.is_ok_and(i64::is_negative);
    !is_negative(row.try_get("uptime")) && !counts.any(|column| is_negative(row.try_get(column.ordinal())))
}

impl Copier<'_> {
    /// The newest rows first, from below `bound`. False if time or room ran out.
    async fn table(&mut self, table: &str, mut bound: u64) -> Result<bool> {
        let mut limit = BATCH;
        loop {
            if self.shared.closing.load(Ordering::SeqCst) {
                return Err(Error::NotCommitted("the database is damaged".to_owned()));
            }
            if !has_room(self.shared)
                || (self.started.elapsed() > LEAST_TIME && self.shared.tail.lock().is_nearly_full())
            {
                return Ok(false);
            }
            let sql = format!("SELECT * FROM {table} WHERE rowid < ? ORDER BY rowid DESC LIMIT ?");
            let select = sqlx::query(AssertSqlSafe(sql)).bind(bound as i64).bind(limit);
            let rows = select.fetch_all(&mut *self.old.connection).await;
            let last_key = |rows: &[SqliteRow]| rows.last()?.try_get::<u64, _>(0).ok().filter(|key| *key < bound);
            match self.old.tolerate(rows)?.map(|rows| (last_key(&rows), rows)) {
                Some((_, rows)) if rows.is_empty() => return Ok(true),
                Some((Some(key), rows)) => {
                    self.insert(table, &rows).await?;
                    (bound, limit) = (key, BATCH.min(limit * 2));
                }
                _ if limit > 1 => limit = 1,
                _ => match self.old.newest_below(table, bound).await? {
                    // The key can be read where the rest of its row cannot.
                    Some(key) => bound = if key + 1 < bound { key + 1 } else { key },
                    None => return Ok(true),
                },
            }
        }
    }

    async fn insert(&mut self, table: &str, rows: &[SqliteRow]) -> Result<()> {
        let mut transaction = self.new.begin().await?;
        for row in rows.iter().filter(|row| is_plausible(row)) {
            let sql = format!("INSERT OR IGNORE INTO {table} VALUES (?{})", ", ?".repeat(row.len() - 1));
            let insert = (0..row.len()).fold(sqlx::query(AssertSqlSafe(sql)), |insert, at| {
                match (row.try_get::<Option<i64>, _>(at), row.try_get::<&str, _>(at)) {
                    (Ok(number), _) => insert.bind(number),
                    (_, Ok(text)) => insert.bind(text),
                    _ => insert.bind(row.try_get::<&[u8], _>(at).ok()),
                }
            });
            match insert.execute(&mut *transaction).await.map_err(Error::from) {
                Err(error) if !error.is_wrong_type() => return Err(error),
                _ => {}
            }
        }
        Ok(transaction.commit().await?)
    }

    /// Memory knows those that the file has lost while the agent ran.
    async fn layouts(&mut self) -> Result<bool> {
        let is_complete = self.table("layouts", i64::MAX as u64).await?;
        let known: Vec<_> =
            self.shared.history.0.layouts.read().all().map(|(id, layout)| (id, layout.clone())).collect();
        for (id, layout) in known {
            let rolled = self.shared.history.0.head.lock().rolled.get(&id).copied().unwrap_or(0);
            sqlx::query("INSERT OR IGNORE INTO layouts VALUES (?, ?, ?, ?, ?, ?)")
                .bind(id as i64)
                .bind(layout.device.connector())
                .bind(layout.device.device())
                .bind(&layout.source)
                .bind(serde_json::json!(layout.columns).to_string())
                .bind(rolled as i64)
                .execute(&mut *self.new)
                .await?;
        }
        if self.old.damage.is_some() || !is_complete {
            // A row that is no layout keeps a lost id from being given again, and old values from a wrong name.
            let sql =
                "INSERT INTO layouts SELECT coalesce(max(id), 0) + ?, '', '', coalesce(max(id), 0), '', 0 FROM layouts";
            sqlx::query(sql).bind(LOST_LAYOUTS).execute(&mut *self.new).await?;
        }
        Ok(is_complete)
    }

    async fn all(&mut self, uptime: u64) -> Result<bool> {
        // The file is synced once, when it is finished.
        sqlx::raw_sql("PRAGMA synchronous = OFF").execute(&mut *self.new).await?;
        let (settled, kept, cursors) = {
            let tail = self.shared.tail.lock();
            (tail.settled, tail.committed_rows.clone(), tail.cursors.clone())
        };
        kept.write(self.new).await?;
        for (name, cursor) in cursors {
            let insert = sqlx::query("INSERT INTO cursors VALUES (?, ?)").bind(name);
            insert.bind(cursor.acked.min(settled) as i64).execute(&mut *self.new).await?;
        }
        let mut is_complete = self.layouts().await?;
        for (table, last) in
            [("blocks", settled), ("events", settled), ("rollups", i64::MAX as u64 - 1), ("chunks", settled)]
        {
            is_complete &= self.table(table, last + 1).await?;
        }
        let in_memory = self.shared.history.0.head.lock().compacted;
        let compacted = Saved::read(self.old.connection).await?.compacted.max(in_memory).min(settled);
        let sql = "UPDATE state SET compacted = ?, uptime = ?,
                       rollup_bytes = (SELECT coalesce(sum(length(data) + ?), 0) FROM rollups)";
        let update = sqlx::query(sql).bind(compacted as i64).bind(uptime as i64).bind(ROLLUP_OVERHEAD as i64);
        update.execute(&mut *self.new).await?;
        Ok(is_complete)
    }

    /// For each follower, the records that it has yet to read from the disk and will not find there.
    async fn missing(&mut self) -> Result<Vec<(String, u64)>> {
        let (trimmed, end, cursors) = {
            let tail = self.shared.tail.lock();
            (tail.oldest - 1, tail.start(), tail.cursors.clone())
        };
        let mut missing = Vec::new();
        for (name, cursor) in cursors {
            let sql = "SELECT coalesce(sum(min(last_seq, ?2) - max(first_seq - 1, ?1)), 0) FROM blocks
                       WHERE last_seq > ?1 AND first_seq <= ?2 AND ?1 < ?2";
            let start = cursor.acked.max(trimmed);
            let found: i64 =
                sqlx::query_scalar(sql).bind(start as i64).bind(end as i64).fetch_one(&mut *self.new).await?;
            missing.push((name, end.saturating_sub(start).saturating_add_signed(-found)));
        }
        Ok(missing)
    }
}

/// No connection may write meanwhile. It leaves the readers suspended if it succeeds.
pub async fn rebuild(shared: &Shared, uptime: u64) -> Result<Salvaged> {
    let (dir, unfinished) = (&shared.dir, shared.dir.join(UNFINISHED));
    let unusable = |error| Error::Folder(dir.clone(), error);
    tidy(dir).map_err(unusable)?;
    if !has_room(shared) {
        return Err(unusable(io::Error::other("the database is damaged, and the disk has no room for a new one")));
    }
    fs::create_dir(&unfinished).map_err(unusable)?;
    let mut old = database::unattended(dir).await?;
    let mut new = database::writer(&unfinished, shared.limits.wal_size()).await?;
    let lenient = Lenient { connection: &mut old, damage: None };
    let mut copier = Copier { shared, old: lenient, new: &mut new, started: Instant::now() };
    let copied = async { Ok::<_, Error>((copier.all(uptime).await?, copier.missing().await?)) }.await;
    // Closing folds the write-ahead log in too, but would not tell of a failure.
    let folded = sqlx::raw_sql("PRAGMA wal_checkpoint(TRUNCATE)").execute(&mut new).await;
    let closed = old.close().await.and(new.close().await);
    let (is_complete, missing) = copied?;
    folded.and(closed)?;

    shared.readers.suspend().await?;
    let own = dir.clone();
    let folder =
        tokio::task::spawn_blocking(move || swap(&own)).await.map_err(io::Error::other).flatten().map_err(unusable)?;
    let mut tail = shared.tail.lock();
    for (name, records) in missing {
        tail.cursors.entry(name).and_modify(|cursor| cursor.dropped += records);
    }
    tail.cursors.values_mut().for_each(|cursor| cursor.saved = None);
    Ok(Salvaged { folder, is_complete })
}

fn swap(dir: &Path) -> io::Result<PathBuf> {
    let sync = |path: &Path| fs::File::open(path)?.sync_all();
    sync(&dir.join(UNFINISHED).join(FILE))?;
    let (all, time) = (dir.join(SET_ASIDE), Timestamp::now().to_string().replace(':', "-"));
    fs::create_dir_all(&all)?;
    // It fails where the name is taken, so nothing is overwritten.
    let folder = all.join(time);
    fs::create_dir(&folder)?;
    // The database goes last: a new one must never meet the old one's log.
    for name in ["-shm", "-wal", ""].map(|ending| format!("{FILE}{ending}")) {
        if dir.join(&name).exists() {
            fs::rename(dir.join(&name), folder.join(&name))?;
        }
    }
    [&folder, &all, dir].into_iter().try_for_each(sync)?;
    tidy(dir)?;
    sync(dir)?;
    Ok(folder)
}

/// Completes a rebuild whose old database is set aside already, and else removes what it had made.
pub fn tidy(dir: &Path) -> io::Result<()> {
    let unfinished = dir.join(UNFINISHED);
    if !unfinished.exists() {
        return Ok(());
    }
    if !dir.join(FILE).try_exists()? && unfinished.join(FILE).exists() {
        fs::rename(unfinished.join(FILE), dir.join(FILE))?;
    }
    fs::remove_dir_all(unfinished)
}

/// How many damaged databases wait for the operator.
pub fn set_aside(dir: &Path) -> u64 {
    fs::read_dir(dir.join(SET_ASIDE)).map_or(0, |folders| folders.count() as u64)
}
