//! Goes through what is stored of one series in a range of time.

use fieldtap_model::Timestamp;

use super::{History, Series};
use crate::{
    Bucket, Result,
    format::{
        chunk::{Chunk, MAX_SPAN},
        column::Column,
        rollup,
    },
    head::Run,
};

/// A chunk's earliest and latest time, last position and data.
pub(super) type ChunkRow = (i64, i64, i64, Vec<u8>);

/// One signal of one layout, as it stood at one moment.
pub(super) struct Part {
    pub layout: u64,
    place: usize,
    compacted: u64,
    chunked_until: i64,
    rolled: u64,
    runs: Vec<Run>,
}

/// The readings of a chunk or run, in the order of the log. They may reach beyond the range that was asked for.
pub(super) struct Samples<'a> {
    pub last_seq: u64,
    pub times: &'a [i64],
    pub column: &'a Column,
}

impl History {
    pub(super) fn parts(&self, series: &Series, from: i64, to: i64) -> Vec<Part> {
        let head = self.0.head.lock();
        let part = |&(layout, place): &(u64, usize)| Part {
            layout,
            place,
            compacted: head.compacted,
            chunked_until: head.chunked_until.get(&layout).copied().unwrap_or(i64::MIN),
            rolled: head.rolled.get(&layout).copied().unwrap_or(0),
            runs: head.runs(layout, from, to).map(|run| run.only(place)).collect(),
        };
        series.parts.iter().map(part).collect()
    }

    /// Hands on the chunks after position `after` by their earliest time, and then the head.
    ///
    /// `each` gives the latest time that it still wants.
    pub(super) fn scan(
        &self,
        part: &Part,
        after: u64,
        from: i64,
        mut to: i64,
        mut each: impl FnMut(Samples) -> i64,
    ) -> Result<()> {
        let mut unpack = |rows: &[ChunkRow], to: &mut i64| {
            for (min_time, _, last_seq, data) in rows.iter().filter(|row| row.1 >= from && row.2 as u64 > after) {
                if min_time > to {
                    break;
                }
                match Chunk::decode(data).and_then(|chunk| Ok((chunk.column(part.place)?, chunk.times))) {
                    Ok((column, times)) => {
                        *to = each(Samples { last_seq: *last_seq as u64, times: &times, column: &column }).min(*to)
                    }
                    Err(_) => self.report_damage("a chunk"),
                }
            }
        };
        let preloaded = self.1.as_ref().and_then(|all| all.chunks(part.layout, part.compacted, from, to));
        unpack(preloaded.unwrap_or_default(), &mut to);
        let mut next = (preloaded.is_none() && from <= part.chunked_until).then_some((from - MAX_SPAN - 1, 0, 0));
        while let Some(reached) = next {
            let sql = "SELECT min_time, max_time, last_seq, data FROM chunks INDEXED BY chunks_by_time
                       WHERE layout = ? AND (min_time, max_time, last_seq) > (?, ?, ?) AND min_time <= ? AND max_time >= ?
                       AND last_seq > ? AND last_seq <= ? ORDER BY min_time, max_time, last_seq LIMIT 24";
            let numbers =
                [part.layout as i64, reached.0, reached.1, reached.2, to, from, after as i64, part.compacted as i64];
            let select = numbers.into_iter().fold(sqlx::query_as(sql), sqlx::query::QueryAs::bind);
            let rows: Vec<ChunkRow> = self.0.runtime.block_on(select.fetch_all(&self.0.readers))?;
            unpack(&rows, &mut to);
            next = rows.last().filter(|_| rows.len() == 24).map(|last| (last.0, last.1, last.2));
        }
        for run in part.runs.iter().filter(|run| run.min_time <= to) {
            let (times, columns) = run.unpack()?;
            if let Some(column) = columns.first() {
                each(Samples { last_seq: run.last_seq, times: &times, column });
            }
        }
        Ok(())
    }

    /// Hands on the buckets of `span` between two times. With `rolled`, the rollups stand in for their chunks, and
    /// every span must be made of whole slots.
    ///
    /// `each` may get several buckets of one span, and gives the latest time that it still wants.
    pub(super) fn buckets(
        &self,
        series: &Series,
        (from, to): (i64, i64),
        rolled: bool,
        span: impl Fn(i64) -> (i64, i64),
        mut each: impl FnMut(i64, Bucket) -> i64,
    ) -> Result<()> {
        // A slot that lies only partly in the range is taken from the raw data.
        let whole = (rollup::slot(from - 1).1, rollup::slot(to + 1).0 - 1);
        let ranges = match rolled && whole.0 <= whole.1 {
            true => vec![(from, whole.0 - 1, false), (whole.0, whole.1, true), (whole.1 + 1, to, false)],
            false => vec![(from, to, false)],
        };
        let mut wanted = to;
        for (from, to, rolled) in ranges.into_iter().filter(|(from, to, _)| from <= to) {
            for part in self.parts(series, from, to) {
                if rolled && part.rolled > 0 {
                    self.scan_rollups(&part, from, to.min(wanted), &span, |start, bucket| {
                        wanted = each(start, bucket)
                    })?;
                }
                let clipped =
                    |time| (from..=to).contains(&time).then(|| span(time)).map(|(a, b)| (a.max(from), b.min(to + 1)));
                self.scan(&part, if rolled { part.rolled } else { 0 }, from, to.min(wanted), |samples| {
                    let numbers = samples.column.numbers();
                    rollup::summarise(samples.times, &numbers, clipped, |start, bucket| {
                        wanted = each(span(start).0, bucket)
                    });
                    wanted
                })?;
            }
        }
        Ok(())
    }

