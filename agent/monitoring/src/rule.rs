//! A rule for alarms: its section of the config, and what is impossible in it.

use std::time::Duration;

use fieldtap_model::{DeviceKey, SignalPattern, Span};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Refusal, number::Number};

const DEFAULT_PER: Duration = Duration::from_secs(60);
const LONGEST_DESCRIPTION: usize = 1000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Level {
    Warning,
    #[default]
    Alarm,
}

impl Level {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Warning => "warning",
            Self::Alarm => "alarm",
        }
    }
}

/// A rule watches one thing: limits, a rate of change, `no_data`, `offline` or an `event`. See [alarms](alarms.md).
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct AlarmConfig {
    /// `connector/device/signal`, with `*` for any text. For `offline` and `event`: `connector/device`.
    signal: String,
    /// Active while the value is above this.
    above: Option<Number>,
    /// Active while the value is below this. With `above`: outside the band.
    below: Option<Number>,
    /// A warning while the value is above this.
    warn_above: Option<Number>,
    /// A warning while the value is below this.
    warn_below: Option<Number>,
    /// Active while the value has changed by more than this within `per`.
    rate_above: Option<Number>,
    /// Active while the change within `per` is below this. A fall is negative.
    rate_below: Option<Number>,
    /// The time over which a rate is taken. Default: `1m`.
    per: Option<Span>,
    /// How far the value or rate must come back from a limit to clear it. Default: 0.
    hysteresis: Option<Number>,
    /// The unit of the limits. Default: the one that each signal has when the rule first sees it.
    unit: Option<String>,
    /// Active when the signal has had no value for this long.
    no_data: Option<Span>,
    /// Active while the device is not online.
    offline: Option<bool>,
    /// Active on this IO-Link event, such as `"0x4210"`, or on any with `"*"`.
    event: Option<String>,
    /// How long the condition must hold before the alarm is raised. Default: no time.
    #[serde(rename = "for")]
    delay: Option<Span>,
    /// The level of all but `warn_above` and `warn_below`.
    #[serde(default)]
    level: Level,
    /// What it means, and what to do.
    description: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Condition {
    Above,
    Below,
    Rate,
    NoData,
    Offline,
    Event,
    Maintenance,
}

/// The keys of a rule's limits. The first that is passed gives the level. Those at even places are upper limits.
pub const LIMIT_KEYS: [&str; 4] = ["above", "below", "warn_above", "warn_below"];
pub type Limits = [Option<f64>; 4];

#[derive(Clone, Debug, PartialEq)]
pub enum Watch {
    Value(Limits),
    Rate(Limits, Duration),
    NoData(Duration),
    Offline,
    /// `None` for any code.
    Event(Option<String>),
    Maintenance,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rule {
    pub name: String,
    pub pattern: SignalPattern,
    /// What the pattern names, where it has no wildcard.
    pub exact: Option<(DeviceKey, Option<String>)>,
    pub watch: Watch,
    pub hysteresis: f64,
    pub unit: Option<String>,
    pub delay: Duration,
    pub level: Level,
    pub description: Option<String>,
}

impl Watch {
    pub fn is_of_device(&self) -> bool {
        matches!(self, Self::Offline | Self::Event(_))
    }

    /// Whether it is about something that does not come, so that it cannot wait for it to come first.
    pub fn is_of_absence(&self) -> bool {
        matches!(self, Self::Offline | Self::NoData(_))
    }

    pub fn limits(&self) -> Limits {
        if let Self::Value(limits) | Self::Rate(limits, _) = self { *limits } else { [None; 4] }
    }

    /// The condition of the limit at `place`.
    pub fn condition(&self, place: usize) -> Condition {
        match self {
            Self::Value(_) if place.is_multiple_of(2) => Condition::Above,
            Self::Value(_) => Condition::Below,
            Self::Rate(..) => Condition::Rate,
            Self::NoData(_) => Condition::NoData,
            Self::Offline => Condition::Offline,
            Self::Event(_) => Condition::Event,
            Self::Maintenance => Condition::Maintenance,
        }
    }
}

pub fn description(text: &Option<String>) -> Result<Option<String>, Refusal> {
    if text.as_ref().is_some_and(|text| text.chars().count() > LONGEST_DESCRIPTION) {
        return Err(("description", format!("it may have {LONGEST_DESCRIPTION} characters at most")));
    }
    Ok(text.clone().filter(|text| !text.trim().is_empty()))
}

fn event_code(text: &str) -> Result<Option<String>, Refusal> {
    let text = text.trim().to_lowercase();
    match text.strip_prefix("0x").map(|digits| u16::from_str_radix(digits, 16)) {
        _ if text == "*" => Ok(None),
        Some(Ok(code)) => Ok(Some(format!("0x{code:04X}"))),
        _ => Err(("event", format!("{text:?} is no event code; write it as \"0x4210\", or \"*\" for any"))),
    }
}

/// Refuses limits that leave no value in order, or none that clears.
fn check_order(limits: Limits, keys: [&'static str; 4], hysteresis: f64) -> Result<(), Refusal> {
    let rising: Vec<(usize, f64)> = [1, 3, 2, 0].into_iter().filter_map(|at| Some((at, limits[at]?))).collect();
    for pair in rising.windows(2) {
        let ((low_at, low), (high_at, high)) = (pair[0], pair[1]);
        if low >= high {
            return Err((keys[low_at], format!("{low} must be less than `{}`, which is {high}", keys[high_at])));
        }
        if low_at % 2 != high_at % 2 && hysteresis >= high - low {
            return Err(("hysteresis", format!("it must be less than the band from {low} to {high}")));
        }
    }
    Ok(())
}

impl AlarmConfig {
    fn watch(&self, hysteresis: f64) -> Result<Watch, Refusal> {
        let numbers = |all: [Option<Number>; 4]| all.map(|number| number.map(|number| number.0));
        let values = numbers([self.above, self.below, self.warn_above, self.warn_below]);
        let rates = numbers([self.rate_above, self.rate_below, None, None]);
        let rate_keys = ["rate_above", "rate_below", "", ""];
        check_order(values, LIMIT_KEYS, hysteresis)?;
        check_order(rates, rate_keys, hysteresis)?;
        let first = |limits: Limits| limits.iter().position(Option::is_some);
        let per = self.per.map_or(DEFAULT_PER, |span| span.0);
        let all = [
            first(values).map(|at| (LIMIT_KEYS[at], Watch::Value(values))),
            first(rates).map(|at| (rate_keys[at], Watch::Rate(rates, per))),
            self.no_data.map(|span| ("no_data", Watch::NoData(span.0))),
            self.offline.filter(|is_set| *is_set).map(|_| ("offline", Watch::Offline)),
            self.event.as_deref().map(event_code).transpose()?.map(|code| ("event", Watch::Event(code))),
        ];
        let mut set = all.into_iter().flatten();
        match (set.next(), set.next()) {
            (Some((_, watch)), None) => Ok(watch),
            (Some((one, _)), Some((other, _))) => {
                Err((other, format!("a rule watches one thing, and this one has `{one}`; make a second rule")))
            }
            (None, _) => {
                let keys = "above, below, warn_above, warn_below, rate_above, rate_below, no_data, offline or event";
                Err(("", format!("it needs a condition: {keys}")))
            }
        }
    }

    pub(crate) fn rule(&self, name: &str) -> Result<Rule, Refusal> {
        let hysteresis = self.hysteresis.map_or(0.0, |number| number.0);
        let watch = self.watch(hysteresis)?;
        if hysteresis < 0.0 {
            return Err(("hysteresis", "it must be zero or more".to_owned()));
        }
        if hysteresis > 0.0 && watch.limits() == [None; 4] {
            return Err(("hysteresis", "it belongs to a limit, and this rule has none".to_owned()));
        }
        if self.per.is_some() && matches!(watch, Watch::Value(_)) {
            return Err(("per", "it belongs to rate_above or rate_below".to_owned()));
        }
        let pattern = SignalPattern::try_from(self.signal.clone()).map_err(|reason| ("signal", reason))?;
        let parts: Vec<&str> = self.signal.trim().split('/').collect();
        let (connector, device, signal) = match parts[..] {
            [connector] if watch.is_of_device() => (connector, "*", None),
            [connector, device] | [connector, device, "*"] if watch.is_of_device() => (connector, device, None),
            _ if watch.is_of_device() => {
                return Err(("signal", "this rule watches devices; write connector/device".to_owned()));
            }
            [connector, device, signal] => (connector, device, Some(signal)),
            _ => return Err(("signal", "write connector/device/signal, with * for any text".to_owned())),
        };
        let is_exact = ![connector, device, signal.unwrap_or_default()].concat().contains('*');
        Ok(Rule {
            name: name.to_owned(),
            pattern,
            exact: is_exact.then(|| (DeviceKey::new(connector, device), signal.map(str::to_owned))),
            watch,
            hysteresis,
            unit: self.unit.as_deref().map(str::trim).filter(|unit| !unit.is_empty()).map(str::to_owned),
            delay: self.delay.map_or(Duration::ZERO, |span| span.0),
            level: self.level,
            description: description(&self.description)?,
        })
    }
}
