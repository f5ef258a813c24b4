//! Which readings of a device are recorded, and the labels that it carries.

use std::{collections::BTreeMap, time::Duration};

use fieldtap_model::{DeviceMeta, Reading, Span, Value};
use schemars::JsonSchema;
use serde::Deserialize;

const DEFAULT_HEARTBEAT: Duration = Duration::from_secs(60);
/// The labels that fieldtap or Prometheus set.
const RESERVED_LABELS: [&str; 11] =
    ["agent", "connector", "device", "device_type", "signal", "unit", "job", "instance", "le", "quantile", "stat"];

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct Recording {
    /// Added to `meta` messages and to `fieldtap_value`, such as `{ line = "3" }`.
    pub labels: Option<BTreeMap<String, String>>,
    /// Records a reading only if a value differs from the last recorded one. Default: every reading is recorded.
    pub on_change: Option<bool>,
    /// Like `on_change`, but a number must move by more than this, in its unit. A table gives it by signal.
    pub deadband: Option<Deadband>,
    /// With `on_change` or `deadband`, a reading is still recorded this often. Default: `60s`.
    pub heartbeat: Option<Span>,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "it must be a number, or a table of numbers by signal")]
pub enum Deadband {
    All(f64),
    BySignal(BTreeMap<String, f64>),
}

impl Recording {
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        for name in self.labels.iter().flat_map(BTreeMap::keys) {
            let is_plain = name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            if !is_plain {
                return Err((
                    "labels",
                    format!("the name {name:?} must start with a letter and have only a-z, 0-9 and _"),
                ));
            }
            if RESERVED_LABELS.contains(&name.as_str()) {
                return Err(("labels", format!("the name {name:?} is reserved")));
            }
        }
        let is_sane = |band: &f64| band.is_finite() && *band >= 0.0;
        match &self.deadband {
            Some(Deadband::All(band)) if !is_sane(band) => Err(("deadband", "it must be zero or more".to_owned())),
            Some(Deadband::BySignal(bands)) if !bands.values().all(is_sane) => {
                Err(("deadband", "each must be zero or more".to_owned()))
            }
            _ => Ok(()),
        }
    }

    /// Takes what a device leaves unset from its connector.
    pub fn or(self, connector: &Self) -> Self {
        let inherited = connector.deadband.clone().filter(|_| self.on_change != Some(false));
        Self {
            labels: Some(connector.labels.clone().into_iter().chain(self.labels).flatten().collect()),
            on_change: self.on_change.or(connector.on_change),
            deadband: self.deadband.or(inherited),
            heartbeat: self.heartbeat.or(connector.heartbeat),
        }
    }

    pub fn heartbeat(&self) -> Duration {
        self.heartbeat.map_or(DEFAULT_HEARTBEAT, |span| span.0)
    }

    pub fn records_all(&self) -> bool {
        self.on_change != Some(true) && self.deadband.is_none()
    }

    /// Whether `reading` is worth recording, `age` after `last` was.
    pub fn is_due(&self, reading: &Reading, last: &Reading, age: Duration, meta: Option<&DeviceMeta>) -> bool {
        let band = |signal: &str| match &self.deadband {
            Some(Deadband::BySignal(bands)) => bands.get(signal).copied(),
            // The step from one state of an enumeration to the next is never noise.
            Some(Deadband::All(_))
                if meta.and_then(|m| m.signals.get(signal)).is_some_and(|s| !s.states.is_empty()) =>
            {
                None
            }
            Some(Deadband::All(band)) => Some(*band),
            None => None,
        };
        let has_moved =
            |signal: &str, now: &Value, before: &Value| match (band(signal), now.as_f64().zip(before.as_f64())) {
                // The margin keeps 24.7 - 24.2 from counting as more than 0.5.
                (Some(band), Some((a, b))) if !matches!(now, Value::Bool(_)) => (a - b).abs() > band * (1.0 + 1e-9),
                _ => now != before,
            };
        age >= self.heartbeat()
            || reading.signals().zip(&last.values).any(|((column, now), before)| has_moved(&column.name, now, before))
    }
}

/// The settings of all devices of a connector.
#[derive(Clone, Debug, Default)]
pub struct Recordings {
    pub connector: Recording,
    pub devices: BTreeMap<String, Recording>,
}

impl Recordings {
    pub fn of(&self, device: &str) -> Recording {
        self.devices.get(device).cloned().unwrap_or_default().or(&self.connector)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fieldtap_model::{Column, DeviceKey, Layout};
    use serde_json::json;

    use super::*;

    fn is_due(config: serde_json::Value, values: [Value; 2], seconds: u64) -> bool {
        let columns = ["temperature", "out1"].map(|name| Column { name: name.into(), unit: None }).into();
        let layout = Arc::new(Layout { device: DeviceKey::new("c", "d"), source: String::new(), columns });
        let last = Reading { layout: layout.clone(), values: vec![tenths(242), Value::Bool(false)] };
        let recording: Recording = serde_json::from_value(config).unwrap();
        recording.is_due(&Reading { layout, values: values.into() }, &last, Duration::from_secs(seconds), None)
    }

    fn tenths(digits: i64) -> Value {
        Value::Decimal { digits, scale: 1 }
    }

    #[test]
    fn a_deadband_holds_back_only_small_moves_of_numbers() {
        let off = || Value::Bool(false);
        let band = || json!({"deadband": 0.5});
        assert!(!is_due(band(), [tenths(247), off()], 59));
        assert!(is_due(band(), [tenths(248), off()], 1));
        assert!(is_due(band(), [tenths(242), off()], 60));
        assert!(is_due(band(), [Value::missing("OL"), off()], 1));
        assert!(is_due(json!({"deadband": 5}), [tenths(242), Value::Bool(true)], 1));
        assert!(is_due(json!({"deadband": {"other": 5}}), [tenths(243), off()], 1));
        assert!(!is_due(json!({"on_change": true}), [tenths(242), off()], 1));
    }
}
