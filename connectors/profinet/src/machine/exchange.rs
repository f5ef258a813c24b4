//! The part of a connection that must be on time: cyclic data, the watchdog, alarms, and the device's own calls.

use std::{
    ops::Range,
    time::{Duration, Instant},
};

use super::alarms::{AlarmChannel, Received};
use crate::wire::{
    Reader, Writer,
    alarm::{self, Alarm, Kind, Pdu},
    connect::{Control, Difference, Granted, Lane, Layout, Request, SEND_CLOCK},
    ethernet::{Frame, LESS_URGENT, URGENT},
    record::is_good,
    rpc::{self, Header},
    status::Status,
};

const GOOD: u8 = 0x80;
const BAD_BY_CONTROLLER: u8 = 0x60;
/// The bits of DataStatus: primary, valid and running, and besides them "no problem" and "ignore".
const USABLE: u8 = 0x15;
const NO_PROBLEM: u8 = 0x20;
const IGNORE: u8 = 0x80;
/// A cycle counter that is further ahead than this is behind.
const NEWER: u16 = 61_440;
const ALARM_FRAMES: [(u16, u16); 2] = [(alarm::HIGH, URGENT), (alarm::LOW, LESS_URGENT)];

/// The qualities of inputs.
pub const INVALID: &str = "invalid";
pub const UNAVAILABLE: &str = "unavailable";

/// The data of all submodules at one time, in their order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Inputs {
    bytes: Vec<u8>,
    parts: Vec<Result<Range<usize>, &'static str>>,
    /// A bit for each submodule whose outputs the device does not take.
    refused_outputs: u128,
}

impl Inputs {
    pub fn push(&mut self, data: Result<&[u8], &'static str>) {
        let start = self.bytes.len();
        self.parts.push(data.map(|data| start..self.bytes.bytes(data).len()));
    }

    /// The data, or the quality that says why there is none.
    pub fn get(&self, submodule: usize) -> Result<&[u8], &'static str> {
        self.parts.get(submodule).cloned().unwrap_or(Err(UNAVAILABLE)).map(|part| &self.bytes[part])
    }

    /// By the device's consumer status.
    pub fn takes_outputs(&self, submodule: usize) -> bool {
        self.refused_outputs.checked_shr(submodule as u32).unwrap_or(0) & 1 == 0
    }
}

/// Counts since the connection began.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    pub foreign: u64,
    pub repeated: u64,
    pub short: u64,
    pub late: u64,
    /// Input frames that never came, or that the agent had no time for.
    pub missed: u64,
    /// The most that an output frame was behind its time, since this was last taken.
    pub send_delay: Duration,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Happening {
    /// The device has taken its parameters. With how it differs from what was expected.
    Ready(Vec<Difference>),
    Inputs(Inputs),
    Alarm(Alarm),
    /// The last one, with the reason.
    Ended(String),
}

#[derive(Debug, Default)]
pub struct Out {
    pub frames: Vec<Vec<u8>>,
    pub happenings: Vec<Happening>,
}

pub struct Exchange {
    request: Request,
    pub granted: Granted,
    layout: Layout,
    /// With room for the cycle counter and the status.
    outputs: Vec<u8>,
    counter: u16,
    send_at: Instant,
    peer_counter: Option<u16>,
    /// `None` until the device is ready, since some send nothing before.
    heard_at: Option<Instant>,
    alarms: [AlarmChannel; 2],
    last_call: Option<Header>,
    pub has_ended: bool,
    pub statistics: Statistics,
}

impl Exchange {
    /// Frames are sent a whole number of cycles after `start`. Outputs are invalid until they are set.
    pub fn new(request: Request, granted: Granted, layout: Layout, start: Instant) -> Self {
        let mut outputs = vec![0; layout.output_length + 4];
        layout.inputs.iter().flatten().for_each(|lane| outputs[lane.consumer_status] = GOOD);
        layout.outputs.iter().flatten().for_each(|lane| outputs[lane.data.end] = BAD_BY_CONTROLLER);
        Self {
            request,
            granted,
            layout,
            outputs,
            counter: 0,
            send_at: start,
            peer_counter: None,
            heard_at: None,
            alarms: [(); 2].map(|()| AlarmChannel::new(request.number, granted.alarm_reference)),
            last_call: None,
            has_ended: false,
            statistics: Statistics::default(),
        }
    }

