//! The `format` of an element, and the numbers that are written by it.

use serde::Deserialize;
use serde_json::Value as Json;

use super::ByteOrder;

const MAX_WIDTH: usize = 1024;
/// Each element has a copy of the format that it inherits.
const MAX_TEXT: usize = 32;
/// 32 binary digits, or the largest float in fixed notation with its decimals.
const MAX_DIGITS: usize = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Encoding {
    Ascii,
    Binary,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Order {
    Little,
    Big,
    Network,
    BusDepending,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Alignment {
    Left,
    Right,
}

/// `scale` and `offset` are left out: a field is given as the sensor wrote it, in the unit that the user chose.
#[derive(Clone, Debug, Default, Deserialize)]
pub struct Format {
    dataencoding: Option<Encoding>,
    order: Option<Order>,
    width: Option<usize>,
    fill: Option<String>,
    alignment: Option<Alignment>,
    precision: Option<usize>,
    decimalseparator: Option<String>,
    displayformat: Option<String>,
    base: Option<u32>,
}

fn first_byte(text: &Option<String>) -> Option<u8> {
    text.as_ref()?.bytes().next()
}

impl Format {
    pub fn or(&self, outer: &Self) -> Self {
        Self {
            dataencoding: self.dataencoding.or(outer.dataencoding),
            order: self.order.or(outer.order),
            width: self.width.or(outer.width),
            fill: self.fill.clone().or(outer.fill.clone()),
            alignment: self.alignment.or(outer.alignment),
            precision: self.precision.or(outer.precision),
            decimalseparator: self.decimalseparator.clone().or(outer.decimalseparator.clone()),
            displayformat: self.displayformat.clone().or(outer.displayformat.clone()),
            base: self.base.or(outer.base),
        }
    }

    pub fn check(&self) -> Result<(), String> {
        let mut texts = [&self.fill, &self.decimalseparator, &self.displayformat].into_iter().flatten();
        match self.base {
            _ if texts.any(|text| text.len() > MAX_TEXT) => {
                Err(format!("a text in a format may have at most {MAX_TEXT} bytes"))
            }
            _ if self.width > Some(MAX_WIDTH) => Err(format!("the width may be at most {MAX_WIDTH}")),
            None | Some(2 | 8 | 10 | 16) => Ok(()),
            Some(base) => Err(format!("the base must be 2, 8, 10 or 16, and is {base}")),
        }
    }

    pub fn is_binary(&self) -> bool {
        self.dataencoding == Some(Encoding::Binary)
    }

    /// The least that a text takes.
    pub fn width(&self) -> usize {
        self.width.filter(|_| !self.is_binary()).unwrap_or(0)
    }

    fn fill(&self) -> u8 {
        first_byte(&self.fill).unwrap_or(b' ')
    }

    fn is_left(&self) -> bool {
        self.alignment == Some(Alignment::Left)
    }

    pub fn padded(&self, text: &str) -> Vec<u8> {
        let fill = vec![self.fill(); self.width().saturating_sub(text.len())];
        if self.is_left() { [text.as_bytes(), &fill].concat() } else { [&fill, text.as_bytes()].concat() }
    }

    pub fn unpadded<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        let is_fill = |byte: &&u8| **byte == self.fill();
        match self.is_left() {
            _ if text.len() > self.width() => text,
            true => &text[..text.len() - text.iter().rev().take_while(is_fill).count()],
            false => &text[text.iter().take_while(is_fill).count()..],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Signed(usize),
    Unsigned(usize),
    Float,
}

impl Kind {
    pub fn named(name: &str) -> Option<Self> {
        Some(match name {
            "int8" => Self::Signed(1),
            "int16" => Self::Signed(2),
            "int32" => Self::Signed(4),
            "uint8" => Self::Unsigned(1),
            "uint16" => Self::Unsigned(2),
            "uint32" => Self::Unsigned(4),
            "float32" => Self::Float,
            _ => return None,
        })
    }
}

#[derive(Clone, Debug)]
pub struct Number {
    pub kind: Kind,
    pub format: Format,
}

impl Number {
    /// The value at the start of `data`, and its length.
    pub fn binary(&self, data: &[u8], bus: ByteOrder) -> Option<(Json, usize)> {
        let size = if let Kind::Signed(size) | Kind::Unsigned(size) = self.kind { size } else { 4 };
        let is_big = match self.format.order {
            Some(Order::Little) => false,
            Some(Order::Big | Order::Network) => true,
            Some(Order::BusDepending) | None => bus == ByteOrder::Big,
        };
        let (bytes, append) = (data.get(..size)?.iter(), |raw: u32, byte: &u8| raw << 8 | u32::from(*byte));
        let raw = if is_big { bytes.fold(0, append) } else { bytes.rev().fold(0, append) };
        let value = match self.kind {
            Kind::Unsigned(_) => raw.into(),
            Kind::Signed(_) => ((raw << (32 - 8 * size)).cast_signed() >> (32 - 8 * size)).into(),
            // Through text, so that 0.1 stays 0.1.
            Kind::Float => f32::from_bits(raw).to_string().parse::<f64>().ok()?.into(),
        };
        Some((value, size))
    }

    /// The longest number in text at the start of `data`, and its length. A float that is not finite is null.
    pub fn ascii(&self, data: &[u8]) -> Option<(Json, usize)> {
        let format = &self.format;
        let run = |from: usize, limit: usize, fits: &dyn Fn(u8) -> bool| {
            from + data[from..].iter().take(limit).take_while(|byte| fits(**byte)).count()
        };
        let is_sign = |byte| matches!(byte, b'+' | b'-');
        let base = format.base.filter(|_| self.kind != Kind::Float).unwrap_or(10);
        let is_digit = |byte: u8| char::from(byte).is_digit(base);
        let mut start = run(0, MAX_WIDTH, &|byte| byte == b' ' || byte == format.fill());
        // Zero, filled with zeros.
        if start > 0 && is_digit(data[start - 1]) && !data.get(start).copied().is_some_and(is_sign) {
            start -= 1;
        }
        let digits = run(start, 1, &is_sign);
        let mut end = run(digits, MAX_DIGITS, &is_digit);
        let value = if self.kind != Kind::Float {
            i64::from_str_radix(str::from_utf8(&data[start..end]).ok()?, base).ok()?.into()
        } else if [b"nan", b"inf"].iter().any(|word| data[digits..].starts_with(*word)) {
            end = digits + 3;
            Json::Null
        } else {
            let separator = first_byte(&format.decimalseparator).unwrap_or(b'.');
            let precision = format.precision.unwrap_or(6).min(MAX_DIGITS);
            if precision > 0 && data.get(end) == Some(&separator) {
                end = run(end + 1, precision, &is_digit);
            }
            if format.displayformat.as_deref() == Some("scientific") && matches!(data.get(end), Some(b'e' | b'E')) {
                end = run(run(end + 1, 1, &is_sign), 2, &is_digit);
            }
            str::from_utf8(&data[start..end]).ok()?.replace(char::from(separator), ".").parse::<f64>().ok()?.into()
        };
        let filled = if format.is_left() { format.width().saturating_sub(end) } else { 0 };
        Some((value, run(end, filled, &|byte| byte == format.fill())))
    }
}
