//! Turns what is known of one device into entries for the log.

use std::{sync::Arc, time::Duration};

use fieldtap_model::{
    Column, DeviceKey, DeviceMeta, Entry, Layout, Reading, SignalMeta, Status, Timestamp, UniqueNames, Value, ValueType,
};

use crate::thinning::Thinning;

pub type Signals = Vec<(String, SignalMeta)>;

/// Sends the metadata before the first reading that needs it, and the status when it changes.
pub struct Reporter {
    pub key: DeviceKey,
    /// Without the signals and the driver's notes.
    meta: DeviceMeta,
    signals: Signals,
    driver_notes: Vec<String>,
    /// `None` until the master has given a level, so that ports without the pin have no such signal.
    pin2: Option<Value>,
    /// `None` while the metadata has changes to send.
    layout: Option<Arc<Layout>>,
    status: Option<Status>,
    thinning: Option<Thinning>,
}

impl Reporter {
    pub fn new(key: DeviceKey, meta: DeviceMeta) -> Self {
        Self {
            key,
            meta,
            signals: Vec::new(),
            driver_notes: Vec::new(),
            pin2: None,
            layout: None,
            status: None,
            thinning: None,
        }
    }

    /// See [`fieldtap_api::Master::recording_interval`].
    pub fn every(self, interval: Option<Duration>) -> Self {
        Self { thinning: interval.map(Thinning::new), ..self }
    }

    /// Records a reading that was held back, if its time has come and no newer one has.
    pub fn catch_up(&mut self, now: Timestamp, out: &mut Vec<Entry>) {
        out.extend(self.thinning.as_mut().and_then(|thinning| thinning.overdue(now)));
    }

    pub fn identify(&mut self, meta: DeviceMeta) {
        self.meta = meta;
        self.layout = None;
    }

    pub fn describe(&mut self, signals: Signals, notes: Vec<String>) {
        (self.signals, self.driver_notes) = (signals, notes);
        self.layout = None;
    }

    pub fn set_pin2(&mut self, level: Option<bool>) {
        if self.pin2.is_none() && level.is_some() {
            self.layout = None;
        }
        if self.pin2.is_some() || level.is_some() {
            self.pin2 = Some(level.map_or_else(|| Value::missing(fieldtap_api::Sample::UNAVAILABLE), Value::Bool));
        }
    }

    /// Sends the metadata if it has changed.
    pub fn announce(&mut self, time: Timestamp, out: &mut Vec<Entry>) -> Arc<Layout> {
        if let Some(layout) = &self.layout {
            return layout.clone();
        }
        self.thinning.iter_mut().for_each(Thinning::reset);
        let pin2 = self.pin2.as_ref().map(|_| ("pin2".to_owned(), SignalMeta::new("Pin 2", ValueType::Boolean, None)));
        let mut meta = self.meta.clone();
        let mut names = UniqueNames::default();
        let mut columns = Vec::new();
        for (name, signal) in self.signals.iter().cloned().chain(pin2) {
            let name = names.claim(&name);
            columns.push(Column { name: name.clone(), unit: signal.unit.clone() });
            meta.signals.insert(name, signal);
        }
        meta.notes.extend(self.driver_notes.iter().cloned());
        let source = Layout::source_of(&meta.identity);
        out.push(Entry::meta(time, &self.key, meta));
        self.layout.insert(Arc::new(Layout { device: self.key.clone(), source, columns })).clone()
    }

    pub fn status(&mut self, time: Timestamp, status: Status, out: &mut Vec<Entry>) {
        if self.status.as_ref() != Some(&status) {
            out.push(Entry::status(time, &self.key, status.clone()));
            self.status = Some(status);
            self.thinning.iter_mut().for_each(Thinning::reset);
        }
    }

    pub fn reading(&mut self, time: Timestamp, mut values: Vec<Value>, out: &mut Vec<Entry>) {
        let layout = self.announce(time, out);
        self.status(time, Status::ONLINE, out);
        values.extend(self.pin2.clone());
        match &mut self.thinning {
            _ if values.is_empty() => {}
            Some(thinning) => out.extend(thinning.offer(time, Reading { layout, values })),
            None => out.push(Entry::reading(time, Reading { layout, values })),
        }
    }
}
