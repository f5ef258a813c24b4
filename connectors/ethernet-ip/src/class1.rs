//! One class 1 connection as a state machine: packets and the time go in, and packets come out.

use std::time::{Duration, Instant};

use serde::Serialize;

use crate::wire::{
    connection::{Assembly, Open, Opened},
    packet::Packet,
};

/// What the standard grants the first packet.
const FIRST_PACKET: Duration = Duration::from_secs(10);
const RUN: u8 = 1;

/// The packets that were dropped, by the reason.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Dropped {
    /// Of another connection or sender.
    pub foreign: u64,
    pub repeated: u64,
    /// Older than one that has come.
    pub late: u64,
    /// Cut short, or of another size than agreed.
    pub malformed: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Counts {
    pub sent: u64,
    pub received: u64,
    /// Gaps in the device's sequence.
    pub lost: u64,
    /// Our own packets that were left out, because the thread woke too late.
    pub skipped: u64,
    /// The most that a packet was sent after its time.
    pub worst_delay_us: u64,
    pub dropped: Dropped,
}

#[derive(Debug)]
pub struct Connection {
    pub counts: Counts,
    opened: Opened,
    output: Assembly,
    input: Assembly,
    watchdog: Duration,
    /// All that follows the address in our packets.
    outgoing: Vec<u8>,
    output_count: u16,
    output_sequence: u32,
    input_sequence: Option<u32>,
    next_send: Instant,
    deadline: Instant,
}

impl Connection {
    /// The outputs start as idle. Connections with the same `epoch` and interval send at the same moments.
    pub fn new(open: &Open, opened: Opened, epoch: Instant, now: Instant) -> Self {
        let watchdog = opened.input_interval * (4 << open.multiplier);
        let interval = opened.output_interval.as_nanos();
        let wait = interval - now.duration_since(epoch).as_nanos() % interval;
        Self {
            counts: Counts::default(),
            opened,
            output: open.output,
            input: open.input,
            watchdog,
            outgoing: vec![0; open.output.connection_size()],
            output_count: 0,
            output_sequence: 0,
            input_sequence: None,
            next_send: now + Duration::from_nanos(wait as u64),
            deadline: now + watchdog.max(FIRST_PACKET),
        }
    }

    /// `None` tells the device not to act on the outputs. Data is padded with zeros.
    pub fn set_output(&mut self, data: Option<&[u8]>) {
        let mut outgoing = self.outgoing[..2].to_vec();
        if self.output.run_idle {
            outgoing.extend([if data.is_some() { RUN } else { 0 }, 0, 0, 0]);
        }
        outgoing.extend(data.unwrap_or_default());
        outgoing.resize(self.outgoing.len(), 0);
        if outgoing != self.outgoing {
            // A device may take an unchanged count for a repeat.
            self.output_count = self.output_count.wrapping_add(1);
            outgoing[..2].copy_from_slice(&self.output_count.to_le_bytes());
            self.outgoing = outgoing;
        }
    }

    /// The packet that is due, if one is.
    pub fn transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        let (delay, interval) = (now.checked_duration_since(self.next_send)?, self.opened.output_interval);
        let skipped = (delay.as_nanos() / interval.as_nanos()) as u32;
        self.next_send += interval * skipped.saturating_add(1);
        self.output_sequence = self.output_sequence.wrapping_add(1);
        self.counts.sent += 1;
        self.counts.skipped += u64::from(skipped);
        self.counts.worst_delay_us = self.counts.worst_delay_us.max(delay.as_micros() as u64);
        Some(
            Packet { connection: self.opened.output_id, sequence: self.output_sequence, data: &self.outgoing }.encode(),
        )
    }

    /// Takes a packet with this connection's id. `None` if it is dropped.
    pub fn receive<'a>(&mut self, packet: Packet<'a>, now: Instant) -> Option<Input<'a>> {
        let ahead = self.input_sequence.map_or(1, |last| packet.sequence.wrapping_sub(last) as i32);
        let dropped = &mut self.counts.dropped;
        let reason = match ahead {
            _ if packet.data.len() != self.input.connection_size() => &mut dropped.malformed,
            0 => &mut dropped.repeated,
            ..0 => &mut dropped.late,
            1.. => {
                self.counts.received += 1;
                self.counts.lost += ahead as u64 - 1;
                (self.input_sequence, self.deadline) = (Some(packet.sequence), now + self.watchdog);
                let is_valid = !self.input.run_idle || packet.data[2] & RUN != 0;
                return Some(is_valid.then(|| &packet.data[self.input.overhead()..]));
            }
        };
        *reason += 1;
        None
    }

    pub fn has_timed_out(&self, now: Instant) -> bool {
        now >= self.deadline
    }

    /// When there is something to do without a packet.
    pub fn next_wake(&self) -> Instant {
        self.next_send.min(self.deadline)
    }
}

/// An assembly, or `None` while the device marks it as idle.
pub type Input<'a> = Option<&'a [u8]>;
