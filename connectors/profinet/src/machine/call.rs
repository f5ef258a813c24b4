//! One remote procedure call, with its resends and fragments.

use std::time::{Duration, Instant};

use fieldtap_model::{CommandError, ErrorKind};

use crate::wire::{
    record,
    rpc::{self, Header},
    status::Status,
};

const RESEND_AFTER: Duration = Duration::from_secs(1);
/// For a device that keeps saying that it is working on the call.
const LONGEST_WAIT: Duration = Duration::from_secs(30);
const LONGEST_ANSWER: usize = 1 << 16;
/// A record with its header.
const ROOM: usize = record::LONGEST + 64;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("the device does not answer")]
    Silent,
    #[error("{0}")]
    Refused(Status),
    #[error("the device rejects the call; are its vendor and device id those of the GSDML?")]
    Rejected,
    #[error("the device's answer cannot be read")]
    Garbled,
    #[error("cannot send to the device: {0}")]
    Unsent(String),
}

impl Failure {
    pub fn of_read(self) -> CommandError {
        let kind = match self {
            Self::Refused(status) if !status.is_busy() => ErrorKind::Refused,
            _ => ErrorKind::Unavailable,
        };
        CommandError::new(kind, self.to_string())
    }

    pub fn of_write(self) -> CommandError {
        match self {
            Self::Silent | Self::Garbled => {
                CommandError::new(ErrorKind::OutcomeUnknown, format!("{self}, so the outcome is unknown"))
            }
            other => other.of_read(),
        }
    }
}

pub type Outcome = Result<Vec<u8>, Failure>;

pub struct Call {
    header: Header,
    request: Vec<Vec<u8>>,
    resend_at: Instant,
    timeout: Duration,
    deadline: Instant,
    latest: Instant,
    answer: Vec<u8>,
    next_fragment: u16,
}

impl Call {
    /// The header names the object, activity, sequence and operation.
    pub fn new(header: Header, blocks: &[u8], timeout: Duration, now: Instant) -> Self {
        let header = Header { kind: rpc::REQUEST, flags: rpc::IDEMPOTENT, ..header };
        let room = ROOM.max(blocks.len()) as u32;
        let body = header.wrap(room, room, blocks);
        let count = body.len().div_ceil(rpc::FRAGMENT_SIZE);
        let packet = |(number, part)| {
            let flags = match count {
                1 => 0,
                _ if number + 1 == count => rpc::FRAGMENT | rpc::NO_FRAGMENT_ACK | rpc::LAST_FRAGMENT,
                _ => rpc::FRAGMENT | rpc::NO_FRAGMENT_ACK,
            };
            Header { flags: header.flags | flags, fragment: number as u16, ..header }.encode(part)
        };
        Self {
            header,
            request: body.chunks(rpc::FRAGMENT_SIZE).enumerate().map(packet).collect(),
            resend_at: now,
            timeout,
            deadline: now + timeout,
            latest: now + LONGEST_WAIT.max(timeout),
            answer: Vec::new(),
            next_fragment: 0,
        }
    }

    /// When to call [`Self::on_time`].
    pub fn due(&self) -> Instant {
        self.resend_at.min(self.deadline)
    }

    pub fn on_time(&mut self, now: Instant, out: &mut Vec<Vec<u8>>) -> Option<Outcome> {
        if now >= self.deadline {
            return Some(Err(Failure::Silent));
        }
        if now >= self.resend_at {
            self.resend_at = now + RESEND_AFTER;
            out.extend(self.request.iter().cloned());
        }
        None
    }

    /// Gives the answer's blocks once they are complete. What belongs to another call is passed over.
    pub fn on_datagram(&mut self, datagram: &[u8], now: Instant, out: &mut Vec<Vec<u8>>) -> Option<Outcome> {
        let (header, body) = Header::parse(datagram)?;
        if (header.activity, header.sequence) != (self.header.activity, self.header.sequence) {
            return None;
        }
        match header.kind {
            rpc::RESPONSE => {}
            rpc::FAULT | rpc::REJECT => return Some(Err(Failure::Rejected)),
            rpc::WORKING => {
                self.deadline = self.latest.min(now + self.timeout);
                return None;
            }
            _ => return None,
        }
        if header.flags & rpc::FRAGMENT == 0 {
            self.answer = body.to_vec();
        } else {
            let is_next = header.fragment == self.next_fragment;
            if is_next {
                self.answer.extend(body);
                self.next_fragment = self.next_fragment.wrapping_add(1);
            }
            if header.flags & rpc::NO_FRAGMENT_ACK == 0 {
                let fragment = self.next_fragment.wrapping_sub(1);
                out.push(Header { kind: rpc::FRAGMENT_ACK, flags: 0, fragment, ..self.header }.encode(&[]));
            }
            if self.answer.len() > LONGEST_ANSWER {
                return Some(Err(Failure::Garbled));
            }
            if !is_next || header.flags & rpc::LAST_FRAGMENT == 0 {
                return None;
            }
        }
        Some(match header.unwrap(&self.answer) {
            Some((Status::OK, blocks)) => Ok(blocks.to_vec()),
            Some((status, _)) => Err(Failure::Refused(status)),
            None => Err(Failure::Garbled),
        })
    }
}
