//! The history as PromQL sees it.

use std::sync::Arc;

use fieldtap_model::Timestamp;
use fieldtap_promql::{Error, Labels, Result, STALE, Source, Summary};
use fieldtap_storage::History;
use parking_lot::RwLock;

use super::catalogue::Catalogue;
use crate::agent::Agent;

pub struct Stored {
    /// With the chunks of the selector that is being read.
    history: RwLock<History>,
    catalogue: Arc<Catalogue>,
}

/// A sample belongs to the millisecond in which it lies.
fn times((from, to): (i64, i64)) -> (Timestamp, Timestamp) {
    (
        Timestamp::from_micros(from.saturating_mul(1000)),
        Timestamp::from_micros(to.saturating_mul(1000).saturating_add(999)),
    )
}

#[inline]
fn sample(micros: i64, number: f64) -> (i64, f64) {
    (micros.div_euclid(1000), if number.is_nan() { STALE } else { number })
}

/// Of sorted microseconds, the last row within each step. Steps are in milliseconds, and the last one has `end`.
fn last_rows(times: &[i64], end: i64, step: i64) -> impl Iterator<Item = usize> {
    let mut row = 0;
    std::iter::from_fn(move || {
        let first = times.get(row)?.div_euclid(1000);
        let beyond = (first + (end - first) % step + 1).saturating_mul(1000);
        let mut reach = 2;
        while times.get(row + reach).is_some_and(|time| *time < beyond) {
            reach *= 4;
        }
        row += times[row..times.len().min(row + reach)].partition_point(|time| *time < beyond).max(1);
        Some(row - 1)
    })
}

fn failed(error: fieldtap_storage::Error) -> Error {
    Error::Storage(error.to_string())
}

impl Stored {
    pub fn new(agent: &Agent) -> Self {
        let history = agent.store.history().clone();
        Self { catalogue: Catalogue::current(agent, &history), history: RwLock::new(history) }
    }

    pub fn may_have(&self, series: usize, range: (i64, i64)) -> Result<bool> {
        let (from, to) = times(range);
        self.history.read().may_have(&self.catalogue.series[series], from, to).map_err(failed)
    }
}

impl Source for Stored {
    fn series(&self) -> &[Labels] {
        &self.catalogue.labels
    }

    fn prepare(&self, series: &[usize], range: (i64, i64)) -> Result<()> {
        let ((from, to), mut history) = (times(range), self.history.write());
        *history = history.preloaded(series.iter().map(|id| &self.catalogue.series[*id]), from, to).map_err(failed)?;
        Ok(())
    }

    fn samples(&self, series: usize, range: (i64, i64), most: usize, out: &mut Vec<(i64, f64)>) -> Result<()> {
        let (from, to) = times(range);
        let take = |times: &[i64], numbers: &[f64]| {
            out.extend(times.iter().zip(numbers).map(|(time, number)| sample(*time, *number)));
            out.len() <= most
        };
        self.history.read().numbers(&self.catalogue.series[series], from, to, take).map_err(failed)
    }

    fn newest(
        &self,
        series: usize,
        range: (i64, i64),
        step: i64,
        most: usize,
        out: &mut Vec<(i64, f64)>,
    ) -> Result<()> {
        let (from, to) = times(range);
        let take = |times: &[i64], numbers: &[f64]| {
            out.extend(last_rows(times, range.1, step).map(|row| sample(times[row], numbers[row])));
            out.len() <= most
        };
        self.history.read().numbers(&self.catalogue.series[series], from, to, take).map_err(failed)
    }

    fn summaries(&self, series: usize, range: (i64, i64), most: usize, out: &mut Vec<(i64, Summary)>) -> Result<()> {
        let (from, to) = times(range);
        let take = |time: i64, fieldtap_storage::Bucket { min, max, sum, count }| {
            out.push((time.div_euclid(1000), Summary { min, max, sum, count }));
            out.len() <= most
        };
        self.history.read().minutes(&self.catalogue.series[series], from, to, take).map_err(failed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_rows_are_those_whose_successor_lies_in_another_step() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..500 {
            let (end, step) = (random.i64(50..90), random.i64(1..120));
            let mut times: Vec<i64> = (0..random.usize(0..200)).map(|_| random.i64(-100..=101) * 500).collect();
            times.sort_unstable();
            let step_of = |row: usize| times.get(row).map(|time| (end - time.div_euclid(1000)) / step);
            let plain = (0..times.len()).filter(|row| step_of(*row) != step_of(row + 1));
            assert_eq!(last_rows(&times, end, step).collect::<Vec<_>>(), plain.collect::<Vec<_>>());
        }
    }
}
