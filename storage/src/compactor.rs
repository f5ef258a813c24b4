//! Turns the log into chunks, and chunks into rollups.
//!
//! The work runs beside the commits, one job at a time. Its result and the position that it has reached are stored in
//! one transaction, so a kill at any point loses nothing and doubles nothing.

use std::{collections::BTreeMap, sync::Arc};

use sqlx::{Connection, SqliteConnection};
use tokio::task::JoinHandle;

use crate::{
    Bucket, Error, History, Result,
    format::{
        chunk::{self, Chunk},
        rollup,
    },
    head::Segment,
    store::Shared,
};

/// The longest that readings stay in the log alone, in seconds.
const SEGMENT_AGE: u64 = 3600;
/// The seconds that a rollup covers, and that chunks wait for it.
const DAY: i64 = 86_400;
/// Bounds the memory of a rollup job: a day of a device with 64 signals.
const MAX_BUCKETS: usize = 2 * 1440 * 64;

/// A chunk, or the rollup of the signal at `place`.
struct Piece {
    layout: u64,
    place: usize,
    last_seq: u64,
    min_time: i64,
    max_time: i64,
    data: Vec<u8>,
}

enum Product {
    Chunks { through: u64, pieces: Vec<Piece> },
    Rollups { layout: u64, through: u64, pieces: Vec<Piece> },
}

#[derive(Default)]
pub struct Compactor {
    job: Option<JoinHandle<Result<Product>>>,
    /// The layouts that are due for a rollup.
    due: Vec<u64>,
}

impl Compactor {
    /// Stores a finished job and starts the next. With `thorough` it compacts the whole log and waits for it.
    pub async fn step(
        &mut self,
        connection: &mut SqliteConnection,
        shared: &Arc<Shared>,
        uptime: u64,
        thorough: bool,
    ) -> Result<()> {
        loop {
            let (is_full, is_due) = {
                let head = shared.history.0.head.lock();
                let is_full = head.open.log_bytes >= shared.limits.segment_size();
                let age = SEGMENT_AGE.min(shared.limits.retention.as_secs() / 4);
                let is_old = head.open.since.is_some_and(|since| thorough || uptime.saturating_sub(since) > age);
                (is_full, is_full || is_old || head.frozen.is_some())
            };
            if self.job.as_ref().is_some_and(|job| !(job.is_finished() || is_full || thorough)) {
                return Ok(());
            }
            if self.job.is_some() {
                self.finish(connection, shared, uptime).await?;
                continue;
            }
            // An agent that is stopping has no time for rollups.
            let may_roll = !shared.closing.load(std::sync::atomic::Ordering::SeqCst);
            if !is_full && let Some(layout) = self.due.pop_if(|_| may_roll) {
                self.start(shared, move |history| roll(history, layout));
            } else if is_due {
                let mut head = shared.history.0.head.lock();
                let frozen = head.frozen.take().unwrap_or_else(|| Arc::new(std::mem::take(&mut head.open)));
                head.frozen = Some(frozen.clone());
                self.start(shared, move |_| compress(&frozen));
            } else {
                return Ok(());
            }
        }
    }

    /// Rolls up the oldest chunks of a layout at once, since they are about to be deleted.
    pub async fn roll_now(
        &mut self,
        connection: &mut SqliteConnection,
        shared: &Arc<Shared>,
        uptime: u64,
        layout: u64,
    ) -> Result<()> {
        self.finish(connection, shared, uptime).await?;
        self.start(shared, move |history| roll(history, layout));
        self.finish(connection, shared, uptime).await
    }

    fn start(&mut self, shared: &Arc<Shared>, work: impl FnOnce(&History) -> Result<Product> + Send + 'static) {
        let history = shared.history.clone();
        self.job = Some(tokio::task::spawn_blocking(move || work(&history)));
    }

