//! The alarm channel of one priority: each alarm is confirmed as received, then acknowledged, and reported once.

use std::time::Instant;

use crate::wire::{
    alarm::{Alarm, Kind, Pdu},
    connect::{ALARM_RETRIES, ALARM_TIMEOUT},
    status::Status,
};

const NOTHING_YET: u16 = 0xFFFE;

fn after(sequence: u16) -> u16 {
    if sequence == NOTHING_YET { 0xFFFF } else { sequence.wrapping_add(1) & 0x7FFF }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Received {
    New(Alarm),
    Repeated,
    OutOfOrder,
    Unreadable,
    /// It carries no alarm.
    Confirmation,
}

/// An acknowledgement that the device has yet to confirm.
struct Unconfirmed {
    payload: Vec<u8>,
    resend_at: Instant,
    resends_left: u8,
}

/// The device never confirmed an acknowledgement.
#[derive(Debug, PartialEq, Eq)]
pub struct Unanswered;

/// What it puts out are the payloads of frames.
pub struct AlarmChannel {
    own: u16,
    peer: u16,
    sent: u16,
    received: u16,
    unconfirmed: Option<Unconfirmed>,
}

impl AlarmChannel {
    /// Takes the alarm references of the two ends.
    pub fn new(own: u16, peer: u16) -> Self {
        Self { own, peer, sent: NOTHING_YET, received: NOTHING_YET, unconfirmed: None }
    }

    fn pdu(&self, kind: Kind, payload: &[u8]) -> Vec<u8> {
        Pdu { to: self.peer, from: self.own, kind, sequence: self.sent, acknowledged: self.received, payload }.encode()
    }

    pub fn abort(&self, status: Status) -> Vec<u8> {
        self.pdu(Kind::Error, &status.0)
    }

    pub fn on_pdu(&mut self, pdu: &Pdu, now: Instant, out: &mut Vec<Vec<u8>>) -> Received {
        if pdu.acknowledged == self.sent {
            self.unconfirmed = None;
        }
        if pdu.kind != Kind::Data {
            return Received::Confirmation;
        }
        if pdu.sequence == self.received {
            out.push(self.pdu(Kind::Ack, &[]));
            return Received::Repeated;
        }
        if pdu.sequence != after(self.received) || self.unconfirmed.is_some() {
            return Received::OutOfOrder;
        }
        let Some(alarm) = Alarm::parse(pdu.payload) else { return Received::Unreadable };
        self.received = pdu.sequence;
        out.push(self.pdu(Kind::Ack, &[]));
        self.sent = after(self.sent);
        let payload = alarm.acknowledgement();
        out.push(self.pdu(Kind::Data, &payload));
        self.unconfirmed = Some(Unconfirmed { payload, resend_at: now + ALARM_TIMEOUT, resends_left: ALARM_RETRIES });
        Received::New(alarm)
    }

    pub fn on_time(&mut self, now: Instant) -> Result<Option<Vec<u8>>, Unanswered> {
        let Some(mut waiting) = self.unconfirmed.take_if(|waiting| now >= waiting.resend_at) else { return Ok(None) };
        waiting.resends_left = waiting.resends_left.checked_sub(1).ok_or(Unanswered)?;
        waiting.resend_at = now + ALARM_TIMEOUT;
        let pdu = self.pdu(Kind::Data, &waiting.payload);
        self.unconfirmed = Some(waiting);
        Ok(Some(pdu))
    }
}
