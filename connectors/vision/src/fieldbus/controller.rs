//! The side of the command word protocol that owns the outputs: it gives commands and acknowledges segments.

use std::time::{Duration, Instant};

use super::header::{ACKNOWLEDGE, ERROR, HEADER, Header, MAX_MESSAGE, Sequence};
use crate::{ByteOrder, errors};

const TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Command {
    Button,
    Gate(bool),
    GetLastError,
    GetConnectionId,
    GetStatistics,
    ActivateApplication(u16),
    GetApplications,
    GetIo(u16),
    SetIo(u16, bool),
    Trigger,
    AsyncOutput(bool),
    Partitioning(bool),
    SetString(u16, Vec<u8>),
    GetString(u16),
    /// With the seconds that it stays on, where 0 is for good.
    ViewIndicator(bool, u16),
    SetFocus(u16),
    GetFocus,
    ResetStatistics,
}

impl Command {
    /// Its bit, the words in bytes 2 to 7, and what follows them.
    fn encode(&self) -> (u8, [u16; 3], &[u8]) {
        let (bit, words) = match *self {
            Self::Button => (3, [0; 3]),
            Self::Gate(open) => (4, [0, 0, open.into()]),
            Self::GetLastError => (6, [0; 3]),
            Self::GetConnectionId => (7, [0; 3]),
            Self::GetStatistics => (8, [0; 3]),
            Self::ActivateApplication(number) => (9, [0, 0, number]),
            Self::GetApplications => (10, [0; 3]),
            Self::GetIo(io) => (11, [0, io, 0]),
            Self::SetIo(io, on) => (12, [0, io, on.into()]),
            Self::Trigger => (13, [0; 3]),
            Self::AsyncOutput(on) => (14, [0, 0, on.into()]),
            Self::Partitioning(on) => (15, [3, on.into(), 0]),
            Self::SetString(id, ref bytes) => return (15, [4, id, bytes.len() as u16], bytes),
            Self::GetString(id) => (15, [5, id, 0]),
            Self::ViewIndicator(on, seconds) => (15, [6, on.into(), seconds]),
            Self::SetFocus(millimetres) => (15, [7, millimetres, 0]),
            Self::GetFocus => (15, [8, 0, 0]),
            Self::ResetStatistics => (15, [9, 0, 0]),
        };
        (bit, words, &[])
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Done,
    /// The connection's id, the state of an IO, or the focus distance.
    Number(u32),
    Errors {
        command: u32,
        device: u32,
    },
    Statistics {
        total: u32,
        passed: u32,
        failed: u32,
    },
    Applications {
        active: u32,
        all: Vec<u32>,
    },
    /// A string, or a result with its padding.
    Bytes(Vec<u8>),
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("another command or a segmented result is under way")]
    Busy,
    #[error("the command needs {0} bytes of outputs, which is more than the connection has or the sensor takes")]
    TooLong(usize),
    #[error("the sensor refused: {}; {device}: {}", errors::status_text(*command), errors::text(*device))]
    Refused { command: u32, device: u32 },
    #[error("the reply is cut short; enlarge the inputs, or set segmentation = true")]
    Truncated,
    #[error("the sensor did not answer, so the outcome is unknown")]
    Timeout,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// Ends the command that was started.
    Reply(Result<Reply, Error>),
    /// A result that came by itself, with its padding.
    Result(Vec<u8>),
    /// The start of a result whose other segments did not come.
    Fragment(Vec<u8>),
    /// One of the sensor's error codes.
    Error(u32),
    /// The message counter has skipped this many.
    Missed(u16),
}

#[derive(Debug)]
enum Purpose {
    Caller,
    /// Fetches the error behind the error bit. If that came with a reply, it decides whether the reply counts.
    Explain(Option<Result<Reply, Error>>),
}

#[derive(Debug)]
enum Phase {
    Idle,
    /// The command's bit is set.
    Holding(Command, Purpose),
    /// Waits for the mirror to clear. It keeps a reply that came with the error bit.
    Releasing(Option<Result<Reply, Error>>),
}

