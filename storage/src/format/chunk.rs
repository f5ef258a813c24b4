//! Readings of one layout: one column of times, and one for each signal.

use super::{
    column::Column,
    numbers,
    wire::{self, Reader},
};
use crate::{Error, Result};

/// No chunk spans more microseconds than this, so that an index on its earliest time finds all that it holds.
pub const MAX_SPAN: i64 = 2 * 3600 * 1_000_000;
/// Beyond every timestamp, and far enough from overflow for all who calculate with times.
const FARTHEST: u64 = 1 << 60;

/// Times are kept as their distance from a steady beat, which leaves only the jitter to store.
pub fn encode(times: &[i64], columns: &[Column]) -> Result<Vec<u8>> {
    let (first, last) = times.first().zip(times.last()).ok_or(Error::Damaged)?;
    let unit = if times.iter().all(|time| time % 1000 == 0) { 1000 } else { 1 };
    let steps = (times.len() as i64 - 1).max(1);
    let beat = ((last - first) / unit + steps / 2).div_euclid(steps);
    let jitter: Vec<i64> = (0..).zip(times).map(|(row, time)| (time - first) / unit - row * beat).collect();
    let mut out = Vec::new();
    [*first, unit, beat].into_iter().for_each(|number| wire::put(&mut out, wire::zigzag(number)));
    numbers::put_integers(&mut out, &jitter)?;
    for column in columns {
        wire::put_bytes(&mut out, &column.encode()?);
    }
    wire::seal(&mut out);
    Ok(out)
}

/// A chunk whose columns are unpacked on demand.
pub struct Chunk<'a> {
    pub times: Vec<i64>,
    columns: Vec<&'a [u8]>,
}

impl<'a> Chunk<'a> {
    pub fn decode(data: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::sealed(data)?;
        let [first, unit, beat] = [reader.number()?, reader.number()?, reader.number()?].map(wire::unzigzag);
        let mut times = numbers::take_integers(&mut reader)?;
        let (mut due, step) = (first, beat.wrapping_mul(unit));
        for time in &mut times {
            *time = due.wrapping_add(time.wrapping_mul(unit));
            due = due.wrapping_add(step);
        }
        if times.iter().any(|time| time.unsigned_abs() > FARTHEST) {
            return Err(Error::Damaged);
        }
        let mut columns = Vec::new();
        while !reader.0.is_empty() {
            columns.push(reader.bytes()?);
        }
        Ok(Self { times, columns })
    }

    pub fn column(&self, place: usize) -> Result<Column> {
        Column::decode(Reader(self.columns.get(place).ok_or(Error::Damaged)?), self.times.len())
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::format::block::tests::value;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 64, ..ProptestConfig::default() })]

        #[test]
        fn times_and_values_come_back_exactly(rows in vec((-MAX_SPAN..0, value()), 1..200), unit in prop_oneof![Just(1), Just(1000)]) {
            let (times, values): (Vec<_>, Vec<_>) = rows.into_iter().map(|(time, value)| (time / unit * unit, value)).unzip();
            let mut column = Column::default();
            values.iter().for_each(|value| column.push(value));
            let data = encode(&times, &[Column::default(), column]).unwrap();
            let chunk = Chunk::decode(&data).unwrap();
            let numbers = chunk.column(1).unwrap().numbers().into_iter().map(|number| Some(number).filter(|n| !n.is_nan()));
            prop_assert!(numbers.eq(values.iter().map(|value| value.as_f64())));
            prop_assert_eq!((&chunk.times, chunk.column(1).unwrap().values()), (&times, values));
        }
    }

    #[test]
    fn a_time_that_would_overflow_is_damage() {
        for (time, is_taken) in [(i64::MIN, false), (i64::MAX, false), (253_402_200_000_000_000, true)] {
            assert_eq!(Chunk::decode(&encode(&[time], &[]).unwrap()).is_ok(), is_taken);
        }
    }
}