    /// When to call [`Self::on_time`].
    pub fn due(&self) -> Instant {
        self.send_at
    }

    pub fn cycle(&self) -> Duration {
        self.request.timing.cycle()
    }

    /// Shorter data is filled with zeros, and `None` makes the outputs invalid.
    pub fn set_output(&mut self, submodule: usize, data: Option<&[u8]>) {
        let Some(Some(lane)) = self.layout.outputs.get(submodule) else { return };
        let given = data.unwrap_or_default().iter().copied().chain(std::iter::repeat(0));
        self.outputs[lane.data.clone()].iter_mut().zip(given).for_each(|(byte, value)| *byte = value);
        self.outputs[lane.data.end] = if data.is_some() { GOOD } else { BAD_BY_CONTROLLER };
    }

    fn frame(&self, (id, tag): (u16, u16), payload: &[u8]) -> Vec<u8> {
        Frame { to: self.granted.mac, from: self.request.mac, id, payload }.encode(Some(tag))
    }

    fn ticks_per_cycle(&self) -> u16 {
        SEND_CLOCK * self.request.timing.cycle_ms
    }

    fn end(&mut self, reason: String, out: &mut Out) {
        if !std::mem::replace(&mut self.has_ended, true) {
            out.happenings.push(Happening::Ended(reason));
        }
    }

    /// Tells the device, so that it is free at once.
    pub fn abort(&mut self, status: Status, reason: String, out: &mut Out) {
        if !self.has_ended {
            out.frames.push(self.frame(ALARM_FRAMES[1], &self.alarms[1].abort(status)));
        }
        self.end(reason, out);
    }

    /// Frames that have arrived must be handed in first, so that a stall of our own is not laid to the device.
    pub fn on_time(&mut self, now: Instant, out: &mut Out) {
        if self.has_ended || now < self.send_at {
            return;
        }
        let cycle = self.cycle();
        let watchdog = cycle * self.request.timing.watchdog.into();
        if self.heard_at.is_some_and(|at| now.saturating_duration_since(at) > watchdog) {
            let reason = format!("the device has sent no inputs for {} ms (watchdog)", watchdog.as_millis());
            return self.abort(Status::WATCHDOG, reason, out);
        }
        let delay = now - self.send_at;
        if self.heard_at.is_some() {
            self.statistics.send_delay = self.statistics.send_delay.max(delay);
        }
        let cycles = (delay.as_nanos() / cycle.as_nanos()) as u32 + 1;
        self.send_at += cycle * cycles;
        let ticks = cycles.saturating_mul(self.ticks_per_cycle().into()).min(NEWER.into());
        self.counter = self.counter.wrapping_add(ticks as u16);
        self.outputs.truncate(self.layout.output_length);
        self.outputs.u16(self.counter).bytes(&[USABLE | NO_PROBLEM, 0]);
        out.frames.push(self.frame((self.granted.output_frame_id, URGENT), &self.outputs));
        for (priority, frame) in ALARM_FRAMES.into_iter().enumerate() {
            match self.alarms[priority].on_time(now) {
                Ok(again) => out.frames.extend(again.map(|pdu| self.frame(frame, &pdu))),
                Err(_) => self.abort(Status::ABORT, "the device does not finish its alarm".to_owned(), out),
            }
        }
    }

    /// Takes a frame from the device's MAC address.
    pub fn on_frame(&mut self, frame: &Frame, now: Instant, out: &mut Out) {
        match ALARM_FRAMES.iter().position(|(id, _)| *id == frame.id) {
            _ if self.has_ended => {}
            Some(priority) => self.on_alarm_frame(priority, frame.payload, now, out),
            None if frame.id == self.granted.input_frame_id => self.on_inputs(frame.payload, now, out),
            None => self.statistics.foreign += 1,
        }
    }

