//! The values of one signal: runs of one kind, with the numbers of each type in a list of their own.

use fieldtap_model::Value;

use super::{
    numbers,
    wire::{self, Reader},
};
use crate::{Error, Result};

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Bool,
    Decimal(u8),
    Float32,
    Float64,
    /// Text, a missing value or a very large integer, repeated.
    Same(Value),
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    runs: Vec<(Kind, usize)>,
    integers: Vec<i64>,
    singles: Vec<f32>,
    doubles: Vec<f64>,
}

impl Column {
    pub fn push(&mut self, value: &Value) {
        let kind = match *value {
            Value::Bool(on) => {
                self.integers.push(on.into());
                Kind::Bool
            }
            Value::Decimal { digits, scale } => {
                self.integers.push(digits);
                Kind::Decimal(scale)
            }
            Value::Float32(number) => {
                self.singles.push(number);
                Kind::Float32
            }
            Value::Float64(number) => {
                self.doubles.push(number);
                Kind::Float64
            }
            Value::Unsigned(_) | Value::Text(_) | Value::Missing(_) => Kind::Same(value.clone()),
        };
        match self.runs.last_mut() {
            Some((last, length)) if *last == kind => *length += 1,
            _ => self.runs.push((kind, 1)),
        }
    }

    /// From values that [`wire::put_value`] wrote one after the other.
    pub fn from_steps(mut reader: Reader, rows: usize) -> Result<Self> {
        let (mut column, mut before) = (Self { integers: Vec::with_capacity(rows), ..Self::default() }, None);
        while !reader.0.is_empty() {
            let value = reader.value(before.as_ref())?;
            column.push(&value);
            // Most values are decimals that follow one of their scale.
            if let (Value::Decimal { digits, .. }, Some((_, length))) = (before.insert(value), column.runs.last_mut()) {
                let count = column.integers.len();
                *digits = reader.steps(*digits, &mut column.integers)?;
                *length += column.integers.len() - count;
            }
        }
        Ok(column)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        wire::put(&mut out, self.runs.len() as u64);
        for (kind, length) in &self.runs {
            wire::put(&mut out, *length as u64);
            match kind {
                Kind::Bool => out.push(0),
                Kind::Decimal(scale) => out.extend([1, *scale]),
                Kind::Float32 => out.push(2),
                Kind::Float64 => out.push(3),
                Kind::Same(value) => {
                    out.push(4);
                    wire::put_value(&mut out, value, None);
                }
            }
        }
        numbers::put_integers(&mut out, &self.integers)?;
        numbers::put(&mut out, &self.singles)?;
        numbers::put(&mut out, &self.doubles)?;
        Ok(out)
    }

    /// Checks that it holds exactly `rows` values.
    pub fn decode(mut reader: Reader, rows: usize) -> Result<Self> {
        let (mut runs, mut counts) = (Vec::new(), [0usize; 4]);
        for _ in 0..reader.number()? {
            let length =
                usize::try_from(reader.number()?).ok().filter(|length| *length <= rows).ok_or(Error::Damaged)?;
            let (kind, list) = match reader.array()? {
                [0] => (Kind::Bool, 0),
                [1] => (Kind::Decimal(reader.array::<1>()?[0]), 0),
                [2] => (Kind::Float32, 1),
                [3] => (Kind::Float64, 2),
                [4] => (Kind::Same(reader.value(None)?), 3),
                _ => return Err(Error::Damaged),
            };
            counts[list] += length;
            runs.push((kind, length));
        }
        let integers = numbers::take_integers(&mut reader)?;
        let (singles, doubles) = (numbers::take(&mut reader)?, numbers::take(&mut reader)?);
        if counts[..3] != [integers.len(), singles.len(), doubles.len()] || counts.iter().sum::<usize>() != rows {
            return Err(Error::Damaged);
        }
        Ok(Self { runs, integers, singles, doubles })
    }

    /// Hands each run its part of the lists, and collects what `convert` makes of it.
    fn collect<T>(&self, mut convert: impl FnMut(&mut Vec<T>, Part)) -> Vec<T> {
        let mut out = Vec::with_capacity(self.runs.iter().map(|(_, length)| length).sum());
        let (mut integers, mut singles, mut doubles) = (&self.integers[..], &self.singles[..], &self.doubles[..]);
        for &(ref kind, length) in &self.runs {
            let part = match kind {
                Kind::Bool => Part::Bools(integers.split_off(..length).unwrap_or_default()),
                Kind::Decimal(scale) => Part::Decimals(integers.split_off(..length).unwrap_or_default(), *scale),
                Kind::Float32 => Part::Singles(singles.split_off(..length).unwrap_or_default()),
                Kind::Float64 => Part::Doubles(doubles.split_off(..length).unwrap_or_default()),
                Kind::Same(value) => Part::Same(value, length),
            };
            convert(&mut out, part);
        }
        out
    }

    pub fn values(&self) -> Vec<Value> {
        self.collect(|out, part| match part {
            Part::Bools(all) => out.extend(all.iter().map(|on| Value::Bool(*on != 0))),
            Part::Decimals(all, scale) => out.extend(all.iter().map(|&digits| Value::Decimal { digits, scale })),
            Part::Singles(all) => out.extend(all.iter().copied().map(Value::Float32)),
            Part::Doubles(all) => out.extend(all.iter().copied().map(Value::Float64)),
            Part::Same(value, length) => out.extend(std::iter::repeat_n(value.clone(), length)),
        })
    }

    /// As [`Value::as_f64`] gives them, with NaN where it gives none.
    pub fn numbers(&self) -> Vec<f64> {
        self.collect(|out, part| match part {
            Part::Bools(all) => out.extend(all.iter().map(|&on| on as f64)),
            Part::Decimals(all, scale) => {
                let divisor = 10f64.powi(scale.into());
                out.extend(all.iter().map(|&digits| digits as f64 / divisor));
            }
            Part::Singles(all) => out.extend(all.iter().map(|&one| Value::Float32(one).as_f64().unwrap_or(f64::NAN))),
            Part::Doubles(all) => out.extend(all),
            Part::Same(value, length) => out.extend(std::iter::repeat_n(value.as_f64().unwrap_or(f64::NAN), length)),
        })
    }

    /// The most decimal places of its numbers. `None` if it has floats.
    pub fn scale(&self) -> Option<u8> {
        let finest = self.runs.iter().map(|(kind, _)| if let Kind::Decimal(scale) = kind { *scale } else { 0 }).max();
        (self.singles.is_empty() && self.doubles.is_empty()).then(|| finest.unwrap_or(0))
    }
}

enum Part<'a> {
    Bools(&'a [i64]),
    Decimals(&'a [i64], u8),
    Singles(&'a [f32]),
    Doubles(&'a [f64]),
    Same(&'a Value, usize),
}
