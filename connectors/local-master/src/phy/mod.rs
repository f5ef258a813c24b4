//! Transceivers, behind one interface. An error means that the transceiver itself is gone or broken.

pub mod max14819;
pub mod uart;

use std::{io, time::Duration};

use arrayvec::ArrayVec;

use crate::stack::{CycleTime, LONGEST_MESSAGE, Message, Rate, Woken};

pub type Octets = ArrayVec<u8, LONGEST_MESSAGE>;

/// What the transceiver does with C/Q.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Line {
    Off,
    Input,
    Output(bool),
    IoLink,
}

/// `None` where the pin cannot be read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Levels {
    pub pin4: Option<bool>,
    pub pin2: Option<bool>,
}

#[derive(Clone, Copy, Debug)]
pub struct Abilities {
    pub switches_power: bool,
    pub reads_pin2: bool,
    pub drives_pin2: bool,
    /// Whether it can repeat a message with a timer of its own.
    pub repeats: bool,
    pub fifo: usize,
}

#[derive(Debug)]
pub enum Outcome {
    Woken(Woken),
    /// Empty if nothing usable came in time.
    Reply(Octets),
}

/// Only `wait` blocks, so that one thread can serve all channels. Each `wake_up` and `send` leads to an outcome.
pub trait Phy {
    fn set_line(&mut self, channel: usize, line: Line) -> io::Result<()>;

    fn set_power(&mut self, channel: usize, on: bool) -> io::Result<()>;

    /// `None` makes the pin an input.
    fn set_pin2(&mut self, _channel: usize, _level: Option<bool>) -> io::Result<()> {
        Ok(())
    }

    fn levels(&mut self, channel: usize) -> io::Result<Levels>;

    /// The port event codes of the electrical faults that there are now.
    fn faults(&mut self, channel: usize) -> io::Result<ArrayVec<u16, 4>>;

    fn wake_up(&mut self, channel: usize) -> io::Result<()>;

    /// With `repeat`, there is an outcome in each cycle until `stop_repeating`.
    fn send(&mut self, channel: usize, message: &Message, rate: Rate, repeat: Option<CycleTime>) -> io::Result<()>;

    /// A message that is on the wire still gives its outcome.
    fn stop_repeating(&mut self, _channel: usize) -> io::Result<()> {
        Ok(())
    }

    /// Returns early when there may be an outcome.
    fn wait(&mut self, longest: Duration) -> io::Result<()>;

    fn outcome(&mut self, channel: usize) -> Option<Outcome>;
}
