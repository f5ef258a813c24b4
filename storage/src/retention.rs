//! Deletes what is no longer needed, too old or too much, and gives the space back.

use std::{sync::Arc, time::Duration};

use fieldtap_model::Timestamp;
use sqlx::{AssertSqlSafe, Connection, SqliteConnection};
use tokio::time::Instant;

use crate::{Result, compactor::Compactor, database::PAGE_SIZE, store::Shared};

/// What is left after this waits for the next commit, which must not be held up.
const TIME_BUDGET: Duration = Duration::from_millis(200);
/// What a row of the table `rollups` takes beyond its data.
pub const ROLLUP_OVERHEAD: usize = 80;
/// When the disk is full, rollups keep up to one in so many of its bytes.
const ROLLUP_SHARE: u64 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Table {
    Blocks,
    Chunks,
    Events,
    Rollups,
}

impl Table {
    /// Its name, its key, and the columns of [`Row`] after the key.
    fn sql(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Self::Blocks => ("blocks", "last_seq", "first_seq, max_time, uptime, length(data) + 64"),
            Self::Chunks => ("chunks", "last_seq", "layout, max_time, uptime, length(data) + 80"),
            Self::Events => ("events", "seq", "0, time, uptime, length(data) + 128"),
            Self::Rollups => ("rollups", "id", "0, max_time, uptime, length(data) + 80"),
        }
    }
}

struct Row {
    key: u64,
    /// The first position of a block, or the layout of a chunk.
    detail: u64,
    time: i64,
    uptime: u64,
    size: u64,
}

pub struct Sweep<'a> {
    pub connection: &'a mut SqliteConnection,
    pub shared: &'a Arc<Shared>,
    pub compactor: &'a mut Compactor,
    pub uptime: u64,
}

impl Sweep<'_> {
    /// With `thorough` it gives back every free page.
    pub async fn run(mut self, thorough: bool) -> Result<()> {
        let (limits, started) = (&self.shared.limits, Instant::now());
        // The rest is room for the write-ahead log, its index, and the next commit or compaction.
        let budget = limits.max_size.saturating_sub(4 * limits.wal_size() + (64 << 10));
        while started.elapsed() < TIME_BUDGET * if thorough { 10 } else { 1 } {
            let sql =
                "SELECT page_count, freelist_count, rollup_bytes FROM pragma_page_count, pragma_freelist_count, state";
            let (pages, free, rollups): (u64, u64, u64) = sqlx::query_as(sql).fetch_one(&mut *self.connection).await?;
            let (size, free) = (pages * PAGE_SIZE, free * PAGE_SIZE);
            let excess = (size - free).saturating_sub(budget);
            if self.delete_expired().await?
                || (excess > 0 && self.make_room(excess, rollups > budget / ROLLUP_SHARE).await?)
            {
                continue;
            }
            // The log frees and refills a segment's worth again and again. Moving pages for that would wear the flash.
            if free == 0 || (!thorough && size <= budget && free < 2 * limits.wal_size()) {
                break;
            }
            let sql = format!("PRAGMA incremental_vacuum({})", limits.wal_size() / PAGE_SIZE / 4 + 1);
            sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut *self.connection).await?;
        }
        Ok(())
    }

    async fn oldest(&mut self, table: Table, limit: u32) -> Result<Vec<Row>> {
        let (name, key, columns) = table.sql();
        let sql = format!("SELECT {key}, {columns} FROM {name} ORDER BY {key} LIMIT ?");
        let mut rows: Vec<(u64, u64, i64, u64, u64)> =
            sqlx::query_as(AssertSqlSafe(sql)).bind(limit).fetch_all(&mut *self.connection).await?;
        // The history needs a block until it is compacted.
        let compacted = self.shared.history.0.head.lock().compacted;
        rows.retain(|row| table != Table::Blocks || row.0 <= compacted);
        Ok(rows.into_iter().map(|(key, detail, time, uptime, size)| Row { key, detail, time, uptime, size }).collect())
    }

    async fn delete_expired(&mut self) -> Result<bool> {
        let (limits, uptime) = (&self.shared.limits, self.uptime);
        let delivered = self.shared.tail.lock().delivered();
        for table in [Table::Blocks, Table::Chunks, Table::Events, Table::Rollups] {
            let retention =
                if table == Table::Rollups { limits.rollup_retention.max(limits.retention) } else { limits.retention };
            let cutoff = Timestamp::now().minus(retention).micros();
            // Both clocks must agree that a row is old, so that a wall clock which jumps deletes nothing. A time in
            // the future stems from such a jump, and leaves it to the uptime.
            let is_old = |row: &Row| {
                !(cutoff..Timestamp::now().plus(retention).micros()).contains(&row.time)
                    && uptime.saturating_sub(row.uptime) > retention.as_secs()
            };
            let is_expired = |row: &Row| is_old(row) || (table == Table::Blocks && row.key <= delivered);
            // A first look at one row keeps the usual case cheap.
            if self.oldest(table, 1).await?.iter().any(is_expired) {
                let rows: Vec<Row> = self.oldest(table, 1024).await?.into_iter().take_while(is_expired).collect();
                self.delete(table, &rows, u64::MAX).await?;
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Deletes from the table that has the oldest data, up to where another table's begins.
    async fn make_room(&mut self, excess: u64, rollups_first: bool) -> Result<bool> {
        let mut firsts = Vec::new();
        for table in [Table::Blocks, Table::Chunks, Table::Events].into_iter().filter(|_| !rollups_first) {
            firsts.extend(self.oldest(table, 1).await?.first().map(|row| (row.key, table)));
        }
        firsts.sort_by_key(|(key, _)| *key);
        let (table, until) =
            (firsts.first().map_or(Table::Rollups, |first| first.1), firsts.get(1).map_or(u64::MAX, |next| next.0));
        let mut rows = self.oldest(table, 1024).await?;
        rows.retain(|row| row.key <= until);
        self.delete(table, &rows, excess).await?;
        Ok(!rows.is_empty())
    }

    /// Deletes the first of these rows, until `enough` bytes are free.
    async fn delete(&mut self, table: Table, rows: &[Row], enough: u64) -> Result<()> {
        let (enough, mut freed, mut count) = (enough.min(self.shared.limits.wal_size()), 0, 0);
        for row in rows {
            let rolled = || self.shared.history.0.head.lock().rolled.get(&row.detail).copied().unwrap_or(0);
            if table == Table::Chunks && row.key > rolled() {
                if count == 0 {
                    self.compactor.roll_now(self.connection, self.shared, self.uptime, row.detail).await?;
                }
                break;
            }
            (freed, count) = (freed + row.size, count + 1);
            if freed >= enough {
                break;
            }
        }
        let (Some(last), (name, key, _)) = (rows[..count].last(), table.sql()) else { return Ok(()) };
        let mut transaction = self.connection.begin_with("BEGIN IMMEDIATE").await?;
        let sql = format!("DELETE FROM {name} WHERE {key} <= ?");
        sqlx::query(AssertSqlSafe(sql)).bind(last.key as i64).execute(&mut *transaction).await?;
        if table == Table::Rollups {
            sqlx::query("UPDATE state SET rollup_bytes = max(0, rollup_bytes - ?)")
                .bind(freed as i64)
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await?;
        if table == Table::Blocks {
            let mut tail = self.shared.tail.lock();
            tail.oldest = last.key + 1;
            rows[..count].iter().for_each(|row| tail.count_drops(row.detail..=row.key));
        }
        Ok(())
    }
}
