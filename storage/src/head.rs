//! The readings that are committed and not yet in chunks, by layout. Queries read them here, and never the log.

use std::{collections::HashMap, sync::Arc};

use fieldtap_model::{Timestamp, Value};
use sqlx::SqliteConnection;

use crate::{
    Result, database,
    format::{
        chunk::MAX_SPAN,
        column::Column,
        wire::{self, Reader},
    },
    layouts::Layouts,
};

/// Bounds the memory that one chunk takes when it is unpacked.
const MAX_ROWS: usize = 1 << 15;
const MAX_VALUES: usize = 1 << 17;
/// What a row of the table `blocks` takes beyond its data.
const BLOCK_OVERHEAD: u64 = 64;

/// What becomes one chunk: rows of a time and its values, each as a step from the row before.
#[derive(Clone, Default)]
pub struct Run {
    pub last_seq: u64,
    pub min_time: i64,
    pub max_time: i64,
    rows: usize,
    last_time: i64,
    last_values: Vec<Value>,
    bytes: Vec<u8>,
}

impl Run {
    fn has_room(&self, time: i64, width: usize) -> bool {
        let span = self.max_time.max(time) - self.min_time.min(time);
        self.rows < MAX_ROWS && self.rows * width < MAX_VALUES && span <= MAX_SPAN && width == self.last_values.len()
    }

    fn push(&mut self, seq: u64, time: i64, values: &[Value]) {
        wire::put(&mut self.bytes, wire::zigzag(time - self.last_time));
        for (place, value) in values.iter().enumerate() {
            wire::put_value(&mut self.bytes, value, self.last_values.get(place));
        }
        values.clone_into(&mut self.last_values);
        (self.min_time, self.max_time) = (self.min_time.min(time), self.max_time.max(time));
        (self.last_seq, self.last_time, self.rows) = (seq, time, self.rows + 1);
    }

    /// The times, and the columns at these places. The others stay empty.
    pub fn unpack(&self, wanted: impl Fn(usize) -> bool) -> Result<(Vec<i64>, Vec<Column>)> {
        let (mut reader, width) = (Reader(&self.bytes), self.last_values.len());
        let (mut times, mut columns) = (Vec::with_capacity(self.rows), vec![Column::default(); width]);
        let (mut time, mut row) = (0, vec![None; width]);
        for _ in 0..self.rows {
            time += wire::unzigzag(reader.number()?);
            times.push(time);
            for (place, before) in row.iter_mut().enumerate() {
                let value = reader.value(before.as_ref())?;
                if wanted(place) {
                    columns[place].push(&value);
                }
                *before = Some(value);
            }
        }
        Ok((times, columns))
    }
}

/// The readings of a stretch of the log.
#[derive(Default)]
pub struct Segment {
    pub runs: HashMap<u64, Vec<Run>>,
    /// The last position in it.
    pub through: u64,
    pub log_bytes: u64,
    /// The uptime of its first block. `None` while it has none.
    pub since: Option<u64>,
}

impl Segment {
    pub fn push(&mut self, layout: u64, seq: u64, time: Timestamp, values: &[Value]) {
        let (runs, time) = (self.runs.entry(layout).or_default(), time.micros());
        if !runs.last().is_some_and(|run| run.has_room(time, values.len())) {
            runs.push(Run { min_time: time, max_time: time, ..Run::default() });
        }
        if let Some(run) = runs.last_mut() {
            run.push(seq, time, values);
        }
    }

    pub fn note_block(&mut self, last_seq: u64, size: usize, uptime: u64) {
        self.through = last_seq;
        self.log_bytes += size as u64 + BLOCK_OVERHEAD;
        self.since.get_or_insert(uptime);
    }
}

/// What a query must see as one: each reading is in exactly one of the segments, the chunks and the rollups.
#[derive(Default)]
pub struct Head {
    /// The readings up to this position are in chunks.
    pub compacted: u64,
    /// By layout: its chunks up to this position are in the rollups.
    pub rolled: HashMap<u64, u64>,
    /// Being compacted.
    pub frozen: Option<Arc<Segment>>,
    pub open: Segment,
}

impl Head {
    /// Reads the log beyond the chunks, and counts the blocks that are damaged.
    pub async fn load(connection: &mut SqliteConnection, layouts: &Layouts) -> Result<(Self, u64)> {
        let compacted = sqlx::query_scalar("SELECT compacted FROM state").fetch_one(&mut *connection).await?;
        let rolled: Vec<(u64, u64)> =
            sqlx::query_as("SELECT id, rolled FROM layouts").fetch_all(&mut *connection).await?;
        let mut open = Segment { through: compacted, ..Segment::default() };
        let mut damaged = 0;
        loop {
            let select = sqlx::query("SELECT * FROM blocks WHERE last_seq > ? ORDER BY last_seq LIMIT 128");
            let rows = select.bind(open.through as i64).fetch_all(&mut *connection).await?;
            if rows.is_empty() {
                return Ok((Self { compacted, rolled: rolled.into_iter().collect(), frozen: None, open }, damaged));
            }
            for row in &rows {
                let block = database::block(row)?;
                let read = block
                    .readings(|id| layouts.get(id).is_some(), |seq, time, id, values| open.push(id, seq, time, values));
                damaged += u64::from(read.is_err());
                open.note_block(block.last_seq, block.data.len(), sqlx::Row::try_get(row, "uptime")?);
            }
        }
    }

    /// The runs of a layout that reach into a range of time, in the order of the log.
    pub fn runs(&self, layout: u64, from: i64, to: i64) -> impl Iterator<Item = &Run> {
        let segments = self.frozen.as_deref().into_iter().chain([&self.open]);
        let runs = segments.filter_map(move |segment| segment.runs.get(&layout)).flatten();
        runs.filter(move |run| run.max_time >= from && run.min_time <= to)
    }
}
