//! The frame around everything but class 1 packets.

use super::Reader;

pub const HEADER: usize = 24;
pub const NOP: u16 = 0;
pub const LIST_IDENTITY: u16 = 0x63;
pub const REGISTER_SESSION: u16 = 0x65;
pub const UNREGISTER_SESSION: u16 = 0x66;
pub const SEND_RR_DATA: u16 = 0x6F;
/// Version 1, without flags.
pub const REGISTRATION: [u8; 4] = [1, 0, 0, 0];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Message<'a> {
    pub command: u16,
    pub session: u32,
    pub status: u32,
    /// A reply echoes it.
    pub context: u64,
    pub payload: &'a [u8],
}

impl<'a> Message<'a> {
    /// The length of the whole message that starts so.
    pub fn length(header: &[u8; HEADER]) -> usize {
        HEADER + usize::from(u16::from_le_bytes([header[2], header[3]]))
    }

    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let (command, length, session, status) = (reader.u16()?, reader.u16()?, reader.u32()?, reader.u32()?);
        let (context, _options) = (u64::from_le_bytes(reader.array()?), reader.u32()?);
        Some(Self { command, session, status, context, payload: reader.bytes(length.into())? })
    }

    pub fn encode(&self) -> Vec<u8> {
        [
            &self.command.to_le_bytes()[..],
            &(self.payload.len() as u16).to_le_bytes(),
            &self.session.to_le_bytes(),
            &self.status.to_le_bytes(),
            &self.context.to_le_bytes(),
            &[0; 4],
            self.payload,
        ]
        .concat()
    }
}

pub fn status_text(status: u32) -> String {
    let text = match status {
        0x01 => "does not know the command",
        0x02 => "has no room for another session",
        0x03 => "finds the message malformed",
        0x64 => "no longer knows the session",
        0x65 => "finds the message's length wrong",
        0x69 => "speaks another version of the protocol",
        _ => "refuses the message",
    };
    format!("the device {text} (encapsulation status 0x{status:02X})")
}
