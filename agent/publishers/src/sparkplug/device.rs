//! The metrics of one device: what its birth declares, and its newest values.

use std::collections::BTreeMap;

use fieldtap_model::{DeviceMeta, Reading, Timestamp, Value, ValueType};

use super::payload::{DataType, Datum, Metric};

/// A double holds every integer up to this.
const EXACT: u64 = 1 << 53;

#[derive(Default)]
pub struct Device {
    signals: BTreeMap<String, Signal>,
    /// Unplugged or unreachable.
    pub is_gone: bool,
    /// Hosts have a birth, and no death after it.
    pub is_born: bool,
    /// The last birth still holds.
    pub is_declared: bool,
}

struct Signal {
    alias: u64,
    datatype: DataType,
    unit: Option<String>,
    newest: Option<(Timestamp, Value)>,
    /// A part of the identity, which no reading renews.
    is_constant: bool,
}

/// Aliases are unique within the node, and none is used for a second metric.
#[derive(Default)]
pub struct Aliases(u64);

impl Aliases {
    pub const EVENT: u64 = 1;

    fn take(&mut self) -> u64 {
        self.0 += 1;
        Self::EVENT + self.0
    }
}

/// `None` if the type cannot hold the value exactly.
fn datum(datatype: DataType, value: &Value) -> Option<Datum> {
    match (datatype, value) {
        (DataType::Boolean, Value::Bool(on)) => Some(Datum::Boolean(*on)),
        (DataType::String, Value::Text(text)) => Some(Datum::Text(text.clone())),
        (DataType::Int64, Value::Decimal { digits, scale: 0 }) => Some(Datum::Long(digits.cast_unsigned())),
        (DataType::UInt64, Value::Decimal { digits, scale: 0 }) => u64::try_from(*digits).ok().map(Datum::Long),
        (DataType::UInt64, Value::Unsigned(number)) => Some(Datum::Long(*number)),
        (DataType::Double, Value::Decimal { digits, scale: 0 }) if digits.unsigned_abs() > EXACT => None,
        (DataType::Double, Value::Bool(_) | Value::Unsigned(_)) => None,
        (DataType::Double, _) => value.as_f64().map(Datum::Double),
        _ => None,
    }
}

impl Signal {
    fn metric(&self, time: Timestamp, value: Option<&Value>) -> Metric {
        let metric = Metric::new(time, value.and_then(|value| datum(self.datatype, value)));
        Metric { alias: Some(self.alias), ..metric }.with_property("reason", value.and_then(Value::quality))
    }
}

impl Device {
    fn declare(&mut self, name: &str, datatype: DataType, unit: &Option<String>, aliases: &mut Aliases) {
        let alias = self.signals.get(name).map_or_else(|| aliases.take(), |signal| signal.alias);
        let signal = Signal { alias, datatype, unit: unit.clone(), newest: None, is_constant: false };
        self.signals.insert(name.to_owned(), signal);
        self.is_declared = false;
    }

    pub fn describe(
        &mut self,
        time: Timestamp,
        meta: &DeviceMeta,
        takes: impl Fn(&str) -> bool,
        aliases: &mut Aliases,
    ) {
        self.is_declared = false;
        self.signals.retain(|name, signal| signal.is_constant || meta.signals.contains_key(name));
        for (name, signal) in meta.signals.iter().filter(|(name, _)| takes(name)) {
            let types: &[DataType] = match signal.value_type {
                ValueType::Boolean => &[DataType::Boolean],
                ValueType::Number => &[DataType::Double, DataType::Int64, DataType::UInt64],
                ValueType::Text => &[DataType::String],
            };
            if !self.signals.get(name).is_some_and(|old| old.unit == signal.unit && types.contains(&old.datatype)) {
                self.declare(name, types[0], &signal.unit, aliases);
            }
        }
        let identity = &meta.identity;
        for (name, text) in [
            ("Properties/Vendor", &identity.vendor),
            ("Properties/Product", &identity.product),
            ("Properties/Serial", &identity.serial),
            ("Properties/Firmware", &identity.firmware),
        ] {
            let Some(text) = text else {
                self.signals.remove(name);
                continue;
            };
            self.declare(name, DataType::String, &None, aliases);
            if let Some(signal) = self.signals.get_mut(name) {
                (signal.newest, signal.is_constant) = (Some((time, Value::Text(text.clone()))), true);
            }
        }
    }

