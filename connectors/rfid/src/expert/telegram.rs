//! The commands, parameters and statuses of Expert mode (8.6, 8.7).

use fieldtap_model::CommandError;
use serde_json::{Value as Json, json};

use crate::{
    order::{Order, Parameter},
    tag::{Range, TagType},
};

pub const READ_FIXCODE: u8 = 0x01;
pub const QUIT: u8 = 0x02;
const VERSION: u8 = 0x03;
const CHANGE_TAG: u8 = 0x04;
pub const READ: u8 = 0x10;
pub const WATCH_MEMORY: u8 = 0x19;
pub const KEEP_WRITING: u8 = 0x1A;
pub const WATCH_FIXCODE: u8 = 0x1D;
pub const WRITE: u8 = 0x40;
const READ_PARAMETER: u8 = 0xBE;
const WRITE_PARAMETER: u8 = 0xBF;

pub const OK: u8 = 0x00;
pub const BAD_PARAMETER: u8 = 0x04;
pub const TAG_LEFT: u8 = 0x05;
pub const OVERFLOW: u8 = 0x0E;
pub const END: u8 = 0x0F;

pub fn status_text(status: u8) -> &'static str {
    match status {
        0x01 => "the head is too hot",
        BAD_PARAMETER => "a parameter is out of range, or the telegram is malformed",
        TAG_LEFT => "the tag has left the field",
        0x06 => "the head has a hardware fault",
        0x07 => "the head has an internal error",
        OVERFLOW => "the head's memory overflowed, and tags were lost; shorten the connector's interval",
        _ => "the manual does not list this status",
    }
}

fn access(command: u8, Range { address, length }: Range, data: &[u8]) -> Vec<u8> {
    [&[command][..], &address.to_be_bytes(), &length.to_be_bytes(), data].concat()
}

/// The command that reports every tag.
pub fn watch(memory: Option<Range>) -> Vec<u8> {
    memory.map_or(vec![WATCH_FIXCODE], |range| access(WATCH_MEMORY, range, &[]))
}

fn letters(name: Parameter) -> &'static [u8; 2] {
    match name {
        Parameter::Ct => b"CT",
        Parameter::E5 => b"E5",
        Parameter::Oh => b"OH",
        Parameter::St => b"ST",
        Parameter::Ta => b"TA",
        Parameter::Te => b"TE",
    }
}

/// The telegram, from its command on.
pub fn encode(order: &Order, system: u8, kind: Option<TagType>) -> Result<Vec<u8>, CommandError> {
    let parameter =
        |command, name: &[u8; 2], value: &[u8]| [&[command, system][..], name, &[0, value.len() as u8], value].concat();
    Ok(match *order {
        Order::ReadTag(ref read) => read.checked(kind)?.map_or(vec![READ_FIXCODE], |range| access(READ, range, &[])),
        Order::WriteTag(ref write) => write.checked(kind).map(|(range, data)| access(WRITE, range, &data))?,
        Order::StartWritingTags(ref write) => {
            write.checked(kind).map(|(range, data)| access(KEEP_WRITING, range, &data))?
        }
        Order::StopWritingTags {} => vec![QUIT],
        Order::GetHeadVersion {} => vec![VERSION],
        Order::SetTagType { tag_type } => vec![CHANGE_TAG, tag_type.code()],
        Order::GetHeadParameter { name } => parameter(READ_PARAMETER, letters(name), &[]),
        Order::SetHeadParameter { name, value } => match (name, value) {
            (Parameter::Ct, 0x02 | 0x03 | 0x11) | (Parameter::E5, 0..=10) | (Parameter::Ta, 1..=10) => {
                parameter(WRITE_PARAMETER, letters(name), &[value])
            }
            _ => return Err(CommandError::invalid("only CT (2, 3 or 17), E5 (0 to 10) and TA (1 to 10) can be set")),
        },
        // Table 8.41 prints the code for reading, and its text says that RD can only be written.
        Order::ResetHead {} => parameter(WRITE_PARAMETER, b"RD", &[]),
    })
}

fn conditions(bits: u8) -> Vec<&'static str> {
    let names = ["interference", "detuned_by_metal", "temperature_warning", "temperature_error"];
    (0..).zip(names).filter(|(bit, _)| bits >> bit & 1 == 1).map(|(_, name)| name).collect()
}

/// The reply to a system or configuration command. `None` if it has the wrong length.
pub fn decode(order: &Order, data: &[u8]) -> Option<Json> {
    let name = match order {
        Order::GetHeadParameter { name } => name,
        Order::GetHeadVersion {} => {
            return Some(json!({"version": String::from_utf8_lossy(data).trim_end_matches('\0')}));
        }
        _ => return Some(json!({})),
    };
    Some(match (name, data) {
        (Parameter::Ct, [value]) => json!({"value": value, "tag_type": TagType::from_bytes(data)}),
        (Parameter::E5 | Parameter::Ta, [value]) => json!({"value": value}),
        (Parameter::Oh, _) => {
            let ([on, reading], []) = data.as_chunks() else { return None };
            json!({"operating_hours": u32::from_be_bytes(*on), "command_hours": u32::from_be_bytes(*reading)})
        }
        (Parameter::St, [now, stored]) => json!({"current": conditions(*now), "stored": conditions(*stored)}),
        (Parameter::Te, [amplifier, controller]) => {
            json!({"amplifier_celsius": amplifier.cast_signed(), "controller_celsius": controller.cast_signed()})
        }
        _ => return None,
    })
}