/// A message whose segments are still coming.
#[derive(Debug)]
struct Partial {
    /// `None` for a reply.
    async_id: Option<u16>,
    data: Vec<u8>,
    left: u16,
}

/// The PLC's side of one connection.
#[derive(Debug)]
pub struct Controller {
    order: ByteOrder,
    output: Vec<u8>,
    word: u16,
    phase: Phase,
    deadline: Option<Instant>,
    partial: Option<Partial>,
    /// The error bit stays set while a fault lasts, and is asked about only once.
    explained: bool,
}

impl Controller {
    /// Outputs have at least 8 bytes.
    pub fn new(order: ByteOrder, output_size: usize) -> Self {
        let output = vec![0; output_size.max(HEADER)];
        Self { order, output, word: 0, phase: Phase::Idle, deadline: None, partial: None, explained: false }
    }

    /// The consuming assembly, or slot 13.
    pub fn output(&self) -> &[u8] {
        &self.output
    }

    /// Its end comes as a [`Message::Reply`].
    pub fn start(&mut self, command: Command, now: Instant) -> Result<(), Error> {
        let length = HEADER + command.encode().2.len();
        if length > self.output.len().min(HEADER + 256) {
            return Err(Error::TooLong(length));
        }
        if !matches!(self.phase, Phase::Idle) || self.partial.is_some() {
            return Err(Error::Busy);
        }
        self.hold(command, Purpose::Caller, now);
        Ok(())
    }

    fn put(&mut self, index: usize, word: u16) {
        let bytes = if self.order == ByteOrder::Big { word.to_be_bytes() } else { word.to_le_bytes() };
        self.output[2 * index..][..2].copy_from_slice(&bytes);
    }

    fn set_word(&mut self, word: u16) {
        self.word = word;
        self.put(0, word);
    }

    fn hold(&mut self, command: Command, purpose: Purpose, now: Instant) {
        let (bit, words, more) = command.encode();
        self.output[HEADER..][..more.len()].copy_from_slice(more);
        (1..).zip(words).for_each(|(index, word)| self.put(index, word));
        self.set_word(self.word & ACKNOWLEDGE | 1 << bit);
        (self.phase, self.deadline) = (Phase::Holding(command, purpose), Some(now + TIMEOUT));
    }

    fn release(&mut self, doubtful: Option<Result<Reply, Error>>) -> Phase {
        self.output.fill(0);
        self.set_word(self.word & ACKNOWLEDGE);
        std::mem::replace(&mut self.phase, Phase::Releasing(doubtful))
    }

    pub fn on_input(&mut self, input: &[u8], sequence: &mut Sequence, now: Instant) -> Vec<Message> {
        let mut messages = Vec::new();
        if let Some((header, data)) = Header::split(input, self.order) {
            if let Some(missed) = sequence.advance(header, data) {
                messages.extend((missed > 0).then_some(Message::Missed(missed)));
                self.on_message(header, data, &mut messages, now);
            }
            self.on_mirror(header.mirror, now);
        }
        if self.deadline.take_if(|deadline| now >= *deadline).is_some() {
            self.give_up_partial(&mut messages);
            if let Phase::Holding(_, Purpose::Caller | Purpose::Explain(Some(_))) | Phase::Releasing(Some(_)) =
                self.release(None)
            {
                messages.push(Message::Reply(Err(Error::Timeout)));
            }
        }
        messages
    }

    fn give_up_partial(&mut self, messages: &mut Vec<Message>) {
        match self.partial.take() {
            Some(Partial { async_id: Some(_), data, .. }) => messages.push(Message::Fragment(data)),
            Some(_) => self.on_reply(None, false, messages),
            None => {}
        }
    }

