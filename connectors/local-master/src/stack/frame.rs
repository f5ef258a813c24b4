//! Messages on the wire: rates, M-sequence types and the checksum.

use std::time::Duration;

use arrayvec::ArrayVec;

/// MC, CKT, and 32 octets each of process data and on-request data.
pub const LONGEST_MESSAGE: usize = 66;
pub const READ: u8 = 0x80;
pub const PROCESS: u8 = 0x00;
pub const PAGE: u8 = 0x20;
pub const DIAGNOSIS: u8 = 0x40;
pub const ISDU: u8 = 0x60;
const EVENT_PENDING: u8 = 0x80;
const INPUT_INVALID: u8 = 0x40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    Com1 = 1,
    Com2,
    Com3,
}

impl Rate {
    pub fn baud(self) -> u32 {
        match self {
            Self::Com1 => 4800,
            Self::Com2 => 38_400,
            Self::Com3 => 230_400,
        }
    }

    pub fn bit_times(self, count: usize) -> Duration {
        Duration::from_nanos(count as u64 * 1_000_000_000 / u64::from(self.baud()))
    }

    /// The longest that an M-sequence of so many octets may take, with all its gaps.
    pub fn sequence_time(self, master: usize, device: usize) -> Duration {
        self.bit_times(12 * master + 14 * device + 6)
    }

    pub(super) fn slower(self) -> Option<Self> {
        match self {
            Self::Com3 => Some(Self::Com2),
            Self::Com2 => Some(Self::Com1),
            Self::Com1 => None,
        }
    }
}

/// Six bits from the XOR of all octets, in which the checksum's own bits are zero.
fn checksum(xor: u8) -> u8 {
    let x = xor ^ 0x52;
    let parity = |mask: u8| (x & mask).count_ones() as u8 & 1;
    parity(0xAA) << 5 | parity(0x55) << 4 | parity(0xC0) << 3 | parity(0x30) << 2 | parity(0x0C) << 1 | parity(0x03)
}

pub fn xor(octets: &[u8]) -> u8 {
    octets.iter().fold(0, |sum, octet| sum ^ octet)
}

/// An M-sequence type with its lengths in octets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    pub kind: u8,
    pub on_request: usize,
    pub input: usize,
    pub output: usize,
}

impl Format {
    pub const TYPE_0: Self = Self { kind: 0, on_request: 1, input: 0, output: 0 };

    pub const fn type_1(on_request: usize) -> Self {
        Self { kind: 1, on_request, input: 0, output: 0 }
    }

    pub fn longest(self, rate: Rate) -> Duration {
        rate.sequence_time(2 + self.output, self.on_request + self.input + 1)
    }

    /// Whether every message and reply fits a FIFO, with the length octets before it.
    pub fn fits(self, fifo: usize) -> bool {
        self.on_request + (self.output + 4).max(self.input + 2) <= fifo
    }
}

#[derive(Clone, Debug, Default)]
pub struct Message {
    octets: ArrayVec<u8, LONGEST_MESSAGE>,
    on_request_in_reply: usize,
    reply_length: usize,
}

pub struct Reply<'a> {
    pub on_request: &'a [u8],
    pub input: &'a [u8],
    pub event_pending: bool,
    pub input_invalid: bool,
}

impl Message {
    /// Cuts or pads `output` and `on_request` to the format's lengths.
    pub(super) fn compose(&mut self, format: Format, control: u8, output: &[u8], on_request: &[u8]) {
        let (sent, received) = if control & READ == 0 { (format.on_request, 0) } else { (0, format.on_request) };
        self.octets.clear();
        self.octets.extend([control, format.kind << 6]);
        for (data, length) in [(output, format.output), (on_request, sent)] {
            self.octets.extend((0..length).map(|at| data.get(at).copied().unwrap_or(0)));
        }
        self.octets[1] |= checksum(xor(&self.octets));
        (self.on_request_in_reply, self.reply_length) = (received, received + format.input + 1);
    }

    pub fn octets(&self) -> &[u8] {
        &self.octets
    }

    pub fn reply_length(&self) -> usize {
        self.reply_length
    }

    pub fn longest(&self, rate: Rate) -> Duration {
        rate.sequence_time(self.octets.len(), self.reply_length)
    }

    /// `None` unless the length and the checksum are right.
    pub(super) fn parse<'a>(&self, reply: &'a [u8]) -> Option<Reply<'a>> {
        let (status, data) = reply.split_last().filter(|_| reply.len() == self.reply_length)?;
        let (on_request, input) = data.split_at(self.on_request_in_reply);
        (checksum(xor(data) ^ (status & 0xC0)) == status & 0x3F).then_some(Reply {
            on_request,
            input,
            event_pending: status & EVENT_PENDING != 0,
            input_invalid: status & INPUT_INVALID != 0,
        })
    }
}