    fn scan_rollups(
        &self,
        part: &Part,
        from: i64,
        to: i64,
        span: impl Fn(i64) -> (i64, i64),
        mut each: impl FnMut(i64, Bucket),
    ) -> Result<()> {
        let mut reached = (from, i64::MIN, 0);
        loop {
            let sql = "SELECT max_time, min_time, id, data FROM rollups
                       WHERE layout = ? AND place = ? AND (max_time, min_time, id) > (?, ?, ?) AND min_time <= ? AND last_seq <= ?
                       ORDER BY max_time, min_time, id LIMIT 64";
            let numbers =
                [part.layout as i64, part.place as i64, reached.0, reached.1, reached.2, to, part.rolled as i64];
            let select = numbers.into_iter().fold(sqlx::query_as(sql), sqlx::query::QueryAs::bind);
            let rows: Vec<(i64, i64, i64, Vec<u8>)> = self.0.runtime.block_on(select.fetch_all(&self.0.readers))?;
            for (max_time, min_time, id, data) in &rows {
                reached = (*max_time, *min_time, *id);
                let slots = rollup::decode(data).inspect_err(|_| self.report_damage("a rollup")).unwrap_or_default();
                let mut rest = &slots
                    [slots.partition_point(|slot| slot.0 < from)..slots.partition_point(|slot| slot.0 <= to.max(from))];
                while let Some((time, _)) = rest.first() {
                    let ((start, end), mut sum) = (span(*time), Bucket::default());
                    let within = rest.split_off(..rest.partition_point(|slot| slot.0 < end).max(1));
                    within.into_iter().flatten().for_each(|(_, bucket)| sum.merge(bucket));
                    each(start, sum);
                }
            }
            if rows.len() < 64 {
                return Ok(());
            }
        }
    }

    /// Hands on the samples of a series between two times, in pieces, with NaN where it had no number.
    ///
    /// Times are in microseconds. Each piece is in order, and so are the pieces unless the clock was set back. `each`
    /// gives whether to go on.
    pub fn numbers(
        &self,
        series: &Series,
        from: Timestamp,
        to: Timestamp,
        mut each: impl FnMut(&[i64], &[f64]) -> bool,
    ) -> Result<()> {
        let (from, to, mut go_on) = (from.micros(), to.micros(), true);
        for part in self.parts(series, from, to) {
            self.scan(&part, 0, from, to, |Samples { times, column, .. }| {
                let (numbers, mut row) = (column.numbers(), 0);
                for piece in times.chunk_by(|a, b| a <= b) {
                    let rows = row + piece.partition_point(|time| *time < from)
                        ..row + piece.partition_point(|time| *time <= to);
                    go_on = go_on && (rows.is_empty() || each(&times[rows.clone()], &numbers[rows]));
                    row += piece.len();
                }
                if go_on { to } else { i64::MIN }
            })?;
        }
        Ok(())
    }

    /// Like [`Self::numbers`], but summed up: for each minute its first millisecond, and its rest. It reaches back as
    /// far as the rollups, and may hand on several buckets of one time.
    pub fn minutes(
        &self,
        series: &Series,
        from: Timestamp,
        to: Timestamp,
        mut each: impl FnMut(i64, Bucket) -> bool,
    ) -> Result<()> {
        let wanted = |start, bucket| if each(start, bucket) { i64::MAX } else { i64::MIN };
        self.buckets(series, (from.micros(), to.micros()), true, rollup::slot, wanted)
    }

    /// Whether a series may have data between two times. It goes by whole chunks and rollups.
    pub fn may_have(&self, series: &Series, from: Timestamp, to: Timestamp) -> Result<bool> {
        let (from, to) = (from.micros(), to.micros());
        if series.parts.iter().any(|(layout, _)| self.0.head.lock().runs(*layout, from, to).next().is_some()) {
            return Ok(true);
        }
        let sql = "SELECT EXISTS (SELECT 1 FROM chunks WHERE layout = ?1 AND min_time BETWEEN ?3 - ?5 AND ?4 AND max_time >= ?3)
                   OR EXISTS (SELECT 1 FROM rollups WHERE layout = ?1 AND place = ?2 AND max_time >= ?3 AND min_time <= ?4)";
        for &(layout, place) in &series.parts {
            let numbers = [layout as i64, place as i64, from, to, MAX_SPAN];
            let select = numbers.into_iter().fold(sqlx::query_scalar(sql), sqlx::query::QueryScalar::bind);
            if self.0.runtime.block_on(select.fetch_one(&self.0.readers))? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
