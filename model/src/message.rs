//! The JSON form of a record.

use serde::{Serialize, Serializer};

use crate::{Body, Reading, Record, RecordId, Timestamp};

#[derive(Serialize)]
struct Message<'a, T> {
    id: RecordId,
    time: Timestamp,
    connector: &'a str,
    device: &'a str,
    #[serde(flatten)]
    body: T,
}

#[derive(Serialize)]
struct Data<'a> {
    values: Values<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    quality: Option<Qualities<'a>>,
}

struct Values<'a>(&'a Reading);

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.signals().map(|(column, value)| (&column.name, value)))
    }
}

struct Qualities<'a>(&'a Reading);

impl Serialize for Qualities<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.signals().filter_map(|(column, value)| Some((&column.name, value.quality()?))))
    }
}

impl Serialize for RecordId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl Record {
    fn message<T>(&self, body: T) -> Message<'_, T> {
        Message { id: self.id, time: self.time, connector: self.device.connector(), device: self.device.device(), body }
    }
}

impl Serialize for Record {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.body {
            Body::Reading(reading) => {
                let quality = reading.values.iter().any(|v| v.quality().is_some()).then_some(Qualities(reading));
                self.message(Data { values: Values(reading), quality }).serialize(serializer)
            }
            Body::Event(event) => self.message(event).serialize(serializer),
            Body::Meta(meta) => self.message(meta).serialize(serializer),
            Body::Status(status) => self.message(status).serialize(serializer),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use crate::*;

    fn json(entry: Entry) -> String {
        let text = serde_json::to_string(&Record::new(RecordId { run: 0xAB, seq: 7 }, entry)).unwrap();
        let head =
            r#"{"id":"00000000000000ab-7","time":"2026-03-02T10:00:00.123Z","connector":"press","device":"oil","#;
        text.strip_prefix(head).unwrap().to_owned()
    }

    #[test]
    fn messages_are_spelled_as_documented() {
        let time = "2026-03-02T10:00:00.123Z".parse().unwrap();
        let device = DeviceKey::new("press", "oil");
        let columns = ["temperature", "out1"].map(|name| Column { name: name.into(), unit: None }).into();
        let layout = Arc::new(Layout { device: device.clone(), source: String::new(), columns });
        let reading = |first| {
            json(Entry::reading(time, Reading { layout: layout.clone(), values: vec![first, Value::Bool(true)] }))
        };

        assert_eq!(reading(Value::Decimal { digits: 242, scale: 1 }), r#""values":{"temperature":24.2,"out1":true}}"#);
        assert_eq!(
            reading(Value::missing("OL")),
            r#""values":{"temperature":null,"out1":true},"quality":{"temperature":"OL"}}"#
        );
        let event = Event::new("tag_read", Severity::Info, serde_json::json!({"uid": "D32374BA"}));
        assert_eq!(
            json(Entry::event(time, &device, event)),
            r#""kind":"tag_read","severity":"info","data":{"uid":"D32374BA"}}"#
        );
        assert_eq!(json(Entry::status(time, &device, Status::ONLINE)), r#""status":"online"}"#);
    }
}
