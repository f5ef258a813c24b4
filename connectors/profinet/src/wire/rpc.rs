//! Connectionless DCE/RPC. Its header and the NDR header are in the byte order that each packet names.

use super::{Reader, Uuid, Writer, status::Status};

pub const PORT: u16 = 34964;
/// What fits into one Ethernet frame behind the headers.
pub const FRAGMENT_SIZE: usize = 1392;

pub const REQUEST: u8 = 0;
pub const RESPONSE: u8 = 2;
pub const FAULT: u8 = 3;
pub const WORKING: u8 = 4;
pub const REJECT: u8 = 6;
pub const FRAGMENT_ACK: u8 = 9;

pub const LAST_FRAGMENT: u8 = 0x02;
pub const FRAGMENT: u8 = 0x04;
pub const NO_FRAGMENT_ACK: u8 = 0x08;
pub const IDEMPOTENT: u8 = 0x20;

pub const DEVICE_INTERFACE: Uuid = 0xDEA0_0001_6C97_11D1_8271_00A0_2442_DF7D_u128.to_be_bytes();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Connect = 0,
    Release = 1,
    Read = 2,
    Write = 3,
    Control = 4,
    ReadImplicit = 5,
}

pub fn object(instance: u16, vendor_id: u16, device_id: u16) -> Uuid {
    let tail = u128::from(instance) << 32 | u128::from(device_id) << 16 | u128::from(vendor_id);
    (0xDEA0_0000_6C97_11D1_8271_u128 << 48 | tail).to_be_bytes()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub kind: u8,
    pub flags: u8,
    pub is_little_endian: bool,
    pub object: Uuid,
    pub interface: Uuid,
    pub activity: Uuid,
    pub sequence: u32,
    pub operation: u16,
    pub fragment: u16,
}

impl Header {
    /// Turns big-endian bytes into the packet's order, and back.
    fn turned<const N: usize>(&self, mut bytes: [u8; N]) -> [u8; N] {
        if self.is_little_endian {
            bytes.reverse();
        }
        bytes
    }

    fn turned_uuid(&self, mut uuid: Uuid) -> Uuid {
        if self.is_little_endian {
            [0..4, 4..6, 6..8].into_iter().for_each(|field| uuid[field].reverse());
        }
        uuid
    }

    /// Gives the body too.
    pub fn parse(datagram: &[u8]) -> Option<(Self, &[u8])> {
        let mut reader = Reader(datagram);
        let [4, kind, flags, _, representation, ..] = reader.array::<8>()? else { return None };
        let mut header = Self { kind, flags, is_little_endian: representation & 0x10 != 0, ..Self::default() };
        let uuids = [reader.array()?, reader.array()?, reader.array()?];
        [header.object, header.interface, header.activity] = uuids.map(|uuid| header.turned_uuid(uuid));
        reader.take(8)?;
        header.sequence = u32::from_be_bytes(header.turned(reader.array()?));
        let mut word = || Some(u16::from_be_bytes(header.turned(reader.array()?)));
        let [operation, _, _, length, fragment, _] = [word()?, word()?, word()?, word()?, word()?, word()?];
        Some((Self { operation, fragment, ..header }, reader.take(length.into())?))
    }

    pub fn encode(&self, body: &[u8]) -> Vec<u8> {
        let mut out = vec![4, self.kind, self.flags, 0, u8::from(self.is_little_endian) << 4, 0, 0, 0];
        out.extend([self.object, self.interface, self.activity].into_iter().flat_map(|uuid| self.turned_uuid(uuid)));
        out.extend([0, 1, self.sequence].into_iter().flat_map(|long: u32| self.turned(long.to_be_bytes())));
        let words = [self.operation, 0xFFFF, 0xFFFF, body.len() as u16, self.fragment, 0];
        out.extend(words.into_iter().flat_map(|word| self.turned(word.to_be_bytes())));
        out.bytes(body);
        out
    }

    /// A body. `first` is a request's room for the answer, or a response's status.
    pub fn wrap(&self, first: u32, room: u32, blocks: &[u8]) -> Vec<u8> {
        let length = blocks.len() as u32;
        let head = [first, length, room, 0, length].map(|long| self.turned(long.to_be_bytes()));
        [head.as_flattened(), blocks].concat()
    }

    /// The status and the blocks of a body. A refusal may consist of its status alone.
    pub fn unwrap<'a>(&self, body: &'a [u8]) -> Option<(Status, &'a [u8])> {
        let mut reader = Reader(body);
        let status = Status(self.turned(reader.array()?));
        if self.kind == RESPONSE && status != Status::OK {
            return Some((status, &[]));
        }
        let length = u32::from_be_bytes(self.turned(reader.array()?));
        reader.take(12)?;
        Some((status, reader.take(length as usize)?))
    }
}
