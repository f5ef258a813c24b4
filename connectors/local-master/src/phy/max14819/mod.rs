//! The MAX14819, which has two channels. It wakes a device, finds its rate, frames messages and times the cycle.
//!
//! The host computes the checksums: reports differ on whether the chip's own are right.

mod registers;
#[cfg(test)]
mod tests;

use std::{
    collections::VecDeque,
    io,
    path::PathBuf,
    time::{Duration, Instant},
};

use arrayvec::ArrayVec;

use self::registers::*;
use super::{Abilities, Levels, Line, Octets, Outcome, Phy};
use crate::{
    os::{
        gpio::{Interrupt, Pin},
        spi::Spi,
    },
    stack::{CycleTime, Message, Rate, Woken},
};

pub const ABILITIES: Abilities =
    Abilities { switches_power: true, reads_pin2: true, drives_pin2: false, repeats: true, fifo: FIFO_SIZE };
/// The chip reports the end of each job. These limits count only if it does not.
const SEARCH_LIMIT: Duration = Duration::from_millis(500);
const REPLY_MARGIN: Duration = Duration::from_millis(20);
/// The most readings of the interrupt register before the ports get their turn.
const ROUNDS: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Wiring {
    pub path: PathBuf,
    pub address: u8,
    pub interrupt: Pin,
    pub external_clock: bool,
    pub spi_hz: u32,
}

/// What joins the chip to the host.
pub trait Bus {
    /// Sends the octets under one chip select, and replaces them with those that came back.
    fn transfer(&mut self, octets: &mut [u8]) -> io::Result<()>;

    fn wait_for_interrupt(&mut self, longest: Duration) -> io::Result<()>;
}

pub struct Board(Spi, Interrupt);

impl Board {
    pub fn open(wiring: &Wiring) -> io::Result<Self> {
        Ok(Self(Spi::open(&wiring.path, wiring.spi_hz)?, Interrupt::open(&wiring.interrupt)?))
    }
}

impl Bus for Board {
    fn transfer(&mut self, octets: &mut [u8]) -> io::Result<()> {
        self.0.transfer(octets)
    }

