//! Which records a publisher sends.

use std::sync::Arc;

use fieldtap_model::{Body, DeviceKey, Layout, Reading, Record, SignalPattern};
use schemars::JsonSchema;
use serde::Deserialize;

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct Filter {
    /// Patterns of `connector/device/signal` to send, such as `press/*/temperature` or `press`. Default: all.
    pub include: Option<Vec<SignalPattern>>,
    /// Patterns to leave out, even where `include` names them.
    pub exclude: Option<Vec<SignalPattern>>,
    /// The kinds of message to send. Default: all.
    pub messages: Option<Vec<Channel>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Channel {
    Data,
    Event,
    Meta,
    Status,
}

impl Filter {
    fn passes(&self, included: impl Fn(&SignalPattern) -> bool, excluded: impl Fn(&SignalPattern) -> bool) -> bool {
        self.include.as_ref().is_none_or(|all| all.iter().any(included)) && !self.exclude.iter().flatten().any(excluded)
    }

    fn takes_signal(&self, device: &DeviceKey, signal: &str) -> bool {
        self.passes(|pattern| pattern.matches(device, signal), |pattern| pattern.matches(device, signal))
    }

    /// The record without the signals that are left out. `None` if nothing remains.
    pub(crate) fn apply(&self, record: Arc<Record>) -> Option<Arc<Record>> {
        let device = &record.device;
        let channel = match record.body {
            // The agent's own metrics are recorded for the history alone.
            Body::Reading(_) if device.connector() == DeviceKey::AGENT => return None,
            Body::Reading(_) => Channel::Data,
            Body::Event(_) => Channel::Event,
            Body::Meta(_) => Channel::Meta,
            Body::Status(_) => Channel::Status,
        };
        let wanted = self.messages.as_ref().is_none_or(|all| all.contains(&channel));
        if !wanted || !self.passes(|p| p.matches_device(device), |p| p.is_whole_device() && p.matches_device(device)) {
            return None;
        }
        let body = match &record.body {
            Body::Reading(reading) if !reading.signals().all(|(column, _)| self.takes_signal(device, &column.name)) => {
                let kept = reading.signals().filter(|(column, _)| self.takes_signal(device, &column.name));
                let (columns, values): (Vec<_>, Vec<_>) =
                    kept.map(|(column, value)| (column.clone(), value.clone())).unzip();
                let layout = Layout { device: device.clone(), source: reading.layout.source.clone(), columns };
                (!values.is_empty()).then(|| Body::Reading(Reading { layout: Arc::new(layout), values }))?
            }
            _ => return Some(record),
        };
        Some(Arc::new(Record { id: record.id, time: record.time, device: device.clone(), body }))
    }
}

#[cfg(test)]
mod tests {
    use fieldtap_model::{Column, Entry, RecordId, Status, Timestamp};
    use serde_json::json;

    use super::*;

    /// The signals of a reading that pass, and whether the device's status does.
    fn passing(filter: serde_json::Value) -> (Vec<String>, bool) {
        let filter: Filter = serde_json::from_value(filter).unwrap();
        let device = DeviceKey::new("press", "oil");
        let columns = ["temperature", "out1"].map(|name| Column { name: name.into(), unit: None }).into();
        let layout = Arc::new(Layout { device: device.clone(), source: String::new(), columns });
        let apply = |entry| filter.apply(Arc::new(Record::new(RecordId { run: 1, seq: 1 }, entry)));
        let signals = match apply(Entry::reading(Timestamp::now(), Reading::missing(&layout, ""))).as_deref() {
            Some(Record { body: Body::Reading(reading), .. }) => {
                reading.signals().map(|(c, _)| c.name.clone()).collect()
            }
            _ => Vec::new(),
        };
        (signals, apply(Entry::status(Timestamp::now(), &device, Status::ONLINE)).is_some())
    }

    #[test]
    fn patterns_choose_devices_and_signals() {
        let both = || vec!["temperature".to_owned(), "out1".to_owned()];
        assert_eq!(passing(json!({})), (both(), true));
        assert_eq!(passing(json!({"include": ["line"]})), (vec![], false));
        assert_eq!(passing(json!({"include": ["*/*/temp*"]})), (vec!["temperature".into()], true));
        assert_eq!(passing(json!({"include": ["press"], "exclude": ["*/*/temp*"]})), (vec!["out1".into()], true));
        assert_eq!(passing(json!({"exclude": ["*/oil"]})), (vec![], false));
        assert_eq!(passing(json!({"messages": ["data"]})), (both(), false));
    }
}
