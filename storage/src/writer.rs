//! The one task that writes: it commits the tail and the cursors, and keeps the limits.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::Ordering},
    time::Duration,
};

use fieldtap_model::{Body, Layout, Record, Severity};
use serde_json::json;
use sqlx::{Connection, SqliteConnection};
use tokio::time::{Instant, sleep, sleep_until};

use crate::{
    Error, Result, Store, compactor::Compactor, disk::Disk, events, format::block, layouts, retention::Sweep,
    tail::Cursor,
};

const RETRY_AFTER: Duration = Duration::from_secs(1);
const SWEEP_INTERVAL: Duration = Duration::from_millis(900);
/// How long the backlog of a publisher is kept after it has left the config, which may have been a mistake.
const CURSOR_LIFE: Duration = Duration::from_secs(86_400);
/// The publishers of the config have their cursors by then.
const START_TIME: Duration = Duration::from_secs(60);
/// Drops go on for as long as their cause, and are summed up over this time.
const REPORT_INTERVAL: Duration = Duration::from_secs(60);

pub struct Writer {
    store: Store,
    disk: Disk,
    compactor: Compactor,
    /// When the limits were last looked after.
    swept: Option<Instant>,
    opened: Instant,
    uptime_at_open: u64,
    reported_at: Option<Instant>,
    reported_lost: u64,
}

/// Layouts are compared by content once in a commit, and by address after that.
fn address(layout: &Arc<Layout>) -> usize {
    Arc::as_ptr(layout).addr()
}

impl Writer {
    pub fn new(store: Store, disk: Disk, uptime_at_open: u64) -> Self {
        Self {
            store,
            disk,
            compactor: Compactor::default(),
            swept: None,
            opened: Instant::now(),
            uptime_at_open,
            reported_at: None,
            reported_lost: 0,
        }
    }

    /// A clock that only runs while an agent does, and that nobody can set.
    fn uptime(&self) -> u64 {
        self.uptime_at_open + self.opened.elapsed().as_secs()
    }

    pub async fn run(mut self) {
        let shared = self.store.0.clone();
        loop {
            let started = Instant::now();
            let (flushes, closing) = (shared.flushes.load(Ordering::SeqCst), shared.closing.load(Ordering::SeqCst));
            let thorough = shared.compacting.swap(false, Ordering::SeqCst);
            self.report_drops(closing);
            if self.opened.elapsed() > START_TIME {
                shared.tail.lock().newcomers_start = None;
            }
            let (is_committed, failure) = self.round(closing || thorough).await;
            self.conclude(failure.map(|error| error.to_string()), is_committed.then_some(flushes));
            if closing {
                break;
            }
            if !is_committed || !self.disk.is_connected() {
                sleep(RETRY_AFTER).await;
                continue;
            }
            tokio::select! {
                // A little early, since the commit takes time too.
                () = sleep_until(started + shared.limits.commit_interval.mul_f32(0.95)) => {}
                () = shared.commit_now.notified() => {}
                () = shared.readers.found_damage() => {}
            }
        }
        shared.readers.close().await;
        self.disk.close().await;
        shared.commits.send_modify(|commits| commits.closed = true);
    }

    /// Gives whether the commit has succeeded, and what has failed.
    async fn round(&mut self, thorough: bool) -> (bool, Option<Error>) {
        let (shared, uptime) = (self.store.0.clone(), self.uptime());
        let mut connection = match self.disk.take(&self.store, uptime).await {
            Ok(connection) => connection,
            Err(error) => return (false, Some(error)),
        };
        let committed = self.commit(&mut connection).await;
        // Also after a failure: the disk may be full of what is due to go.
        let trimmed = self.keep_house(&mut connection, thorough).await;
        let is_committed = committed.is_ok();
        let failures = [committed, trimmed, shared.readers.check()].into_iter().filter_map(Result::err);
        let failure = failures.min_by_key(|error| !error.is_damage());
        self.disk.give_back(&shared, connection, failure.as_ref()).await;
        if !self.disk.is_connected() {
            // Its job has read the old file. What it had frozen stays in the head, and is compacted anew.
            self.compactor = Compactor::default();
        }
        (is_committed, failure)
    }

    async fn keep_house(&mut self, connection: &mut SqliteConnection, thorough: bool) -> Result<()> {
        let (shared, uptime) = (self.store.0.clone(), self.uptime());
        let compacted = self.compactor.step(connection, &shared, uptime, thorough).await;
        // Events commit at once, and a flood of them must not pay for a look at the limits each.
        if !thorough && shared.limits.max_size >= 1 << 28 && self.swept.is_some_and(|at| at.elapsed() < SWEEP_INTERVAL)
        {
            return compacted;
        }
        self.swept = Some(Instant::now());
        let is_abandoned =
            |_: &String, cursor: &mut Cursor| cursor.idle_since.is_some_and(|at| at.elapsed() > CURSOR_LIFE);
        let abandoned: Vec<_> = shared.tail.lock().cursors.extract_if(.., is_abandoned).collect();
        for (name, _) in abandoned {
            tracing::warn!("the publisher {name:?} is no longer configured, so its backlog is given up");
            sqlx::query("DELETE FROM cursors WHERE name = ?").bind(name).execute(&mut *connection).await?;
        }
        let sweep = Sweep { connection, shared: &shared, compactor: &mut self.compactor, uptime };
        sweep.run(thorough).await.and(compacted)
    }

