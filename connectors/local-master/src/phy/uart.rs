//! A plain transceiver on a serial port. The host keeps all time.

use std::{
    io,
    path::PathBuf,
    time::{Duration, Instant},
};

use arrayvec::ArrayVec;

use super::{Abilities, Levels, Line, Octets, Outcome, Phy};
use crate::{
    os::{
        gpio::{Gpio, Pin},
        serial::{Parity, Serial},
    },
    stack::{CycleTime, LONGEST_MESSAGE, Message, Rate, Woken},
};

/// Nine bits at this rate are the 80 µs of a wake-up pulse.
const PULSE_BAUD: u32 = 115_200;
const HIGH_PULSE: u8 = 0x00;
const LOW_PULSE: u8 = 0xFF;
/// A UART hands over the end of a reply only after four octets of silence, and then the kernel needs a moment.
const FIFO_TIMEOUT_BITS: usize = 44;
const KERNEL_DELAY: Duration = Duration::from_millis(1);

#[derive(Clone, Debug)]
pub struct Wiring {
    pub path: PathBuf,
    pub echo: bool,
    pub rs485: bool,
    pub reply_timeout: Option<Duration>,
    pub pin4: Option<Pin>,
    pub pin2: Option<Pin>,
    pub power: Option<Pin>,
}

impl Wiring {
    pub fn abilities(&self) -> Abilities {
        let has_pin2 = self.pin2.is_some();
        let switches_power = self.power.is_some();
        Abilities { switches_power, reads_pin2: has_pin2, drives_pin2: has_pin2, repeats: false, fifo: usize::MAX }
    }
}

struct Pending {
    deadline: Instant,
    /// What comes back before the reply.
    echo: Octets,
    reply_length: usize,
}

pub struct Uart {
    wiring: Wiring,
    serial: Serial,
    pin4: Option<Gpio>,
    pin2: Option<Gpio>,
    power: Option<Gpio>,
    pulses: u8,
    pending: Option<Pending>,
    received: ArrayVec<u8, { 6 * LONGEST_MESSAGE }>,
    /// The last message got no reply, which may yet come.
    is_owed: bool,
    outcome: Option<Outcome>,
}

impl Uart {
    pub fn open(wiring: &Wiring) -> io::Result<Self> {
        let input = |pin: &Option<Pin>| pin.as_ref().map(|pin| Gpio::open(pin, None)).transpose();
        Ok(Self {
            serial: Serial::open(&wiring.path)?,
            pin4: input(&wiring.pin4)?,
            pin2: input(&wiring.pin2)?,
            power: None,
            wiring: wiring.clone(),
            pulses: 0,
            pending: None,
            received: ArrayVec::new(),
            is_owed: false,
            outcome: None,
        })
    }

    fn finish(&mut self, pending: &Pending) {
        let whole = pending.echo.len() + pending.reply_length;
        // Late replies are to the same message, since it is a retry, and the last is the freshest.
        let late = if self.is_owed { self.received.len().saturating_sub(whole) } else { 0 };
        let reply = match self.received.split_at(late) {
            (earlier, _) if earlier.len() % pending.reply_length != 0 => None,
            (_, last) => last.strip_prefix(&pending.echo[..]),
        };
        self.is_owed = self.received.len() < whole;
        self.outcome = Some(Outcome::Reply(reply.and_then(|reply| reply.try_into().ok()).unwrap_or_default()));
    }
}

impl Drop for Uart {
    /// A pin keeps its level when its file is closed, also after the serial port has failed.
    fn drop(&mut self) {
        let _ = self.set_pin2(0, None);
    }
}

impl Phy for Uart {
    fn set_line(&mut self, _: usize, line: Line) -> io::Result<()> {
        if self.wiring.rs485 {
            self.serial.set_direction_control(line == Line::IoLink, self.wiring.echo)?;
        }
        // The transceiver inverts, so a break drives C/Q high.
        self.serial.set_break(line == Line::Output(true))?;
        if self.wiring.rs485 && line != Line::IoLink {
            self.serial.set_rts(matches!(line, Line::Output(_)))?;
        }
        Ok(())
    }

    fn set_power(&mut self, _: usize, on: bool) -> io::Result<()> {
        match (&self.power, &self.wiring.power) {
            (Some(gpio), _) => gpio.set(on),
            (None, Some(pin)) => Gpio::open(pin, Some(on)).map(|gpio| self.power = Some(gpio)),
            (None, None) => Ok(()),
        }
    }

    fn set_pin2(&mut self, _: usize, level: Option<bool>) -> io::Result<()> {
        self.pin2.as_mut().map_or(Ok(()), |gpio| gpio.drive(level))
    }

    fn levels(&mut self, _: usize) -> io::Result<Levels> {
        let read = |gpio: &Option<Gpio>| gpio.as_ref().map_or(Ok(None), Gpio::get);
        Ok(Levels { pin4: read(&self.pin4)?, pin2: read(&self.pin2)? })
    }

    fn faults(&mut self, _: usize) -> io::Result<ArrayVec<u16, 4>> {
        self.serial.check().map(|()| ArrayVec::new())
    }

    fn wake_up(&mut self, _: usize) -> io::Result<()> {
        // The pulse must oppose the level of C/Q. Where that cannot be read, both kinds take turns.
        let is_high = self.levels(0)?.pin4.unwrap_or(self.pulses % 2 == 1);
        self.pulses = self.pulses.wrapping_add(1);
        self.serial.set_format(PULSE_BAUD, Parity::None)?;
        self.serial.send(&[if is_high { LOW_PULSE } else { HIGH_PULSE }])?;
        (self.is_owed, self.outcome) = (false, Some(Outcome::Woken(Woken::Pulsed)));
        Ok(())
    }

    fn send(&mut self, _: usize, message: &Message, rate: Rate, _: Option<CycleTime>) -> io::Result<()> {
        self.serial.set_format(rate.baud(), Parity::Even)?;
        self.serial.discard_input()?;
        self.serial.send(message.octets())?;
        self.received.clear();
        let grace = self.wiring.reply_timeout.unwrap_or_else(|| rate.bit_times(FIFO_TIMEOUT_BITS) + KERNEL_DELAY);
        self.pending = Some(Pending {
            deadline: Instant::now() + message.longest(rate) + grace,
            echo: message.octets().iter().copied().filter(|_| self.wiring.echo).collect(),
            reply_length: message.reply_length(),
        });
        Ok(())
    }

    fn wait(&mut self, longest: Duration) -> io::Result<()> {
        let Some(pending) = self.pending.take() else {
            if self.outcome.is_none() {
                std::thread::sleep(longest);
            }
            return Ok(());
        };
        let left = pending.deadline.saturating_duration_since(Instant::now());
        let mut buffer = [0; 2 * LONGEST_MESSAGE];
        let count = self.serial.receive(&mut buffer, left.min(longest))?;
        self.received.extend(buffer[..count].iter().copied().take(self.received.remaining_capacity()));
        // While a reply is owed the whole time is waited out, or the next message would get this one's reply.
        let is_whole = !self.is_owed && self.received.len() >= pending.echo.len() + pending.reply_length;
        if is_whole || left.is_zero() {
            self.finish(&pending);
        } else {
            self.pending = Some(pending);
        }
        Ok(())
    }

    fn outcome(&mut self, _: usize) -> Option<Outcome> {
        self.outcome.take()
    }
}
