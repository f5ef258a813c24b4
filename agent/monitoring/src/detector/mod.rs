//! Judges one signal or device by one rule, with its delay and hysteresis.

mod words;

use std::{
    collections::{BTreeSet, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_model::{State, Status, Value};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

pub use self::words::view_of;
use crate::{
    alarm::{Alarm, Cause},
    effects::Effects,
    rule::{Condition, Limits, Rule, Watch},
};

/// The time that a device has to come online after its connector starts.
const START_GRACE: Duration = Duration::from_secs(10);
/// A rate keeps about this many samples of its window.
const RATE_SAMPLES: u32 = 64;
const MOST_CODES: usize = 64;

/// What must outlast a restart.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Memory {
    /// The kind of its rule, as the condition at the first place.
    pub kind: Option<Condition>,
    /// For each limit, whether it has been passed for long enough. A rule without limits uses the first.
    tripped: [bool; 4],
    /// The IO-Link events that have appeared and not disappeared.
    codes: BTreeSet<String>,
    /// The limits, and the unit that the signal had when they were first compared with it.
    unit: Option<(Limits, Option<String>)>,
    /// Whether the signal has another unit now.
    has_other_unit: bool,
}

/// How long a condition has held. Time without a value neither counts nor starts it anew.
#[derive(Clone, Copy, Default)]
struct Delay {
    held: Duration,
    since: Option<Instant>,
}

impl Delay {
    fn elapsed(&self, at: Instant) -> Duration {
        self.held + self.since.map_or(Duration::ZERO, |since| at - since)
    }
}

/// The fields keep their order, so that an ordinary value touches one cache line. Misses are most of what rules cost.
#[repr(C, align(64))]
pub struct Detector {
    /// The newest value, rate, event code or state.
    value: Value,
    /// While no limit is passed or about to be: the bounds between which a number changes nothing else.
    calm: Option<(f64, f64)>,
    /// Of a signal: when it last had a value. Of a device: when its grace began.
    heard: Instant,
    pub rule: Arc<Rule>,
    /// Whether the rule or the signal's unit may have changed since the last value.
    is_unchecked: bool,
    /// Whether the device has been online since its grace began.
    was_online: bool,
    window: VecDeque<(Instant, f64)>,
    delays: [Delay; 4],
    pub alarm: Alarm,
    unit: Option<String>,
    /// The words of the last event or status.
    detail: Option<String>,
}

impl Detector {
    pub fn new(mut alarm: Alarm, rule: Arc<Rule>, at: Instant) -> Self {
        alarm.state.memory.kind = Some(rule.watch.condition(0));
        Self {
            unit: alarm.state.memory.unit.clone().and_then(|(_, unit)| unit),
            alarm,
            rule,
            delays: Default::default(),
            value: Value::missing("no_data"),
            calm: None,
            is_unchecked: true,
            heard: at,
            was_online: false,
            detail: None,
            window: VecDeque::new(),
        }
    }

    /// Takes a rule of the same kind. An active alarm stays so until a value says otherwise.
    pub fn set_rule(&mut self, rule: Arc<Rule>) {
        if rule.watch != self.rule.watch {
            self.delays = Default::default();
        }
        self.is_unchecked |= rule != self.rule;
        (self.rule, self.calm) = (rule, None);
    }

    pub fn set_unit(&mut self, unit: &Option<String>) {
        if self.unit != *unit {
            (self.unit, self.is_unchecked, self.calm) = (unit.clone(), true, None);
            self.window.clear();
        }
    }

    /// Gives the device the time to come online again.
    pub fn excuse(&mut self, at: Instant) {
        if self.rule.watch == Watch::Offline {
            (self.heard, self.was_online) = (at, false);
        }
    }

    /// Whether the device or signal still gives what can clear it.
    pub fn is_live(&self, at: Instant) -> bool {
        match self.rule.watch {
            Watch::Offline => self.is_online(),
            Watch::Event(_) => false,
            Watch::NoData(limit) => self.value.quality().is_none() && at - self.heard < limit,
            _ => self.value.quality().is_none(),
        }
    }

    fn is_online(&self) -> bool {
        matches!(&self.value, Value::Text(state) if state == State::Online.as_str())
    }

    /// `None` where it cannot be known whether the condition holds. Gives whether `tripped` has changed.
    fn judge(&mut self, place: usize, holds: Option<bool>, at: Instant) -> bool {
        let (delay, tripped) = (&mut self.delays[place], &mut self.alarm.state.memory.tripped[place]);
        let before = *tripped;
        match holds {
            Some(true) if before => {}
            Some(true) => {
                delay.since.get_or_insert(at);
                if delay.elapsed(at) >= self.rule.delay {
                    (*delay, *tripped) = (Delay::default(), true);
                }
            }
            Some(false) => (*delay, *tripped) = (Delay::default(), false),
            None => *delay = Delay { held: delay.elapsed(at), since: None },
        }
        before != *tripped
    }

    fn settle(&mut self, holds: Option<bool>, fx: &mut Effects) {
        if self.judge(0, holds, fx.now.at) | (holds.is_some() && std::mem::take(&mut self.is_unchecked)) {
            self.conclude(fx);
        }
    }

    fn pause(&mut self, at: Instant) {
        for place in 0..4 {
            self.judge(place, None, at);
        }
    }

    /// `read` is when the value came, which is earlier than now where a new rule is shown the last one.
    pub fn take_value(&mut self, value: &Value, read: Instant, fx: &mut Effects) {
        self.value = value.clone();
        if self.calm.zip(value.as_f64()).is_some_and(|((low, high), number)| low < number && number < high) {
            return;
        }
        self.calm = None;
        if let Watch::NoData(limit) = self.rule.watch {
            if value.quality().is_none() {
                self.heard = self.heard.max(read);
                self.settle((fx.now.at - read < limit).then_some(false), fx);
            }
            return;
        }
        let Some(number) = value.as_f64().filter(|number| number.is_finite()) else {
            if value.quality().is_none() {
                self.value = Value::missing("no_number");
            }
            self.window.clear();
            return self.take_no_number(fx);
        };
        if self.rule.watch == Watch::Maintenance {
            return self.settle(Some(number <= 0.0), fx);
        }
        let mut has_changed = std::mem::take(&mut self.is_unchecked) && self.check_unit(fx);
        if self.alarm.state.memory.has_other_unit {
            self.pause(fx.now.at);
        } else if let Watch::Rate(_, per) = self.rule.watch {
            let (change, is_whole) = self.change(number, read, per);
            self.value = Value::Float64(change);
            has_changed |= self.compare(change, is_whole, fx.now.at);
        } else {
            has_changed |= self.compare(number, true, fx.now.at);
            self.calm = self.calm_between();
        }
        if has_changed {
            self.conclude(fx);
        }
    }

    fn calm_between(&self) -> Option<(f64, f64)> {
        let [above, below, warn_above, warn_below] = self.rule.watch.limits();
        let is_calm = self.alarm.state.memory.tripped == [false; 4] && self.delays.iter().all(|d| d.since.is_none());
        is_calm.then(|| (warn_below.or(below).unwrap_or(f64::MIN), warn_above.or(above).unwrap_or(f64::MAX)))
    }

    /// A sensor beyond its range is beyond the limits on that side. Else a sudden rise would never be an alarm.
    fn take_no_number(&mut self, fx: &mut Effects) {
        let side = match (&self.rule.watch, self.value.quality()) {
            _ if self.alarm.state.memory.has_other_unit => None,
            (Watch::Value(_), Some("OL" | "cr.OL")) => Some(0),
            (Watch::Value(_), Some("UL" | "cr.UL")) => Some(1),
            _ => None,
        };
        let mut has_changed = false;
        for (place, limit) in self.rule.watch.limits().into_iter().enumerate() {
            let is_passed = limit.is_some() && side == Some(place % 2);
            has_changed |= self.judge(place, is_passed.then_some(true), fx.now.at);
        }
        if has_changed {
            self.conclude(fx);
        }
    }

    /// The change within `per`, and whether values have come for that long.
    fn change(&mut self, number: f64, at: Instant, per: Duration) -> (f64, bool) {
        if self.window.back().is_none_or(|(last, _)| at - *last >= per / RATE_SAMPLES) {
            self.window.push_back((at, number));
        }
        while self.window.get(1).is_some_and(|(second, _)| at - *second >= per) {
            self.window.pop_front();
        }
        let (age, first) = self.window.front().map_or((Duration::ZERO, number), |(then, first)| (at - *then, *first));
        ((number - first) / age.div_duration_f64(per).max(1.0), age >= per)
    }

    /// A part of a window is not scaled up, and tells only of a change that is too large already.
    fn compare(&mut self, number: f64, is_whole: bool, at: Instant) -> bool {
        let mut has_changed = false;
        for (place, limit) in self.rule.watch.limits().into_iter().enumerate() {
            let side = if place.is_multiple_of(2) { 1.0 } else { -1.0 };
            let margin = if self.alarm.state.memory.tripped[place] { self.rule.hysteresis } else { 0.0 };
            // The last term keeps 60.2 from counting as more than 60.3 - 0.1.
            let holds = limit.is_some_and(|limit| side * (number - limit) + margin > limit.abs() * 1e-14);
            let is_known = is_whole || limit.is_none_or(|limit| holds && side * limit >= 0.0);
            has_changed |= self.judge(place, is_known.then_some(holds), at);
        }
        has_changed
    }

    /// Gives whether there is an alarm to look at again.
    fn check_unit(&mut self, fx: &mut Effects) -> bool {
        let (memory, limits) = (&mut self.alarm.state.memory, self.rule.watch.limits());
        let known = memory.unit.clone().filter(|(known, _)| *known == limits).map(|(_, unit)| unit);
        let meant = self.rule.unit.clone().map(Some).or(known).unwrap_or_else(|| self.unit.clone());
        let has_other_unit = meant != self.unit;
        memory.has_other_unit = has_other_unit;
        if memory.unit.replace((limits, meant.clone())) != Some((limits, meant)) {
            self.alarm.save(fx);
        }
        has_other_unit || self.alarm.active().is_some()
    }

    pub fn take_status(&mut self, status: &Status, fx: &mut Effects) {
        if self.rule.watch == Watch::Offline {
            (self.value, self.detail) = (Value::Text(status.state.as_str().to_owned()), status.reason.clone());
            self.was_online |= status.state == State::Online;
            self.look(fx);
        }
    }

    /// Takes the data of an `iolink_event`.
    pub fn take_event(&mut self, data: &Json, fx: &mut Effects) {
        let (Watch::Event(wanted), Some(code)) = (&self.rule.watch, data["code"].as_str()) else { return };
        let codes = &mut self.alarm.state.memory.codes;
        if wanted.as_ref().is_some_and(|wanted| wanted != code) {
            return;
        }
        let (was_tripped, mode) = (self.alarm.state.memory.tripped[0], data["mode"].as_str());
        let is_news = match mode {
            Some("appears") => codes.len() < MOST_CODES && codes.insert(code.to_owned()),
            Some("disappears") => codes.remove(code),
            _ => false,
        };
        (self.value, self.detail) = (Value::Text(code.to_owned()), data["text"].as_str().map(str::to_owned));
        if is_news {
            self.alarm.save(fx);
        }
        if is_news && was_tripped && mode == Some("appears") {
            self.alarm.clear(json!(self.value), "another event has followed", None, fx);
            self.conclude(fx);
        } else if !was_tripped && !matches!(mode, Some("appears" | "disappears")) {
            // A single event has no end, so it is over at once and waits to be acknowledged.
            for is_tripped in [true, false] {
                self.alarm.state.memory.tripped[0] = is_tripped;
                self.conclude(fx);
            }
        }
        self.look(fx);
    }

    /// Does what depends on the time alone.
    pub fn look(&mut self, fx: &mut Effects) {
        let at = fx.now.at;
        if self.calm.is_some() {
            return;
        }
        match &self.rule.watch {
            Watch::NoData(limit) => self.settle((at - self.heard >= *limit).then_some(true), fx),
            Watch::Offline if self.is_online() => self.settle(Some(false), fx),
            Watch::Offline => self.settle((self.was_online || at - self.heard >= START_GRACE).then_some(true), fx),
            Watch::Event(wanted) => {
                let codes = &mut self.alarm.state.memory.codes;
                codes.retain(|code| wanted.as_ref().is_none_or(|wanted| wanted == code));
                let stands = !codes.is_empty();
                self.settle(Some(stands), fx);
            }
            _ => {
                let mut has_changed = false;
                for place in 0..4 {
                    has_changed |= self.delays[place].since.is_some() && self.judge(place, Some(true), at);
                }
                if has_changed {
                    self.conclude(fx);
                }
            }
        }
    }

    fn conclude(&mut self, fx: &mut Effects) {
        let gist = |cause: &Cause| (cause.level, cause.condition, cause.limit);
        match (self.cause(), self.alarm.active()) {
            (Some(new), Some(old)) if gist(&new) == gist(old) => self.alarm.save(fx),
            (Some(new), _) => self.alarm.raise(new, fx),
            (None, _) => self.alarm.clear(self.shown_value(), &self.all_clear(), None, fx),
        }
    }
}
