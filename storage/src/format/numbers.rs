//! Lists of numbers, compressed without loss.

use pco::{ChunkConfig, data_types::Number, standalone};

use super::wire::{self, Reader};
use crate::{Error, Result};

/// For fewer integers than this, pco's header costs more than it saves.
const FEW: usize = 40;
/// More than any chunk or rollup holds.
const MOST: u64 = 1 << 24;

const STEPS: u8 = 0;
const PCO: u8 = 1;

pub fn put<T: Number>(out: &mut Vec<u8>, numbers: &[T]) -> Result<()> {
    wire::put(out, numbers.len() as u64);
    if !numbers.is_empty() {
        out.push(PCO);
        wire::put_bytes(
            out,
            &standalone::simple_compress(numbers, &ChunkConfig::default()).map_err(|_| Error::Damaged)?,
        );
    }
    Ok(())
}

pub fn put_integers(out: &mut Vec<u8>, numbers: &[i64]) -> Result<()> {
    if numbers.is_empty() || numbers.len() >= FEW {
        return put(out, numbers);
    }
    wire::put(out, numbers.len() as u64);
    out.push(STEPS);
    let mut before = 0;
    for &number in numbers {
        wire::put(out, wire::zigzag(number.wrapping_sub(before)));
        before = number;
    }
    Ok(())
}

fn unpack<T: Number + Default>(reader: &mut Reader, count: u64) -> Result<Vec<T>> {
    let mut numbers = vec![T::default(); count as usize];
    let progress = standalone::simple_decompress_into(reader.bytes()?, &mut numbers).map_err(|_| Error::Damaged)?;
    if progress.n_processed == numbers.len() { Ok(numbers) } else { Err(Error::Damaged) }
}

pub fn take<T: Number + Default>(reader: &mut Reader) -> Result<Vec<T>> {
    match reader.number()? {
        0 => Ok(Vec::new()),
        count @ ..MOST if reader.array()? == [PCO] => unpack(reader, count),
        _ => Err(Error::Damaged),
    }
}

pub fn take_integers(reader: &mut Reader) -> Result<Vec<i64>> {
    let count = reader.number()?;
    match (count, if count == 0 { [STEPS] } else { reader.array()? }) {
        (..MOST, [PCO]) => unpack(reader, count),
        (..MOST, [STEPS]) => {
            let mut number = 0i64;
            let next = |_| {
                number = number.wrapping_add(wire::unzigzag(reader.number()?));
                Ok(number)
            };
            (0..count).map(next).collect()
        }
        _ => Err(Error::Damaged),
    }
}