    /// The metrics of a DDATA. A signal that is new, or has another type or unit, calls for a birth first.
    pub fn read(&mut self, time: Timestamp, reading: &Reading, aliases: &mut Aliases) -> Vec<Metric> {
        let mut metrics = Vec::with_capacity(reading.values.len());
        for (column, value) in reading.signals() {
            let holds = |datatype: &DataType| value.quality().is_some() || datum(*datatype, value).is_some();
            let known = self.signals.get(&column.name);
            if !known.is_some_and(|signal| signal.unit == column.unit && holds(&signal.datatype)) {
                let all = [DataType::Double, DataType::Boolean, DataType::String, DataType::Int64, DataType::UInt64];
                let datatype = known.map(|signal| signal.datatype).into_iter().chain(all).find(holds);
                self.declare(&column.name, datatype.unwrap_or(DataType::Double), &column.unit, aliases);
            }
            if let Some(signal) = self.signals.get_mut(&column.name) {
                metrics.push(signal.metric(time, Some(value)));
                signal.newest = Some((time, value.clone()));
            }
        }
        metrics
    }

    /// So that the next birth shows no value from before the device left.
    pub fn forget_values(&mut self) {
        self.signals.values_mut().filter(|signal| !signal.is_constant).for_each(|signal| signal.newest = None);
    }

    pub fn needs_birth(&self) -> bool {
        !(self.is_gone || self.signals.is_empty() || (self.is_born && self.is_declared))
    }

    /// Hosts take the values of a birth for current, so those from the backlog are left null.
    pub fn birth(&self, is_live: bool) -> Vec<Metric> {
        let now = Timestamp::now();
        let declare = |(name, signal): (&String, &Signal)| {
            let metric = match signal.newest.as_ref().filter(|_| is_live || signal.is_constant) {
                Some((time, value)) => signal.metric(*time, Some(value)),
                None => signal.metric(now, None),
            };
            metric.declared(name, signal.datatype).with_property("engUnit", signal.unit.as_deref())
        };
        self.signals.iter().map(declare).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fieldtap_model::{Column, DeviceKey, Layout};

    use super::*;

    #[test]
    fn a_value_that_its_declared_type_cannot_hold_calls_for_a_new_birth() {
        let (mut device, mut aliases) = (Device::default(), Aliases::default());
        for (value, unit, birth, sent) in [
            (Value::Decimal { digits: 242, scale: 1 }, "°C", Some(DataType::Double), Some(Datum::Double(24.2))),
            (Value::integer(7), "°C", None, Some(Datum::Double(7.0))),
            (Value::missing("OL"), "°C", None, None),
            (Value::integer(7), "°F", Some(DataType::Double), Some(Datum::Double(7.0))),
            (Value::integer(i64::MIN + 1), "°F", Some(DataType::Int64), Some(Datum::Long((1 << 63) + 1))),
            (Value::Unsigned(u64::MAX), "°F", Some(DataType::UInt64), Some(Datum::Long(u64::MAX))),
            (Value::integer(0), "°F", None, Some(Datum::Long(0))),
            (Value::Bool(false), "°F", Some(DataType::Boolean), Some(Datum::Boolean(false))),
        ] {
            let columns = vec![Column { name: "x".into(), unit: Some(unit.into()) }];
            let layout = Arc::new(Layout { device: DeviceKey::new("c", "d"), source: String::new(), columns });
            let metrics = device.read(Timestamp::now(), &Reading { layout, values: vec![value] }, &mut aliases);
            assert_eq!((metrics[0].alias, metrics[0].is_null, &metrics[0].value), (Some(2), sent.is_none(), &sent));
            let declared = device.birth(true)[0].datatype.filter(|_| device.needs_birth());
            assert_eq!(declared, birth.map(|datatype| datatype as u32));
            assert!(device.birth(false)[0].is_null);
            (device.is_born, device.is_declared) = (true, true);
        }
    }
}
