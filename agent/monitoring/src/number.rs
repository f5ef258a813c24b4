//! Numbers as people type them.

use std::borrow::Cow;

use serde::{Deserialize, Deserializer, de};

/// A finite number, given as such or as text with a decimal point or comma.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Number(pub f64);

pub fn parse(text: &str) -> Result<f64, String> {
    let plain = text.trim().replace('−', "-");
    if let Some((whole, fraction)) = plain.split_once(',') {
        let digits = whole.trim_start_matches(['-', '+']);
        let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());
        let may_be_thousands = (1..=3).contains(&digits.len()) && !digits.starts_with('0') && fraction.len() == 3;
        if may_be_thousands && is_digits(digits) && is_digits(fraction) {
            return Err(format!("{text:?} is ambiguous; write {whole}{fraction} or {whole}.{fraction}"));
        }
    }
    let number = plain.replace(',', ".").parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| format!("{text:?} is no number; write it as 1200.5 or \"1200,5\", without a unit"))
}

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Any;
        impl de::Visitor<'_> for Any {
            type Value = f64;

            fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.write_str("a number")
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<f64, E> {
                Ok(number as f64)
            }

            fn visit_u64<E: de::Error>(self, number: u64) -> Result<f64, E> {
                Ok(number as f64)
            }

            fn visit_f64<E: de::Error>(self, number: f64) -> Result<f64, E> {
                if number.is_finite() { Ok(number) } else { Err(E::custom("it must be a finite number")) }
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<f64, E> {
                parse(text).map_err(E::custom)
            }
        }
        deserializer.deserialize_any(Any).map(Self)
    }
}

impl schemars::JsonSchema for Number {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Number".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": ["number", "string"]})
    }
}

/// The number to so many significant digits, which drops the noise of binary arithmetic.
pub fn rounded(number: f64, digits: usize) -> f64 {
    format!("{number:.*e}", digits - 1).parse().unwrap_or(number)
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn a_decimal_comma_is_understood_and_what_may_be_thousands_is_refused() {
        for (text, number) in
            [("60,5", 60.5), (" −0,125", -0.125), ("1234,567", 1234.567), ("1.200", 1.2), ("1e3", 1e3)]
        {
            assert_eq!(parse(text), Ok(number));
        }
        assert!(parse("1,200").unwrap_err().contains("write 1200 or 1.200"));
        for text in ["1.200,5", "1,200.5", "1,2,3", "60 °C", "NaN", "inf", ""] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
