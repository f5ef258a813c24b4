//! One read or write of a parameter: as an ISDU, or over the page channel.

use std::time::Duration;

use arrayvec::ArrayVec;

use super::{
    frame::{ISDU, PAGE, READ, xor},
    page,
};

const LONGEST_DATA: usize = 232;
const LONGEST_ISDU: usize = 238;
const BUSY_LIMIT: Duration = Duration::from_secs(5);

const START: u8 = 0x10;
pub const IDLE: u8 = READ | ISDU | 0x11;
const ABORT: u8 = READ | ISDU | 0x1F;
const NO_SERVICE: u8 = 0x00;
const BUSY: u8 = 0x01;

pub const COMMUNICATION_ERROR: u16 = 0x1000;
pub const TIMEOUT: u16 = 0x1100;
pub const WRONG_CHECKSUM: u16 = 0x5600;
pub const ILLEGAL_SERVICE: u16 = 0x5700;
const NO_SUCH_INDEX: u16 = 0x8011;
const NO_SUCH_SUBINDEX: u16 = 0x8012;
pub const ACCESS_DENIED: u16 = 0x8023;
const TOO_LONG: u16 = 0x8033;
const TOO_SHORT: u16 = 0x8034;

pub type Data = ArrayVec<u8, LONGEST_DATA>;
/// An error is the device's ErrorCode and AdditionalCode, or one that the master derives.
pub type Answer = Result<Data, u16>;

#[derive(Clone, Debug)]
pub struct Request {
    index: u16,
    subindex: u8,
    write: Option<Answer>,
}

impl Request {
    pub fn read(index: u16, subindex: u8) -> Self {
        Self { index, subindex, write: None }
    }

    pub fn write(index: u16, subindex: u8, data: &[u8]) -> Self {
        Self { index, subindex, write: Some(data.try_into().map_err(|_| TOO_LONG)) }
    }

    fn encode(&self, data: Option<&Data>) -> ArrayVec<u8, LONGEST_ISDU> {
        let [high, low] = self.index.to_be_bytes();
        let address: &[u8] = match (high, self.subindex) {
            (0, 0) => &[low],
            (0, _) => &[low, self.subindex],
            _ => &[high, low, self.subindex],
        };
        let service = (address.len() as u8 | if data.is_some() { 0 } else { 8 }) << 4;
        let data = data.map_or(&[][..], |data| data);
        let mut isdu = ArrayVec::new();
        match (address.len() + data.len() + 2) as u8 {
            length @ ..16 => isdu.push(service | length),
            length => isdu.extend([service | 1, length + 1]),
        }
        isdu.extend(address.iter().chain(data).copied());
        isdu.push(xor(&isdu));
        isdu
    }
}

#[derive(Clone, Copy)]
enum Step {
    Page {
        address: u8,
        end: u8,
    },
    Sending {
        piece: usize,
    },
    Waiting {
        until: Duration,
    },
    Receiving {
        piece: usize,
    },
    /// The answer is known, and the device is told so with this control octet.
    Closing {
        control: u8,
        error: Option<u16>,
    },
}

pub struct Transfer {
    step: Step,
    is_write: bool,
    /// The request, then the response.
    buffer: ArrayVec<u8, LONGEST_ISDU>,
    data: Data,
}

impl Transfer {
    pub fn new(request: &Request, has_isdu: bool) -> Result<Self, u16> {
        let data = request.write.clone().transpose()?;
        let is_write = data.is_some();
        let (address, length) = match (request.index, request.subindex) {
            // Page 1 holds the master's own commands.
            (0, _) if is_write => return Err(ACCESS_DENIED),
            (page @ (0 | 1), 0) => (page as u8 * 16, 16),
            (page @ (0 | 1), subindex @ ..=16) => (page as u8 * 16 + subindex - 1, 1),
            (0 | 1, _) => return Err(NO_SUCH_SUBINDEX),
            _ if has_isdu => {
                let buffer = request.encode(data.as_ref());
                return Ok(Self { step: Step::Sending { piece: 0 }, is_write, buffer, data: Data::new() });
            }
            (2, 0) if is_write => (page::SYSTEM_COMMAND, 1),
            _ => return Err(NO_SUCH_INDEX),
        };
        match data.as_ref().map(|data| data.len() as u8) {
            Some(given) if given > length => return Err(TOO_LONG),
            Some(given) if given < length => return Err(TOO_SHORT),
            _ => {}
        }
        let (step, buffer) = (Step::Page { address, end: address + length }, data.into_iter().flatten().collect());
        Ok(Self { step, is_write, buffer, data: Data::new() })
    }

