//! The history of one signal, page by page.

use std::{collections::BTreeMap, fmt, str::FromStr, time::Duration};

use fieldtap_model::{DeviceKey, Timestamp, Value};

use super::{History, Series};
use crate::{Bucket, Result, format::rollup::MINUTE};

/// From here on a step is rounded up to whole minutes, so that the rollups answer it exactly.
const LONG_STEP: Duration = Duration::from_secs(600);

/// Where the next page starts. Its text is opaque to callers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub(crate) time: Timestamp,
    /// Tells apart what has the same time.
    pub(crate) rank: u64,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.time.micros(), self.rank)
    }
}

impl FromStr for Position {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let parts = text.split_once('_').and_then(|(time, rank)| Some((time.parse().ok()?, rank.parse::<i64>().ok()?)));
        let (time, rank) = parts
            .filter(|parts| parts.1 >= 0)
            .ok_or_else(|| format!("{text:?} is not the `next` of an earlier answer"))?;
        Ok(Self { time: Timestamp::from_micros(time), rank: rank as u64 })
    }
}

#[derive(Clone, Debug)]
pub struct HistoryQuery {
    pub device: DeviceKey,
    pub signal: String,
    /// Both ends are included.
    pub from: Timestamp,
    pub to: Timestamp,
    pub limit: usize,
    /// The `next` of the page before.
    pub resume: Option<Position>,
}

/// Points in the order of their times. A page ends where the unit or the type of device changes.
#[derive(Clone, Debug, PartialEq)]
pub struct Page<T> {
    pub unit: Option<String>,
    pub points: Vec<(Timestamp, T)>,
    pub next: Option<Position>,
}

impl HistoryQuery {
    /// The first time to read, and how many points of that time earlier pages have had.
    fn start(&self) -> (i64, usize) {
        // No device gives a million values within a microsecond, and a made-up rank must not cost memory.
        self.resume.map_or((self.from.micros(), 0), |at| (at.time.micros(), at.rank.min(1 << 20) as usize))
    }

    /// `found` is sorted, and has the time, series and value of at least one more point than the page, if there is one.
    fn page<T>(&self, series: &[Series], found: impl Iterator<Item = (i64, usize, T)>) -> Page<T> {
        let (start, skipped) = self.start();
        let (mut page, mut meaning) =
            (Page { unit: series.last().and_then(|s| s.unit.clone()), points: Vec::new(), next: None }, None);
        let (mut last_time, mut rank) = (None, 0);
        for (time, of, value) in found {
            rank = if last_time.replace(time) == Some(time) { rank + 1 } else { 0 };
            if time == start && rank < skipped {
                continue;
            }
            let time = Timestamp::from_micros(time);
            if page.points.len() == self.limit || *meaning.get_or_insert(of) != of {
                page.next = Some(Position { time, rank: rank as u64 });
                break;
            }
            page.points.push((time, value));
        }
        page.unit = meaning.map_or(page.unit, |of| series[of].unit.clone());
        page
    }
}

impl History {
    fn meanings(&self, query: &HistoryQuery) -> Option<Vec<Series>> {
        Some(self.series(|device, signal| *device == query.device && signal == query.signal))
            .filter(|all| !all.is_empty())
    }

    /// The committed values. `None` if the signal was never recorded.
    pub fn values(&self, query: &HistoryQuery) -> Result<Option<Page<Value>>> {
        let Some(series) = self.meanings(query) else { return Ok(None) };
        let ((from, skipped), mut to) = (query.start(), query.to.micros());
        let needed = skipped + query.limit + 1;
        // Chunks overlap where the clock was set back, so the earliest points are sorted out as they come.
        let mut found = Vec::new();
        for (of, part) in series
            .iter()
            .enumerate()
            .flat_map(|(of, s)| self.parts(s, from, query.to.micros()).into_iter().map(move |p| (of, p)))
        {
            self.scan(&part, 0, from, to, |samples| {
                let rows =
                    samples.times.iter().zip(samples.column.values()).filter(|(time, _)| (from..=to).contains(time));
                found.extend(rows.map(|(time, value)| ((*time, samples.last_seq), of, value)));
                if found.len() >= needed {
                    found.sort_by_key(|point| point.0);
                    found.truncate(needed);
                    to = found.last().map_or(to, |last| last.0.0);
                }
                to
            })?;
        }
        found.sort_by_key(|point| point.0);
        Ok(Some(query.page(&series, found.into_iter().map(|((time, _), of, value)| (time, of, value)))))
    }

    /// The step that [`Self::summary`] takes for a wish.
    pub fn step_for(wish: Duration) -> Duration {
        if wish < LONG_STEP {
            wish.max(Duration::from_micros(1))
        } else {
            Duration::from_mins(wish.as_micros().div_ceil(MINUTE as u128) as u64)
        }
    }

    /// One bucket for each step that has readings. Steps start at multiples of the step since 1970.
    ///
    /// Steps of whole minutes reach back as far as the rollups.
    pub fn summary(&self, query: &HistoryQuery, step: Duration) -> Result<Option<Page<Bucket>>> {
        let Some(series) = self.meanings(query) else { return Ok(None) };
        let step = Self::step_for(step).as_micros().min(1 << 60) as i64;
        let span = |time: i64| (time - time.rem_euclid(step), time - time.rem_euclid(step) + step);
        let ((start, skipped), mut to) = (query.start(), query.to.micros());
        let mut found: BTreeMap<(i64, usize), Bucket> = BTreeMap::new();
        for (of, series) in series.iter().enumerate() {
            self.buckets(series, (start.max(query.from.micros()), to), step % MINUTE == 0, span, |start, bucket| {
                found.entry((start, of)).or_default().merge(&bucket);
                if found.len() > skipped + query.limit + 1 {
                    found.pop_last();
                    to = found.last_key_value().map_or(to, |((last, _), _)| to.min(last + step - 1));
                }
                to
            })?;
        }
        Ok(Some(query.page(&series, found.into_iter().map(|((time, of), bucket)| (time, of, bucket)))))
    }
}