    fn wait_for_interrupt(&mut self, longest: Duration) -> io::Result<()> {
        self.1.wait(longest)
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Job {
    #[default]
    None,
    Searching,
    Sending,
    /// With the longest time between two replies.
    Repeating(Duration),
    /// The timer is off, and a last reply may come.
    Stopped,
}

#[derive(Default)]
struct Channel {
    job: Job,
    deadline: Option<Instant>,
    /// The rate's bits, which every write of the control register must keep.
    rate: u8,
    keeps_message: bool,
    reply_length: usize,
    is_powered: bool,
    outcomes: VecDeque<Outcome>,
}

pub struct Max14819<B> {
    bus: B,
    wiring: Wiring,
    channels: [Channel; 2],
    /// The interrupt line may still be low, and so will give no edge.
    is_unserved: bool,
}

impl<B: Bus> Max14819<B> {
    pub fn open(bus: B, wiring: &Wiring) -> io::Result<Self> {
        let mut chip = Self { bus, wiring: wiring.clone(), channels: Default::default(), is_unserved: true };
        let revision = chip.read(REVISION, 0)?;
        if !KNOWN_REVISIONS.contains(&revision) {
            let hint = "check the 24 V supply and chip_address";
            return Err(chip.error(&format!("does not answer (its revision reads 0x{revision:02X}); {hint}")));
        }
        for channel in 0..2 {
            chip.write(CHANNEL_STATUS, channel, RESET)?;
            chip.write(CHANNEL_STATUS, channel, 0)?;
        }
        chip.write(CLOCK, 0, chip.clock())?;
        chip.write(DRIVER_LIMIT, 0, LIMIT_500_MA_WITH_RETRY)?;
        for channel in 0..2 {
            chip.write(DEVICE_DELAY, channel, REPLY_TIMER_ON)?;
            chip.set_line(channel, Line::Off)?;
            chip.read(CHANNEL_STATUS, channel)?;
        }
        chip.write(INTERRUPT_ENABLE, 0, WAKE_UP_DONE | ((TX_ERROR | RX_ERROR | RX_READY) * 3))?;
        Ok(chip)
    }

    fn clock(&self) -> u8 {
        if self.wiring.external_clock { EXTERNAL_CLOCK } else { CRYSTAL_WITH_OUTPUT }
    }

    fn error(&self, what: &str) -> io::Error {
        let Wiring { path, address, .. } = &self.wiring;
        io::Error::other(format!("the MAX14819 with address {address} on {} {what}", path.display()))
    }

    fn command(&self, register: u8, channel: usize) -> u8 {
        self.wiring.address << 5 | (register + channel as u8)
    }

    fn read(&mut self, register: u8, channel: usize) -> io::Result<u8> {
        let mut octets = [READ | self.command(register, channel), 0];
        self.bus.transfer(&mut octets)?;
        Ok(octets[1])
    }

    fn write(&mut self, register: u8, channel: usize, value: u8) -> io::Result<()> {
        let command = self.command(register, channel);
        self.bus.transfer(&mut [command, value])
    }

    fn control(&mut self, channel: usize, bits: u8) -> io::Result<()> {
        let Channel { rate, job, .. } = self.channels[channel];
        let timer = if matches!(job, Job::Repeating(_)) { CYCLE_TIMER_ON } else { 0 };
        self.write(CQ_CONTROL, channel, rate | timer | bits)
    }

    fn deliver(&mut self, channel: usize, outcome: Outcome) {
        let channel = &mut self.channels[channel];
        channel.outcomes.push_back(outcome);
        match channel.job {
            Job::Repeating(longest) => channel.deadline = Some(Instant::now() + longest),
            Job::Stopped => {}
            _ => (channel.job, channel.deadline) = (Job::None, None),
        }
    }

    /// Gives up a reply, and whatever else the receive FIFO holds.
    fn fail(&mut self, channel: usize) -> io::Result<()> {
        self.control(channel, RX_RESET)?;
        self.deliver(channel, Outcome::Reply(Octets::new()));
        Ok(())
    }

    /// Takes the whole replies. After a repeated message there may be several.
    fn receive(&mut self, channel: usize) -> io::Result<()> {
        let (level, length) = (usize::from(self.read(RX_LEVEL, channel)?), self.channels[channel].reply_length);
        for _ in 0..level.min(FIFO_SIZE) / (length + 1) {
            let mut octets = [0; FIFO_SIZE + 1];
            octets[0] = READ | self.command(FIFO, channel);
            self.bus.transfer(&mut octets[..length + 2])?;
            if usize::from(octets[1]) != length {
                return self.fail(channel);
            }
            self.deliver(channel, Outcome::Reply(octets[2..length + 2].iter().copied().collect()));
            if self.channels[channel].job == Job::None {
                return Ok(());
            }
        }
        // What is left in a FIFO that ran over is the start of a reply whose end is lost.
        if level >= FIFO_SIZE { self.control(channel, RX_RESET) } else { Ok(()) }
    }

    fn serve(&mut self, channel: usize, interrupts: u8, now: Instant) -> io::Result<()> {
        let is_overdue = |chip: &Self| chip.channels[channel].deadline.is_some_and(|deadline| deadline <= now);
        let has_failed = interrupts & (RX_ERROR | TX_ERROR) << channel != 0;
        if has_failed {
            self.read(CQ_ERROR, channel)?;
            self.read(DEVICE_DELAY, channel)?;
        }
        match self.channels[channel].job {
            Job::Searching if interrupts & WAKE_UP_DONE != 0 || is_overdue(self) => {
                // Both channels share the interrupt.
                let control = self.read(CQ_CONTROL, channel)?;
                if control & ESTABLISH == 0 {
                    let rate = [None, Some(Rate::Com1), Some(Rate::Com2), Some(Rate::Com3)];
                    self.deliver(channel, Outcome::Woken(Woken::Searched(rate[usize::from(control >> RATE_SHIFT)])));
                } else if is_overdue(self) {
                    return Err(self.error("does not finish a wake-up; check its clock"));
                }
            }
            Job::None | Job::Searching => {}
            _ if has_failed => self.fail(channel)?,
            _ => {
                if interrupts & RX_READY << channel != 0 || is_overdue(self) {
                    self.receive(channel)?;
                }
                if is_overdue(self) {
                    self.fail(channel)?;
                }
            }
        }
        Ok(())
    }
}

impl<B: Bus> Phy for Max14819<B> {
    fn set_line(&mut self, channel: usize, line: Line) -> io::Result<()> {
        let (config, pins) = match line {
            Line::Off => (DRIVER_OFF, 0),
            Line::Input => (DRIVER_OFF | SINK_2_MA, 0),
            Line::Output(high) => (PUSH_PULL, TX_ENABLE | if high { TX_HIGH } else { 0 }),
            Line::IoLink => (PUSH_PULL | SINK_150_UA, 0),
        };
        let (framer, messages) = if line == Line::IoLink { (FRAMER_ON, INTERRUPT_PER_MESSAGE) } else { (0, INVERT_CQ) };
        self.channels[channel] = Channel { is_powered: self.channels[channel].is_powered, ..Channel::default() };
        self.control(channel, TX_RESET | RX_RESET)?;
        self.write(CHANNEL_STATUS, channel, framer)?;
        self.write(MESSAGE_CONTROL, channel, messages)?;
        self.write(PINS, channel, pins | DI_SINK)?;
        self.write(CQ_CONFIG, channel, config)
    }

    fn set_power(&mut self, channel: usize, on: bool) -> io::Result<()> {
        self.channels[channel].is_powered = on;
        self.write(SUPPLY, channel, SUPPLY_BLANKING | if on { SUPPLY_ON } else { 0 })
    }

    fn levels(&mut self, channel: usize) -> io::Result<Levels> {
        let pins = self.read(PINS, channel)?;
        // A chip that has lost its supply reads as all zeros or all ones, which are no levels.
        let level = |bit| (pins & 0x0F == DI_SINK).then_some(pins & bit != 0);
        Ok(Levels { pin4: level(CQ_LEVEL), pin2: level(DI_LEVEL) })
    }

    fn faults(&mut self, channel: usize) -> io::Result<ArrayVec<u16, 4>> {
        if self.read(CLOCK, 0)? & !CLOCK_MISSING != self.clock() {
            return Err(self.error("has lost its settings; check the 24 V supply"));
        }
        let (status, chip) = (self.read(CHANNEL_STATUS, channel)?, self.read(STATUS, 0)?);
        let faults = [
            (0x1804, status & CQ_FAULT != 0),
            (0x1805, chip & THERMAL_SHUTDOWN != 0),
            (0x1806, status & SUPPLY_LOW != 0 && self.channels[channel].is_powered),
            (0x1807, status & SUPPLY_LIMITED != 0),
        ];
        Ok(faults.into_iter().filter_map(|(code, is_there)| is_there.then_some(code)).collect())
    }

    fn wake_up(&mut self, channel: usize) -> io::Result<()> {
        let state = &mut self.channels[channel];
        (state.job, state.rate, state.deadline) = (Job::Searching, 0, Some(Instant::now() + SEARCH_LIMIT));
        self.control(channel, TX_RESET | RX_RESET)?;
        self.control(channel, ESTABLISH)
    }

    fn send(&mut self, channel: usize, message: &Message, rate: Rate, repeat: Option<CycleTime>) -> io::Result<()> {
        let state = &mut self.channels[channel];
        let kept = std::mem::replace(&mut state.keeps_message, repeat.is_some());
        (state.job, state.rate, state.reply_length) = (Job::None, (rate as u8) << RATE_SHIFT, message.reply_length());
        if kept != repeat.is_some() {
            self.write(MESSAGE_CONTROL, channel, INTERRUPT_PER_MESSAGE | if kept { 0 } else { KEEP_MESSAGE })?;
        }
        self.control(channel, TX_RESET | RX_RESET)?;
        let mut octets = ArrayVec::<u8, { 2 * FIFO_SIZE }>::new();
        octets.extend([self.command(FIFO, channel), message.reply_length() as u8, message.octets().len() as u8]);
        octets.extend(message.octets().iter().copied());
        self.bus.transfer(&mut octets)?;

        let longest = message.longest(rate) + REPLY_MARGIN;
        if let Some(cycle) = repeat {
            self.write(CYCLE_TIMER, channel, cycle.0)?;
        }
        self.channels[channel].job = repeat.map_or(Job::Sending, |cycle| Job::Repeating(cycle.duration() + longest));
        self.control(channel, SEND)?;
        let first = repeat.map_or(Duration::ZERO, CycleTime::duration) + longest;
        self.channels[channel].deadline = Some(Instant::now() + first);
        Ok(())
    }

    fn stop_repeating(&mut self, channel: usize) -> io::Result<()> {
        (self.channels[channel].job, self.channels[channel].deadline) = (Job::Stopped, None);
        self.control(channel, 0)
    }

    fn wait(&mut self, longest: Duration) -> io::Result<()> {
        if !self.is_unserved {
            self.bus.wait_for_interrupt(longest)?;
        }
        for _ in 0..ROUNDS {
            let (now, interrupts) = (Instant::now(), self.read(INTERRUPT, 0)?);
            self.serve(0, interrupts, now)?;
            self.serve(1, interrupts, now)?;
            self.is_unserved = interrupts != 0;
            if !self.is_unserved {
                return Ok(());
            }
        }
        // A bus that reads as all ones must not keep a real-time thread spinning.
        self.faults(0).map(drop)
    }

    fn outcome(&mut self, channel: usize) -> Option<Outcome> {
        self.channels[channel].outcomes.pop_front()
    }
}
