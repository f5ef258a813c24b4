//! Fetches the chunks of many series with one statement, since a statement costs more than unpacking a chunk.

use std::{
    collections::{BTreeSet, HashMap},
    sync::Arc,
};

use fieldtap_model::Timestamp;

use super::{History, Series, scan::ChunkRow};
use crate::{Result, format::chunk::MAX_SPAN};

/// The first is the statement's `LIMIT`. Together they bound its memory. A layout that does not fit is read as usual.
const MOST_CHUNKS: usize = 256;
const LARGEST_CHUNK: i64 = 32 << 10;

/// A layout, and then as [`ChunkRow`], without the data of a chunk that is too large.
type Row = (u64, i64, i64, i64, Option<Vec<u8>>);

pub(super) struct Preloaded {
    range: (i64, i64),
    compacted: u64,
    /// By layout: all that reach into the range, still packed.
    chunks: HashMap<u64, Vec<ChunkRow>>,
}

impl Preloaded {
    pub fn chunks(&self, layout: u64, compacted: u64, from: i64, to: i64) -> Option<&[ChunkRow]> {
        let is_covered = compacted == self.compacted && self.range.0 <= from && to <= self.range.1;
        self.chunks.get(&layout).filter(|_| is_covered).map(Vec::as_slice)
    }
}

impl History {
    /// The same history, but quicker for these series between these times. It is meant to last for one query.
    pub fn preloaded<'a>(
        &self,
        series: impl Iterator<Item = &'a Series>,
        from: Timestamp,
        to: Timestamp,
    ) -> Result<Self> {
        let (from, to) = (from.micros(), to.micros());
        let mut layouts: BTreeSet<u64> = series.flat_map(|series| &series.parts).map(|(layout, _)| *layout).collect();
        let compacted = {
            let head = self.0.head.lock();
            layouts.retain(|layout| head.chunked_until.get(layout).is_some_and(|until| from <= *until));
            head.compacted
        };
        if layouts.is_empty() {
            return Ok(Self(self.0.clone(), None));
        }
        let sql = "SELECT layout, min_time, max_time, last_seq, iif(length(data) <= ?1, data, NULL)
                   FROM chunks INDEXED BY chunks_by_time
                   WHERE min_time BETWEEN ?2 AND ?3 AND max_time >= ?4 AND last_seq <= ?5
                   AND layout IN (SELECT value FROM json_each(?6)) ORDER BY layout, min_time, max_time, last_seq LIMIT 256";
        let numbers = [LARGEST_CHUNK, from - MAX_SPAN, to, from, compacted as i64];
        let select = numbers.into_iter().fold(sqlx::query_as(sql), sqlx::query::QueryAs::bind);
        let select = select.bind(serde_json::json!(layouts).to_string());
        let rows: Vec<Row> = self.0.runtime.block_on(select.fetch_all(&self.0.readers))?;
        let cut = rows.get(MOST_CHUNKS - 1).map_or(u64::MAX, |last| last.0);
        let mut chunks: HashMap<_, _> = layouts.range(..cut).map(|layout| (*layout, Vec::new())).collect();
        for (layout, min_time, max_time, last_seq, data) in rows {
            match (chunks.get_mut(&layout), data) {
                (Some(all), Some(data)) => all.push((min_time, max_time, last_seq, data)),
                _ => drop(chunks.remove(&layout)),
            }
        }
        Ok(Self(self.0.clone(), Some(Arc::new(Preloaded { range: (from, to), compacted, chunks }))))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use fieldtap_model::{Column, DeviceKey, Entry, Layout, Reading, Value};

    use super::*;
    use crate::{Limits, Store};

    const HOUR: i64 = 3_600_000_000;

    #[tokio::test]
    async fn series_read_the_same_with_and_without_their_chunks_preloaded() {
        let (dir, mut random, long) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1), Duration::MAX);
        let commit_interval = Duration::from_secs(86_400);
        let limits =
            Limits { retention: long, rollup_retention: long, max_size: 1 << 30, max_image_size: 0, commit_interval };
        let (store, mut model) = (Store::open(dir.path(), limits).await.unwrap(), vec![Vec::new(); 4]);
        let mut append = |device: usize, times: Vec<i64>| {
            let columns = vec![Column { name: "level".into(), unit: None }];
            let device_key = DeviceKey::new("c", &format!("d{device}"));
            let layout = Arc::new(Layout { device: device_key, source: String::new(), columns });
            for time in times {
                let number = random.f64();
                model[device].push((time, number));
                let reading = Reading { layout: layout.clone(), values: vec![Value::Float64(number)] };
                store.append([Entry::reading(Timestamp::from_micros(time), reading)], drop);
            }
        };
        // One chunk is too large and all are too many, and the clock is set back again and again.
        append(1, (0..6000).map(|row| 50 * HOUR + row).collect());
        (0..4).for_each(|device| append(device, (0..100).map(|row| (row * 37 % 100) * 3 * HOUR).collect()));
        store.compact().await.unwrap();
        let (history, series) = (store.history().clone(), store.history().series(|_, _| true));
        let preload = move |history: &History, series: &[Series], from, to| {
            history.preloaded(series.iter(), Timestamp::from_micros(from), Timestamp::from_micros(to)).unwrap()
        };
        let (before, all) = (history.clone(), series.clone());
        let outdated = tokio::task::spawn_blocking(move || preload(&before, &all, 0, 30 * HOUR)).await.unwrap();
        append(0, vec![7 * HOUR]);
        store.compact().await.unwrap();
        append(2, vec![8 * HOUR, 299 * HOUR]);
        store.flush().await.unwrap();

        let compare = move || {
            let mut hits = 0;
            for round in 0..30 {
                let mut range = || (random.i64(-9..300), random.i64(0..300));
                let (from, length) = if round < 2 { (0, [30, 300][round]) } else { range() };
                let (from, to) = (from * HOUR, (from + length) * HOUR);
                let view = if round == 0 { outdated.clone() } else { preload(&history, &series, from, to) };
                hits += view.1.as_ref().map_or(0, |preloaded| preloaded.chunks.len());
                // Every third read reaches beyond what was preloaded.
                let to = to + i64::from(round % 3 == 2) * 9 * HOUR;
                for (series, model) in series.iter().zip(&model) {
                    let mut found: Vec<(i64, f64)> = Vec::new();
                    let take = |times: &[i64], numbers: &[f64]| {
                        found.extend(times.iter().copied().zip(numbers.iter().copied()));
                        times.is_sorted()
                    };
                    view.numbers(series, Timestamp::from_micros(from), Timestamp::from_micros(to), take).unwrap();
                    let mut expected: Vec<_> =
                        model.iter().copied().filter(|row| (from..=to).contains(&row.0)).collect();
                    [&mut found, &mut expected].into_iter().for_each(|rows| rows.sort_by_key(|row| row.0));
                    assert!(found == expected, "round {round}, {}", series.device);
                }
            }
            assert!(hits > 50, "{hits}");
        };
        tokio::task::spawn_blocking(compare).await.unwrap();
    }
}
