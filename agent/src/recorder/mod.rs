//! Takes one connector's entries into the log, and keeps the newest state of its devices.

mod device;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::Sink;
use fieldtap_model::{DeviceKey, Entry, Record, RecordId, SignalMeta, State, Status, Timestamp, Value};
use fieldtap_storage::Store;
use parking_lot::Mutex;

pub use self::device::Device;
use crate::{metrics::ConnectorMetrics, monitoring::Monitoring, recording::Recordings};

const PROBLEM_LOG_INTERVAL: Duration = Duration::from_secs(60);

/// Where records go. Monitoring sees each on the connector's own thread, also one that a deadband keeps out of the log.
pub struct Log {
    pub store: Store,
    /// `None` for the devices of monitoring itself.
    pub monitoring: Option<Arc<Monitoring>>,
}

impl Log {
    fn append(&self, entry: Entry) -> Option<Arc<Record>> {
        let mut appended = None;
        self.store.append([entry], |record| appended = Some(record));
        appended.inspect(|record| self.show(record))
    }

    fn pass_over(&self, entry: Entry) -> Arc<Record> {
        let record = Arc::new(Record::new(RecordId { run: 0, seq: 0 }, entry));
        self.show(&record);
        record
    }

    fn show(&self, record: &Arc<Record>) {
        self.monitoring.iter().for_each(|monitoring| monitoring.observe(record));
    }

    fn end_batch(&self) {
        self.monitoring.iter().for_each(|monitoring| monitoring.settle());
    }
}

pub struct Recorder {
    name: String,
    log: Log,
    recordings: Recordings,
    devices: Mutex<HashMap<DeviceKey, Device>>,
    pub metrics: ConnectorMetrics,
    /// Why the last connection ended.
    pub last_error: Mutex<Option<String>>,
    /// When a problem was last logged, and how many have been passed over since.
    problems: Mutex<(Option<Instant>, u64)>,
}

impl Recorder {
    pub fn new(name: &str, log: Log, recordings: Recordings, metrics: ConnectorMetrics) -> Self {
        Self {
            name: name.to_owned(),
            log,
            recordings,
            devices: Mutex::default(),
            metrics,
            last_error: Mutex::default(),
            problems: Mutex::default(),
        }
    }

    /// In the order of their names.
    pub fn devices(&self) -> Vec<Device> {
        let mut devices: Vec<Device> = self.devices.lock().values().cloned().collect();
        devices.sort_by(|a, b| a.key.cmp(&b.key));
        devices
    }

    pub fn knows(&self, device: &DeviceKey) -> bool {
        self.devices.lock().contains_key(device)
    }

    /// The id of the device's status while that is online. It changes whenever the device has been away.
    pub fn online_since(&self, device: &DeviceKey) -> Option<RecordId> {
        Some(self.devices.lock().get(device).filter(|device| device.state() == State::Online)?.status.as_ref()?.id)
    }

    /// Records polled parameters, unless the device has been away since `online_since`.
    pub fn submit_polled(&self, device: &DeviceKey, online_since: RecordId, signals: Vec<(String, SignalMeta, Value)>) {
        let is_same = |device: &&mut Device| device.status.as_ref().is_some_and(|status| status.id == online_since);
        if let Some(device) = self.devices.lock().get_mut(device).filter(is_same) {
            device.take_polled(signals, &self.log);
            self.log.end_batch();
        }
    }

    pub fn remove(&self, device: &DeviceKey) {
        let status = Status::new(State::Offline, "it was removed from the config");
        self.submit(&mut vec![Entry::status(Timestamp::now(), device, status)]);
        self.devices.lock().remove(device);
    }

    pub fn set_all(&self, status: &Status) {
        let now = Timestamp::now();
        self.submit(&mut self.devices().iter().map(|device| Entry::status(now, &device.key, status.clone())).collect());
    }
}

impl Sink for Recorder {
    fn submit(&self, entries: &mut Vec<Entry>) {
        if entries.is_empty() {
            return;
        }
        let mut devices = self.devices.lock();
        for entry in entries.drain(..) {
            let device = devices
                .entry(entry.device.clone())
                .or_insert_with_key(|key| Device::new(key.clone(), self.recordings.of(key.device())));
            device.take(entry, &self.log);
        }
        self.log.end_batch();
    }

    fn store_image(&self, extension: &'static str, bytes: Vec<u8>) -> Option<String> {
        Some(format!("/api/v1/images/{}", self.log.store.blobs().put(extension, bytes)?))
    }

    fn polled(&self, duration: Duration, missed: u64) {
        self.metrics.poll_duration.observe(duration.as_secs_f64());
        self.metrics.missed_polls.inc_by(missed);
    }

    fn problem(&self, text: &str) {
        self.metrics.errors.inc();
        let (logged_at, passed_over) = &mut *self.problems.lock();
        if logged_at.is_some_and(|at| at.elapsed() < PROBLEM_LOG_INTERVAL) {
            *passed_over += 1;
            return;
        }
        match std::mem::take(passed_over) {
            0 => tracing::warn!("{}: {text}", self.name),
            more => tracing::warn!("{}: {text} (and {more} more problems since the last message)", self.name),
        }
        *logged_at = Some(Instant::now());
    }
}
