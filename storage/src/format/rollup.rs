//! The minimum, maximum, sum and count of one signal, minute by minute.
//!
//! A minute has two slots: its first millisecond, and the rest. So the same rollup is exact for steps that include
//! their start, as the REST API's do, and for windows that include their end, as PromQL's do.

use super::{
    numbers,
    wire::{self, Reader},
};
use crate::{Error, Result};

pub const MINUTE: i64 = 60_000_000;
/// Below this, a scaled sum is exact in spite of the rounding of its additions.
const EXACT: f64 = 1e11;
const FLOATS: u8 = 0xFF;

/// The numbers within some time. Readings without a number leave `count` at 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bucket {
    pub min: f64,
    pub max: f64,
    pub sum: f64,
    pub count: u64,
}

impl Default for Bucket {
    fn default() -> Self {
        Self { min: f64::INFINITY, max: f64::NEG_INFINITY, sum: 0.0, count: 0 }
    }
}

impl Bucket {
    /// NaN is left out.
    #[inline]
    pub(crate) fn of(numbers: &[f64]) -> Self {
        let mut bucket = Self::default();
        for &number in numbers.iter().filter(|number| !number.is_nan()) {
            // Unlike `f64::min`, a plain comparison is one instruction.
            bucket.min = if number < bucket.min { number } else { bucket.min };
            bucket.max = if number > bucket.max { number } else { bucket.max };
            bucket.sum += number;
            bucket.count += 1;
        }
        bucket
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.min = if other.min < self.min { other.min } else { self.min };
        self.max = if other.max > self.max { other.max } else { self.max };
        self.sum += other.sum;
        self.count += other.count;
    }

    pub fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| (self.sum / self.count as f64).max(self.min).min(self.max))
    }
}

/// The start and the end of the slot that holds a time.
pub fn slot(time: i64) -> (i64, i64) {
    let minute = time - time.rem_euclid(MINUTE);
    if time < minute + 1000 { (minute, minute + 1000) } else { (minute + 1000, minute + MINUTE) }
}

/// Sums up neighbouring samples that `span` puts together, and hands on each sum with the start of its span.
pub fn summarise(
    times: &[i64],
    numbers: &[f64],
    span: impl Fn(i64) -> Option<(i64, i64)>,
    mut each: impl FnMut(i64, Bucket),
) {
    let mut row = 0;
    while let Some(&time) = times.get(row) {
        let Some((start, end)) = span(time) else {
            row += 1;
            continue;
        };
        let length = 1 + times[row + 1..].iter().take_while(|time| (start..end).contains(time)).count();
        each(start, Bucket::of(&numbers[row..row + length]));
        row += length;
    }
}

/// `buckets` are by the start of their slot. `scale` is the decimal places of the signal, where it has no floats.
pub fn encode(buckets: &[(i64, Bucket)], scale: Option<u8>) -> Result<Vec<u8>> {
    let factor = 10f64.powi(scale.unwrap_or(0).into());
    let filled = || buckets.iter().map(|(_, bucket)| bucket).filter(|bucket| bucket.count > 0);
    let is_small = |bucket: &Bucket| bucket.min.abs().max(bucket.max.abs()) * bucket.count as f64 * factor < EXACT;
    let scale = scale.filter(|_| filled().all(is_small));
    let mut out = vec![scale.unwrap_or(FLOATS)];
    let slots = buckets.iter().map(|(start, _)| start.div_euclid(MINUTE) * 2 + i64::from(start % MINUTE != 0));
    numbers::put_integers(&mut out, &slots.collect::<Vec<_>>())?;
    numbers::put_integers(&mut out, &buckets.iter().map(|(_, bucket)| bucket.count as i64).collect::<Vec<_>>())?;
    if scale.is_some() {
        // The maximum and the sum lie close above what the minimum implies.
        let scaled = |number: f64| (number * factor).round() as i64;
        let parts =
            |b: &Bucket| [scaled(b.min), scaled(b.max) - scaled(b.min), scaled(b.sum) - scaled(b.min) * b.count as i64];
        for part in 0..3 {
            numbers::put_integers(&mut out, &filled().map(|bucket| parts(bucket)[part]).collect::<Vec<_>>())?;
        }
    } else {
        for part in 0..3 {
            numbers::put(&mut out, &filled().map(|b| [b.min, b.max, b.sum][part]).collect::<Vec<_>>())?;
        }
    }
    wire::seal(&mut out);
    Ok(out)
}

pub fn decode(data: &[u8]) -> Result<Vec<(i64, Bucket)>> {
    let mut reader = Reader::sealed(data)?;
    let [scale] = reader.array()?;
    let (slots, counts) = (numbers::take_integers(&mut reader)?, numbers::take_integers(&mut reader)?);
    let mut part = || match scale {
        FLOATS => numbers::take::<f64>(&mut reader),
        _ => numbers::take_integers(&mut reader).map(|all| all.into_iter().map(|number| number as f64).collect()),
    };
    let (mins, maxes, sums) = (part()?, part()?, part()?);
    let (mut filled, factor) = (mins.into_iter().zip(maxes).zip(sums), 10f64.powi(scale.into()));
    let mut buckets = Vec::with_capacity(slots.len());
    for (slot, count) in slots.into_iter().zip(counts) {
        let count = count as u64;
        let bucket = match if count > 0 { Some(filled.next().ok_or(Error::Damaged)?) } else { None } {
            None => Bucket::default(),
            Some(((min, max), sum)) if scale == FLOATS => Bucket { min, max, sum, count },
            Some(((min, rise), excess)) => Bucket {
                min: min / factor,
                max: (min + rise) / factor,
                sum: (min * count as f64 + excess) / factor,
                count,
            },
        };
        buckets.push(((slot >> 1).wrapping_mul(MINUTE).wrapping_add((slot & 1) * 1000), bucket));
    }
    Ok(buckets)
}
