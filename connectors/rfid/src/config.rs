//! The keys of a port that has a head.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::tag::{Form, Range, TagType};

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct PortConfig {
    /// RFID: the head's input representation. Default: read from the head if there is an IODD, else `long`.
    pub(crate) tag_format: Option<Form>,
    /// RFID: the type of tag that commands are checked against. Default: read from the head.
    pub(crate) tag_type: Option<TagType>,
    /// RFID: the bytes of user memory that are read from each tag. Default: only the fixcode.
    pub(crate) read_length: Option<u16>,
    /// RFID: where `read_length` starts. Default: 0.
    pub(crate) read_address: Option<u16>,
}

impl PortConfig {
    pub(crate) fn range(&self) -> Option<Range> {
        Some(Range { address: self.read_address.unwrap_or(0), length: self.read_length? })
    }

    /// Gives the key that is wrong, and why.
    pub(crate) fn check(&self) -> Result<(), (&'static str, String)> {
        match self.range() {
            Some(range) => range.check(self.tag_type).map_err(|reason| ("read_length", reason)),
            None if self.read_address.is_some() => Err(("read_address", "it needs read_length too".to_owned())),
            None => Ok(()),
        }
    }
}
