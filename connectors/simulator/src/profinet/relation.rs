//! One controller's connection: what it has asked for, and the alarms on their way to it.

use std::{
    collections::{BTreeMap, VecDeque},
    net::SocketAddr,
    time::{Duration, Instant},
};

use super::{At, be16, be32, block, rpc, words};

const AGAIN: Duration = Duration::from_millis(300);

/// One direction of cyclic data.
#[derive(Default)]
pub struct Stream {
    pub reference: u16,
    pub frame_id: u16,
    pub length: usize,
    /// In units of 31.25 µs.
    pub ticks: u16,
    pub watchdog: u16,
    /// The offsets of data, and of consumer statuses.
    pub data: BTreeMap<At, usize>,
    pub statuses: BTreeMap<At, usize>,
}

impl Stream {
    /// From the block's version on.
    fn parse(body: &[u8]) -> Option<Self> {
        let mut stream = Self {
            reference: be16(body, 4)?,
            length: be16(body, 12).filter(|length| (40..=1440).contains(length))?.into(),
            frame_id: be16(body, 14)?,
            ticks: be16(body, 16)?.checked_mul(be16(body, 18)?).filter(|ticks| *ticks >= 32)?,
            watchdog: be16(body, 30).filter(|factor| *factor >= 3)?,
            ..Self::default()
        };
        let mut at = 42;
        for _ in 0..be16(body, 40)? {
            at += 4;
            for offsets in [&mut stream.data, &mut stream.statuses] {
                for entry in (at + 2..).step_by(6).take(be16(body, at)?.into()) {
                    offsets.insert((be16(body, entry)?, be16(body, entry + 2)?), be16(body, entry + 4)?.into());
                    at += 6;
                }
                at += 2;
            }
        }
        (stream.cycle() * stream.watchdog.into() <= Duration::from_millis(1920)).then_some(stream)
    }

    pub fn cycle(&self) -> Duration {
        Duration::from_nanos(31_250 * u64::from(self.ticks))
    }
}

pub struct Wish {
    pub at: At,
    pub api: u32,
    pub module_ident: u32,
    pub ident: u32,
    /// Of the inputs and the outputs.
    pub lengths: [usize; 2],
}

fn wishes(body: &[u8], all: &mut Vec<Wish>) -> Option<()> {
    let mut at = 4;
    for _ in 0..be16(body, 2)? {
        let (api, slot, module_ident, count) =
            (be32(body, at)?, be16(body, at + 4)?, be32(body, at + 6)?, be16(body, at + 12)?);
        at += 14;
        for _ in 0..count {
            let mut wish =
                Wish { at: (slot, be16(body, at)?), api, module_ident, ident: be32(body, at + 2)?, lengths: [0; 2] };
            let descriptions = if be16(body, at + 6)? & 3 == 3 { 2 } else { 1 };
            at += 8;
            for _ in 0..descriptions {
                wish.lengths[usize::from(be16(body, at)? == 2)] = be16(body, at + 2)?.into();
                at += 6;
            }
            all.push(wish);
        }
    }
    Some(())
}

pub struct Relation {
    /// The ARUUID and the session key.
    pub key: Vec<u8>,
    pub mac: [u8; 6],
    object: Vec<u8>,
    pub peer: SocketAddr,
    pub wishes: Vec<Wish>,
    /// Inputs and outputs. A supervisor has none.
    pub streams: Option<[Stream; 2]>,
    pub alarm_reference: u16,
    pub is_ready: bool,
    pub send_at: Instant,
    pub counter: u16,
    pub heard_at: Instant,
    pub stamp: Option<Duration>,
    activity: [u8; 16],
    calls: u32,
    call: Option<(Vec<u8>, Instant)>,
    /// The notifications, of which the first is on its way if `alarm_at` is set.
    pub alarms: VecDeque<Vec<u8>>,
    alarm_at: Option<Instant>,
    sent: u16,
    received: u16,
}

/// The device's own alarm reference.
pub const ALARM_REFERENCE: u16 = 7;

fn next(sequence: u16) -> u16 {
    match sequence {
        0xFFFE => 0xFFFF,
        0xFFFF | 0x7FFF => 0,
        _ => sequence + 1,
    }
}