    fn on_inputs(&mut self, payload: &[u8], now: Instant, out: &mut Out) {
        let mut reader = Reader(payload);
        let (Some(data), Some(counter), Some([status, transfer])) =
            (reader.take(self.layout.input_length), reader.u16(), reader.array())
        else {
            return self.statistics.short += 1;
        };
        if self.heard_at.is_none() || status & IGNORE != 0 {
            return;
        }
        match self.peer_counter.map(|last| counter.wrapping_sub(last)) {
            Some(0) => return self.statistics.repeated += 1,
            Some(ticks) if ticks > NEWER => return self.statistics.late += 1,
            Some(ticks) => self.statistics.missed += u64::from((ticks / self.ticks_per_cycle()).saturating_sub(1)),
            None => {}
        }
        (self.peer_counter, self.heard_at) = (Some(counter), Some(now));
        let is_usable = status & USABLE == USABLE && transfer == 0;
        let part = |lane: &Option<Lane>| match lane {
            Some(lane) if is_usable && is_good(data[lane.data.end]) => Ok(lane.data.clone()),
            Some(_) => Err(INVALID),
            None => Err(UNAVAILABLE),
        };
        let is_refused = |lane: &Option<Lane>| lane.as_ref().is_some_and(|lane| !is_good(data[lane.consumer_status]));
        let refused_outputs = self.layout.outputs.iter().rev().fold(0, |all, it| all << 1 | u128::from(is_refused(it)));
        let parts = self.layout.inputs.iter().map(part).collect();
        out.happenings.push(Happening::Inputs(Inputs { bytes: data.to_vec(), parts, refused_outputs }));
    }

    fn on_alarm_frame(&mut self, priority: usize, payload: &[u8], now: Instant, out: &mut Out) {
        let Some(pdu) = Pdu::parse(payload) else { return self.statistics.short += 1 };
        if (pdu.to, pdu.from) != (self.request.number, self.granted.alarm_reference) {
            return self.statistics.foreign += 1;
        }
        if pdu.kind == Kind::Error {
            let status = pdu.payload.first_chunk().map_or(Status::ABORT, |status| Status(*status));
            return self.end(format!("the device ended the connection: {status}"), out);
        }
        let mut answers = Vec::new();
        match self.alarms[priority].on_pdu(&pdu, now, &mut answers) {
            Received::New(alarm) => out.happenings.push(Happening::Alarm(alarm)),
            Received::Repeated => self.statistics.repeated += 1,
            Received::OutOfOrder => self.statistics.late += 1,
            Received::Unreadable => self.statistics.short += 1,
            Received::Confirmation => {}
        }
        out.frames.extend(answers.iter().map(|pdu| self.frame(ALARM_FRAMES[priority], pdu)));
    }

    /// Gives the answer if the datagram is this connection's ApplicationReady.
    pub fn on_datagram(&mut self, datagram: &[u8], now: Instant, out: &mut Out) -> Option<Vec<u8>> {
        let (header, body) = Header::parse(datagram).filter(|(header, _)| header.kind == rpc::REQUEST)?;
        let (room, blocks) = header.unwrap(body)?;
        let control = Control::parse(blocks).filter(|control| control.relation == self.request.relation)?;
        if self.has_ended || ![Control::READY, Control::PLUG_READY].contains(&control.kind) {
            return None;
        }
        // A device whose answer got lost calls again.
        if self.last_call.replace(header) != Some(header) {
            self.heard_at.get_or_insert(now);
            out.happenings.push(Happening::Ready(Difference::parse_all(blocks).unwrap_or_default()));
        }
        let answer = Header { kind: rpc::RESPONSE, flags: rpc::LAST_FRAGMENT | rpc::NO_FRAGMENT_ACK, ..header };
        Some(answer.encode(&answer.wrap(0, u32::from_be_bytes(room.0), &control.done().encode())))
    }
}