    fn on_message(&mut self, header: Header, data: &[u8], messages: &mut Vec<Message>, now: Instant) {
        let Header { mirror, id, segments, .. } = header;
        // A changed error bit also moves the message counter.
        if self.partial.as_ref().is_some_and(|partial| partial.left == segments) {
            return;
        }
        // Only the first segment is marked as asynchronous.
        let goes_on = |partial: &mut Partial| partial.left - 1 == segments && partial.data.len() < MAX_MESSAGE;
        let begun = self.partial.take_if(goes_on);
        self.give_up_partial(messages);
        let is_reply = matches!(self.phase, Phase::Holding(..)) && mirror & self.word & !ACKNOWLEDGE != 0;
        let mut message = match begun {
            Some(begun) => begun,
            None if is_reply => Partial { async_id: None, data: Vec::new(), left: 0 },
            None if id & 1 == 1 => Partial { async_id: Some(id >> 1), data: Vec::new(), left: 0 },
            None => return,
        };
        message.data.extend(data);
        message.left = segments;
        if segments > 0 {
            self.set_word(self.word ^ ACKNOWLEDGE);
            self.deadline = (segments > 1 || !matches!(self.phase, Phase::Idle)).then_some(now + TIMEOUT);
        }
        match message.async_id {
            _ if segments > 1 => self.partial = Some(message),
            None => self.on_reply(Some(message.data), mirror & ERROR != 0, messages),
            Some(0) => messages.push(Message::Result(message.data)),
            Some(1) => messages.extend(self.order.number(&message.data, 0, 4).map(Message::Error)),
            // The other ids are reserved.
            Some(_) => {}
        }
    }

    fn on_reply(&mut self, data: Option<Vec<u8>>, has_error: bool, messages: &mut Vec<Message>) {
        let Phase::Holding(command, purpose) = self.release(None) else { return };
        let reply = data.and_then(|data| self.decode(&command, data)).ok_or(Error::Truncated);
        match (purpose, reply) {
            (Purpose::Caller, reply) if has_error && command != Command::GetLastError => {
                self.phase = Phase::Releasing(Some(reply));
            }
            (Purpose::Caller, reply) => messages.push(Message::Reply(reply)),
            (Purpose::Explain(Some(_)), Ok(Reply::Errors { command: command @ 1.., device })) => {
                messages.push(Message::Reply(Err(Error::Refused { command, device })));
            }
            (Purpose::Explain(kept), Ok(Reply::Errors { device, .. })) => {
                messages.extend(kept.map(Message::Reply));
                messages.extend((device != 0).then_some(Message::Error(device)));
            }
            (Purpose::Explain(kept), _) => messages.extend(kept.map(|_| Message::Reply(Err(Error::Truncated)))),
        }
    }

    fn on_mirror(&mut self, mirror: u16, now: Instant) {
        self.explained &= mirror & ERROR != 0;
        if mirror & !(ERROR | ACKNOWLEDGE) != 0 || self.partial.is_some() {
            return;
        }
        let doubtful = match &mut self.phase {
            Phase::Holding(..) => return,
            Phase::Releasing(doubtful) => doubtful.take(),
            Phase::Idle => None,
        };
        (self.phase, self.deadline) = (Phase::Idle, None);
        if doubtful.is_some() || (mirror & ERROR != 0 && !self.explained) {
            self.explained = true;
            self.hold(Command::GetLastError, Purpose::Explain(doubtful), now);
        }
    }

    fn decode(&self, command: &Command, data: Vec<u8>) -> Option<Reply> {
        let long = |index: usize| self.order.number(&data, 4 * index, 4);
        Some(match command {
            Command::GetLastError => Reply::Errors { command: long(0)?, device: long(1)? },
            Command::GetConnectionId | Command::GetIo(_) => Reply::Number(long(0)?),
            Command::GetFocus => Reply::Number(self.order.number(&data, 0, 2)?),
            Command::GetStatistics => Reply::Statistics { total: long(0)?, passed: long(1)?, failed: long(2)? },
            Command::GetApplications => Reply::Applications {
                active: long(1)?,
                all: (2..).take(long(0)? as usize).map(long).collect::<Option<_>>()?,
            },
            Command::GetString(_) => Reply::Bytes(data.get(2..2 + self.order.number(&data, 0, 2)? as usize)?.to_vec()),
            Command::Trigger => Reply::Bytes(data),
            _ => Reply::Done,
        })
    }
}