    /// The control octet and the on-request data of the next message, which takes `size` octets of it.
    pub fn message(&self, size: usize) -> (u8, &[u8]) {
        let count = |piece: usize| if piece == 0 { START } else { piece as u8 & 0x0F };
        match self.step {
            Step::Page { address, .. } if self.is_write => (PAGE | address, &self.buffer[..1]),
            Step::Page { address, .. } => (READ | PAGE | address, &[]),
            Step::Sending { piece } => (ISDU | count(piece), &self.buffer[piece * size..]),
            Step::Waiting { .. } => (READ | ISDU | START, &[]),
            Step::Receiving { piece } => (READ | ISDU | count(piece), &[]),
            Step::Closing { control, .. } => (control, &[]),
        }
    }

    pub fn abort(&mut self, error: u16) {
        self.step = Step::Closing { control: ABORT, error: Some(error) };
    }

    /// Gives the answer once the transfer is over.
    pub fn on_reply(&mut self, received: &[u8], size: usize, now: Duration) -> Option<Answer> {
        match self.step {
            Step::Page { address, end } => {
                match received.first() {
                    Some(octet) => self.data.push(*octet),
                    None => drop(self.buffer.pop_at(0)),
                }
                self.step = Step::Page { address: address + 1, end };
                return (address + 1 == end).then(|| Ok(self.data.take()));
            }
            Step::Sending { piece } if (piece + 1) * size < self.buffer.len() => {
                self.step = Step::Sending { piece: piece + 1 };
            }
            Step::Sending { .. } => {
                self.buffer.clear();
                self.step = Step::Waiting { until: now + BUSY_LIMIT };
            }
            Step::Waiting { until } => match received.first() {
                Some(&BUSY) if now < until => {}
                Some(&BUSY) => self.abort(TIMEOUT),
                Some(&NO_SERVICE) => self.abort(COMMUNICATION_ERROR),
                _ => self.receive(received, 0),
            },
            Step::Receiving { piece } => self.receive(received, piece),
            Step::Closing { error, .. } => return Some(error.map_or_else(|| Ok(self.data.take()), Err)),
        }
        None
    }

    fn receive(&mut self, received: &[u8], piece: usize) {
        self.buffer.extend(received.iter().copied().take(self.buffer.remaining_capacity()));
        self.step = Step::Receiving { piece: piece + 1 };
        let (length, header) = match (self.buffer[0] & 0x0F, self.buffer.get(1).copied().map(usize::from)) {
            (1, None) => return,
            (1, Some(length @ 17..=LONGEST_ISDU)) => (length, 2),
            (0 | 1, _) => return self.abort(ILLEGAL_SERVICE),
            (length, _) => (usize::from(length), 1),
        };
        let Some(isdu) = self.buffer.get(..length) else { return };
        let error = match (self.is_write, isdu[0] >> 4, &isdu[header..length - 1]) {
            _ if xor(isdu) != 0 => Some(WRONG_CHECKSUM),
            (true, 0x5, []) => None,
            (false, 0xD, data) => self.data.try_extend_from_slice(data).err().map(|_| ILLEGAL_SERVICE),
            (true, 0x4, &[high, low]) | (false, 0xC, &[high, low]) => Some(u16::from_be_bytes([high, low])),
            _ => Some(ILLEGAL_SERVICE),
        };
        self.step = Step::Closing { control: IDLE, error };
    }
}
