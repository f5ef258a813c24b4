//! Single pins: lines of a GPIO chip, or files that hold `0` or `1`, as the drivers of many industrial PCs offer.

use std::{
    fs::File,
    io,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    time::Duration,
};

use gpiocdev::{
    Request,
    line::{Bias, EdgeDetection, Value},
};

use super::explained;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pin {
    pub path: PathBuf,
    /// `None` for a file.
    pub line: Option<u32>,
}

impl From<&str> for Pin {
    fn from(text: &str) -> Self {
        match text.rsplit_once(':').and_then(|(chip, line)| Some((chip, line.trim().parse().ok()?))) {
            Some((chip, line)) => Self { path: chip.into(), line: Some(line) },
            None => Self { path: text.into(), line: None },
        }
    }
}

fn failed(path: &Path, error: gpiocdev::Error) -> io::Error {
    explained(path, io::Error::other(error))
}

fn value(level: bool) -> Value {
    if level { Value::Active } else { Value::Inactive }
}

fn request(pin: &Pin, line: u32, set_up: impl FnOnce(&mut gpiocdev::request::Builder)) -> io::Result<Request> {
    // This names a missing file or permission better than the library does.
    super::open(&pin.path)?;
    let mut builder = Request::builder();
    set_up(builder.on_chip(&pin.path).with_consumer("fieldtap").with_line(line));
    builder.request().map_err(|error| explained(&pin.path, io::Error::other(format!("line {line}: {error}"))))
}

enum Handle {
    Line(Request, u32),
    File(File),
}

pub struct Gpio {
    pin: Pin,
    handle: Handle,
    is_output: bool,
}

impl Gpio {
    /// With a level it is an output.
    pub fn open(pin: &Pin, level: Option<bool>) -> io::Result<Self> {
        let handle = match (pin.line, level) {
            (Some(line), None) => Handle::Line(request(pin, line, |builder| _ = builder.as_input())?, line),
            (Some(line), Some(level)) => {
                Handle::Line(request(pin, line, |builder| _ = builder.as_output(value(level)))?, line)
            }
            (None, None) => Handle::File(File::open(&pin.path).map_err(|error| explained(&pin.path, error))?),
            (None, Some(_)) => Handle::File(super::open(&pin.path)?),
        };
        let gpio = Self { pin: pin.clone(), handle, is_output: level.is_some() };
        level.map_or(Ok(()), |level| gpio.set(level)).map(|()| gpio)
    }

    /// `None` if a file holds no level.
    pub fn get(&self) -> io::Result<Option<bool>> {
        let path = &self.pin.path;
        match &self.handle {
            Handle::Line(request, line) => {
                request.value(*line).map(|value| Some(value == Value::Active)).map_err(|error| failed(path, error))
            }
            Handle::File(file) => {
                let mut digit = [0];
                file.read_at(&mut digit, 0).map_err(|error| explained(path, error))?;
                Ok(matches!(&digit, b"0" | b"1").then_some(&digit == b"1"))
            }
        }
    }

    pub fn set(&self, level: bool) -> io::Result<()> {
        let path = &self.pin.path;
        match &self.handle {
            Handle::Line(request, line) => request.set_value(*line, value(level)).map_err(|error| failed(path, error)),
            Handle::File(file) => {
                file.write_all_at(if level { b"1" } else { b"0" }, 0).map_err(|error| explained(path, error))
            }
        }
    }

    /// Drives the pin, or with `None` makes it an input.
    pub fn drive(&mut self, level: Option<bool>) -> io::Result<()> {
        if self.is_output {
            self.set(level.unwrap_or(false))?;
        }
        if self.is_output == level.is_some() {
            return Ok(());
        }
        match &self.handle {
            Handle::File(_) => *self = Self::open(&self.pin, level)?,
            Handle::Line(request, line) => {
                let mut config = request.config();
                match level {
                    Some(level) => config.with_line(*line).as_output(value(level)),
                    None => config.with_line(*line).as_input(),
                };
                request.reconfigure(&config).map_err(|error| failed(&self.pin.path, error))?;
                self.is_output = level.is_some();
            }
        }
        Ok(())
    }
}

/// An interrupt line that is active low.
pub struct Interrupt(Request, PathBuf);

impl Interrupt {
    pub fn open(pin: &Pin) -> io::Result<Self> {
        let line = pin.line.ok_or_else(|| explained(&pin.path, io::Error::other("an interrupt needs a line")))?;
        let request = request(pin, line, |builder| {
            builder.as_input().with_bias(Bias::PullUp).with_edge_detection(EdgeDetection::FallingEdge);
        })?;
        Ok(Self(request, pin.path.clone()))
    }

    pub fn wait(&self, longest: Duration) -> io::Result<()> {
        if !super::poll(&self.0, longest)?.is_empty() {
            self.0.read_edge_event().map_err(|error| failed(&self.1, error))?;
        }
        Ok(())
    }
}
