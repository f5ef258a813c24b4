//! Ethernet frames of type 0x8892.

use std::{fmt, str::FromStr};

use super::{Reader, Writer};

pub const ETHER_TYPE: u16 = 0x8892;
const VLAN: u16 = 0x8100;
const SHORTEST: usize = 60;
/// The tags of VLAN 0 with priority 6 and 5.
pub const URGENT: u16 = 0xC000;
pub const LESS_URGENT: u16 = 0xA000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Mac(pub [u8; 6]);

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.map(|byte| format!("{byte:02X}")).join(":"))
    }
}

impl FromStr for Mac {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bytes = fieldtap_model::hex::decode(&text.replace([':', '-', '.', ' '], "")).ok();
        let mac = bytes.and_then(|bytes| bytes.try_into().ok()).map(Self);
        mac.ok_or_else(|| format!("{text:?} is no MAC address; write it as \"00:02:01:0A:0B:0C\""))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub to: Mac,
    pub from: Mac,
    pub id: u16,
    /// It may end in padding.
    pub payload: &'a [u8],
}

impl<'a> Frame<'a> {
    /// Takes it with or without a VLAN tag.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let (to, from, mut kind) = (Mac(reader.array()?), Mac(reader.array()?), reader.u16()?);
        if kind == VLAN {
            reader.u16()?;
            kind = reader.u16()?;
        }
        let id = reader.u16()?;
        (kind == ETHER_TYPE).then_some(Self { to, from, id, payload: reader.0 })
    }

    pub fn encode(&self, tag: Option<u16>) -> Vec<u8> {
        let mut out = Vec::with_capacity(SHORTEST + self.payload.len());
        out.bytes(&self.to.0).bytes(&self.from.0);
        if let Some(tag) = tag {
            out.u16(VLAN).u16(tag);
        }
        out.u16(ETHER_TYPE).u16(self.id).bytes(self.payload);
        out.resize(out.len().max(SHORTEST), 0);
        out
    }
}
