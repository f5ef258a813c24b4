//! The life of one alarm: raised, changed, cleared, acknowledged and shelved, and who is told of it.

use std::{collections::BTreeMap, time::Duration};

use fieldtap_model::{DeviceKey, Entry, Event, Severity, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::{
    detector::Memory,
    effects::{Effects, Row},
    outbox::Notice,
    rule::{Condition, Level},
};

/// How much of the time that an alarm has waited or been shelved a crash can take.
const SAVE_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Key {
    pub name: String,
    pub connector: String,
    pub device: String,
    pub signal: Option<String>,
}

impl Key {
    pub fn new(name: &str, device: &DeviceKey, signal: Option<&str>) -> Self {
        let (connector, device) = (device.connector().to_owned(), device.device().to_owned());
        Self { name: name.to_owned(), connector, device, signal: signal.map(str::to_owned) }
    }

    pub fn device(&self) -> DeviceKey {
        DeviceKey::new(&self.connector, &self.device)
    }
}

/// Who did something, when, and why.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Note {
    pub client: String,
    pub time: Timestamp,
    pub comment: Option<String>,
}

/// Why an alarm is active.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Cause {
    pub level: Level,
    pub condition: Condition,
    pub value: Json,
    pub limit: Option<f64>,
    pub unit: Option<String>,
    pub message: String,
    pub description: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Shelf {
    until: Timestamp,
    remaining: Duration,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct State {
    active: bool,
    /// The highest level that nobody has acknowledged.
    unacknowledged: Option<Level>,
    /// The present one, or the last.
    cause: Option<Cause>,
    since: Option<Timestamp>,
    cleared: Option<Timestamp>,
    acknowledgement: Option<Note>,
    shelf: Option<Shelf>,
    /// For an acknowledgement, while the agent ran and it was not shelved.
    waited: Duration,
    /// The notifications that were told of it, each with `waited` at the last time.
    told: BTreeMap<String, Duration>,
    pub memory: Memory,
}

/// An entry of `GET /api/v1/alarms`.
#[derive(Clone, Debug, Serialize)]
pub struct AlarmView {
    pub name: String,
    pub connector: Option<String>,
    pub device: Option<String>,
    pub signal: Option<String>,
    pub active: bool,
    pub acknowledged: bool,
    pub open: bool,
    pub level: Option<Level>,
    pub since: Option<Timestamp>,
    pub cleared: Option<Timestamp>,
    pub(crate) condition: Condition,
    /// The newest value, or the rate.
    pub(crate) value: Json,
    /// Why there is no value.
    pub(crate) quality: Option<String>,
    pub(crate) limit: Option<f64>,
    pub(crate) unit: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) message: String,
    pub(crate) limits: BTreeMap<&'static str, f64>,
    pub(crate) acknowledgement: Option<Note>,
    pub shelved_until: Option<Timestamp>,
}

pub struct Alarm {
    pub key: Key,
    pub state: State,
    unsaved: Duration,
}

impl Alarm {
    /// A shelf ends by whichever comes first of the wall clock and the time that was left, so that a clock which was
    /// set back cannot hide an alarm for longer.
    pub fn new(key: Key, mut state: State, now: Timestamp) -> Self {
        if let Some(shelf) = &mut state.shelf {
            let by_clock = u64::try_from(shelf.until.micros() - now.micros()).unwrap_or(0);
            shelf.remaining = shelf.remaining.min(Duration::from_micros(by_clock));
        }
        Self { key, state, unsaved: Duration::ZERO }
    }

    /// Its cause, while it is active.
    pub fn active(&self) -> Option<&Cause> {
        self.state.cause.as_ref().filter(|_| self.state.active)
    }

    fn is_open(&self) -> bool {
        self.state.active || self.state.unacknowledged.is_some()
    }

    pub fn needs_attention(&self) -> bool {
        self.is_open() || self.state.shelf.is_some()
    }

    pub fn save(&mut self, fx: &mut Effects) {
        self.unsaved = Duration::ZERO;
        fx.output.save(&Row::Alarm(self.key.clone()), &self.state);
    }

    /// Raises it, or changes its cause. What gets worse must be acknowledged anew.
    pub fn raise(&mut self, cause: Cause, fx: &mut Effects) {
        let before = self.active().map(|cause| cause.level);
        let state = &mut self.state;
        if before.is_none() {
            (state.active, state.since, state.cleared) = (true, Some(fx.now.time), None);
        }
        if before < Some(cause.level) {
            // An alarm that comes and goes has still waited since the first time, and is escalated.
            if state.unacknowledged.is_none() {
                (state.waited, state.acknowledgement) = (Duration::ZERO, None);
                state.told.clear();
            }
            state.told.retain(|name, _| fx.outboxes.get(name).is_some_and(|outbox| outbox.routing.after.is_some()));
            state.unacknowledged = state.unacknowledged.max(Some(cause.level));
        }
        state.cause = Some(cause);
        self.report(if before.is_none() { "raised" } else { "changed" }, json!({}), fx);
        self.tell(fx);
        self.save(fx);
    }

    pub fn clear(&mut self, value: Json, message: &str, note: Option<&Note>, fx: &mut Effects) {
        if !std::mem::take(&mut self.state.active) {
            return;
        }
        self.state.cleared = Some(fx.now.time);
        let mut more = signed(note);
        (more["value"], more["message"]) = (value, message.into());
        let data = self.report("cleared", more, fx);
        for (name, outbox) in &mut fx.outboxes {
            if self.state.told.contains_key(name) && self.state.shelf.is_none() {
                outbox.push(Notice::new(&self.key, fx.now.time, data.clone()), &mut fx.output);
            }
        }
        self.save(fx);
    }

