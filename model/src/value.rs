//! One measured value, or the reason why there is none.

use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize, Serializer};

#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Bool(bool),
    /// `digits` divided by ten to the power of `scale`. Integers stay exact and keep the device's resolution.
    Decimal {
        digits: i64,
        scale: u8,
    },
    /// An integer that `Decimal` cannot hold.
    Unsigned(u64),
    /// Apart from `Float64`, so that 0.1 does not print as 0.10000000149011612.
    Float32(f32),
    Float64(f64),
    Text(String),
    /// No value, with the reason: a special code such as `OL`, or `invalid`, `offline`, `unreachable`.
    Missing(Arc<str>),
}

/// What a signal's values are in JSON.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ValueType {
    Boolean,
    #[default]
    Number,
    Text,
}

impl Value {
    pub fn integer(digits: i64) -> Self {
        Self::Decimal { digits, scale: 0 }
    }

    pub fn missing(reason: &str) -> Self {
        Self::Missing(reason.into())
    }

    /// A number keeps the digits that it was written with. Null is `invalid`, and a list or object is its JSON text.
    pub fn from_json(json: &serde_json::Value) -> Self {
        use serde_json::Value as Json;
        match json {
            Json::Null => Self::missing("invalid"),
            Json::Bool(on) => Self::Bool(*on),
            Json::Number(number) => {
                let text = number.to_string();
                let (whole, fraction) = text.split_once('.').unwrap_or((&text, ""));
                // With more digits a decimal might not read back as the same double.
                let is_exact = fraction.is_empty() || whole.len() + fraction.len() <= 15;
                match (format!("{whole}{fraction}").parse(), number.as_u64()) {
                    (Ok(digits), _) if is_exact => Self::Decimal { digits, scale: fraction.len() as u8 },
                    (_, Some(large)) => Self::Unsigned(large),
                    _ => number.as_f64().map_or_else(|| Self::missing("invalid"), Self::Float64),
                }
            }
            Json::String(text) => Self::Text(text.clone()),
            other => Self::Text(other.to_string()),
        }
    }

    /// `None` where there is no value.
    pub fn value_type(&self) -> Option<ValueType> {
        match self {
            Self::Bool(_) => Some(ValueType::Boolean),
            Self::Text(_) => Some(ValueType::Text),
            Self::Missing(_) => None,
            _ => Some(ValueType::Number),
        }
    }

    /// The value as a number; a boolean is 0 or 1.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Bool(on) => Some(u8::from(on).into()),
            // Both operands are exact, so the quotient is the double nearest to the decimal and prints as it.
            Self::Decimal { digits, scale } => Some(digits as f64 / 10f64.powi(scale.into())),
            Self::Unsigned(number) => Some(number as f64),
            Self::Float32(number) => widened(number),
            Self::Float64(number) => Some(number),
            Self::Text(_) | Self::Missing(_) => None,
        }
    }

    /// Why there is no value.
    pub fn quality(&self) -> Option<&str> {
        match self {
            Self::Missing(reason) => Some(reason),
            _ => None,
        }
    }
}

/// The double of the short decimal that a float stands for.
fn widened(number: f32) -> Option<f64> {
    let wide = f64::from(number);
    // Within this range the powers of ten are exact. Beyond it, printing is slower and as right.
    if !(1e-13..1e6).contains(&wide.abs()) {
        return if number == 0.0 { Some(wide) } else { number.to_string().parse().ok() };
    }
    let whole_digits = wide.abs().log10().floor() as i32 + 1;
    let rounded = |digits: i32| (wide * 10f64.powi(digits - whole_digits)).round() / 10f64.powi(digits - whole_digits);
    (6..=9).map(rounded).find(|short| *short as f32 == number).or(Some(wide))
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Bool(on) => serializer.serialize_bool(*on),
            Self::Decimal { digits, scale: 0 } => serializer.serialize_i64(*digits),
            Self::Unsigned(number) => serializer.serialize_u64(*number),
            Self::Text(text) => serializer.serialize_str(text),
            _ => self.as_f64().serialize(serializer),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(on) => on.fmt(f),
            Self::Decimal { digits, scale } => {
                let scale = usize::from(*scale);
                let all = format!("{:0width$}", digits.unsigned_abs(), width = scale + 1);
                let (whole, fraction) = all.split_at(all.len() - scale);
                let sign = if *digits < 0 { "-" } else { "" };
                write!(f, "{sign}{whole}{}{fraction}", if scale > 0 { "." } else { "" })
            }
            Self::Unsigned(number) => number.fmt(f),
            Self::Float32(number) => number.fmt(f),
            Self::Float64(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Missing(reason) => write!(f, "no value ({reason})"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_print_at_the_resolution_of_the_device() {
        for (value, json, text) in [
            (Value::Decimal { digits: 242, scale: 1 }, "24.2", "24.2"),
            (Value::Decimal { digits: -75, scale: 4 }, "-0.0075", "-0.0075"),
            (Value::Decimal { digits: 7550, scale: 2 }, "75.5", "75.50"),
            (Value::integer(i64::MIN), "-9223372036854775808", "-9223372036854775808"),
            (Value::Float32(0.1), "0.1", "0.1"),
            (Value::missing("OL"), "null", "no value (OL)"),
        ] {
            assert_eq!(serde_json::to_string(&value).unwrap(), json);
            assert_eq!(value.to_string(), text);
        }
    }

    #[test]
    fn a_float_widens_to_its_shortest_decimal() {
        for number in (0..0x7F00_0000).step_by(99_991).map(f32::from_bits) {
            let (wide, shortest) = (Value::Float32(number).as_f64().unwrap(), format!("{number:e}"));
            assert_eq!((wide as f32, format!("{wide:e}").len()), (number, shortest.len()));
        }
    }

    #[test]
    fn json_comes_back_as_it_was() {
        for text in ["24.2", "-0.5", "7", "1e-7", "1.5e+300", "0.30000000000000004", "18446744073709551615", "\"a\""] {
            assert_eq!(serde_json::to_string(&Value::from_json(&text.parse().unwrap())).unwrap(), text);
        }
    }

    #[test]
    fn every_decimal_is_the_double_that_its_text_reads_as() {
        for digits in (-100_000..100_000).step_by(37) {
            for scale in 0..=18 {
                let value = Value::Decimal { digits, scale };
                assert_eq!(value.as_f64(), value.to_string().parse().ok());
            }
        }
    }
}
