//! Each parser of outside input behind one function, for fuzzing. Each says whether the input was understood.

use crate::{
    eds::Eds,
    wire::{
        cip::Reply,
        connection::{FORWARD_OPEN, Opened, refusal},
        encapsulation::{LIST_IDENTITY, Message, SEND_RR_DATA},
        identity::Identity,
        packet::Packet,
    },
};

/// An encapsulated reply, down to what it carries.
pub fn reply(bytes: &[u8]) -> bool {
    let Some(message) = Message::parse(bytes) else { return false };
    match message.command {
        LIST_IDENTITY => Identity::parse(message.payload).is_some(),
        SEND_RR_DATA => Reply::parse(message.payload).is_some_and(|reply| match reply.status {
            0 => reply.service != FORWARD_OPEN || Opened::parse(&reply).is_some(),
            _ => !refusal(&reply, [0; 2]).is_empty(),
        }),
        _ => true,
    }
}

/// A class 1 packet.
pub fn packet(bytes: &[u8]) -> bool {
    Packet::parse(bytes).is_some()
}

/// An EDS file.
pub fn eds(bytes: &[u8]) -> bool {
    Eds::parse(bytes, None).is_ok()
}