    fn conclude(&self, failure: Option<String>, flushed: Option<u64>) {
        let was_failing = self.store.0.commits.borrow().failure.is_some();
        match &failure {
            Some(reason) if !was_failing => {
                tracing::error!("cannot store: {reason}; publishing goes on from memory");
                self.store.raise("storage_failed", Severity::Error, json!({"reason": reason}));
            }
            None if was_failing => {
                tracing::info!("storing works again");
                self.store.raise("storage_recovered", Severity::Info, json!({}));
            }
            _ => {}
        }
        self.store.0.commits.send_modify(|commits| {
            commits.rounds += u64::from(flushed.is_some());
            commits.failures += u64::from(failure.is_some());
            commits.failure = failure;
            commits.flushed = flushed.unwrap_or(commits.flushed);
        });
    }

    fn report_drops(&mut self, closing: bool) {
        if !closing && self.reported_at.is_some_and(|at| at.elapsed() < REPORT_INTERVAL) {
            return;
        }
        let mut drops = Vec::new();
        let mut tail = self.store.0.tail.lock();
        for (name, cursor) in tail.cursors.iter_mut().filter(|(_, cursor)| cursor.dropped > cursor.reported) {
            drops.push((Some(name.clone()), cursor.dropped - std::mem::replace(&mut cursor.reported, cursor.dropped)));
        }
        if tail.lost > self.reported_lost {
            drops.push((None, tail.lost - std::mem::replace(&mut self.reported_lost, tail.lost)));
        }
        drop(tail);
        for (publisher, records) in drops {
            match &publisher {
                Some(name) => tracing::error!("{records} records were dropped before the publisher {name:?} sent them"),
                None => tracing::error!("{records} records were dropped before they could be stored"),
            }
            self.store.raise("data_dropped", Severity::Error, json!({"publisher": publisher, "records": records}));
            self.reported_at = Some(Instant::now());
        }
    }

    async fn commit(&self, connection: &mut SqliteConnection) -> Result<()> {
        let shared = self.store.0.clone();
        let (records, cursors, kept, head) = {
            let tail = shared.tail.lock();
            let records: Vec<_> = tail.after(tail.settled).cloned().collect();
            let moved = tail.cursors.iter().filter(|(_, cursor)| cursor.saved != Some(cursor.acked));
            (
                records,
                moved.map(|(name, cursor)| (name.clone(), cursor.acked)).collect::<Vec<_>>(),
                tail.kept.clone(),
                tail.head,
            )
        };
        if records.is_empty() && cursors.is_empty() && kept.is_empty() {
            return Ok(());
        }
        let is_stuck = { shared.history.0.head.lock().open.log_bytes > 16 * shared.limits.segment_size().max(1 << 20) };
        if is_stuck {
            return Err(Error::NotCommitted("the log cannot be compacted".to_owned()));
        }
        let ids = self.layout_ids(connection, &records).await?;
        let uptime = self.uptime() as i64;
        let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
        if let Some(first) = records.first().filter(|_| shared.commits.borrow().failure.is_some()) {
            // A commit can reach the disk and still be reported as failed.
            for sql in
                ["DELETE FROM blocks WHERE last_seq >= ?1 AND first_seq >= ?1", "DELETE FROM events WHERE seq >= ?"]
            {
                sqlx::query(sql).bind(first.id.seq as i64).execute(&mut *transaction).await?;
            }
        }
        let (mut rest, mut sizes) = (&records[..], Vec::new());
        while let Some(block) = block::encode(&mut rest, |layout| ids[&address(layout)]) {
            sizes.push((block.last_seq, block.data.len()));
            sqlx::query("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?)")
                .bind(block.last_seq as i64)
                .bind(block.first_seq as i64)
                .bind(block.run as i64)
                .bind(block.max_time)
                .bind(uptime)
                .bind(block.data)
                .execute(&mut *transaction)
                .await?;
        }
        for record in &records {
            if let Body::Event(event) = &record.body {
                events::insert(&mut transaction, record, event, uptime).await?;
            }
        }
        // No cursor is ahead of these records, so none can skip what fills the same positions after a crash.
        for (name, seq) in &cursors {
            let sql = "INSERT INTO cursors VALUES (?, ?) ON CONFLICT DO UPDATE SET seq = excluded.seq";
            sqlx::query(sql).bind(name).bind(*seq as i64).execute(&mut *transaction).await?;
        }
        kept.write(&mut transaction).await?;
        transaction.commit().await?;
        {
            let open = &mut shared.history.0.head.lock().open;
            for record in &records {
                if let Body::Reading(reading) = &record.body {
                    open.push(ids[&address(&reading.layout)], record.id.seq, record.time, &reading.values);
                }
            }
            sizes.into_iter().for_each(|(last_seq, size)| open.note_block(last_seq, size, uptime as u64));
        }
        let mut tail = shared.tail.lock();
        tail.mark_committed(head);
        tail.kept.mark_committed(&kept);
        tail.committed_rows.apply(kept);
        for (name, seq) in cursors {
            tail.cursors.entry(name).or_default().saved = Some(seq);
        }
        Ok(())
    }

    /// Stores the layouts that are new.
    async fn layout_ids(
        &self,
        connection: &mut SqliteConnection,
        records: &[Arc<Record>],
    ) -> Result<HashMap<usize, u64>> {
        let mut ids = HashMap::new();
        for record in records {
            let Body::Reading(reading) = &record.body else { continue };
            if ids.contains_key(&address(&reading.layout)) {
                continue;
            }
            let known = self.store.0.history.0.layouts.read().id(&reading.layout);
            let id = match known {
                Some(id) => id,
                None => layouts::insert(connection, &reading.layout).await?,
            };
            if known.is_none() {
                self.store.0.history.0.layouts.write().add(id, reading.layout.clone());
            }
            ids.insert(address(&reading.layout), id);
        }
        Ok(ids)
    }
}
