//! The eight bytes before every message (4.1), and what its counter tells.

use crate::ByteOrder;

pub const ERROR: u16 = 1;
pub const ACKNOWLEDGE: u16 = 1 << 5;
pub const TRIGGER: u16 = 1 << 13;
pub const HEADER: usize = 8;
pub const MAX_MESSAGE: usize = 1 << 20;
/// A counter that falls from below this has started again with the sensor's buffers, and has not wrapped.
const NEAR_THE_END: u16 = 60_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    pub mirror: u16,
    /// Bit 0 marks a message that came by itself, and the rest is its kind.
    pub id: u16,
    pub counter: u16,
    /// Those that are not acknowledged yet, with this one.
    pub segments: u16,
}

impl Header {
    pub fn split(input: &[u8], order: ByteOrder) -> Option<(Self, &[u8])> {
        let word = |at| order.number(input, at, 2).map(|word| word as u16);
        Some((Self { mirror: word(0)?, id: word(2)?, counter: word(4)?, segments: word(6)? }, &input[HEADER..]))
    }

    pub fn command(self) -> u16 {
        self.mirror & !(ERROR | ACKNOWLEDGE)
    }
}

/// The last message. It outlasts a connection, since the sensor may keep showing it.
#[derive(Debug, Default)]
pub struct Sequence {
    pub last: Option<Header>,
    data: Vec<u8>,
}

impl Sequence {
    /// For a new message, how many before it were missed. The very first is not new: it may have been reported before
    /// the agent was started.
    pub fn advance(&mut self, header: Header, data: &[u8]) -> Option<u16> {
        if self.last.is_some_and(|last| last.counter == header.counter) {
            return None;
        }
        let is_same = self.data == data;
        data.clone_into(&mut self.data);
        let last = self.last.replace(header).filter(|_| header.counter != 0)?;
        let skipped = match header.counter.checked_sub(last.counter) {
            Some(ahead) => ahead - 1,
            // 1 follows 65535.
            None if last.counter >= NEAR_THE_END => (u16::MAX - last.counter).saturating_add(header.counter - 1),
            None => header.counter - 1,
        };
        // The counter also moves when only the error bit changes, or the last segment is acknowledged (4.2.3).
        let with_error_changed = Header { mirror: last.mirror ^ ERROR, counter: header.counter, ..last };
        let is_acknowledged = (last.segments, header.segments, last.command()) == (1, 0, header.command());
        if skipped == 0 && (is_acknowledged || (is_same && header == with_error_changed)) {
            return None;
        }
        // These had to follow the last one, and hold no result: its other segments, their end, the end of its command.
        let foreseen = last.segments.saturating_add(u16::from(last.command() != 0));
        Some(skipped.saturating_sub(foreseen))
    }
}
