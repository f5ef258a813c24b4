//! The numbers, texts and values that stored data is made of.

use fieldtap_model::Value;

use crate::{Error, Result};

pub fn put(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

pub fn put_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    put(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

pub fn zigzag(number: i64) -> u64 {
    (number << 1 ^ number >> 63) as u64
}

#[inline]
pub fn unzigzag(number: u64) -> i64 {
    (number >> 1) as i64 ^ -((number & 1) as i64)
}

/// Appends a checksum, since SQLite does not notice a flipped bit within a value.
pub fn seal(data: &mut Vec<u8>) {
    let checksum = crc32fast::hash(data);
    data.extend(checksum.to_le_bytes());
}

// A value starts with a number. An even one is twice the step from the value before; an odd one is one of these.
const FALSE: u64 = 1;
const TRUE: u64 = 3;
const DECIMAL: u64 = 5;
const UNSIGNED: u64 = 7;
const FLOAT32: u64 = 9;
const FLOAT64: u64 = 11;
const TEXT: u64 = 13;
const MISSING: u64 = 15;

pub fn put_value(out: &mut Vec<u8>, value: &Value, before: Option<&Value>) {
    let step = match (value, before) {
        (Value::Decimal { digits, scale }, Some(Value::Decimal { digits: from, scale: same })) if scale == same => {
            zigzag(digits.wrapping_sub(*from)).checked_mul(2)
        }
        // Floats that compare equal may differ in their sign.
        (Value::Float32(_) | Value::Float64(_), _) => None,
        _ => (Some(value) == before).then_some(0),
    };
    if let Some(step) = step {
        return put(out, step);
    }
    match value {
        Value::Bool(on) => put(out, if *on { TRUE } else { FALSE }),
        Value::Decimal { digits, scale } => {
            out.extend([DECIMAL as u8, *scale]);
            put(out, zigzag(*digits));
        }
        Value::Unsigned(number) => {
            put(out, UNSIGNED);
            put(out, *number);
        }
        Value::Float32(number) => {
            put(out, FLOAT32);
            out.extend(number.to_le_bytes());
        }
        Value::Float64(number) => {
            put(out, FLOAT64);
            out.extend(number.to_le_bytes());
        }
        Value::Text(text) => {
            put(out, TEXT);
            put_bytes(out, text.as_bytes());
        }
        Value::Missing(reason) => {
            put(out, MISSING);
            put_bytes(out, reason.as_bytes());
        }
    }
}

pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    /// Checks what [`seal`] appended.
    pub fn sealed(data: &'a [u8]) -> Result<Self> {
        match data.split_last_chunk() {
            Some((body, checksum)) if crc32fast::hash(body) == u32::from_le_bytes(*checksum) => Ok(Self(body)),
            _ => Err(Error::Damaged),
        }
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (first, rest) = self.0.split_first_chunk().ok_or(Error::Damaged)?;
        self.0 = rest;
        Ok(*first)
    }

    #[inline]
    pub fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        for (place, byte) in self.0.iter().take(10).enumerate() {
            number |= u64::from(byte & 0x7F) << (7 * place);
            if *byte < 0x80 {
                self.0 = &self.0[place + 1..];
                return Ok(number);
            }
        }
        Err(Error::Damaged)
    }

    /// Appends the digits of the decimals that follow as steps, and gives the last.
    pub fn steps(&mut self, mut digits: i64, out: &mut Vec<i64>) -> Result<i64> {
        loop {
            let (short, rest) = self.0.split_at(self.0.iter().take_while(|byte| *byte & 0x81 == 0).count());
            self.0 = rest;
            out.extend(short.iter().map(|&step| {
                digits = digits.wrapping_add(unzigzag(u64::from(step / 2)));
                digits
            }));
            if rest.first().is_none_or(|byte| byte % 2 == 1) {
                return Ok(digits);
            }
            digits = digits.wrapping_add(unzigzag(self.number()? / 2));
            out.push(digits);
        }
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = usize::try_from(self.number()?).map_err(|_| Error::Damaged)?;
        self.0.split_off(..length).ok_or(Error::Damaged)
    }

    pub fn text(&mut self) -> Result<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| Error::Damaged)
    }

    pub fn value(&mut self, before: Option<&Value>) -> Result<Value> {
        Ok(match (self.number()?, before) {
            (0, Some(same)) => same.clone(),
            (step, Some(&Value::Decimal { digits, scale })) if step % 2 == 0 => {
                Value::Decimal { digits: digits.wrapping_add(unzigzag(step / 2)), scale }
            }
            (FALSE, _) => Value::Bool(false),
            (TRUE, _) => Value::Bool(true),
            (DECIMAL, _) => Value::Decimal { scale: self.array::<1>()?[0], digits: unzigzag(self.number()?) },
            (UNSIGNED, _) => Value::Unsigned(self.number()?),
            (FLOAT32, _) => Value::Float32(f32::from_le_bytes(self.array()?)),
            (FLOAT64, _) => Value::Float64(f64::from_le_bytes(self.array()?)),
            (TEXT, _) => Value::Text(self.text()?.to_owned()),
            (MISSING, _) => Value::missing(self.text()?),
            _ => return Err(Error::Damaged),
        })
    }
}
