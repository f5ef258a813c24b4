//! Chooses which readings are recorded, where a master gives one in every cycle.

use std::time::Duration;

use fieldtap_model::{Entry, Reading, Timestamp, Value};

pub struct Thinning {
    interval: Duration,
    /// The last recorded values, and the start of the interval in which they were.
    recorded: Option<(Timestamp, Vec<Value>)>,
    /// The newest reading, unless it was recorded. Some drivers give one only when something changes.
    held: Option<(Timestamp, Reading)>,
}

fn must_be_recorded(now: &Value, before: &Value) -> bool {
    now.quality() != before.quality() || (matches!(now, Value::Bool(_)) && now != before)
}

impl Thinning {
    pub fn new(interval: Duration) -> Self {
        Self { interval, recorded: None, held: None }
    }

    /// The next reading is recorded whenever it comes.
    pub fn reset(&mut self) {
        (self.recorded, self.held) = (None, None);
    }

    /// Also after the clock has gone back.
    fn is_due(&self, now: Timestamp) -> bool {
        self.recorded.as_ref().is_none_or(|(start, _)| !(*start..start.plus(self.interval)).contains(&now))
    }

    pub fn offer(&mut self, time: Timestamp, reading: Reading) -> Option<Entry> {
        let mut pairs = reading.values.iter().zip(self.recorded.iter().flat_map(|(_, values)| values));
        let is_wanted = self.is_due(time) || pairs.any(|(now, before)| must_be_recorded(now, before));
        self.held = Some((time, reading));
        if is_wanted { self.record(time) } else { None }
    }

    pub fn overdue(&mut self, now: Timestamp) -> Option<Entry> {
        if self.is_due(now) { self.record(now) } else { None }
    }

    fn record(&mut self, now: Timestamp) -> Option<Entry> {
        let (time, reading) = self.held.take()?;
        // Each interval starts where the last ended, so that the readings do not drift.
        let starts = self.recorded.iter().flat_map(|(start, _)| [*start, start.plus(self.interval)]);
        let start = { starts }.find(|start| (*start..start.plus(self.interval)).contains(&now)).unwrap_or(now);
        self.recorded = Some((start, reading.values.clone()));
        Some(Entry::reading(time, reading))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fieldtap_model::{DeviceKey, Layout};

    use super::*;

    fn at(millis: i64) -> Timestamp {
        Timestamp::from_micros(millis * 1000)
    }

    fn recorded(times: impl Iterator<Item = i64>, value: impl Fn(i64) -> Value) -> (Thinning, Vec<i64>) {
        let layout = Arc::new(Layout { device: DeviceKey::new("c", "d"), source: String::new(), columns: Vec::new() });
        let mut thinning = Thinning::new(Duration::from_millis(100));
        let reading = |time| Reading { layout: layout.clone(), values: vec![value(time)] };
        let times = times.filter(|time| thinning.offer(at(*time), reading(*time)).is_some()).collect();
        (thinning, times)
    }

    #[test]
    fn numbers_are_recorded_once_in_each_interval_without_drift_whatever_the_clock_does() {
        assert_eq!(recorded((0..410).step_by(7), Value::integer).1, [0, 105, 203, 301, 406]);
        assert_eq!(recorded([500, 510, 20, 30, 120].into_iter(), Value::integer).1, [500, 20, 120]);
    }

    #[test]
    fn a_boolean_or_a_quality_that_changes_for_one_cycle_is_recorded() {
        assert_eq!(recorded(0..150, |time| Value::Bool(time == 42)).1, [0, 42, 43, 100]);
        let overload = |time| if time == 7 { Value::missing("OL") } else { Value::integer(time) };
        assert_eq!(recorded(0..50, overload).1, [0, 7, 8]);
    }

    #[test]
    fn the_last_reading_of_a_driver_that_falls_silent_is_recorded_in_the_end() {
        let (mut thinning, _) = recorded(0..3, Value::integer);
        assert_eq!(thinning.overdue(at(99)), None);
        assert_eq!(thinning.overdue(at(100)).unwrap().time, at(2));
        assert_eq!(thinning.overdue(at(300)), None);
    }
}
