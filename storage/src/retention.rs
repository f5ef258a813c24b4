//! Deletes the oldest data, by age and by size, and gives the space back.

use std::time::Duration;

use fieldtap_model::Timestamp;
use sqlx::{Connection, SqliteConnection};
use tokio::time::Instant;

use crate::{Result, database::PAGE_SIZE, store::Shared};

/// What is left after this waits for the next commit, which must not be held up.
const TIME_BUDGET: Duration = Duration::from_millis(200);

async fn sizes(connection: &mut SqliteConnection) -> Result<(u64, u64)> {
    let sql = "SELECT page_count, freelist_count FROM pragma_page_count, pragma_freelist_count";
    let (all, free): (u64, u64) = sqlx::query_as(sql).fetch_one(connection).await?;
    Ok((all * PAGE_SIZE, free * PAGE_SIZE))
}

pub async fn trim(connection: &mut SqliteConnection, shared: &Shared, uptime: u64) -> Result<()> {
    let (limits, started) = (&shared.limits, Instant::now());
    // The rest is room for the write-ahead log, its index and the next commit.
    let budget = limits.max_size.saturating_sub(4 * limits.wal_size() + (64 << 10));
    while started.elapsed() < TIME_BUDGET {
        let (size, free) = sizes(connection).await?;
        let excess = (size - free).saturating_sub(budget);
        if delete_oldest(connection, shared, excess, uptime).await? {
            continue;
        }
        if free == 0 || (size <= budget && free < limits.wal_size()) {
            break;
        }
        let sql = format!("PRAGMA incremental_vacuum({})", limits.wal_size() / PAGE_SIZE / 4 + 1);
        sqlx::raw_sql(sqlx::AssertSqlSafe(sql)).execute(&mut *connection).await?;
    }
    Ok(())
}

/// Deletes some of the blocks that are too old, or that make up the `excess` bytes. Gives whether it found any.
async fn delete_oldest(connection: &mut SqliteConnection, shared: &Shared, excess: u64, uptime: u64) -> Result<bool> {
    let retention = shared.limits.retention;
    let cutoff = Timestamp::now().minus(retention).micros();
    // Both clocks must agree that a block is old, so that a wall clock which jumps deletes nothing.
    let is_old = |time, then: u64| time < cutoff && uptime.saturating_sub(then) > retention.as_secs();
    // The newest block stays, since it holds the log's position and the uptime.
    let sql = "SELECT first_seq, last_seq, max_time, uptime, length(data) FROM blocks
               WHERE last_seq < (SELECT max(last_seq) FROM blocks) ORDER BY last_seq LIMIT ?";
    let mut doomed = Vec::new();
    // A first look at one block keeps the usual case cheap.
    for limit in [1, 256] {
        let oldest: Vec<(u64, u64, i64, u64, u64)> =
            sqlx::query_as(sql).bind(limit).fetch_all(&mut *connection).await?;
        let mut freed = 0;
        doomed.clear();
        for (first, last, time, then, size) in oldest {
            if freed >= excess && !is_old(time, then) {
                break;
            }
            freed += size;
            doomed.push(first..=last);
        }
        if doomed.is_empty() {
            return Ok(false);
        }
    }
    let through = doomed.last().map_or(0, |range| *range.end());
    let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
    for sql in ["DELETE FROM blocks WHERE last_seq <= ?", "DELETE FROM events WHERE seq <= ?"] {
        sqlx::query(sql).bind(through as i64).execute(&mut *transaction).await?;
    }
    transaction.commit().await?;
    let mut tail = shared.tail.lock();
    tail.oldest = through + 1;
    doomed.into_iter().for_each(|range| tail.count_drops(range));
    Ok(true)
}
