//! The part of Sparkplug B's protobuf schema that an edge node needs.

use fieldtap_model::Timestamp;
use prost::{Message, Oneof};

pub const REBIRTH: &str = "Node Control/Rebirth";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DataType {
    Int64 = 4,
    UInt64 = 8,
    Double = 10,
    Boolean = 11,
    String = 12,
}

#[derive(Clone, PartialEq, Message)]
pub struct Payload {
    #[prost(uint64, optional, tag = "1")]
    pub timestamp: Option<u64>,
    #[prost(message, repeated, tag = "2")]
    pub metrics: Vec<Metric>,
    #[prost(uint64, optional, tag = "3")]
    pub seq: Option<u64>,
}

#[derive(Clone, PartialEq, Message)]
pub struct Metric {
    #[prost(string, optional, tag = "1")]
    pub name: Option<String>,
    #[prost(uint64, optional, tag = "2")]
    pub alias: Option<u64>,
    #[prost(uint64, optional, tag = "3")]
    pub timestamp: Option<u64>,
    #[prost(uint32, optional, tag = "4")]
    pub datatype: Option<u32>,
    #[prost(bool, tag = "5")]
    pub is_historical: bool,
    #[prost(bool, tag = "7")]
    pub is_null: bool,
    #[prost(message, optional, tag = "9")]
    pub properties: Option<PropertySet>,
    #[prost(oneof = "Datum", tags = "11, 13, 14, 15")]
    pub value: Option<Datum>,
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Datum {
    #[prost(uint64, tag = "11")]
    Long(u64),
    #[prost(double, tag = "13")]
    Double(f64),
    #[prost(bool, tag = "14")]
    Boolean(bool),
    #[prost(string, tag = "15")]
    Text(String),
}

#[derive(Clone, PartialEq, Message)]
pub struct PropertySet {
    #[prost(string, repeated, tag = "1")]
    keys: Vec<String>,
    #[prost(message, repeated, tag = "2")]
    values: Vec<PropertyValue>,
}

#[derive(Clone, PartialEq, Message)]
struct PropertyValue {
    #[prost(uint32, tag = "1")]
    datatype: u32,
    #[prost(string, optional, tag = "8")]
    text: Option<String>,
}

pub fn millis(time: Timestamp) -> u64 {
    u64::try_from(time.micros() / 1000).unwrap_or_default()
}

impl Metric {
    pub fn new(time: Timestamp, value: Option<Datum>) -> Self {
        Self { timestamp: Some(millis(time)), is_null: value.is_none(), value, ..Self::default() }
    }

    /// As a birth has it.
    pub fn declared(self, name: &str, datatype: DataType) -> Self {
        Self { name: Some(name.to_owned()), datatype: Some(datatype as u32), ..self }
    }

    pub fn with_property(mut self, key: &str, text: Option<&str>) -> Self {
        if let Some(text) = text {
            let set = self.properties.get_or_insert_default();
            set.keys.push(key.to_owned());
            set.values.push(PropertyValue { datatype: DataType::String as u32, text: Some(text.to_owned()) });
        }
        self
    }
}

pub fn asks_for_rebirth(command: &[u8]) -> bool {
    let asks = |metric: &Metric| metric.name.as_deref() == Some(REBIRTH) && metric.value == Some(Datum::Boolean(true));
    Payload::decode(command).is_ok_and(|payload| payload.metrics.iter().any(asks))
}
