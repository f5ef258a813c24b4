//! The items that make up a submodule's cyclic data.

use fieldtap_model::{Value, ValueType, hex};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Boolean,
    Unsigned,
    Signed,
    Float,
    Text,
    /// Also each type that is not decoded.
    Octets,
}

impl Format {
    /// With the length, if the type fixes it.
    pub fn of(data_type: &str) -> (Self, Option<usize>) {
        let (format, length) = match data_type {
            "Boolean" => (Self::Boolean, 1),
            "Unsigned8" => (Self::Unsigned, 1),
            "Unsigned16" => (Self::Unsigned, 2),
            "Unsigned32" => (Self::Unsigned, 4),
            "Unsigned64" => (Self::Unsigned, 8),
            "Integer8" => (Self::Signed, 1),
            "Integer16" => (Self::Signed, 2),
            "Integer32" => (Self::Signed, 4),
            "Integer64" => (Self::Signed, 8),
            "Float32" => (Self::Float, 4),
            "Float64" => (Self::Float, 8),
            "Unsigned8+Unsigned8" => (Self::Octets, 2),
            "OctetString2+Unsigned8" => (Self::Octets, 3),
            "Float32+Status8" | "Float32+Unsigned8" => (Self::Octets, 5),
            "VisibleString" => return (Self::Text, None),
            _ => return (Self::Octets, None),
        };
        (format, Some(length))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Item {
    pub name: String,
    pub format: Format,
    pub length: usize,
    /// The named bits of a byte. If there are any, they stand in for it.
    pub bits: Vec<(u8, String)>,
}

impl Item {
    pub fn octets(name: &str, length: usize) -> Self {
        Self { name: name.to_owned(), format: Format::Octets, length, bits: Vec::new() }
    }

    pub fn signals(&self) -> Vec<(&str, ValueType)> {
        let value_type = match self.format {
            _ if !self.bits.is_empty() => {
                return self.bits.iter().map(|(_, name)| (name.as_str(), ValueType::Boolean)).collect();
            }
            Format::Boolean => ValueType::Boolean,
            Format::Unsigned | Format::Signed | Format::Float => ValueType::Number,
            Format::Text | Format::Octets => ValueType::Text,
        };
        vec![(&self.name, value_type)]
    }

    /// Appends a value for each signal. `data` has the item's length, or is the quality that says why there is none.
    pub fn decode(&self, data: Result<&[u8], &str>, values: &mut Vec<Value>) {
        let data = match data {
            Ok(data) => data,
            Err(quality) => return values.extend(std::iter::repeat_n(Value::missing(quality), self.bits.len().max(1))),
        };
        let number = data.iter().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
        if !self.bits.is_empty() {
            return values.extend(self.bits.iter().map(|(bit, _)| Value::Bool(number >> bit & 1 == 1)));
        }
        let (single, double) = (f32::from_bits(number as u32), f64::from_bits(number));
        values.push(match (self.format, self.length) {
            (Format::Boolean, _) => Value::Bool(number != 0),
            (Format::Unsigned, _) => number.try_into().map_or(Value::Unsigned(number), Value::integer),
            (Format::Signed, length) => Value::integer((number << (64 - 8 * length)) as i64 >> (64 - 8 * length)),
            (Format::Float, 4) if single.is_finite() => Value::Float32(single),
            (Format::Float, 8) if double.is_finite() => Value::Float64(double),
            (Format::Float, _) => Value::missing("invalid"),
            (Format::Text, _) => Value::Text(crate::wire::text(data)),
            (Format::Octets, _) => Value::Text(hex::encode(data)),
        });
    }
}
