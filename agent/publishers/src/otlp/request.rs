//! Readings as an OTLP request.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use fieldtap_model::{Body, Column, DeviceKey, DeviceMeta, Record, Value};
use opentelemetry_proto::tonic::{
    collector::metrics::v1::ExportMetricsServiceRequest,
    common::v1::{AnyValue, InstrumentationScope, KeyValue, any_value},
    metrics::v1::{
        DataPointFlags, Gauge, Metric, NumberDataPoint, ResourceMetrics, ScopeMetrics, metric::Data, number_data_point,
    },
    resource::v1::Resource,
};
use prost::Message;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The signals of a record that become points. A gauge cannot hold text.
pub fn points(record: &Record) -> impl Iterator<Item = (&Column, &Value)> {
    record
        .reading()
        .into_iter()
        .flat_map(|reading| reading.signals())
        .filter(|(_, value)| !matches!(value, Value::Text(_)))
}

pub struct Encoder {
    resource: Resource,
    metas: HashMap<DeviceKey, Arc<DeviceMeta>>,
}

impl Encoder {
    /// The devices' labels come from their `states`.
    pub fn new(agent: &str, states: Vec<Arc<Record>>) -> Self {
        let meta = |record: Arc<Record>| match &record.body {
            Body::Meta(meta) => Some((record.device.clone(), meta.clone())),
            _ => None,
        };
        let service = [("service.name", "fieldtap"), ("service.instance.id", agent), ("service.version", VERSION)];
        Self {
            resource: Resource { attributes: service.map(attribute).into(), ..Default::default() },
            metas: states.into_iter().filter_map(meta).collect(),
        }
    }

    pub fn encode(&self, records: &[Arc<Record>]) -> Vec<u8> {
        let mut by_unit: BTreeMap<&str, Vec<NumberDataPoint>> = BTreeMap::new();
        for record in records {
            let device = &record.device;
            let own = self.metas.get(device).into_iter().flat_map(|meta| &meta.labels);
            let own = own.map(|(name, text)| (name.as_str(), text.as_str()));
            for (column, value) in points(record) {
                let (unit, number) = (column.unit.as_deref().unwrap_or_default(), value.as_f64());
                let fixed = [
                    ("connector", device.connector()),
                    ("device", device.device()),
                    ("signal", column.name.as_str()),
                    ("unit", unit),
                ];
                let labels = fixed.into_iter().chain(own.clone()).filter(|(_, text)| !text.is_empty());
                by_unit.entry(unit).or_default().push(NumberDataPoint {
                    attributes: labels.map(attribute).collect(),
                    time_unix_nano: u64::try_from(record.time.micros()).unwrap_or(0).saturating_mul(1000),
                    value: number.map(number_data_point::Value::AsDouble),
                    flags: if number.is_some() { 0 } else { DataPointFlags::NoRecordedValueMask as u32 },
                    ..Default::default()
                });
            }
        }
        let metric = |(unit, data_points)| Metric {
            name: "fieldtap_value".to_owned(),
            description: "The value of a signal. A boolean is 0 or 1.".to_owned(),
            unit: ucum(unit),
            data: Some(Data::Gauge(Gauge { data_points })),
            ..Default::default()
        };
        let scope = InstrumentationScope { name: "fieldtap".into(), version: VERSION.into(), ..Default::default() };
        let metrics = by_unit.into_iter().map(metric).collect();
        let resource_metrics = vec![ResourceMetrics {
            resource: Some(self.resource.clone()),
            scope_metrics: vec![ScopeMetrics { scope: Some(scope), metrics, ..Default::default() }],
            ..Default::default()
        }];
        ExportMetricsServiceRequest { resource_metrics }.encode_to_vec()
    }
}

fn attribute((key, text): (&str, &str)) -> KeyValue {
    let value = AnyValue { value: Some(any_value::Value::StringValue(text.to_owned())) };
    KeyValue { key: key.to_owned(), value: Some(value), ..Default::default() }
}

/// OTLP wants units in the ASCII spelling of UCUM.
fn ucum(unit: &str) -> String {
    let spellings =
        [("°C", "Cel"), ("°F", "[degF]"), ("°", "deg"), ("µ", "u"), ("μ", "u"), ("²", "2"), ("³", "3"), ("Ω", "Ohm")];
    spellings.iter().fold(unit.to_owned(), |unit, (sign, ascii)| unit.replace(sign, ascii))
}
