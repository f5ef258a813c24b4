//! One item of a plan: where its bits lie and what they mean.

use std::{
    fmt::Write,
    sync::{Arc, LazyLock},
};

use fieldtap_model::{SignalMeta, Value, ValueType, hex};

use crate::{
    bits::Place,
    clock,
    datatype::{Choice, Item, Kind, Raw},
    menu::Display,
    scale::Scale,
};

static NOT_A_NUMBER: LazyLock<Arc<str>> = LazyLock::new(|| "invalid".into());

#[derive(Clone, Debug)]
pub struct Field {
    pub subindex: u8,
    pub place: Place,
    pub kind: Kind,
    pub scale: Option<Scale>,
    /// What may be written, and the labels of an enumeration.
    pub choices: Vec<Choice>,
    /// Codes that stand in place of a measurement, such as "overload".
    pub special: Vec<Choice>,
}

impl Field {
    pub fn new(item: &Item, place: Place, display: &Display, is_measurement: bool) -> Self {
        let all = &item.simple.choices;
        let ranges = || all.iter().filter(|choice| choice.is_range());
        let mut measured: Vec<&Choice> = ranges().filter(|range| range.name.is_none()).collect();
        if measured.is_empty() && *display != Display::default() {
            // A scaled value whose ranges all have names: the widest is the measuring range.
            let width = |range: &&Choice| range.high.as_f64() - range.low.as_f64();
            measured.extend(ranges().max_by(|a, b| width(a).total_cmp(&width(b))));
        }
        // A name beside a measuring range marks a special code. Without such a range, names are an enumeration.
        let is_special = |choice: &Choice| {
            let inside = measured.iter().any(|range| range.contains(choice.low) && range.contains(choice.high));
            is_measurement && !measured.is_empty() && choice.name.is_some() && !inside
        };
        let (special, choices) = all.iter().cloned().partition(is_special);
        Self { subindex: item.subindex, place, kind: item.simple.kind, scale: display.scale.clone(), choices, special }
    }

    pub fn describe(&self, title: &str, unit: Option<&str>) -> SignalMeta {
        let (value_type, unit) = match self.kind {
            Kind::Boolean => (ValueType::Boolean, None),
            Kind::String | Kind::OctetString | Kind::Time => (ValueType::Text, None),
            Kind::TimeSpan => (ValueType::Number, Some("s")),
            Kind::Integer | Kind::UInteger | Kind::Float32 => (ValueType::Number, unit),
        };
        let ranges = self.choices.iter().filter(|choice| choice.is_range());
        let ends = ranges.flat_map(|range| [range.low, range.high]).filter_map(|end| self.scaled(end).as_f64());
        let labels = self.choices.iter().filter(|choice| !choice.is_range());
        let label = |choice: &Choice| Some((self.scaled(choice.low).to_string(), choice.name.as_deref()?.to_owned()));
        SignalMeta {
            subindex: Some(self.subindex),
            min: ends.clone().reduce(f64::min),
            max: ends.reduce(f64::max),
            states: labels.filter_map(label).collect(),
            ..SignalMeta::new(title, value_type, unit)
        }
    }

    pub fn scaled(&self, raw: Raw) -> Value {
        match (raw, &self.scale) {
            (Raw::Integer(raw), _) if self.kind == Kind::Boolean => Value::Bool(raw != 0),
            (Raw::Integer(raw), Some(scale)) => scale.integer(raw),
            (Raw::Integer(raw), None) => i64::try_from(raw).map_or(Value::Unsigned(raw as u64), Value::integer),
            (Raw::Float(raw), scale) => match scale.as_ref().map_or(raw, |scale| scale.apply(raw.into()) as f32) {
                number if number.is_finite() => Value::Float32(number),
                _ => Value::Missing(NOT_A_NUMBER.clone()),
            },
        }
    }

    pub fn raw(&self, data: &[u8]) -> Raw {
        match self.kind {
            Kind::Integer => Raw::Integer(self.place.read_signed(data).into()),
            Kind::Float32 => Raw::Float(f32::from_bits(self.place.read(data) as u32)),
            _ => Raw::Integer(self.place.read(data).into()),
        }
    }

    /// Text reuses the memory of the value that it replaces.
    pub fn decode(&self, data: &[u8], value: &mut Value) {
        *value = match self.kind {
            Kind::Boolean => Value::Bool(self.place.read(data) != 0),
            Kind::Integer | Kind::UInteger | Kind::Float32 => {
                let raw = self.raw(data);
                match self.special.iter().find(|code| code.contains(raw)).and_then(|code| code.name.clone()) {
                    Some(name) => Value::Missing(name),
                    None => self.scaled(raw),
                }
            }
            Kind::TimeSpan => Value::Decimal { digits: clock::span_micros(self.place.read_signed(data)), scale: 6 },
            Kind::String | Kind::OctetString | Kind::Time => {
                let mut text = if let Value::Text(text) = value { std::mem::take(text) } else { String::new() };
                text.clear();
                self.write_text(data, &mut text);
                Value::Text(text)
            }
        };
    }

    fn write_text(&self, data: &[u8], text: &mut String) {
        let bytes = &data[self.place.bytes.clone()];
        match self.kind {
            Kind::OctetString => hex::push(text, bytes),
            Kind::Time => write!(text, "{}", clock::time(self.place.read(data))).unwrap_or_default(),
            _ => text.push_str(&String::from_utf8_lossy(bytes.split(|byte| *byte == 0).next().unwrap_or_default())),
        }
    }
}
