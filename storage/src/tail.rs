//! The newest part of the log, in memory, and the cursors.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::RangeInclusive,
    sync::Arc,
    time::Instant,
};

use fieldtap_model::{Body, Entry, Record, RecordId, Value};

use crate::{kept::Changes, saved::Saved};

/// Committed records stay this long, so that a follower which is a little behind needs no disk.
const COMMITTED_BYTES: usize = 512 << 10;
/// From here on the writer does not wait for its interval.
const EARLY_COMMIT_BYTES: usize = 4 << 20;
/// While the disk fails, the oldest uncommitted records beyond this are given up.
const UNCOMMITTED_BYTES: usize = 16 << 20;

#[derive(Clone, Debug, Default)]
pub struct Cursor {
    /// The last record that was delivered.
    pub acked: u64,
    pub saved: Option<u64>,
    /// Since when no follower uses it. `None` while one does.
    pub idle_since: Option<Instant>,
    pub dropped: u64,
    /// How many of `dropped` an event has told of.
    pub reported: u64,
}

pub struct Tail {
    run: u64,
    /// Consecutive, up to `head`, each with its weight.
    records: VecDeque<(Arc<Record>, u32)>,
    pub head: u64,
    /// Everything up to here is committed or given up.
    pub settled: u64,
    /// The first record on the disk.
    pub oldest: u64,
    committed_bytes: usize,
    uncommitted_bytes: usize,
    /// Records that were given up before they reached the disk.
    pub lost: u64,
    pub cursors: BTreeMap<String, Cursor>,
    /// After a start with a fault: where a follower without a cursor begins, so that it hears of the fault, and misses
    /// nothing if its cursor was lost.
    pub newcomers_start: Option<u64>,
    pub kept: Changes,
    /// All rows, so that damage to the disk costs none of them.
    pub committed_rows: Changes,
}

/// Roughly the memory that a record takes.
fn weight(body: &Body) -> u32 {
    fn json(value: &serde_json::Value) -> usize {
        use serde_json::Value::{Array, Object, String};
        size_of_val(value)
            + match value {
                String(text) => text.len(),
                Array(values) => values.iter().map(json).sum(),
                Object(fields) => fields.iter().map(|(key, value)| 64 + key.len() + json(value)).sum(),
                _ => 0,
            }
    }
    let value = |value: &Value| size_of::<Value>() + if let Value::Text(text) = value { text.len() } else { 0 };
    let content = match body {
        Body::Reading(reading) => reading.values.iter().map(value).sum(),
        Body::Event(event) => 128 + json(&event.data),
        Body::Meta(meta) => 1024 + 256 * meta.signals.len(),
        Body::Status(_) => 128,
    };
    (size_of::<Record>() + 64 + content).try_into().unwrap_or(u32::MAX)
}

impl Tail {
    pub fn resume(run: u64, saved: Saved, is_healthy: bool) -> Self {
        let head = saved.head;
        let cursor = |(name, seq): (String, u64)| {
            (
                name,
                Cursor {
                    acked: seq.min(head),
                    saved: Some(seq),
                    idle_since: Some(Instant::now()),
                    ..Cursor::default()
                },
            )
        };
        Self {
            run,
            records: VecDeque::new(),
            head,
            settled: head,
            oldest: saved.trimmed.min(head) + 1,
            committed_bytes: 0,
            uncommitted_bytes: 0,
            lost: 0,
            cursors: saved.cursors.into_iter().map(cursor).collect(),
            newcomers_start: (!is_healthy).then_some(if saved.lacks_cursors { saved.trimmed.min(head) } else { head }),
            kept: Changes::default(),
            committed_rows: saved.kept.into_iter().collect(),
        }
    }

    /// The last record that is no longer in memory.
    pub fn start(&self) -> u64 {
        self.head - self.records.len() as u64
    }

    pub fn push(&mut self, entry: Entry) -> Arc<Record> {
        self.head += 1;
        let weight = weight(&entry.body);
        let record = Arc::new(Record::new(RecordId { run: self.run, seq: self.head }, entry));
        self.records.push_back((record.clone(), weight));
        self.uncommitted_bytes += weight as usize;
        while self.uncommitted_bytes > UNCOMMITTED_BYTES {
            let seq = self.settled + 1;
            self.settle(seq, 0);
            self.lost += 1;
            self.count_drops(seq..=seq);
        }
        record
    }

    pub fn wants_commit(&self) -> bool {
        self.uncommitted_bytes > EARLY_COMMIT_BYTES
    }

    pub fn is_nearly_full(&self) -> bool {
        self.uncommitted_bytes > UNCOMMITTED_BYTES / 4 * 3
    }

    /// The records in memory after `seq`.
    pub fn after(&self, seq: u64) -> impl Iterator<Item = &Arc<Record>> {
        let skipped = seq.clamp(self.start(), self.head) - self.start();
        self.records.range(skipped as usize..).map(|(record, _)| record)
    }

    pub fn mark_committed(&mut self, seq: u64) {
        self.settle(seq, COMMITTED_BYTES);
    }

    fn settle(&mut self, seq: u64, keep_bytes: usize) {
        while self.settled < seq {
            let weight = self.records[(self.settled - self.start()) as usize].1 as usize;
            self.uncommitted_bytes -= weight;
            self.committed_bytes += weight;
            self.settled += 1;
        }
        while self.committed_bytes > keep_bytes
            && let Some((_, weight)) = self.records.pop_front()
        {
            self.committed_bytes -= weight as usize;
        }
    }

    /// The position up to which every follower has delivered the log, also one that is not configured at present.
    pub fn delivered(&self) -> u64 {
        self.cursors.values().map(|cursor| cursor.acked).chain(self.newcomers_start).min().unwrap_or(self.head)
    }

    /// Counts these records against each follower that has not delivered them.
    pub fn count_drops(&mut self, gone: RangeInclusive<u64>) {
        for cursor in self.cursors.values_mut().filter(|cursor| cursor.idle_since.is_none()) {
            cursor.dropped += gone.end().saturating_sub(cursor.acked.max(gone.start() - 1));
        }
    }
}

#[cfg(test)]
mod tests {
    use fieldtap_model::{DeviceKey, Event, Severity, Timestamp};

    use super::*;

    #[test]
    fn while_nothing_commits_memory_stays_bounded_and_the_loss_is_counted() {
        let mut tail = Tail::resume(1, Saved::default(), true);
        tail.cursors.insert("behind".to_owned(), Cursor::default());
        let event = Event::new("big", Severity::Info, "x".repeat(1 << 20).into());
        for _ in 0..40 {
            tail.push(Entry::event(Timestamp::now(), &DeviceKey::new("c", "d"), event.clone()));
        }
        let kept: Vec<u64> = tail.after(0).map(|record| record.id.seq).collect();
        assert_eq!(kept, (26..=40).collect::<Vec<_>>());
        assert_eq!((tail.lost, tail.cursors["behind"].dropped), (25, 25));
    }
}
