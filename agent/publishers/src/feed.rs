//! The records that one publisher has to deliver.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use fieldtap_api::LinkError;
use fieldtap_model::{Command, CommandResult, DeviceKey, Entry, Event, Record, Severity, Timestamp};
use fieldtap_storage::{Follower, Store};
use futures_util::future::BoxFuture;
use serde_json::json;
use tokio_util::sync::CancellationToken;

use crate::Filter;

/// Refusals tend to come in masses, and are summed up over this time.
const REPORT_INTERVAL: Duration = Duration::from_secs(60);

/// What publishers need of the agent.
pub trait Host: Send + Sync {
    /// The newest `meta` and `status` record of each device.
    fn states(&self) -> Vec<Arc<Record>>;

    /// Whether the publisher has a role.
    fn takes_commands(&self, publisher: &str) -> bool;

    /// Hands a command to the gateway at once, in the publisher's role. With a `refusal` it is only audited.
    fn command(
        &self,
        publisher: &str,
        device: DeviceKey,
        command: Command,
        refusal: Option<&str>,
    ) -> BoxFuture<'static, CommandResult>;
}

#[derive(Debug, Default)]
pub struct Stats {
    pub connected: AtomicBool,
    pub sent: AtomicU64,
    pub refused: AtomicU64,
    pub errors: AtomicU64,
    /// Why the last connection ended.
    pub last_error: parking_lot::Mutex<Option<String>>,
}

pub(crate) struct Batch {
    pub records: Vec<Arc<Record>>,
    /// The position to acknowledge once they are all delivered. Records that the filter took out lie before it.
    pub through: u64,
}

pub struct Feed {
    pub(crate) agent: String,
    pub(crate) name: String,
    pub(crate) host: Arc<dyn Host>,
    store: Store,
    follower: Follower,
    filter: Filter,
    stats: Arc<Stats>,
    stop: CancellationToken,
    /// The cursor at the start of a connection, until the states from before it have been sent again.
    resumed_at: Option<u64>,
    unreported: u64,
    reported_at: Option<Instant>,
}

impl Feed {
    /// From now on the log keeps what this publisher has not delivered.
    pub fn new(
        store: &Store,
        agent: &str,
        name: &str,
        filter: Filter,
        host: Arc<dyn Host>,
        stop: CancellationToken,
    ) -> Self {
        Self {
            agent: agent.to_owned(),
            name: name.to_owned(),
            host,
            store: store.clone(),
            follower: store.follow(name),
            filter,
            stats: Arc::default(),
            stop,
            resumed_at: None,
            unreported: 0,
            reported_at: None,
        }
    }

    pub fn stats(&self) -> Arc<Stats> {
        self.stats.clone()
    }

    /// Starts again after the last acknowledged record.
    pub fn rewind(&mut self) {
        self.resumed_at = Some(self.follower.rewind());
    }

    /// The position of the newest record. It is known only between a rewind and the next batch.
    pub(crate) fn backlog_end(&self) -> u64 {
        self.resumed_at.unwrap_or_default() + self.store.progress(&self.name).backlog
    }

    /// Cancelled when the agent stops.
    pub(crate) fn stopping(&self) -> CancellationToken {
        self.stop.clone()
    }

    /// Whether the filter lets the values of a signal through.
    pub(crate) fn takes_signal(&self, device: &DeviceKey, signal: &str) -> bool {
        use fieldtap_model::{Column, Layout, Reading, RecordId};
        let columns = vec![Column { name: signal.to_owned(), unit: None }];
        let layout = Arc::new(Layout { device: device.clone(), source: String::new(), columns });
        let entry = Entry::reading(Timestamp::MIN, Reading::missing(&layout, ""));
        self.filter.apply(Arc::new(Record::new(RecordId { run: 0, seq: 0 }, entry))).is_some()
    }

    pub(crate) fn connected(&self, server: &str) {
        tracing::info!("publisher {}: connected to {server}", self.name);
        self.stats.connected.store(true, Ordering::Relaxed);
    }

    /// `None` once the agent stops and the newest record has been handed out. Nothing is lost if the wait is cancelled.
    pub(crate) async fn next(&mut self) -> Result<Option<Batch>, LinkError> {
        // A broker may have lost what it retained. States that are newer than the cursor come in their turn.
        let (records, through) = if let Some(cursor) = self.resumed_at.take() {
            let mut states = self.host.states();
            states.retain(|record| record.id.seq <= cursor);
            states.sort_by_key(|record| record.id.seq);
            (states, cursor)
        } else {
            let records = tokio::select! {
                biased;
                records = self.follower.next() => records.map_err(|error| LinkError(error.to_string()))?,
                () = self.stop.cancelled() => return Ok(None),
            };
            let through = records.last().map_or(0, |record| record.id.seq);
            (records, through)
        };
        Ok(Some(Batch {
            records: records.into_iter().filter_map(|record| self.filter.apply(record)).collect(),
            through,
        }))
    }

    /// Everything up to this position is delivered or refused.
    pub(crate) fn ack(&self, through: u64) {
        self.follower.ack(through);
    }

    pub(crate) fn sent(&self) {
        self.stats.sent.fetch_add(1, Ordering::Relaxed);
    }

    /// The other side will never take this record, so it is skipped.
    pub(crate) fn refused(&mut self, record: &Record, reason: &str) {
        self.stats.refused.fetch_add(1, Ordering::Relaxed);
        self.unreported += 1;
        if self.reported_at.is_some_and(|at| at.elapsed() < REPORT_INTERVAL) {
            return;
        }
        let (name, channel, records) = (&self.name, record.body.channel(), std::mem::take(&mut self.unreported));
        tracing::error!(
            "publisher {name}: a {channel} message of {} is skipped, {records} in all: {reason}",
            record.device
        );
        let data = json!({"publisher": name, "records": records, "last_id": record.id, "reason": reason});
        let event = Event::new("data_refused", Severity::Error, data);
        self.store
            .append([Entry::event(Timestamp::now(), &DeviceKey::new(DeviceKey::AGENT, "publishers"), event)], drop);
        self.reported_at = Some(Instant::now());
    }
}

pub(crate) fn payload(record: &Record) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(384);
    // Writing to memory cannot fail, and all keys of a message are text.
    let _ = serde_json::to_writer(&mut bytes, record);
    bytes
}
