//! The newest state of one device, and what a change of it puts into the log.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use fieldtap_model::{
    Body, Column, DeviceKey, DeviceMeta, Entry, Event, Layout, Reading, Record, Severity, SignalMeta, State, Status,
    Timestamp, UniqueNames, Value,
};
use serde_json::json;

use super::Log;
use crate::recording::Recording;

/// The newest records of a device.
#[derive(Clone)]
pub struct Device {
    pub key: DeviceKey,
    pub status: Option<Arc<Record>>,
    pub meta: Option<Arc<Record>>,
    /// The signals that the agent polls beside those of the connector.
    polled: BTreeMap<String, SignalMeta>,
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

impl Device {
    pub(super) fn new(key: DeviceKey, recording: Recording) -> Self {
        Self {
            key,
            status: None,
            meta: None,
            polled: BTreeMap::new(),
            streams: Vec::new(),
            recording: Arc::new(recording),
        }
    }

    pub fn status(&self) -> Option<&Status> {
        if let Body::Status(status) = &self.status.as_ref()?.body { Some(status) } else { None }
    }

    pub fn state(&self) -> State {
        self.status().map_or(State::Offline, |status| status.state)
    }

    pub fn meta(&self) -> Option<&DeviceMeta> {
        if let Body::Meta(meta) = &self.meta.as_ref()?.body { Some(meta) } else { None }
    }

    /// The records of [`Self::readings`].
    pub fn newest(&self) -> impl Iterator<Item = &Arc<Record>> {
        self.streams.iter().map(|stream| &stream.newest)
    }

    /// The longest time between two recorded readings, where only changes are recorded.
    pub fn heartbeat(&self) -> Option<std::time::Duration> {
        (!self.recording.records_all()).then(|| self.recording.heartbeat())
    }

    pub fn readings(&self) -> impl Iterator<Item = (Timestamp, &Reading)> {
        self.streams.iter().filter_map(|stream| Some((stream.newest.time, stream.newest.reading()?)))
    }

    pub(super) fn take(&mut self, entry: Entry, log: &Log) {
        match entry.body {
            Body::Reading(reading) => self.take_reading(entry.time, reading, log),
            Body::Status(status) => self.take_status(entry.time, status, log),
            Body::Meta(meta) => self.take_meta(entry.time, Arc::unwrap_or_clone(meta), log),
            Body::Event(_) => drop(log.append(entry)),
        }
    }

    fn take_reading(&mut self, time: Timestamp, reading: Reading, log: &Log) {
        let has_layout = |stream: &Stream| stream.newest.reading().is_some_and(|known| known.layout == reading.layout);
        let place = self.streams.iter().position(has_layout);
        if let Some(place) = place
            && let Some((last, at)) = &self.streams[place].recorded
            && last.reading().is_some_and(|last| !self.recording.is_due(&reading, last, at.elapsed(), self.meta()))
        {
            self.streams[place].newest = log.pass_over(Entry::reading(time, reading));
            return;
        }
        if place.is_none() {
            // A new layout takes the place of those that had any of its signals.
            let is_apart =
                |known: &Reading| known.layout.columns.iter().all(|c| reading.signals().all(|(n, _)| n.name != c.name));
            self.streams.retain(|stream| stream.newest.reading().is_some_and(is_apart));
        }
        let Some(newest) = log.append(Entry::reading(time, reading)) else { return };
        let recorded = (!self.recording.records_all()).then(|| (newest.clone(), Instant::now()));
        match place {
            Some(place) => self.streams[place] = Stream { newest, recorded },
            None => self.streams.push(Stream { newest, recorded }),
        }
    }

    /// Records that the values of these readings have ended, and why.
    fn end_values(&mut self, time: Timestamp, reason: &str, log: &Log, chosen: impl Fn(&Reading) -> bool) {
        let is_open =
            |reading: &Reading| chosen(reading) && reading.values.iter().any(|value| value.quality() != Some(reason));
        let open = self.readings().map(|(_, reading)| reading).filter(|reading| is_open(reading));
        for reading in open.map(|reading| Reading::missing(&reading.layout, reason)).collect::<Vec<_>>() {
            self.take_reading(time, reading, log);
        }
    }

    fn take_status(&mut self, time: Timestamp, status: Status, log: &Log) {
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
            self.end_values(time, state.as_str(), log, |_| true);
        }
        self.status = log.append(Entry::status(time, &key, status));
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
        log.append(Entry::event(time, &key, event));
    }

    fn take_meta(&mut self, time: Timestamp, mut meta: DeviceMeta, log: &Log) {
        meta.labels.extend(self.recording.labels.clone().unwrap_or_default());
        if self.meta().is_some_and(|known| known.identity != meta.identity) {
            self.polled.clear();
        }
        meta.signals.extend(self.polled.clone());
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
        self.end_values(time, "reconfiguring", log, |reading| !still_holds(reading) && was_live(reading));
        self.streams.retain(|stream| stream.newest.reading().is_some_and(still_holds));
        self.meta = log.append(Entry::meta(time, &self.key, meta));
    }

    pub(super) fn take_polled(&mut self, signals: Vec<(String, SignalMeta, Value)>, log: &Log) {
        let Some(mut meta) = self.meta().cloned() else { return };
        let (time, mut names, mut columns, mut values) =
            (Timestamp::now(), UniqueNames::default(), Vec::new(), Vec::new());
        let earlier = std::mem::take(&mut self.polled);
        meta.signals.retain(|name, _| !earlier.contains_key(name));
        meta.signals.keys().for_each(|name| drop(names.claim(name)));
        for (name, signal, value) in signals {
            let name = names.claim(&name);
            columns.push(Column { name: name.clone(), unit: signal.unit.clone() });
            values.push(value);
            self.polled.insert(name, signal);
        }
        let layout = Arc::new(Layout { device: self.key.clone(), source: Layout::source_of(&meta.identity), columns });
        self.take_meta(time, meta, log);
        if !values.is_empty() {
            self.take_reading(time, Reading { layout, values }, log);
        }
    }
}
