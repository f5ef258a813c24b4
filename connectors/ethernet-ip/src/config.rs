//! The settings of `type = "ethernet-ip"`.

use std::{path::PathBuf, time::Duration};

use fieldtap_api::Address;
use fieldtap_model::Span;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    eds::{self, Eds},
    wire::{
        IO_PORT,
        connection::{Assembly, MAX_CONNECTION_SIZE},
    },
};

const INTERVALS: std::ops::RangeInclusive<Duration> = Duration::from_millis(1)..=Duration::from_secs(60);

/// The key that is wrong, and why.
pub type Wrong = (&'static str, String);

/// An ifm vision sensor (O2D5xx, O2I5xx) or another adapter, through EtherNet/IP.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The device, as `host` or `host:port`. The default port is 44818.
    pub(crate) address: Address,
    /// `observe` polls the inputs, also beside a PLC. `scanner` owns the device, and so locks a PLC out.
    #[serde(default)]
    pub(crate) mode: Mode,
    /// The time between two polls, or between two class 1 packets (the RPI), from 1 ms to 60 s.
    #[serde(default = "default_interval")]
    pub(crate) interval: Span,
    /// How long an explicit message may take.
    #[serde(default = "default_timeout")]
    pub(crate) timeout: Span,
    /// `vision`, or `raw` for the inputs as hex. Default: by the device.
    pub(crate) driver: Option<DriverKind>,
    /// The device's EDS file, for its assemblies.
    #[schemars(extend("format" = "path"))]
    eds: Option<PathBuf>,
    /// The name of a connection in the EDS file. Default: its first exclusive owner.
    eds_connection: Option<String>,
    /// The instance that the device produces. Default: from the EDS file, or 101.
    input_assembly: Option<u16>,
    /// Scanner: the instance that the device consumes. Default: from the EDS file, or 100.
    output_assembly: Option<u16>,
    /// Scanner: the configuration instance. Default: from the EDS file, or 1.
    config_assembly: Option<u16>,
    /// Scanner: the bytes of inputs, without headers. Default: from the device, or else from the EDS file.
    input_size: Option<u16>,
    /// Scanner: the bytes of outputs, without headers. Default: from the device, or else from the EDS file.
    output_size: Option<u16>,
    /// Scanner: whether the inputs have a run/idle header. Default: from the EDS file, or false.
    input_run_idle: Option<bool>,
    /// Scanner: whether the outputs have a run/idle header. Default: from the EDS file, or true.
    output_run_idle: Option<bool>,
    /// Scanner: the silence that ends the connection. It is rounded up to 4, 8, … intervals, and is at most 512.
    #[serde(default = "default_watchdog")]
    pub(crate) watchdog: Span,
    /// Scanner: the UDP port for inputs, where 0 is any free one. Not every device honours another than 2222.
    #[serde(default = "default_local_port")]
    pub(crate) local_port: u16,
    /// Scanner: the vendor id that fieldtap gives as its own. It has none from ODVA.
    #[serde(default = "default_vendor_id")]
    pub(crate) originator_vendor_id: u16,
    /// Scanner: the real-time priority of the packets' thread, up to 99, where the system allows it. 0 asks for none.
    #[serde(default = "default_priority")]
    pub(crate) priority: u8,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Observe,
    Scanner,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum DriverKind {
    Vision,
    Raw,
}

fn default_interval() -> Span {
    Span::millis(20)
}

fn default_timeout() -> Span {
    Span::seconds(3)
}

fn default_watchdog() -> Span {
    Span::millis(500)
}

fn default_local_port() -> u16 {
    IO_PORT
}

fn default_vendor_id() -> u16 {
    u16::MAX
}

fn default_priority() -> u8 {
    40
}

/// One direction, as far as the config and the EDS file tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Side {
    /// `input` or `output`.
    pub name: &'static str,
    pub instance: u16,
    pub run_idle: bool,
    pub size: Option<u16>,
    /// For a device that does not tell its size. Its own word counts more, since a sensor's sizes are settings.
    pub fallback_size: Option<u16>,
}

