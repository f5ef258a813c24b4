//! The commands that users give to a head.

use fieldtap_model::{Access::Output, Command, CommandError, CommandSpec, hex};
use serde::Deserialize;
use serde_json::json;

use crate::tag::{Range, TagType};

/// Each of them may have to drive the port's outputs.
pub const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("read_tag", Output, "RFID: reads a tag's fixcode, and `length` bytes from `address`."),
    CommandSpec::new("write_tag", Output, "RFID: writes `hex` or `text` to `address` of the tag in the field."),
    CommandSpec::new("start_writing_tags", Output, "RFID: writes `hex` or `text` to `address` of each tag that comes."),
    CommandSpec::new("stop_writing_tags", Output, "RFID: goes back to reading tags."),
    CommandSpec::new("get_head_version", Output, "RFID: gives the head's firmware version."),
    CommandSpec::new("set_tag_type", Output, "RFID: sets the `tag_type`: `ipc02`, `ipc03` or `ipc11`."),
    CommandSpec::new("get_head_parameter", Output, "RFID: reads the parameter `name`: CT, E5, OH, ST, TA or TE."),
    CommandSpec::new("set_head_parameter", Output, "RFID: sets the parameter `name` (CT, E5 or TA) to `value`."),
    CommandSpec::new("reset_head", Output, "RFID: sets the head's parameters to those from the factory."),
];

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Write {
    pub address: Option<u16>,
    hex: Option<String>,
    text: Option<String>,
}

impl Write {
    /// The address is 0 unless it is given.
    pub fn checked(&self, kind: Option<TagType>) -> Result<(Range, Vec<u8>), CommandError> {
        let data = match (&self.hex, &self.text) {
            (Some(digits), None) => {
                hex::decode(digits).map_err(|error| CommandError::invalid(format!("hex: {error}")))?
            }
            (None, Some(text)) => text.clone().into_bytes(),
            _ => return Err(CommandError::invalid("give either hex or text")),
        };
        let range = Range { address: self.address.unwrap_or(0), length: data.len().try_into().unwrap_or(u16::MAX) };
        range.check(kind).map_err(CommandError::invalid)?;
        Ok((range, data))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Read {
    address: Option<u16>,
    length: Option<u16>,
}

impl Read {
    /// `None` asks for the fixcode alone.
    pub fn checked(&self, kind: Option<TagType>) -> Result<Option<Range>, CommandError> {
        let Some(length) = self.length else {
            return if self.address.is_some() {
                Err(CommandError::invalid("an address needs a length"))
            } else {
                Ok(None)
            };
        };
        let range = Range { address: self.address.unwrap_or(0), length };
        range.check(kind).map(|()| Some(range)).map_err(CommandError::invalid)
    }
}

/// Table 8.31, without RD: reading that may reset the head.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub enum Parameter {
    Ct,
    E5,
    Oh,
    St,
    Ta,
    Te,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
pub enum Order {
    ReadTag(Read),
    WriteTag(Write),
    StartWritingTags(Write),
    StopWritingTags {},
    GetHeadVersion {},
    SetTagType { tag_type: TagType },
    GetHeadParameter { name: Parameter },
    SetHeadParameter { name: Parameter, value: u8 },
    ResetHead {},
}

impl Order {
    pub fn parse(command: &Command) -> Result<Self, CommandError> {
        if !COMMANDS.iter().any(|spec| spec.name == command.name) {
            return Err(CommandError::unsupported(format!("an RFID head does not take {}", command.name)));
        }
        serde_json::from_value(json!(command)).map_err(|e| CommandError::invalid(format!("{}: {e}", command.name)))
    }
}