impl Relation {
    /// An error is ErrorCode1: the kind of block that is faulty.
    pub fn parse(mut blocks: &[u8], peer: SocketAddr) -> Result<Self, u8> {
        let (mut head, mut streams, mut all, mut alarm_reference) = (None, [None, None], Vec::new(), 0);
        while let Some(length) = be16(blocks, 2).map(usize::from) {
            let body = blocks.get(4..4 + length).ok_or(0x40)?;
            match be16(blocks, 0) {
                Some(0x0101) => head = body.get(..54).filter(|_| be16(body, 52).is_some_and(|name| name > 0)),
                Some(0x0102) => streams[usize::from(be16(body, 2) == Some(2))] = Some(Stream::parse(body).ok_or(2)?),
                Some(0x0103) => alarm_reference = be16(body, 14).ok_or(4)?,
                Some(0x0104) => wishes(body, &mut all).ok_or(3)?,
                _ => return Err(0x40),
            }
            blocks = &blocks[4 + length..];
        }
        let (head, [inputs, outputs], now) = (head.ok_or(1)?, streams, Instant::now());
        Ok(Self {
            key: head[4..22].to_vec(),
            mac: head[22..28].try_into().map_err(|_| 1)?,
            object: head[28..44].to_vec(),
            peer: SocketAddr::new(peer.ip(), rpc::PORT),
            wishes: all,
            streams: inputs.zip(outputs).map(<[Stream; 2]>::from),
            alarm_reference,
            is_ready: false,
            send_at: now,
            counter: 0,
            heard_at: now,
            stamp: None,
            activity: fastrand::u128(..).to_be_bytes(),
            calls: 0,
            call: None,
            alarms: VecDeque::new(),
            alarm_at: None,
            sent: 0xFFFE,
            received: 0xFFFE,
        })
    }

    /// Calls the controller with ApplicationReady until it answers.
    pub fn report_ready(&mut self, kind: u16, alarm_sequence: u16) {
        self.calls += 1;
        let ready = block(kind, 0, &[&[0, 0], &self.key, &words(&[alarm_sequence, 2, 0])]);
        self.call = Some((rpc::call(&self.object, self.activity, self.calls, &ready), Instant::now()));
    }

    pub fn has_parameters(&self) -> bool {
        self.calls > 0
    }

    pub fn due_call(&mut self, now: Instant) -> Option<Vec<u8>> {
        let (call, due) = self.call.as_mut().filter(|(_, due)| now >= *due)?;
        *due = now + AGAIN;
        Some(call.clone())
    }

    /// Gives whether the relation is ready.
    pub fn on_answer(&mut self, sequence: u32) -> bool {
        if self.call.take_if(|_| sequence == self.calls).is_some() {
            (self.is_ready, self.heard_at) = (true, Instant::now());
        }
        self.is_ready
    }

    /// A frame of the low priority, from its id on.
    pub fn pdu(&self, kind: u8, payload: &[u8]) -> Vec<u8> {
        let kind = u16::from_be_bytes([0x10 | kind, if kind == 1 { 0x11 } else { 1 }]);
        let head =
            [0xFE01, self.alarm_reference, ALARM_REFERENCE, kind, self.sent, self.received, payload.len() as u16];
        [&words(&head), payload].concat()
    }

    pub fn due_alarm(&mut self, now: Instant) -> Option<Vec<u8>> {
        let alarm = self.alarms.front().filter(|_| self.is_ready && self.alarm_at.is_none_or(|at| now >= at))?;
        if self.alarm_at.replace(now + AGAIN).is_none() {
            self.sent = next(self.sent);
        }
        Some(self.pdu(1, alarm))
    }

    /// Takes a data frame from its id on. Gives whether it acknowledges the alarm that is on its way.
    pub fn on_acknowledgement(&mut self, frame: &[u8]) -> bool {
        let fits = |alarm: &Vec<u8>| frame.get(20..32) == Some(&[&alarm[6..16], &alarm[24..26]].concat());
        let is_it = be16(frame, 8) == Some(next(self.received))
            && (be16(frame, 10), be16(frame, 14)) == (Some(self.sent), Some(0x8002))
            && self.alarms.pop_front_if(|alarm| fits(alarm)).is_some();
        if is_it {
            (self.received, self.alarm_at) = (next(self.received), None);
        }
        is_it
    }
}