impl Side {
    pub fn with_size(&self, size: usize) -> Result<Assembly, String> {
        let assembly = Assembly { instance: self.instance, size: size.min(0xFFFF) as u16, run_idle: self.run_idle };
        let most = MAX_CONNECTION_SIZE - assembly.overhead();
        let wrong = || format!("a connection carries at most {most} bytes of {}s, and not {size}", self.name);
        (size <= most).then_some(assembly).ok_or_else(wrong)
    }
}

/// The assemblies to use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assemblies {
    pub configuration: u16,
    pub output: Side,
    pub input: Side,
    /// The vendor id and product code that the EDS file is for.
    pub product: Option<(u16, u16)>,
}

impl Config {
    /// Checks all keys, and reads the EDS file.
    pub(crate) fn assemblies(&self, allow_writes: bool) -> Result<Assemblies, Wrong> {
        let wrong = |key, reason: &str| Err((key, reason.to_owned()));
        if self.address.scheme.as_ref().is_some_and(|scheme| scheme != "tcp") || self.address.host.starts_with('[') {
            return wrong("address", "write it as host or host:port, with a name or an IPv4 address");
        }
        if !INTERVALS.contains(&self.interval.0) {
            return wrong("interval", "it must be from 1 ms to 60 s");
        }
        if self.priority > 99 {
            return wrong("priority", "it must be from 0 to 99");
        }
        if self.eds.is_none() && self.eds_connection.is_some() {
            return wrong("eds_connection", "it needs `eds`");
        }
        let eds = self.eds.as_deref().map(|path| Eds::from_file(path, self.eds_connection.as_deref()));
        let eds = eds.transpose().map_err(|reason| ("eds", reason))?;
        let side = |name,
                    usual: (u16, bool),
                    described: Option<eds::Side>,
                    instance: Option<u16>,
                    size: Option<u16>,
                    run_idle: Option<bool>| {
            let fallback_size = described.and_then(|side| side.size);
            Side {
                name,
                instance: instance.or(described.map(|side| side.instance)).unwrap_or(usual.0),
                run_idle: run_idle.or(described.map(|side| side.run_idle)).unwrap_or(usual.1),
                // A heartbeat has no assembly to ask.
                size: size.or(fallback_size.filter(|size| *size == 0)),
                fallback_size,
            }
        };
        let assemblies = Assemblies {
            configuration: self.config_assembly.or(eds.and_then(|eds| eds.configuration)).unwrap_or(1),
            output: side(
                "output",
                (100, true),
                eds.map(|eds| eds.output),
                self.output_assembly,
                self.output_size,
                self.output_run_idle,
            ),
            input: side(
                "input",
                (101, false),
                eds.map(|eds| eds.input),
                self.input_assembly,
                self.input_size,
                self.input_run_idle,
            ),
            product: eds.map(|eds| (eds.vendor_id, eds.product_code)),
        };
        if self.mode == Mode::Scanner {
            self.check_scanner(&assemblies, eds, allow_writes)?;
        }
        Ok(assemblies)
    }

    fn check_scanner(&self, assemblies: &Assemblies, eds: Option<Eds>, allow_writes: bool) -> Result<(), Wrong> {
        for (key, side) in [("input_size", assemblies.input), ("output_size", assemblies.output)] {
            side.with_size(side.size.unwrap_or(0).into()).map_err(|reason| (key, reason))?;
        }
        if !allow_writes && !assemblies.output.run_idle && assemblies.output.size != Some(0) {
            let reason = "without this header the device would act on our outputs, which needs allow_writes = true";
            return Err(("output_run_idle", reason.to_owned()));
        }
        match eds.map(|eds| (eds.shortest_interval, eds.longest_interval)) {
            Some((Some(least), _)) if self.interval.0 < least => {
                Err(("interval", format!("by the EDS file it must be at least {}", Span(least))))
            }
            Some((_, Some(most))) if self.interval.0 > most => {
                Err(("interval", format!("by the EDS file it must be at most {}", Span(most))))
            }
            _ => Ok(()),
        }
    }
}
