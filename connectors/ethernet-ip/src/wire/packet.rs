//! A class 1 packet.

use super::{Reader, items};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet<'a> {
    pub connection: u32,
    /// Grows with each packet.
    pub sequence: u32,
    /// The sequence count, the run/idle header if there is one, and the assembly.
    pub data: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut address = Reader(items::find(bytes, items::SEQUENCED_ADDRESS)?);
        Some(Self {
            connection: address.u32()?,
            sequence: address.u32()?,
            data: items::find(bytes, items::CONNECTED_DATA)?,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let address = [self.connection.to_le_bytes(), self.sequence.to_le_bytes()];
        items::encode(&[(items::SEQUENCED_ADDRESS, address.as_flattened()), (items::CONNECTED_DATA, self.data)])
    }
}
