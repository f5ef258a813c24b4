//! Bit fields in IO-Link order: big-endian, with offsets counted from the lowest bit of the last byte.

use std::ops::Range;

/// Where a field of at most 64 bits, or of whole bytes, lies in the data.
#[derive(Clone, Debug)]
pub struct Place {
    pub bytes: Range<usize>,
    pub shift: u32,
    pub bits: u32,
}

impl Place {
    /// `None` if the field does not lie within `length` bytes.
    pub fn new(offset: u32, bits: u32, length: usize) -> Option<Self> {
        let start = length.checked_sub(offset.checked_add(bits)?.div_ceil(8) as usize)?;
        Some(Self { bytes: start..length - (offset / 8) as usize, shift: offset % 8, bits })
    }

    fn mask(&self) -> u128 {
        (1 << self.bits) - 1
    }

    fn window(&self, data: &[u8]) -> u128 {
        data[self.bytes.clone()].iter().fold(0, |window, byte| window << 8 | u128::from(*byte))
    }

    pub fn read(&self, data: &[u8]) -> u64 {
        (self.window(data) >> self.shift & self.mask()) as u64
    }

    pub fn read_signed(&self, data: &[u8]) -> i64 {
        let unused = 64 - self.bits;
        ((self.read(data) << unused) as i64) >> unused
    }

    pub fn write(&self, data: &mut [u8], raw: u64) {
        let kept = self.window(data) & !(self.mask() << self.shift);
        let window = kept | (u128::from(raw) & self.mask()) << self.shift;
        data[self.bytes.clone()].copy_from_slice(&window.to_be_bytes()[16 - self.bytes.len()..]);
    }
}
