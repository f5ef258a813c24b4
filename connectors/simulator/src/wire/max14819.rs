//! A register-level model of the MAX14819, behind its SPI interface, with a device on each channel.

use std::{collections::VecDeque, time::Duration};

use super::{Profile, WireDevice};
use crate::Rack;

const FIFO_SIZE: usize = 64;
const SEARCH_TIME: Duration = Duration::from_millis(5);
const FAILED_SEARCH_TIME: Duration = Duration::from_millis(80);

/// The addresses of channel A's registers. Those of B follow them.
const INTERRUPT: usize = 0x02;
const INTERRUPT_ENABLE: usize = 0x03;
const CQ_CTRL: usize = 0x06;
const CQ_ERR: usize = 0x08;
const MSG_CTRL: usize = 0x0A;
const CHAN_STAT: usize = 0x0C;
const CQ_CFG: usize = 0x10;
const CYCL_TMR: usize = 0x12;
const DEVICE_DLY: usize = 0x14;
const L_CNFG: usize = 0x18;
const IO_ST_CFG: usize = 0x1A;
const CLOCK: usize = 0x1D;

struct Channel {
    device: WireDevice,
    port: u8,
    rate: u8,
    to_send: Vec<u8>,
    received: VecDeque<u8>,
    search_ends: Option<Duration>,
    next_message: Option<Duration>,
    sequence_time: Duration,
    /// A reply that is on the wire, and when it is whole.
    reply: Option<(Duration, usize, Option<Vec<u8>>)>,
}

pub struct Chip {
    address: u8,
    rack: Rack,
    registers: [u8; 32],
    channels: [Channel; 2],
    now: Duration,
    /// Without its 24 V the chip forgets everything and reads as zeros.
    pub has_supply: bool,
    /// The live bits of each ChanStat.
    pub faults: [u8; 2],
    /// The messages that the cycle timer has sent.
    pub timed_messages: u64,
}

impl Chip {
    /// Its channels serve ports 1 and 2 of the rack.
    pub fn new(address: u8, rack: &Rack) -> Self {
        let channels = [1, 2].map(|port| Channel {
            device: WireDevice::new(rack, port),
            port,
            rate: 0,
            to_send: Vec::new(),
            received: VecDeque::new(),
            search_ends: None,
            next_message: None,
            sequence_time: Duration::ZERO,
            reply: None,
        });
        let (rack, now) = (rack.clone(), Duration::ZERO);
        Self { address, rack, registers: [0; 32], channels, now, has_supply: true, faults: [0; 2], timed_messages: 0 }
    }

    /// In place of the profile that is guessed from each device.
    pub fn with_profile(mut self, profile: &Profile) -> Self {
        for channel in &mut self.channels {
            channel.device = WireDevice::new(&self.rack, channel.port).with_profile(profile.clone());
        }
        self
    }

    /// Whether the interrupt pin is low.
    pub fn interrupts(&mut self, now: Duration) -> bool {
        self.run_until(now);
        self.registers[INTERRUPT] & self.registers[INTERRUPT_ENABLE] != 0
    }

    /// When the interrupt pin may next fall.
    pub fn next_event(&self) -> Option<Duration> {
        let of = |channel: &Channel| {
            let next_reply = channel.next_message.map(|start| start + channel.sequence_time);
            channel.search_ends.or(channel.reply.as_ref().map(|reply| reply.0)).or(next_reply)
        };
        self.channels.iter().filter_map(of).min()
    }

    /// One transfer under chip select.
    pub fn transfer(&mut self, octets: &mut [u8], now: Duration) {
        self.run_until(now);
        let Some((command, data)) = octets.split_first_mut() else { return };
        if !self.has_supply || *command >> 5 & 3 != self.address {
            return data.fill(0);
        }
        let register = usize::from(*command & 0x1F);
        for octet in data.iter_mut().take(if register < 2 { usize::MAX } else { 1 }) {
            if *command & 0x80 == 0 { self.write(register, *octet) } else { *octet = self.read(register) }
        }
    }

    fn read(&mut self, register: usize) -> u8 {
        let (number, value) = (register & 1, self.registers[register]);
        let channel = &mut self.channels[number];
        match register {
            0 | 1 => channel.received.pop_front().unwrap_or(0),
            INTERRUPT | 0x08 | 0x09 => std::mem::take(&mut self.registers[register]),
            0x04 | 0x05 => channel.received.len() as u8,
            0x0C | 0x0D => value | self.faults[number],
            0x1A | 0x1B => {
                let (pin2, pin4) = self.rack.slot(channel.port).map_or((false, false), |slot| (slot.pin2, slot.pin4));
                let is_inverted = self.registers[MSG_CTRL + number] & 1 == 0;
                value & 0x3F | u8::from(pin2) << 7 | u8::from(pin4 != is_inverted) << 6
            }
            0x1F => 0x0E,
            _ => value,
        }
    }

