//! Takes one connector's entries into the log, and keeps the newest state of its devices.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::Sink;
use fieldtap_model::{
    Body, DeviceKey, DeviceMeta, Entry, Event, Reading, Record, RecordId, Severity, State, Status, Timestamp,
};
use fieldtap_storage::Store;
use parking_lot::Mutex;
use serde_json::json;

use crate::{
    metrics::ConnectorMetrics,
    recording::{Recording, Recordings},
};

const PROBLEM_LOG_INTERVAL: Duration = Duration::from_secs(60);

/// The newest records of a device.
#[derive(Clone)]
pub struct Device {
    pub key: DeviceKey,
    pub status: Option<Arc<Record>>,
    pub meta: Option<Arc<Record>>,
    streams: Vec<Stream>,
    recording: Arc<Recording>,
}

/// The readings of one layout.
#[derive(Clone)]
struct Stream {
    /// Whether it was recorded or not.
    newest: Arc<Record>,
    /// Kept only where not every reading is recorded.
    recorded: Option<(Arc<Record>, Instant)>,
}

fn reading_of(record: &Record) -> Option<&Reading> {
    if let Body::Reading(reading) = &record.body { Some(reading) } else { None }
}

impl Device {
    pub fn status(&self) -> Option<&Status> {
        if let Body::Status(status) = &self.status.as_ref()?.body { Some(status) } else { None }
    }

    pub fn state(&self) -> State {
        self.status().map_or(State::Offline, |status| status.state)
    }

    pub fn meta(&self) -> Option<&DeviceMeta> {
        if let Body::Meta(meta) = &self.meta.as_ref()?.body { Some(meta) } else { None }
    }

    pub fn readings(&self) -> impl Iterator<Item = (Timestamp, &Reading)> {
        self.streams.iter().filter_map(|stream| Some((stream.newest.time, reading_of(&stream.newest)?)))
    }

    fn take(&mut self, entry: Entry, store: &Store) {
        match entry.body {
            Body::Reading(reading) => self.take_reading(entry.time, reading, store),
            Body::Status(status) => self.take_status(entry.time, status, store),
            Body::Meta(meta) => self.take_meta(entry.time, Arc::unwrap_or_clone(meta), store),
            Body::Event(_) => store.append([entry], drop),
        }
    }

    fn take_reading(&mut self, time: Timestamp, reading: Reading, store: &Store) {
        let has_layout =
            |stream: &Stream| reading_of(&stream.newest).is_some_and(|known| known.layout == reading.layout);
        let place = self.streams.iter().position(has_layout);
        if let Some(place) = place
            && let Some((last, at)) = &self.streams[place].recorded
            && reading_of(last).is_some_and(|last| !self.recording.is_due(&reading, last, at.elapsed(), self.meta()))
        {
            let unrecorded = RecordId { run: 0, seq: 0 };
            self.streams[place].newest = Arc::new(Record::new(unrecorded, Entry::reading(time, reading)));
            return;
        }
        if place.is_none() {
            // A new layout takes the place of those that had any of its signals.
            let is_apart =
                |known: &Reading| known.layout.columns.iter().all(|c| reading.signals().all(|(n, _)| n.name != c.name));
            self.streams.retain(|stream| reading_of(&stream.newest).is_some_and(is_apart));
        }
        store.append([Entry::reading(time, reading)], |newest| {
            let recorded = (!self.recording.records_all()).then(|| (newest.clone(), Instant::now()));
            match place {
                Some(place) => self.streams[place] = Stream { newest, recorded },
                None => self.streams.push(Stream { newest, recorded }),
            }
        });
    }

    /// Records that the values of these readings have ended, and why.
    fn end_values(&mut self, time: Timestamp, reason: &str, store: &Store, chosen: impl Fn(&Reading) -> bool) {
        let is_open =
            |reading: &Reading| chosen(reading) && reading.values.iter().any(|value| value.quality() != Some(reason));
        let open = self.readings().map(|(_, reading)| reading).filter(|reading| is_open(reading));
        for reading in open.map(|reading| Reading::missing(&reading.layout, reason)).collect::<Vec<_>>() {
            self.take_reading(time, reading, store);
        }
    }

