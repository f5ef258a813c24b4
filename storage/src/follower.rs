//! Reads the log in order, from a cursor that outlasts restarts.

use std::{sync::Arc, time::Duration};

use fieldtap_model::Record;

use crate::{Error, Result, Store, database, tail::Cursor};

/// Small, so that working off a backlog does not hold up the collection on the same thread.
const BATCH: usize = 256;
const REBUILD_CHECK: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    /// Records that wait to be delivered.
    pub backlog: u64,
    /// Records that were deleted or given up before they were delivered, since the store was opened.
    pub dropped: u64,
}

pub struct Follower {
    store: Store,
    name: String,
    /// The last record that was read.
    position: u64,
}

impl Store {
    /// Resumes after the last acknowledged record. A name that is new starts at the end of the log.
    pub fn follow(&self, name: &str) -> Follower {
        let mut tail = self.0.tail.lock();
        let acked = tail.newcomers_start.unwrap_or(tail.head);
        let cursor = tail.cursors.entry(name.to_owned()).or_insert(Cursor { acked, ..Cursor::default() });
        cursor.idle_since = None;
        Follower { store: self.clone(), name: name.to_owned(), position: cursor.acked }
    }

    pub fn progress(&self, name: &str) -> Progress {
        let tail = self.0.tail.lock();
        let progress = |cursor: &Cursor| Progress {
            backlog: tail.head - cursor.acked.max(tail.oldest - 1).min(tail.head),
            dropped: cursor.dropped,
        };
        tail.cursors.get(name).map(progress).unwrap_or_default()
    }
}

impl Follower {
    /// Waits for the next records. Nothing is lost if the wait is cancelled.
    pub async fn next(&mut self) -> Result<Vec<Arc<Record>>> {
        let shared = self.store.0.clone();
        loop {
            let appended = shared.appended.notified();
            let (records, start) = {
                let tail = shared.tail.lock();
                let in_memory = tail.after(self.position).take(if self.position >= tail.start() { BATCH } else { 0 });
                (in_memory.cloned().collect::<Vec<_>>(), tail.start())
            };
            let records = if self.position < start { self.read_disk(start).await? } else { records };
            match records.last() {
                Some(last) => {
                    self.position = last.id.seq;
                    return Ok(records);
                }
                None if self.position >= shared.tail.lock().head => appended.await,
                None => {}
            }
        }
    }

    /// Moves on over what is deleted or damaged, at most to `memory_start`.
    async fn read_disk(&mut self, memory_start: u64) -> Result<Vec<Arc<Record>>> {
        let shared = &self.store.0;
        let sql = "SELECT * FROM blocks WHERE last_seq > ?1 AND last_seq <= coalesce(
                       (SELECT min(last_seq) FROM blocks WHERE last_seq >= ?1 + ?2), ?1 + ?2) ORDER BY last_seq";
        let query = sqlx::query(sql).bind(self.position as i64).bind(BATCH as i64);
        if shared.commits.borrow().lacks_layouts {
            // What was given up since the start is counted already.
            let uncounted = shared.head_at_open;
            return Ok(self.await_rebuild(memory_start, uncounted).await);
        }
        let rows = match query.fetch_all(&shared.readers.followers).await.map_err(Error::from) {
            Err(error) if error.is_damage() => return Ok(self.await_rebuild(memory_start, u64::MAX).await),
            rows => rows?,
        };
        let (mut records, mut through) = (Vec::new(), memory_start);
        for row in &rows {
            let block = database::block(row)?;
            through = block.last_seq;
            match block.records(|id| shared.history.0.layouts.read().get(id)) {
                Ok(all) => records.extend(all.into_iter().filter(|record| record.id.seq > self.position).map(Arc::new)),
                Err(_) if !records.is_empty() => break,
                Err(_) => {
                    shared.history.report_damage(&format!("the block of records {} to {through}", block.first_seq));
                    self.update(|cursor| {
                        cursor.dropped += through - self.position.max(block.first_seq.saturating_sub(1)).min(through)
                    });
                    break;
                }
            }
        }
        if records.is_empty() {
            self.position = through;
        }
        Ok(records)
    }

    /// Without a rebuild in sight it skips a batch instead, since waiting would hold up the new records for good.
    async fn await_rebuild(&mut self, memory_start: u64, count_through: u64) -> Vec<Arc<Record>> {
        if self.store.0.commits.borrow().is_beyond_repair {
            let through = memory_start.min(self.position + BATCH as u64);
            self.update(|cursor| cursor.dropped += through.min(count_through).saturating_sub(self.position));
            self.position = through;
        } else {
            tokio::time::sleep(REBUILD_CHECK).await;
        }
        Vec::new()
    }

    fn update<T>(&self, change: impl FnOnce(&mut Cursor) -> T) -> T {
        change(self.store.0.tail.lock().cursors.entry(self.name.clone()).or_default())
    }

    /// Everything up to this position is delivered. The cursor is saved with the next commit.
    pub fn ack(&self, seq: u64) {
        let seq = seq.min(self.position);
        if let Some(cursor) = self.store.0.tail.lock().cursors.get_mut(&self.name) {
            cursor.acked = cursor.acked.max(seq);
        }
    }

    /// Goes back to the last acknowledged record, and gives its position.
    pub fn rewind(&mut self) -> u64 {
        self.position = self.update(|cursor| cursor.acked);
        self.position
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.update(|cursor| cursor.idle_since = Some(std::time::Instant::now()));
    }
}
