//! Cuts the stream into messages (3.1).

use bytes::{Buf, Bytes, BytesMut};

use super::Protocol;

/// Five pictures of 1280 x 960 in 16 bits have 12 MB.
pub const MAX_MESSAGE: usize = 16 << 20;
/// The longest message without a length.
const MAX_LINE: usize = 1 << 20;
const HEAD: usize = 16;
const TICKET: usize = 4;
const END: &[u8] = b"\r\n";
/// Small, so that a burst of short results is worked off in slices between which other connectors run.
const READ_SIZE: usize = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    /// Version 1 has none.
    pub ticket: Option<u16>,
    /// An error is the length of a message that was too long, and skipped.
    pub content: Result<Bytes, usize>,
}

pub fn encode(protocol: Protocol, ticket: u16, content: &[u8]) -> Vec<u8> {
    let head = match protocol {
        Protocol::V1 => String::new(),
        Protocol::V2 => format!("{ticket:04}"),
        Protocol::V3 => format!("{ticket:04}L{:09}\r\n{ticket:04}", TICKET + content.len() + END.len()),
    };
    [head.as_bytes(), content, END].concat()
}

pub fn number<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok().filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()))?.parse().ok()
}

/// The ticket and the length in the head of version 3.
fn head(bytes: &[u8]) -> Option<(u16, usize)> {
    let head = bytes.first_chunk::<HEAD>().filter(|head| head[TICKET] == b'L' && head.ends_with(END))?;
    Some((number(&head[..TICKET])?, number(&head[TICKET + 1..HEAD - 2])?))
}

/// What is known of the next reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Expect {
    #[default]
    Plain,
    /// It starts with its length, so it may hold line ends.
    Sized,
    /// It answers `v`, and the manual does not say in which version.
    AnyVersion,
}

#[derive(Debug)]
pub struct Framer {
    pub protocol: Protocol,
    buffer: BytesMut,
    /// What is left of a message that is too long.
    skip: usize,
    /// What the message that has begun still lacks.
    missing: usize,
}

impl Framer {
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, buffer: BytesMut::new(), skip: 0, missing: 0 }
    }

    /// Where to put the next bytes.
    pub fn room(&mut self) -> impl bytes::BufMut {
        let wanted = self.missing.max(READ_SIZE);
        self.buffer.reserve(wanted);
        bytes::BufMut::limit(&mut self.buffer, wanted)
    }

    /// After an error nothing more can be read from this stream.
    pub fn next(&mut self, expect: Expect) -> Result<Option<Message>, String> {
        let skipped = self.skip.min(self.buffer.len());
        self.buffer.advance(skipped);
        self.skip -= skipped;
        self.missing = 0;
        match (self.protocol, expect) {
            (_, Expect::AnyVersion) if head(&self.buffer).is_none() => {
                let has_ticket = self.buffer.get(..TICKET).and_then(number::<u16>).is_some();
                self.line(if has_ticket { TICKET } else { 0 }, expect)
            }
            (Protocol::V3, _) | (_, Expect::AnyVersion) => self.with_length(),
            (Protocol::V2, _) => self.line(TICKET, expect),
            (Protocol::V1, _) => self.line(0, expect),
        }
    }

    fn foreign(&self) -> String {
        let start = self.buffer[..self.buffer.len().min(HEAD + TICKET)].escape_ascii();
        format!("\"{start}\" starts no message of PCIC {:?}; are the port and `protocol` right?", self.protocol)
    }

    fn with_length(&mut self) -> Result<Option<Message>, String> {
        if self.buffer.len() < HEAD {
            return Ok(None);
        }
        let head = head(&self.buffer).filter(|(_, length)| *length >= TICKET + END.len());
        let (ticket, length) = head.ok_or_else(|| self.foreign())?;
        if length > MAX_MESSAGE {
            self.skip = HEAD + length;
            return Ok(Some(Message { ticket: Some(ticket), content: Err(length) }));
        }
        let Some(body) = self.buffer.get(HEAD..HEAD + length) else {
            self.missing = HEAD + length - self.buffer.len();
            return Ok(None);
        };
        if body[..TICKET] != self.buffer[..TICKET] || !body.ends_with(END) {
            return Err(format!(
                "a message with the ticket {ticket:04} does not have the {length} bytes that it states"
            ));
        }
        let whole = self.buffer.split_to(HEAD + length).freeze();
        Ok(Some(Message { ticket: Some(ticket), content: Ok(whole.slice(HEAD + TICKET..whole.len() - END.len())) }))
    }

    fn line(&mut self, start: usize, expect: Expect) -> Result<Option<Message>, String> {
        let stated = self.buffer.get(start..start + 9).and_then(number::<usize>).filter(|_| expect == Expect::Sized);
        let is_layout_or_string = |length: &usize| *length < MAX_LINE && !self.buffer[..start].starts_with(b"00");
        let from = stated.filter(is_layout_or_string).map_or(0, |length| start + 9 + length);
        let end = self.buffer.get(from..).and_then(|rest| rest.windows(2).position(|pair| pair == END));
        let Some(end) = end.map(|end| from + end) else {
            let too_long = || format!("a line is longer than {MAX_LINE} bytes; is `protocol` right?");
            return if self.buffer.len() > MAX_LINE { Err(too_long()) } else { Ok(None) };
        };
        let ticket = self.buffer[..end].get(..start).and_then(number);
        if (start > 0 && ticket.is_none()) || head(&self.buffer).is_some() {
            return Err(self.foreign());
        }
        Ok(Some(Message { ticket, content: Ok(self.buffer.split_to(end + END.len()).freeze().slice(start..end)) }))
    }
}