    fn take_status(&mut self, time: Timestamp, status: Status, store: &Store) {
        let before = self.status().cloned();
        // The reason for an outage changes with each attempt, and is in the log file.
        let is_repeat = |before: &Status| {
            *before == status || (before.state, status.state) == (State::Unreachable, State::Unreachable)
        };
        if before.as_ref().is_some_and(is_repeat) {
            return;
        }
        let (key, state, reason) = (self.key.clone(), status.state, status.reason.clone().unwrap_or_default());
        if state != State::Online {
            self.end_values(time, state.as_str(), store, |_| true);
        }
        store.append([Entry::status(time, &key, status)], |record| self.status = Some(record));
        let was_online = before.is_some_and(|before| before.state == State::Online);
        let event = if state == State::Online && !was_online {
            let identity = self.meta().map(|meta| &meta.identity);
            tracing::info!(
                "{key}: online{}",
                identity.and_then(|i| i.product.as_ref()).map_or(String::new(), |p| format!(", {p}"))
            );
            Event::new("connected", Severity::Info, identity.map_or(json!({}), |identity| json!(identity)))
        } else if was_online && state != State::Online {
            Event::new("disconnected", Severity::Warning, json!({"status": state, "reason": reason}))
        } else if state == State::Fault {
            Event::new("fault", Severity::Error, json!({"reason": reason}))
        } else {
            return;
        };
        if matches!(state, State::Offline | State::Fault) {
            tracing::warn!("{key}: {reason}");
        }
        store.append([Entry::event(time, &key, event)], drop);
    }

    fn take_meta(&mut self, time: Timestamp, mut meta: DeviceMeta, store: &Store) {
        meta.labels.extend(self.recording.labels.clone().unwrap_or_default());
        if self.meta() == Some(&meta) {
            return;
        }
        for note in meta.notes.iter().filter(|note| self.meta().is_none_or(|known| !known.notes.contains(note))) {
            tracing::warn!("{}: {note}", self.key);
        }
        let still_holds = |reading: &Reading| {
            reading
                .layout
                .columns
                .iter()
                .all(|column| meta.signals.get(&column.name).is_some_and(|s| s.unit == column.unit))
        };
        let was_live = |reading: &Reading| reading.values.iter().any(|value| value.quality().is_none());
        self.end_values(time, "reconfiguring", store, |reading| !still_holds(reading) && was_live(reading));
        self.streams.retain(|stream| reading_of(&stream.newest).is_some_and(still_holds));
        store.append([Entry::meta(time, &self.key.clone(), meta)], |record| self.meta = Some(record));
    }
}

pub struct Recorder {
    name: String,
    store: Store,
    recordings: Recordings,
    devices: Mutex<HashMap<DeviceKey, Device>>,
    pub metrics: ConnectorMetrics,
    /// When a problem was last logged, and how many have been passed over since.
    problems: Mutex<(Option<Instant>, u64)>,
}

impl Recorder {
    pub fn new(name: &str, store: Store, recordings: Recordings, metrics: ConnectorMetrics) -> Self {
        Self {
            name: name.to_owned(),
            store,
            recordings,
            devices: Mutex::default(),
            metrics,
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
            let device = devices.entry(entry.device.clone()).or_insert_with_key(|key| Device {
                key: key.clone(),
                status: None,
                meta: None,
                streams: Vec::new(),
                recording: Arc::new(self.recordings.of(key.device())),
            });
            device.take(entry, &self.store);
        }
    }

    fn store_image(&self, extension: &'static str, bytes: Vec<u8>) -> Option<String> {
        Some(format!("/api/v1/images/{}", self.store.blobs().put(extension, bytes)?))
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