    /// Ends it for good, and says why if it was active.
    pub fn retire(&mut self, reason: &str, note: Option<&Note>, fx: &mut Effects) {
        self.clear(Json::Null, reason, note, fx);
        fx.output.delete(&Row::Alarm(self.key.clone()));
    }

    pub fn acknowledge(&mut self, note: &Note, fx: &mut Effects) -> bool {
        if self.state.unacknowledged.take().is_none() {
            return false;
        }
        self.state.acknowledgement = Some(note.clone());
        self.report("acknowledged", signed(Some(note)), fx);
        self.save(fx);
        true
    }

    pub fn shelve(&mut self, remaining: Duration, note: &Note, fx: &mut Effects) {
        self.state.shelf = Some(Shelf { until: fx.now.time.plus(remaining), remaining });
        self.report("shelved", signed(Some(note)), fx);
        self.save(fx);
    }

    pub fn unshelve(&mut self, note: Option<&Note>, fx: &mut Effects) -> bool {
        if self.state.shelf.take().is_none() {
            return false;
        }
        self.report("unshelved", signed(note), fx);
        self.tell(fx);
        self.save(fx);
        true
    }

    pub fn pass_time(&mut self, elapsed: Duration, fx: &mut Effects) {
        if let Some(shelf) = &mut self.state.shelf {
            shelf.remaining = shelf.remaining.saturating_sub(elapsed);
            let until = fx.now.time.plus(shelf.remaining);
            if until.micros().abs_diff(shelf.until.micros()) > 2_000_000 {
                (shelf.until, self.unsaved) = (until, SAVE_INTERVAL);
            }
            if shelf.remaining.is_zero() {
                self.unshelve(None, fx);
            }
        } else if self.state.unacknowledged.is_some() && !fx.outboxes.is_empty() {
            self.state.waited += elapsed;
            if self.tell(fx) {
                self.save(fx);
            }
            if !fx.outboxes.values().any(|outbox| outbox.routing.escalates()) {
                return;
            }
        } else {
            return;
        }
        self.unsaved += elapsed;
        if self.unsaved >= SAVE_INTERVAL {
            self.save(fx);
        }
    }

    /// Queues a notice for each notification whose time has come. Gives whether there was one.
    fn tell(&mut self, fx: &mut Effects) -> bool {
        let (Some(peak), None) = (self.state.unacknowledged, &self.state.shelf) else { return false };
        let (waited, mut any) = (self.state.waited, false);
        for (name, outbox) in &mut fx.outboxes {
            let routing = &outbox.routing;
            let (word, level) = match (self.state.told.get(name), routing.after) {
                (None, None) => ("raised", self.active().map(|cause| cause.level)),
                (None, Some(after)) if waited >= after.0 => ("escalated", Some(peak)),
                (Some(told), _) if routing.repeat.is_some_and(|repeat| waited >= *told + repeat.0) => {
                    ("reminder", Some(peak))
                }
                _ => continue,
            };
            if level.is_some_and(|level| routing.takes(&self.key.name, level)) {
                let mut data = self.data(word);
                data["level"] = json!(level);
                outbox.push(Notice::new(&self.key, fx.now.time, data), &mut fx.output);
                self.state.told.insert(name.clone(), waited);
                any = true;
            }
        }
        any
    }

    fn data(&self, word: &str) -> Json {
        let mut data = json!({"name": self.key.name, "signal": self.key.signal, "state": word});
        merge(&mut data, json!(self.state.cause.as_ref().filter(|_| self.is_open() || !word.ends_with("shelved"))));
        (data["active"], data["since"]) = (self.state.active.into(), json!(self.state.since));
        if let Some(shelf) = &self.state.shelf {
            data["shelved_until"] = json!(shelf.until);
        }
        data
    }

    /// Makes an event, and gives its data.
    fn report(&self, word: &str, more: Json, fx: &mut Effects) -> Json {
        let mut data = self.data(word);
        merge(&mut data, more);
        let severity = match self.active().filter(|_| matches!(word, "raised" | "changed")).map(|cause| cause.level) {
            Some(Level::Alarm) => Severity::Error,
            Some(Level::Warning) => Severity::Warning,
            None => Severity::Info,
        };
        let event = Event::new("alarm", severity, data.clone());
        fx.output.events.push(Entry::event(fx.now.time, &self.key.device(), event));
        data
    }

    /// Fills in what the rule and the signal do not say.
    pub fn describe(&self, view: &mut AlarmView) {
        let (key, state) = (self.key.clone(), &self.state);
        (view.connector, view.device, view.signal) = (Some(key.connector), Some(key.device), key.signal);
        (view.active, view.acknowledged, view.open) = (state.active, state.acknowledgement.is_some(), self.is_open());
        (view.since, view.cleared, view.acknowledgement) = (state.since, state.cleared, state.acknowledgement.clone());
        view.shelved_until = state.shelf.as_ref().map(|shelf| shelf.until);
        view.message = String::new();
        if let Some(cause) = state.cause.as_ref().filter(|_| self.is_open()) {
            (view.level, view.condition, view.limit) = (Some(cause.level), cause.condition, cause.limit);
            view.message = cause.message.clone();
            if cause.condition == Condition::Event {
                view.value = cause.value.clone();
            }
        }
    }
}

fn signed(note: Option<&Note>) -> Json {
    note.map_or(json!({}), |note| json!({"client": note.client, "comment": note.comment}))
}

fn merge(data: &mut Json, more: Json) {
    if let (Json::Object(data), Json::Object(more)) = (data, more) {
        data.extend(more);
    }
}
