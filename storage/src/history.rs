//! The values of one signal over time.

use std::{collections::BTreeMap, fmt, str::FromStr, time::Duration};

use fieldtap_model::{DeviceKey, Timestamp, Value};
use tokio::time::Instant;

use crate::{Result, Store, block::MAX_SPAN, database};

/// After this a page ends where it has got to.
const TIME_BUDGET: Duration = Duration::from_secs(10);

/// Where the next page starts. Its text is opaque to callers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub(crate) time: Timestamp,
    pub(crate) seq: u64,
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.time.micros(), self.seq)
    }
}

impl FromStr for Position {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let parts = text.split_once('_').and_then(|(time, seq)| Some((time.parse().ok()?, seq.parse().ok()?)));
        let (time, seq) = parts.ok_or_else(|| format!("{text:?} is not the `next` of an earlier answer"))?;
        Ok(Self { time: Timestamp::from_micros(time), seq })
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
    /// The type of device, as in [`fieldtap_model::Layout::source`].
    pub source: String,
    pub points: Vec<(Timestamp, T)>,
    pub next: Option<Position>,
}

/// The numbers within one step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bucket {
    pub min: f64,
    pub max: f64,
    pub sum: f64,
    pub count: u64,
}

impl Bucket {
    const EMPTY: Self = Self { min: f64::INFINITY, max: f64::NEG_INFINITY, sum: 0.0, count: 0 };

    fn add(&mut self, number: f64) {
        *self = Self {
            min: self.min.min(number),
            max: self.max.max(number),
            sum: self.sum + number,
            count: self.count + 1,
        };
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| (self.sum / self.count as f64).clamp(self.min, self.max))
    }
}

impl Store {
    /// The committed values. `None` if the signal was never recorded.
    pub async fn history(&self, query: &HistoryQuery) -> Result<Option<Page<Value>>> {
        let layouts = self.0.layouts.read().with_signal(&query.device, &query.signal);
        let Some(newest) = layouts.keys().max() else { return Ok(None) };
        let start = query.resume.unwrap_or(Position { time: query.from, seq: 0 });
        // A clock that was set back leaves blocks that overlap, so the earliest points are sorted out as they come.
        let mut found: BTreeMap<Position, (u64, Value)> = BTreeMap::new();
        let (mut after, mut cut, began) = ((start.time.micros() - MAX_SPAN - 1, i64::MAX), None, Instant::now());
        loop {
            let sql = "SELECT * FROM blocks WHERE (min_time, last_seq) > (?, ?) AND min_time <= ?
                       ORDER BY min_time, last_seq LIMIT 64";
            let select = sqlx::query(sql).bind(after.0).bind(after.1).bind(query.to.micros());
            let rows = select.fetch_all(&self.0.query_readers).await?;
            for row in &rows {
                let block = database::block(row)?;
                after = (block.min_time, block.last_seq as i64);
                let read = block.readings(
                    |id| layouts.contains_key(&id),
                    |seq, time, id, values| {
                        let position = Position { time, seq };
                        if let Some(value) =
                            values.get(layouts[&id].1).filter(|_| position >= start && time <= query.to)
                        {
                            found.insert(position, (id, value.clone()));
                        }
                        if found.len() > query.limit + 1 {
                            found.pop_last();
                        }
                    },
                );
                if read.is_err() {
                    self.0.report_damage("a block");
                }
            }
            let reached = Position { time: Timestamp::from_micros(after.0), seq: 0 };
            let is_full = found.len() > query.limit && found.last_key_value().is_some_and(|(last, _)| *last < reached);
            if rows.is_empty() || is_full {
                break;
            }
            if began.elapsed() > TIME_BUDGET && reached > start {
                found.split_off(&reached);
                cut = Some(reached);
                break;
            }
        }
        let meaning = |id: &u64| {
            let (layout, place) = &layouts[id];
            (&layout.columns[*place].unit, &layout.source)
        };
        let (unit, source) = meaning(found.values().next().map_or(newest, |(id, _)| id));
        let mut page = Page { unit: unit.clone(), source: source.clone(), points: Vec::new(), next: cut };
        for (position, (id, value)) in found {
            if page.points.len() == query.limit || meaning(&id) != (unit, source) {
                page.next = Some(position);
                break;
            }
            page.points.push((position.time, value));
        }
        Ok(Some(page))
    }

    /// One bucket for each step that has readings. Steps start at multiples of `step` since 1970.
    pub async fn summary(&self, query: &HistoryQuery, step: Duration) -> Result<Option<Page<Bucket>>> {
        let step = i64::try_from(step.as_micros()).unwrap_or(i64::MAX).max(1);
        let mut raw = HistoryQuery { limit: 10_000, ..query.clone() };
        let (mut summary, began) = (None::<Page<Bucket>>, Instant::now());
        while let Some(page) = self.history(&raw).await? {
            let summary =
                summary.get_or_insert_with(|| Page { unit: None, source: String::new(), points: vec![], next: None });
            if summary.points.is_empty() {
                (summary.unit, summary.source) = (page.unit, page.source);
            } else if !page.points.is_empty() && (&summary.unit, &summary.source) != (&page.unit, &page.source) {
                summary.next = raw.resume;
                break;
            }
            for (time, value) in page.points {
                let time = Timestamp::from_micros(time.micros() - time.micros().rem_euclid(step));
                if summary.points.last().is_none_or(|(last, _)| *last != time) {
                    if summary.points.len() == query.limit
                        || (!summary.points.is_empty() && began.elapsed() > TIME_BUDGET)
                    {
                        summary.next = Some(Position { time, seq: 0 });
                        break;
                    }
                    summary.points.push((time, Bucket::EMPTY));
                }
                if let (Some(number), Some((_, bucket))) = (value.as_f64(), summary.points.last_mut()) {
                    bucket.add(number);
                }
            }
            raw.resume = page.next;
            if page.next.is_none() || summary.next.is_some() {
                break;
            }
        }
        Ok(summary)
    }
}
