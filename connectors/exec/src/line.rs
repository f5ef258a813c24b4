//! What a line of the program means. It has the shape of the messages that fieldtap publishes.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use fieldtap_model::{
    Column, DeviceKey, DeviceMeta, Entry, Event, Layout, Reading, Severity, SignalMeta, State, Status, Timestamp, Value,
};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

pub const DEFAULT_DEVICE: &str = "sensor";
/// The most devices of a program, signals of a device, and sets of signals that a device sends together.
const LIMIT: usize = 256;
const LONGEST_NAME: usize = 128;

#[derive(Deserialize)]
struct Line {
    device: Option<String>,
    time: Option<Timestamp>,
    values: Option<Map<String, Json>>,
    #[serde(default)]
    units: BTreeMap<String, String>,
    #[serde(default)]
    quality: BTreeMap<String, String>,
    kind: Option<String>,
    severity: Option<Severity>,
    data: Option<Map<String, Json>>,
    status: Option<State>,
    reason: Option<String>,
}

#[derive(Default)]
struct Device {
    meta: DeviceMeta,
    layouts: Vec<Arc<Layout>>,
}

pub struct Translator {
    connector: String,
    devices: HashMap<DeviceKey, Device>,
}

fn check_name(name: &str) -> Result<(), String> {
    let is_usable = !name.trim().is_empty() && name.len() <= LONGEST_NAME;
    is_usable.then_some(()).ok_or_else(|| format!("a name or unit has 1 to {LONGEST_NAME} bytes"))
}

impl Translator {
    pub fn new(connector: &str) -> Self {
        Self { connector: connector.to_owned(), devices: HashMap::new() }
    }

    /// A line is taken whole or not at all.
    pub fn translate(&mut self, line: &[u8], now: Timestamp, out: &mut Vec<Entry>) -> Result<(), String> {
        let text = fieldtap_model::text::decode(line);
        if text.trim().is_empty() {
            return Ok(());
        }
        let line: Line =
            serde_json::from_str(&text).map_err(|error| error.to_string().chars().take(200).collect::<String>())?;
        if line.values.as_ref().is_none_or(Map::is_empty) && line.kind.is_none() && line.status.is_none() {
            return Err("it needs values, kind or status".to_owned());
        }
        let name = line.device.as_deref().unwrap_or(DEFAULT_DEVICE);
        line.kind.iter().chain(line.units.values()).map(String::as_str).chain([name]).try_for_each(check_name)?;
        let (key, time) = (DeviceKey::new(&self.connector, name), line.time.unwrap_or(now));
        if self.devices.len() == LIMIT && !self.devices.contains_key(&key) {
            return Err(format!("a program has at most {LIMIT} devices"));
        }
        let device = self.devices.entry(key.clone()).or_default();
        let reading = line.values.as_ref().filter(|values| !values.is_empty());
        let reading = reading.map(|values| device.read(&key, values, &line, time, out)).transpose()?;
        let state = line.status.unwrap_or(State::Online);
        out.push(Entry::status(time, &key, Status { state, reason: line.reason }));
        out.extend(reading.filter(|_| state == State::Online).map(|reading| Entry::reading(time, reading)));
        if let Some(kind) = &line.kind {
            let event = Event::new(kind, line.severity.unwrap_or(Severity::Info), json!(line.data.unwrap_or_default()));
            out.push(Entry::event(time, &key, event));
        }
        Ok(())
    }
}

impl Device {
    fn read(
        &mut self,
        key: &DeviceKey,
        given: &Map<String, Json>,
        line: &Line,
        time: Timestamp,
        out: &mut Vec<Entry>,
    ) -> Result<Reading, String> {
        let mut signals: Vec<(&String, &Json)> = given.iter().collect();
        signals.sort_by_key(|(name, _)| *name);
        let (mut columns, mut values, mut changes) = (Vec::new(), Vec::new(), Vec::new());
        for (name, json) in signals {
            check_name(name)?;
            if json.is_array() || json.is_object() {
                return Err(format!("the value of {name:?} must be a number, boolean, text or null"));
            }
            let value = line.quality.get(name).map_or_else(|| Value::from_json(json), |reason| Value::missing(reason));
            let known = self.meta.signals.get(name);
            // A unit holds until another is given.
            let unit = line.units.get(name).or(known.and_then(|known| known.unit.as_ref())).cloned();
            let value_type = value.value_type().or(known.map(|known| known.value_type)).unwrap_or_default();
            if known.is_none_or(|known| (&known.unit, known.value_type) != (&unit, value_type)) {
                changes.push((name.clone(), SignalMeta::new(name, value_type, unit.as_deref())));
            }
            columns.push(Column { name: name.clone(), unit });
            values.push(value);
        }
        let known = self.layouts.iter().find(|layout| layout.columns == columns).cloned();
        let added = changes.iter().filter(|(name, _)| !self.meta.signals.contains_key(name)).count();
        if self.meta.signals.len() + added > LIMIT || (known.is_none() && self.layouts.len() == LIMIT) {
            return Err(format!("a device has at most {LIMIT} signals, in as many combinations"));
        }
        let layout = known.unwrap_or_else(|| {
            let layout = Arc::new(Layout { device: key.clone(), source: String::new(), columns });
            self.layouts.push(layout.clone());
            layout
        });
        if !changes.is_empty() {
            self.meta.signals.extend(changes);
            out.push(Entry::meta(time, key, self.meta.clone()));
        }
        Ok(Reading { layout, values })
    }
}

#[cfg(test)]
mod tests {
    use fieldtap_model::{Record, RecordId};
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const LINE: &str = r#"{"device":"tank","values":{"level":1.50,"full":null},"units":{"level":"m"},"kind":"note"}"#;

    fn messages(translator: &mut Translator, line: &str) -> Result<Vec<Json>, String> {
        let mut out = Vec::new();
        let result = translator.translate(line.as_bytes(), Timestamp::now(), &mut out);
        assert!(result.is_ok() || out.is_empty());
        result.map(|()| out.into_iter().map(|entry| json!(Record::new(RecordId { run: 1, seq: 1 }, entry))).collect())
    }

    #[test]
    fn a_line_gives_meta_status_reading_and_event_and_its_unit_holds() {
        let mut translator = Translator::new("c");
        let first = messages(&mut translator, &format!("\u{feff}{LINE}\r")).unwrap();
        assert_eq!((&first[0]["signals"]["level"]["unit"], &first[1]["status"]), (&json!("m"), &json!("online")));
        assert_eq!((&first[2]["values"], &first[3]["kind"]), (&json!({"full": null, "level": 1.5}), &json!("note")));
        assert_eq!(messages(&mut translator, r#"{"device":"tank","values":{"level":2}}"#).unwrap().len(), 2);
    }

    #[test]
    fn a_program_cannot_grow_memory_by_making_up_names() {
        let mut translator = Translator::new("c");
        let mut taken =
            |line: fn(usize) -> String| (0..999).filter(|n| messages(&mut translator, &line(*n)).is_ok()).count();
        assert_eq!(taken(|n| format!(r#"{{"values":{{"s{n}":1}}}}"#)), LIMIT);
        assert_eq!(taken(|n| format!(r#"{{"device":"d{n}","status":"offline"}}"#)), LIMIT - 1);
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_line_that_is_cut_short_gives_nothing(cut in 1..LINE.len()) {
            prop_assert!(messages(&mut Translator::new("c"), &LINE[..cut]).is_err());
        }
    }
}
