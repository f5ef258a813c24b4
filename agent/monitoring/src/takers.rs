//! Finds the alarms and formulas that watch a signal or device, and hands them its values.

use std::{sync::Arc, time::Instant};

use fieldtap_model::{DeviceKey, Reading, Record, State, Status, Timestamp, Value};

use crate::{
    CONNECTORS,
    alarms::Alarms,
    derived::Derived,
    effects::Effects,
    rule::{Rule, Watch},
};

/// Who takes the values of a column.
#[derive(Clone, Copy)]
pub enum Taker {
    Alarm(usize),
    /// The place of a formula, and that of its input.
    Input(usize, usize),
}

/// The readings of one layout. Patterns are matched once for it, and not for each reading.
pub struct Stream {
    newest: Arc<Record>,
    read: Instant,
    /// Whether its device was there when its takers were found. Else it gets no new alarms, so that it can be forgotten.
    was_live: bool,
    pub takers: Vec<(usize, Taker)>,
}

/// What takes values. It is apart from the devices so that both can be borrowed.
pub struct Takers {
    pub alarms: Alarms,
    pub derived: Derived,
    pub fx: Effects,
    /// Whether a formula has an input that it has not used yet.
    pub is_unsettled: bool,
}

fn is_live(reading: &Reading) -> bool {
    reading
        .values
        .iter()
        .any(|value| value.quality().is_none_or(|reason| !["offline", "unreachable"].contains(&reason)))
}

impl Takers {
    pub fn find(&mut self, stream: &mut Stream) {
        let Some(reading) = stream.newest.reading() else { return };
        let (device, takers) = (&reading.layout.device, &mut stream.takers);
        takers.clear();
        stream.was_live = is_live(reading);
        let rules = self.alarms.rules.values().filter(|r| !r.watch.is_of_device() && r.pattern.matches_device(device));
        for rule in rules.cloned().collect::<Vec<_>>() {
            for (column, (signal, value)) in reading.signals().enumerate() {
                let is_text = matches!(value, Value::Text(_)) && !matches!(rule.watch, Watch::NoData(_));
                let place = match Some(&signal.name).filter(|name| !is_text && rule.pattern.matches(device, name)) {
                    Some(name) if stream.was_live => Some(self.alarms.place(&rule, device, Some(name), &mut self.fx)),
                    name => name.and_then(|name| self.alarms.find(&rule, device, Some(name))),
                };
                if let Some(place) = place {
                    self.alarms.detectors[place].set_unit(&signal.unit);
                    takers.push((column, Taker::Alarm(place)));
                }
            }
        }
        for place in 0..self.derived.computed.len() {
            for at in 0..self.derived.computed[place].formula.inputs.len() {
                let input = &self.derived.computed[place].formula.inputs[at];
                let mut columns = reading.signals().enumerate().filter(|_| input.device == *device);
                if let Some((column, (signal, _))) = columns.find(|(_, (signal, _))| signal.name == input.signal) {
                    self.derived.set_unit(place, at, &signal.unit, &mut self.fx);
                    takers.push((column, Taker::Input(place, at)));
                }
            }
        }
    }

    /// The alarms that watch a device itself. `may_add` says for which rules a new one is made.
    pub fn of_device(&mut self, key: &DeviceKey, may_add: impl Fn(&Watch) -> bool) -> Vec<usize> {
        let rules =
            self.alarms.rules.values().filter(|rule| rule.watch.is_of_device() && rule.pattern.matches_device(key));
        let rules: Vec<_> = rules.cloned().collect();
        let place = |rule: &Arc<Rule>| match may_add(&rule.watch) {
            true => Some(self.alarms.place(rule, key, None, &mut self.fx)),
            false => self.alarms.find(rule, key, None),
        };
        rules.iter().filter_map(place).collect()
    }

    fn take(&mut self, taker: Taker, value: &Value, time: Timestamp, read: Instant) {
        match taker {
            Taker::Alarm(place) => self.alarms.detectors[place].take_value(value, read, &mut self.fx),
            Taker::Input(place, input) => {
                self.derived.computed[place].formula.set(input, value, time);
                self.is_unsettled = true;
            }
        }
    }

    pub fn take_newest(&mut self, stream: &Stream) {
        let values = stream.newest.reading().map_or(&[][..], |reading| &reading.values);
        for (column, taker) in &stream.takers {
            if let Some(value) = values.get(*column) {
                self.take(*taker, value, stream.newest.time, stream.read);
            }
        }
    }

    pub fn take_reading(&mut self, streams: &mut Vec<Stream>, record: &Arc<Record>, reading: &Reading) {
        let read = self.fx.now.at;
        let has_layout = |s: &&mut Stream| s.newest.reading().is_some_and(|known| known.layout == reading.layout);
        if let Some(stream) = streams.iter_mut().find(has_layout) {
            (stream.newest, stream.read) = (record.clone(), read);
            if !stream.was_live && is_live(reading) {
                self.find(stream);
            }
            return self.take_newest(stream);
        }
        // As in the recorder, a new layout takes the place of those that had any of its signals.
        let has = |name: &String| reading.layout.columns.iter().any(|column| column.name == *name);
        let overlaps = |s: &mut Stream| s.newest.reading().is_some_and(|r| r.signals().any(|(c, _)| has(&c.name)));
        for old in streams.extract_if(.., overlaps) {
            let columns = old.newest.reading().map_or(&[][..], |reading| &reading.layout.columns);
            for (_, taker) in old.takers.iter().filter(|(at, _)| columns.get(*at).is_some_and(|c| !has(&c.name))) {
                self.take(*taker, &Value::missing("no_data"), record.time, read);
            }
        }
        let mut stream = Stream { newest: record.clone(), read, was_live: false, takers: Vec::new() };
        self.find(&mut stream);
        self.take_newest(&stream);
        streams.push(stream);
    }

    pub fn take_status(&mut self, key: &DeviceKey, status: &Status) {
        // A port that has never had a device is not missed.
        let is_there = matches!(status.state, State::Online | State::Fault)
            || [DeviceKey::MASTER, "sensor"].contains(&key.device());
        for place in self.of_device(key, |_| is_there && !CONNECTORS.contains(&key.connector())) {
            self.alarms.detectors[place].take_status(status, &mut self.fx);
        }
    }
}
