//! The frames and blocks as types. A parser gives `None` for what is cut short or is something else.

pub mod alarm;
pub mod connect;
pub mod dcp;
pub mod diagnosis;
pub mod ethernet;
pub mod record;
pub mod rpc;
pub mod status;

use std::fmt;

pub type Uuid = [u8; 16];

pub fn random_uuid() -> Uuid {
    fastrand::u128(1..).to_be_bytes()
}

/// Where a submodule is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub slot: u16,
    pub subslot: u16,
    /// The application process.
    pub api: u32,
}

impl Place {
    /// The submodule that stands for the whole device.
    pub const DEVICE: Self = Self { slot: 0, subslot: 1, api: 0 };

    fn write(self, out: &mut Vec<u8>) {
        out.u32(self.api).u16(self.slot).u16(self.subslot);
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "slot {}.{}", self.slot, self.subslot)
    }
}

/// Takes big-endian fields off the front.
#[derive(Clone, Copy, Debug)]
pub struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// Bytes behind their length.
    fn counted(&mut self) -> Option<&'a [u8]> {
        let length = self.u16()?;
        self.take(length.into())
    }

    fn place(&mut self) -> Option<Place> {
        Some(Place { api: self.u32()?, slot: self.u16()?, subslot: self.u16()? })
    }

    fn block(&mut self) -> Option<Block<'a>> {
        let (kind, mut body) = (self.u16()?, Reader(self.counted()?));
        let [_, minor_version] = body.array()?;
        Some(Block { kind, minor_version, body })
    }

    fn blocks(mut self) -> Option<Vec<Block<'a>>> {
        std::iter::from_fn(|| (!self.0.is_empty()).then(|| self.block())).collect()
    }

    /// The body of the next block, which must be of this kind.
    fn body_of(&mut self, kind: u16) -> Option<Reader<'a>> {
        self.block().filter(|block| block.kind == kind).map(|block| block.body)
    }
}

#[derive(Clone, Copy, Debug)]
struct Block<'a> {
    kind: u16,
    minor_version: u8,
    body: Reader<'a>,
}

/// A response's block has the type of its request's, with this bit.
const RESPONSE: u16 = 0x8000;

/// Appends big-endian fields.
pub trait Writer {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self;

    fn u16(&mut self, value: u16) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    fn u32(&mut self, value: u32) -> &mut Self {
        self.bytes(&value.to_be_bytes())
    }

    fn counted(&mut self, bytes: &[u8]) -> &mut Self {
        self.u16(bytes.len() as u16).bytes(bytes)
    }

    fn block(&mut self, kind: u16, fill: impl FnOnce(&mut Vec<u8>)) -> &mut Self {
        let mut body = vec![1, 0];
        fill(&mut body);
        self.u16(kind).counted(&body)
    }
}

impl Writer for Vec<u8> {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.extend_from_slice(bytes);
        self
    }
}

/// A device's text without its padding.
pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).trim_matches([' ', '\0']).to_owned()
}
