//! What connectors hand in, and what the log makes of it.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

use crate::{DeviceKey, DeviceMeta, Event, Identity, Status, Timestamp, Value};

/// The signals that are read together, in the order of a reading's values. A device may have several layouts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Layout {
    pub device: DeviceKey,
    /// The type of device, such as `310:706`. The history keeps values of different types apart.
    pub source: String,
    pub columns: Vec<Column>,
}

impl Layout {
    /// The `source` of a device with this identity.
    pub fn source_of(identity: &Identity) -> String {
        identity
            .vendor_id
            .zip(identity.device_id)
            .map(|(vendor, device)| format!("{vendor}:{device}"))
            .unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Column {
    pub name: String,
    pub unit: Option<String>,
}

/// One value for each column of a layout.
#[derive(Clone, Debug, PartialEq)]
pub struct Reading {
    pub layout: Arc<Layout>,
    pub values: Vec<Value>,
}

impl Reading {
    /// A reading that says why there are no values.
    pub fn missing(layout: &Arc<Layout>, reason: &str) -> Self {
        Self { layout: layout.clone(), values: vec![Value::missing(reason); layout.columns.len()] }
    }

    pub fn signals(&self) -> impl Iterator<Item = (&Column, &Value)> + Clone {
        self.layout.columns.iter().zip(&self.values)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Body {
    Reading(Reading),
    Event(Box<Event>),
    Meta(Arc<DeviceMeta>),
    Status(Status),
}

impl Body {
    /// The last part of its topic.
    pub fn channel(&self) -> &'static str {
        match self {
            Self::Reading(_) => "data",
            Self::Event(_) => "event",
            Self::Meta(_) => "meta",
            Self::Status(_) => "status",
        }
    }

    /// Whether it holds until the next of its kind, so that brokers retain it.
    pub fn is_state(&self) -> bool {
        matches!(self, Self::Meta(_) | Self::Status(_))
    }
}

/// A record that has no id yet.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub time: Timestamp,
    pub device: DeviceKey,
    pub body: Body,
}

impl Entry {
    pub fn reading(time: Timestamp, reading: Reading) -> Self {
        Self { time, device: reading.layout.device.clone(), body: Body::Reading(reading) }
    }

    pub fn event(time: Timestamp, device: &DeviceKey, event: Event) -> Self {
        Self { time, device: device.clone(), body: Body::Event(Box::new(event)) }
    }

    pub fn meta(time: Timestamp, device: &DeviceKey, meta: DeviceMeta) -> Self {
        Self { time, device: device.clone(), body: Body::Meta(Arc::new(meta)) }
    }

    pub fn status(time: Timestamp, device: &DeviceKey, status: Status) -> Self {
        Self { time, device: device.clone(), body: Body::Status(status) }
    }
}

/// Prints as `RUN-SEQ`.
///
/// Records are published before they are committed, so after a crash or a restored backup a position can be filled a
/// second time. The random `run` keeps the ids apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct RecordId {
    /// Drawn anew whenever the log is opened.
    pub run: u64,
    /// The position in the log, counted from 1.
    pub seq: u64,
}

impl fmt::Display for RecordId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.run, self.seq)
    }
}

/// Serialises as the message that brokers and the API hand out.
#[derive(Clone, Debug, PartialEq)]
pub struct Record {
    pub id: RecordId,
    pub time: Timestamp,
    pub device: DeviceKey,
    pub body: Body,
}

impl Record {
    pub fn new(id: RecordId, entry: Entry) -> Self {
        Self { id, time: entry.time, device: entry.device, body: entry.body }
    }

    pub fn reading(&self) -> Option<&Reading> {
        if let Body::Reading(reading) = &self.body { Some(reading) } else { None }
    }
}
