//! What a detector has found, for people and for the API.

use fieldtap_model::{Span, Value};
use serde_json::{Value as Json, json};

use super::Detector;
use crate::{
    alarm::{AlarmView, Cause},
    number::rounded,
    rule::{LIMIT_KEYS, Level, Rule, Watch},
};

impl Detector {
    pub(super) fn cause(&self) -> Option<Cause> {
        let (memory, rule) = (&self.alarm.state.memory, &self.rule);
        let place = memory.tripped.iter().position(|is_tripped| *is_tripped);
        let mut cause = Cause {
            level: if place.is_some_and(|place| place < 2) { rule.level } else { Level::Warning },
            condition: rule.watch.condition(place.unwrap_or_else(|| first_limit(rule))),
            value: self.shown_value(),
            limit: None,
            unit: self.unit.clone(),
            message: String::new(),
            description: rule.description.clone(),
        };
        let (subject, detail) =
            (self.subject(), self.detail.as_ref().map_or(String::new(), |text| format!(": {text}")));
        if memory.has_other_unit {
            let name = |unit: Option<&String>| unit.map_or("no unit".to_owned(), String::clone);
            let (meant, now) =
                (name(memory.unit.as_ref().and_then(|(_, unit)| unit.as_ref())), name(self.unit.as_ref()));
            cause.message = format!("{subject} is not watched: it is in {now}, and the limits are in {meant}");
            return Some(cause);
        }
        let place = place?;
        cause.limit = rule.watch.limits()[place];
        cause.message = match (&rule.watch, cause.limit) {
            (Watch::NoData(limit), _) => format!("{subject} has had no value for {}", Span(*limit + rule.delay)),
            (Watch::Offline, _) if self.value.quality().is_some() => format!("{subject} has not come online"),
            (Watch::Offline, _) if self.value == Value::Text("fault".into()) => {
                format!("{subject} has a fault{detail}")
            }
            (Watch::Offline, _) => format!("{subject} is {}{detail}", self.value),
            (Watch::Event(_), _) => {
                let code = cause.value.as_str().or(memory.codes.first().map(String::as_str));
                format!("{subject} reports event {}{detail}", code.unwrap_or_default())
            }
            (_, Some(limit)) => {
                let side = if place.is_multiple_of(2) { "above" } else { "below" };
                format!("{}, {side} {}", self.reading(), self.with_unit(limit))
            }
            (_, None) => format!("maintenance {} is due", rule.name),
        };
        Some(cause)
    }

    pub(super) fn all_clear(&self) -> String {
        match self.rule.watch {
            Watch::NoData(_) => format!("{} has a value again", self.subject()),
            Watch::Offline => format!("{} is online", self.subject()),
            Watch::Event(_) => format!("the event of {} is over", self.subject()),
            Watch::Maintenance => format!("maintenance {} is no longer due", self.rule.name),
            _ => self.reading(),
        }
    }

    fn subject(&self) -> String {
        let key = &self.alarm.key;
        format!("{}/{}{}", key.connector, key.device, key.signal.as_ref().map_or(String::new(), |s| format!("/{s}")))
    }

    fn with_unit(&self, number: impl std::fmt::Display) -> String {
        self.unit.as_ref().map_or_else(|| number.to_string(), |unit| format!("{number} {unit}"))
    }

    fn reading(&self) -> String {
        match (&self.rule.watch, self.value.as_f64()) {
            (Watch::Rate(_, per), Some(change)) => {
                format!("{} changes by {} in {}", self.subject(), self.with_unit(rounded(change, 4)), Span(*per))
            }
            _ => match self.value.quality() {
                Some(code) => format!("{} is out of its range ({code})", self.subject()),
                None => format!("{} is {}", self.subject(), self.with_unit(&self.value)),
            },
        }
    }

    pub(super) fn shown_value(&self) -> Json {
        match (&self.rule.watch, &self.value) {
            (Watch::Rate(..), Value::Float64(change)) => json!(rounded(*change, 4)),
            (_, value) => json!(value),
        }
    }

    pub fn view(&self) -> AlarmView {
        let mut view = view_of(&self.rule);
        (view.value, view.unit) = (self.shown_value(), self.unit.clone());
        view.quality = self.value.quality().filter(|_| self.alarm.key.signal.is_some()).map(str::to_owned);
        self.alarm.describe(&mut view);
        if self.alarm.state.memory.has_other_unit {
            (view.limit, view.quality) = (None, Some("unit_changed".to_owned()));
            view.limits.clear();
        }
        view
    }
}

fn first_limit(rule: &Rule) -> usize {
    rule.watch.limits().iter().position(Option::is_some).unwrap_or(0)
}

/// The entry of a rule that matches nothing.
pub fn view_of(rule: &Rule) -> AlarmView {
    let limits = rule.watch.limits();
    let keys = if matches!(rule.watch, Watch::Rate(..)) { ["rate_above", "rate_below", "", ""] } else { LIMIT_KEYS };
    AlarmView {
        name: rule.name.clone(),
        connector: None,
        device: None,
        signal: None,
        active: false,
        acknowledged: false,
        open: false,
        level: None,
        since: None,
        cleared: None,
        condition: rule.watch.condition(first_limit(rule)),
        value: Json::Null,
        quality: None,
        limit: limits[first_limit(rule)],
        unit: rule.unit.clone(),
        description: rule.description.clone(),
        message: "the rule matches nothing".to_owned(),
        limits: keys.into_iter().zip(limits).filter_map(|(key, limit)| Some((key, limit?))).collect(),
        acknowledgement: None,
        shelved_until: None,
    }
}
