//! A serial port. On a pseudo-terminal the line settings do nothing.

use std::{
    fs::File,
    io::{self, ErrorKind, Read, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    time::Duration,
};

use rustix::{
    event::PollFlags,
    termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector, Termios},
};

/// The major numbers of `/dev/pts`.
const PSEUDO_TERMINALS: std::ops::RangeInclusive<u32> = 136..=143;
/// The flags of `struct serial_rs485`.
const RS485_ENABLED: u32 = 0x01;
const RS485_RTS_ON_SEND: u32 = 0x02;
const RS485_RX_DURING_TX: u32 = 0x10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parity {
    None,
    Even,
}

pub struct Serial {
    file: File,
    path: PathBuf,
    termios: Termios,
    format: Option<(u32, Parity)>,
    is_pseudo: bool,
}

impl Serial {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = super::open(path)?;
        let not_serial = |_| super::explained(path, io::Error::other("it is no serial port"));
        let mut termios = termios::tcgetattr(&file).map_err(not_serial)?;
        super::lock(&file, path)?;
        termios.make_raw();
        termios.control_modes |= ControlModes::CLOCAL | ControlModes::CREAD;
        termios.control_modes -= ControlModes::CRTSCTS | ControlModes::CSTOPB | ControlModes::PARODD;
        // An octet with a parity or framing error is dropped, which makes the reply short.
        termios.input_modes = InputModes::INPCK | InputModes::IGNPAR | InputModes::IGNBRK;
        termios::tcsetattr(&file, OptionalActions::Now, &termios).map_err(|error| super::explained(path, error))?;
        let is_pseudo = PSEUDO_TERMINALS.contains(&rustix::fs::major(file.metadata()?.rdev()));
        Ok(Self { file, path: path.to_owned(), termios, format: None, is_pseudo })
    }

    fn failed(&self, error: impl Into<io::Error>) -> io::Error {
        super::explained(&self.path, error)
    }

    fn gone(&self) -> io::Error {
        self.failed(io::Error::other("it has been unplugged or closed"))
    }

    pub fn set_format(&mut self, baud: u32, parity: Parity) -> io::Result<()> {
        if self.is_pseudo || self.format.replace((baud, parity)) == Some((baud, parity)) {
            return Ok(());
        }
        self.termios.control_modes.set(ControlModes::PARENB, parity == Parity::Even);
        self.termios.set_speed(baud).map_err(|error| self.failed(error))?;
        termios::tcsetattr(&self.file, OptionalActions::Now, &self.termios).map_err(|error| self.failed(error))
    }

    /// For the requests below, none of which takes more than eight words or any address.
    #[expect(unsafe_code, reason = "see `ioctl`")]
    fn control(&self, request: libc::Ioctl, first_word: u32) -> io::Result<()> {
        // SAFETY: `struct serial_rs485` is eight words, the modem bits are one, and a break takes none.
        if self.is_pseudo {
            Ok(())
        } else {
            unsafe { super::ioctl(&self.file, request, &mut [first_word, 0, 0, 0, 0, 0, 0, 0]) }
        }
    }

    /// Has the kernel raise RTS while it sends.
    pub fn set_direction_control(&self, on: bool, echo: bool) -> io::Result<()> {
        let flags = RS485_ENABLED | RS485_RTS_ON_SEND | if echo { RS485_RX_DURING_TX } else { 0 };
        self.control(libc::TIOCSRS485, if on { flags } else { 0 }).map_err(|error| {
            let hint = "set rs485 = false if the adapter switches direction by itself";
            self.failed(io::Error::other(format!("it has no RS-485 direction control ({error}); {hint}")))
        })
    }

    pub fn set_rts(&self, on: bool) -> io::Result<()> {
        let request = if on { libc::TIOCMBIS } else { libc::TIOCMBIC };
        self.control(request, libc::TIOCM_RTS as u32).map_err(|error| self.failed(error))
    }

    pub fn set_break(&self, on: bool) -> io::Result<()> {
        match self.control(if on { libc::TIOCSBRK } else { libc::TIOCCBRK }, 0) {
            Err(error) if on => Err(self.failed(error)),
            // An adapter that knows no break has none to end.
            _ => Ok(()),
        }
    }

    pub fn check(&self) -> io::Result<()> {
        let events = super::poll(&self.file, Duration::ZERO)?;
        if events.intersects(PollFlags::HUP | PollFlags::ERR) { Err(self.gone()) } else { Ok(()) }
    }

    pub fn discard_input(&self) -> io::Result<()> {
        termios::tcflush(&self.file, QueueSelector::IFlush).map_err(|error| self.failed(error))
    }

    /// What a clogged port does not take at once is lost, as on a broken wire.
    pub fn send(&mut self, octets: &[u8]) -> io::Result<()> {
        match self.file.write(octets) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(self.failed(error)),
            _ => Ok(()),
        }
    }

    /// Gives 0 if nothing comes in time.
    pub fn receive(&mut self, buffer: &mut [u8], longest: Duration) -> io::Result<usize> {
        if super::poll(&self.file, longest)?.is_empty() {
            return Ok(0);
        }
        match self.file.read(buffer) {
            Ok(0) => Err(self.gone()),
            Err(error) if matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted) => Ok(0),
            result => result.map_err(|error| self.failed(error)),
        }
    }
}
