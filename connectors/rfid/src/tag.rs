//! Tags: their memory (6.1), and how a head reports them (7.2.2, 8.6.1).

use fieldtap_model::hex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

pub const NO_TAG: &str = "no tag is in the field";
const BLOCK: u16 = 4;
/// What fits 256 fragments, with room for the header and the fixcode.
const MAX_LENGTH: u16 = 7168;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum TagType {
    Ipc02,
    Ipc03,
    Ipc11,
}

impl TagType {
    pub fn code(self) -> u8 {
        match self {
            Self::Ipc02 => 0x02,
            Self::Ipc03 => 0x03,
            Self::Ipc11 => 0x11,
        }
    }

    /// The manual spells a type as one byte in telegrams, and as two digits in Table 6.1.
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let is_it = |kind: &Self| {
            let code = kind.code();
            bytes == [code] || bytes == [0, code] || bytes == format!("{code:02X}").as_bytes()
        };
        [Self::Ipc02, Self::Ipc03, Self::Ipc11].into_iter().find(is_it)
    }

    fn memory(self) -> u16 {
        match self {
            Self::Ipc02 => 0,
            Self::Ipc03 => 116,
            Self::Ipc11 => 5,
        }
    }
}

/// A part of the user memory, in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub address: u16,
    pub length: u16,
}

impl Range {
    /// The head checks what depends on a type that is not known here.
    pub fn check(self, kind: Option<TagType>) -> Result<(), String> {
        let Self { address, length } = self;
        let is_whole_ipc11 = (address, length) == (0, 5) && kind.is_none_or(|kind| kind == TagType::Ipc11);
        let name = |kind: TagType| format!("IPC{:02X}", kind.code());
        match kind {
            _ if !(1..=MAX_LENGTH).contains(&length) => Err(format!("the length must be from 1 to {MAX_LENGTH} bytes")),
            Some(TagType::Ipc02) => Err("an IPC02 has only a fixcode, and no user memory".to_owned()),
            Some(kind) if address.saturating_add(length) > kind.memory() => Err(format!(
                "{length} bytes from address {address} go beyond the {} bytes of an {}",
                kind.memory(),
                name(kind)
            )),
            _ if is_whole_ipc11 || (address % BLOCK == 0 && length % BLOCK == 0) => Ok(()),
            _ => Err(format!("address and length must be multiples of {BLOCK}, and are {address} and {length}")),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Form {
    Long,
    Short,
}

/// What was read. The short form has only one of the two, and an IPC11 has no fixcode.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tag {
    pub uid: Vec<u8>,
    pub data: Vec<u8>,
}

fn counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(u16::from_be_bytes(*length).into())
}

impl Tag {
    /// `is_memory` tells what the short form holds.
    pub fn parse(bytes: &[u8], form: Form, is_memory: bool) -> Result<Self, &'static str> {
        let parts = match form {
            Form::Short if is_memory => Some((&[][..], bytes)),
            Form::Short => Some((bytes, &[][..])),
            Form::Long => counted(bytes).and_then(|(uid, rest)| match counted(rest) {
                Some((data, [])) => Some((uid, data)),
                _ => rest.is_empty().then_some((uid, rest)),
            }),
        };
        let (uid, data) = parts.ok_or("the data is not in the long form; set tag_format = \"short\" if it is short")?;
        Ok(Self { uid: uid.to_vec(), data: data.to_vec() })
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.uid == other.uid && (!self.uid.is_empty() || self.data == other.data)
    }

    pub fn to_json(&self) -> Json {
        let mut json = json!({"uid": (!self.uid.is_empty()).then(|| hex::encode(&self.uid))});
        if !self.data.is_empty() {
            json["hex"] = hex::encode(&self.data).into();
            let text = str::from_utf8(&self.data).map(|text| text.trim_end_matches('\0'));
            if let Some(text) = text.ok().filter(|text| !text.is_empty() && !text.contains(char::is_control)) {
                json["text"] = text.into();
            }
        }
        json
    }
}
