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

/// A query unpacks whole chunks, so this bounds what it reads in vain at both ends of its range.
const MAX_ROWS: usize = 1 << 13;
/// Bounds the memory that one chunk takes when it is unpacked.
const MAX_VALUES: usize = 1 << 17;
/// What a row of the table `blocks` takes beyond its data.
const BLOCK_OVERHEAD: u64 = 64;

/// What becomes one chunk: a list of times and one for each signal, each entry as a step from the one before.
#[derive(Default)]
pub struct Run {
    pub last_seq: u64,
    pub min_time: i64,
    pub max_time: i64,
    rows: usize,
    last_time: i64,
    last_values: Vec<Value>,
    times: Vec<u8>,
    columns: Vec<Vec<u8>>,
}

impl Run {
    fn has_room(&self, time: i64, width: usize) -> bool {
        let span = self.max_time.max(time) - self.min_time.min(time);
        self.rows < MAX_ROWS && self.rows * width < MAX_VALUES && span <= MAX_SPAN && width == self.columns.len()
    }

    fn push(&mut self, seq: u64, time: i64, values: &[Value]) {
        wire::put(&mut self.times, wire::zigzag(time - self.last_time));
        self.columns.resize(values.len(), Vec::new());
        for (place, (value, column)) in values.iter().zip(&mut self.columns).enumerate() {
            wire::put_value(column, value, self.last_values.get(place));
        }
        values.clone_into(&mut self.last_values);
        (self.min_time, self.max_time) = (self.min_time.min(time), self.max_time.max(time));
        (self.last_seq, self.last_time, self.rows) = (seq, time, self.rows + 1);
    }

    /// A copy to be unpacked, with no column but this one.
    pub fn only(&self, place: usize) -> Self {
        let columns = self.columns.get(place).into_iter().cloned().collect();
        Self { last_values: Vec::new(), times: self.times.clone(), columns, ..*self }
    }

    pub fn unpack(&self) -> Result<(Vec<i64>, Vec<Column>)> {
        let (mut reader, mut times, mut time) = (Reader(&self.times), vec![0; self.rows], 0);
        for row in &mut times {
            time += wire::unzigzag(reader.number()?);
            *row = time;
        }
        let columns = self.columns.iter().map(|steps| Column::from_steps(Reader(steps), self.rows));
        Ok((times, columns.collect::<Result<_>>()?))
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
    /// By layout: no chunk has a later time. It spares most queries of the present a trip to the database.
    pub chunked_until: HashMap<u64, i64>,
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
        let sql = "SELECT id, (SELECT max(max_time) FROM chunks WHERE layout = id AND min_time >=
                       (SELECT max(min_time) FROM chunks WHERE layout = id) - ?) AS until FROM layouts WHERE until NOT NULL";
        let until: Vec<(u64, i64)> = sqlx::query_as(sql).bind(MAX_SPAN).fetch_all(&mut *connection).await?;
        let mut open = Segment { through: compacted, ..Segment::default() };
        let mut damaged = 0;
        loop {
            let select = sqlx::query("SELECT * FROM blocks WHERE last_seq > ? ORDER BY last_seq LIMIT 128");
            let rows = select.bind(open.through as i64).fetch_all(&mut *connection).await?;
            if rows.is_empty() {
                let (rolled, chunked_until) = (rolled.into_iter().collect(), until.into_iter().collect());
                return Ok((Self { compacted, chunked_until, rolled, frozen: None, open }, damaged));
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

    /// Lets go of the frozen segment, whose chunks are committed.
    pub fn note_chunks(&mut self, through: u64) {
        for (layout, runs) in self.frozen.take().iter().flat_map(|frozen| &frozen.runs) {
            let until = self.chunked_until.entry(*layout).or_insert(i64::MIN);
            *until = runs.iter().map(|run| run.max_time).fold(*until, i64::max);
        }
        self.compacted = through;
    }

    /// The runs of a layout that reach into a range of time, in the order of the log.
    pub fn runs(&self, layout: u64, from: i64, to: i64) -> impl Iterator<Item = &Run> {
        let segments = self.frozen.as_deref().into_iter().chain([&self.open]);
        let runs = segments.filter_map(move |segment| segment.runs.get(&layout)).flatten();
        runs.filter(move |run| run.max_time >= from && run.min_time <= to)
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::format::block::tests::value;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

        #[test]
        fn each_column_comes_back_on_its_own(
            rows in vec(vec(prop_oneof![value(), (-300..300i64).prop_map(|digits| Value::Decimal { digits, scale: 1 })], 3), 1..60),
            place in 0..3usize,
        ) {
            let mut run = Run::default();
            (0..).zip(&rows).for_each(|(row, values)| run.push(0, row * 70_000, values));
            let (times, columns) = run.only(place).unpack().unwrap();
            prop_assert!(times.into_iter().eq((0..rows.len() as i64).map(|row| row * 70_000)));
            prop_assert_eq!(columns[0].values(), rows.iter().map(|row| row[place].clone()).collect::<Vec<_>>());
        }
    }
}