    fn write(&mut self, register: usize, value: u8) {
        let number = register & 1;
        let channel = &mut self.channels[number];
        self.registers[register] = value;
        match register & !1 {
            0 if channel.to_send.len() < FIFO_SIZE => channel.to_send.push(value),
            CQ_CTRL => self.control(number, value),
            L_CNFG if value & 1 == 0 => channel.device.cut_power(),
            CQ_CFG | IO_ST_CFG => {
                let pins = self.registers[IO_ST_CFG + number];
                let level = (self.registers[CQ_CFG + number] & 2 == 0 && pins & 0x20 != 0).then_some(pins & 0x10 != 0);
                let is_output = |slot: &crate::Slot| slot.mode == crate::Mode::DigitalOutput;
                self.rack.change(channel.port, |slot| slot.pin4 = level.unwrap_or(slot.pin4 && !is_output(slot)));
            }
            _ => {}
        }
    }

    /// Whether the channel has a clock, its framer, its driver and L+.
    fn can_talk(&self, number: usize) -> bool {
        let register = |address: usize| self.registers[address + number];
        self.registers[CLOCK] & 3 != 0
            && register(CHAN_STAT) & 0x40 != 0
            && register(CQ_CFG) & 6 == 4
            && register(L_CNFG) & 1 != 0
    }

    fn control(&mut self, number: usize, value: u8) {
        let (can_talk, channel) = (self.can_talk(number), &mut self.channels[number]);
        self.registers[CQ_CTRL + number] = value & 0xE2;
        if value & 0x08 != 0 {
            channel.to_send.clear();
        }
        if value & 0x04 != 0 {
            channel.received.clear();
        }
        if value & 0x02 == 0 {
            channel.next_message = None;
        }
        if value & 0x20 != 0 {
            let profile = can_talk.then(|| channel.device.wake_up()).flatten();
            channel.search_ends = Some(self.now + if profile.is_some() { SEARCH_TIME } else { FAILED_SEARCH_TIME });
            (channel.rate, self.registers[CYCL_TMR + number]) = profile.map_or((0, 0), |p| (p.rate, p.min_cycle_time));
            // What the search leaves behind.
            channel.received.extend([2, 0x17, 0x1B]);
        }
        if value & 0x01 != 0 {
            self.send(number, self.now);
        }
    }

    fn send(&mut self, number: usize, now: Duration) {
        let (can_talk, channel) = (self.can_talk(number), &mut self.channels[number]);
        let control = self.registers[CQ_CTRL + number];
        if control & 2 != 0 {
            let code = self.registers[CYCL_TMR + number];
            let tenths = [0, 64, 320, 0][usize::from(code >> 6)] + (u64::from(code & 63) << (2 * (code >> 6)));
            channel.next_message = Some(now + Duration::from_micros(100 * tenths.max(4)));
        }
        let (expected, message) = match &channel.to_send[..] {
            [expected, length, message @ ..] if usize::from(*length) == message.len() => (*expected, message),
            _ => return self.registers[INTERRUPT] |= 0x10 << number,
        };
        let is_heard = can_talk && control >> 6 == channel.rate;
        let reply = is_heard.then(|| channel.device.answer(message)).flatten();
        let bits = 11 * (message.len() as u64 + u64::from(expected)) + 4;
        let time = Duration::from_nanos(bits * [208_333, 208_333, 26_042, 4340][usize::from(control >> 6)]);
        (channel.reply, channel.sequence_time) = (Some((now + time, expected.into(), reply)), time);
        if self.registers[MSG_CTRL + number] & 0x08 == 0 {
            channel.to_send.clear();
        }
    }

    fn run_until(&mut self, now: Duration) {
        self.now = now;
        if !self.has_supply {
            self.registers = [0; 32];
        }
        for number in 0..2 {
            let channel = &mut self.channels[number];
            if channel.search_ends.take_if(|end| *end <= now).is_some() {
                self.registers[CQ_CTRL + number] = channel.rate << 6;
                self.registers[INTERRUPT] |= 0x40;
            }
            loop {
                if let Some((_, expected, reply)) = self.channels[number].reply.take_if(|(end, ..)| *end <= now) {
                    self.finish_reply(number, expected, reply);
                }
                let Some(start) = self.channels[number].next_message.take_if(|start| *start <= now) else { break };
                self.timed_messages += 1;
                self.send(number, start);
            }
        }
    }

    fn finish_reply(&mut self, number: usize, expected: usize, reply: Option<Vec<u8>>) {
        let received = &mut self.channels[number].received;
        let is_whole = reply.as_ref().is_some_and(|reply| reply.len() == expected);
        match reply {
            Some(reply) => {
                received.push_back(reply.len() as u8);
                received.extend(reply);
                received.truncate(FIFO_SIZE);
                self.registers[CQ_ERR + number] |= if is_whole { 0 } else { 0x04 };
            }
            None if self.registers[DEVICE_DLY + number] & 1 == 0 => return,
            None => {}
        }
        self.registers[INTERRUPT] |= if is_whole { 0x01 } else { 0x04 } << number;
    }
}