    async fn finish(&mut self, connection: &mut SqliteConnection, shared: &Shared, uptime: u64) -> Result<()> {
        let Some(job) = self.job.take() else { return Ok(()) };
        let product = job.await.map_err(|_| Error::Damaged)??;
        let mut transaction = connection.begin_with("BEGIN IMMEDIATE").await?;
        let (sql, pieces) = match &product {
            Product::Chunks { through, pieces } => {
                let update = sqlx::query("UPDATE state SET compacted = ?, uptime = ?");
                update.bind(*through as i64).bind(uptime as i64).execute(&mut *transaction).await?;
                ("INSERT OR REPLACE INTO chunks VALUES (?3, ?1, ?4, ?5, ?6, ?7)", &pieces[..])
            }
            Product::Rollups { layout, through, pieces } => {
                let update = sqlx::query("UPDATE layouts SET rolled = ?1 WHERE id = ?2 AND rolled < ?1");
                let moved = update.bind(*through as i64).bind(*layout as i64).execute(&mut *transaction).await?;
                // It stands still where an earlier commit of this job reached the disk and was reported as failed.
                let pieces = if moved.rows_affected() == 0 { &[] } else { &pieces[..] };
                let size: usize = pieces.iter().map(|piece| piece.data.len() + crate::retention::ROLLUP_OVERHEAD).sum();
                sqlx::query("UPDATE state SET rollup_bytes = rollup_bytes + ?")
                    .bind(size as i64)
                    .execute(&mut *transaction)
                    .await?;
                ("INSERT INTO rollups VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6, ?7)", pieces)
            }
        };
        for piece in pieces {
            let numbers = [
                piece.layout as i64,
                piece.place as i64,
                piece.last_seq as i64,
                piece.min_time,
                piece.max_time,
                uptime as i64,
            ];
            numbers
                .into_iter()
                .fold(sqlx::query(sql), sqlx::query::Query::bind)
                .bind(&piece.data)
                .execute(&mut *transaction)
                .await?;
        }
        transaction.commit().await?;
        match product {
            Product::Chunks { through, .. } => shared.history.0.head.lock().note_chunks(through),
            Product::Rollups { layout, through, .. } => {
                shared.history.0.head.lock().rolled.insert(layout, through);
            }
        }
        self.due = due_layouts(connection, uptime).await?;
        Ok(())
    }
}

/// Those whose oldest chunk without a rollup is a day old, by the uptime or beside their newest chunk.
async fn due_layouts(connection: &mut SqliteConnection, uptime: u64) -> Result<Vec<u64>> {
    let sql = "SELECT id FROM layouts JOIN chunks ON last_seq =
                   (SELECT min(last_seq) FROM chunks WHERE layout = id AND last_seq > rolled)
               WHERE uptime + ?2 <= ?1 OR min_time + ?2 * 1000000 <=
                   (SELECT max_time FROM chunks WHERE layout = id ORDER BY last_seq DESC LIMIT 1)";
    Ok(sqlx::query_scalar(sql).bind(uptime as i64).bind(DAY).fetch_all(connection).await?)
}

fn compress(segment: &Segment) -> Result<Product> {
    let mut pieces = Vec::new();
    for (&layout, run) in segment.runs.iter().flat_map(|(layout, runs)| runs.iter().map(move |run| (layout, run))) {
        let (times, columns) = run.unpack()?;
        let data = chunk::encode(&times, &columns)?;
        pieces.push(Piece {
            layout,
            place: 0,
            last_seq: run.last_seq,
            min_time: run.min_time,
            max_time: run.max_time,
            data,
        });
    }
    // In the order of their key they fill their pages.
    pieces.sort_by_key(|piece| piece.last_seq);
    Ok(Product::Chunks { through: segment.through, pieces })
}

fn roll(history: &History, layout: u64) -> Result<Product> {
    let width = history.0.layouts.read().get(layout).map_or(0, |layout| layout.columns.len());
    let mut signals = vec![(BTreeMap::<i64, Bucket>::new(), Some(0)); width];
    let mut through = history.0.head.lock().rolled.get(&layout).copied().unwrap_or(0);
    while signals.first().is_none_or(|(buckets, _)| buckets.len() * width < MAX_BUCKETS && buckets.len() < 4 * 1440) {
        let sql = "SELECT last_seq, data FROM chunks WHERE layout = ? AND last_seq > ? ORDER BY last_seq LIMIT 8";
        let select = sqlx::query_as(sql).bind(layout as i64).bind(through as i64);
        let rows: Vec<(u64, Vec<u8>)> = history.0.runtime.block_on(select.fetch_all(&history.0.readers))?;
        let Some((last, _)) = rows.last() else { break };
        through = *last;
        for (_, data) in &rows {
            let added = Chunk::decode(data).and_then(|chunk| {
                for (place, (buckets, scale)) in signals.iter_mut().enumerate() {
                    let column = chunk.column(place)?;
                    *scale = scale.zip(column.scale()).map(|(so_far, own)| own.max(so_far));
                    let add = |start, bucket| buckets.entry(start).or_default().merge(&bucket);
                    rollup::summarise(&chunk.times, &column.numbers(), |time| Some(rollup::slot(time)), add);
                }
                Ok(())
            });
            added.unwrap_or_else(|_| history.report_damage("a chunk"));
        }
    }
    let mut pieces = Vec::new();
    for (place, (buckets, scale)) in signals.into_iter().enumerate() {
        let buckets: Vec<_> = buckets.into_iter().collect();
        if let Some((first, last)) = buckets.first().zip(buckets.last()) {
            let (min_time, max_time) = (first.0, rollup::slot(last.0).1 - 1);
            pieces.push(Piece {
                layout,
                place,
                last_seq: through,
                min_time,
                max_time,
                data: rollup::encode(&buckets, scale)?,
            });
        }
    }
    Ok(Product::Rollups { layout, through, pieces })
}
