//! The settings of `type = "local"`.

use std::{path::PathBuf, time::Duration};

use fieldtap_api::{Pin2Mode, PortMode, Validation};
use fieldtap_model::Span;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    os::gpio::Pin,
    phy::{Abilities, max14819, uart},
    saved::Setup,
    stack::{CycleTime, Settings},
};

/// The key that is wrong, and why.
pub type Wrong = (&'static str, String);

const DEFAULT_SPI_HZ: u32 = 4_000_000;
const LONGEST_REPLY_TIMEOUT: Duration = Duration::from_secs(1);

/// fieldtap as the IO-Link master of devices that are wired to this computer. Each port needs a table.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Config {
    /// The time between two recorded readings, or `cycle` for all. A boolean that changes is always recorded.
    interval: String,
    /// The real-time priority of the ports' threads, up to 99, where the system allows it. 0 asks for none.
    priority: u8,
}

impl Default for Config {
    fn default() -> Self {
        Self { interval: "1s".to_owned(), priority: 40 }
    }
}

impl Config {
    /// `None` records every cycle.
    pub(crate) fn interval(&self) -> Result<Option<Duration>, Wrong> {
        if self.interval.trim().eq_ignore_ascii_case("cycle") {
            return Ok(None);
        }
        let span = self.interval.parse::<Span>();
        span.map(|span| Some(span.0)).map_err(|error| ("interval", format!("{error}, or \"cycle\" for every cycle")))
    }

    pub(crate) fn priority(&self) -> Result<u8, Wrong> {
        if self.priority > 99 { Err(("priority", "it must be from 0 to 99".to_owned())) } else { Ok(self.priority) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum PhyKind {
    Uart,
    Max14819,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Channel {
    #[serde(alias = "A")]
    A,
    #[serde(alias = "B")]
    B,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Clock {
    Crystal,
    External,
}

/// A port of a local master.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PortKeys {
    /// The transceiver.
    phy: PhyKind,
    /// The serial port, such as `/dev/ttyAMA2`, or the chip's SPI device, such as `/dev/spidev0.0`.
    #[schemars(extend("format" = "path"))]
    path: PathBuf,
    /// `iolink`, `di`, `do` or `disabled`. Default: `iolink`.
    #[schemars(with = "Option<String>")]
    mode: Option<PortMode>,
    /// `none` takes any device. `compatible_v10` and `compatible_v11` check its ids; `backup_restore` and `restore`
    /// also keep its parameters. Default: `none`.
    #[schemars(with = "Option<String>")]
    validation: Option<Validation>,
    /// The vendor id that `validation` demands.
    vendor_id: Option<u16>,
    /// The device id that `validation` demands.
    device_id: Option<u32>,
    /// From `400us` to `132800us`. Default: as fast as the device can.
    cycle_time: Option<Span>,
    /// `di`, `do` or `disabled`. Default: `di` where pin 2 can be read.
    #[schemars(with = "Option<String>")]
    pin2_mode: Option<Pin2Mode>,
    /// uart: whether the transceiver echoes what is sent. Default: `false`.
    echo: Option<bool>,
    /// uart: how long a reply may take, up to 1 s. Default: the standard's; longer for adapters and pseudo-terminals.
    reply_timeout: Option<Span>,
    /// uart: whether the kernel enables the transceiver's driver through RTS. Default: `true`.
    rs485: Option<bool>,
    /// uart: the input that shows the level of C/Q, as `/dev/gpiochip0:17` or a file that holds `0` or `1`.
    #[schemars(extend("format" = "path"))]
    pin4_gpio: Option<String>,
    /// uart: the GPIO that reads or drives pin 2.
    #[schemars(extend("format" = "path"))]
    pin2_gpio: Option<String>,
    /// uart: the GPIO that switches L+ on.
    #[schemars(extend("format" = "path"))]
    power_gpio: Option<String>,
    /// max14819: the chip's channel.
    channel: Option<Channel>,
    /// max14819: the chip's interrupt line, such as `/dev/gpiochip0:24`.
    #[schemars(extend("format" = "path"))]
    interrupt_gpio: Option<String>,
    /// max14819: what the chip's address pins are strapped to, from 0 to 3. Default: `0`.
    chip_address: Option<u8>,
    /// max14819: `external` for a chip that another one clocks. Default: `crystal`.
    clock: Option<Clock>,
    /// max14819: the SPI clock in Hz. Default: `4000000`.
    spi_hz: Option<u32>,
}

#[derive(Clone, Debug)]
pub(crate) enum Wiring {
    Uart(uart::Wiring),
    Max14819(max14819::Wiring),
}

impl Wiring {
    pub fn abilities(&self) -> Abilities {
        match self {
            Self::Uart(wiring) => wiring.abilities(),
            Self::Max14819(_) => max14819::ABILITIES,
        }
    }

    pub fn is_same_transceiver(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Uart(a), Self::Uart(b)) => a.path == b.path,
            (Self::Max14819(a), Self::Max14819(b)) => (&a.path, a.address) == (&b.path, b.address),
            _ => false,
        }
    }
}

fn demand(holds: bool, key: &'static str, reason: &str) -> Result<(), Wrong> {
    if holds { Ok(()) } else { Err((key, reason.to_owned())) }
}

/// For the config and for commands alike.
pub(crate) fn check_setup(setup: &Setup, abilities: Abilities) -> Result<(), Wrong> {
    let Settings { validation, vendor_id, device_id, cycle_time_us, .. } = setup.settings;
    let takes_any = validation == Validation::None;
    demand(takes_any || vendor_id != 0, "vendor_id", "it must be set for this validation")?;
    demand(takes_any || device_id != 0, "device_id", "it must be set for this validation")?;
    demand(device_id < 1 << 24, "device_id", "it must be below 16777216")?;
    let (cycle, lawful) =
        (Duration::from_micros(cycle_time_us.into()), CycleTime::SHORTEST.duration()..=CycleTime::LONGEST.duration());
    demand(cycle.is_zero() || lawful.contains(&cycle), "cycle_time", "it must be from 0.4 ms to 132.8 ms")?;
    demand(setup.pin2 != Pin2Mode::Di || abilities.reads_pin2, "pin2_mode", "reading pin 2 needs pin2_gpio")?;
    demand(
        setup.pin2 != Pin2Mode::Do || abilities.drives_pin2,
        "pin2_mode",
        "driving pin 2 needs a uart with pin2_gpio",
    )
}

impl PortKeys {
    /// The transceiver, and the port's channel of it.
    pub(crate) fn wiring(&self) -> Result<(Wiring, usize), Wrong> {
        let of_uart = [
            ("echo", self.echo.is_some()),
            ("reply_timeout", self.reply_timeout.is_some()),
            ("rs485", self.rs485.is_some()),
            ("pin4_gpio", self.pin4_gpio.is_some()),
            ("pin2_gpio", self.pin2_gpio.is_some()),
            ("power_gpio", self.power_gpio.is_some()),
        ];
        let of_chip = [
            ("channel", self.channel.is_some()),
            ("interrupt_gpio", self.interrupt_gpio.is_some()),
            ("chip_address", self.chip_address.is_some()),
            ("clock", self.clock.is_some()),
            ("spi_hz", self.spi_hz.is_some()),
        ];
        let foreign = if self.phy == PhyKind::Uart { &of_chip[..] } else { &of_uart };
        foreign.iter().try_for_each(|(key, is_set)| demand(!is_set, key, "it does not apply to this phy"))?;
        if self.phy == PhyKind::Uart { self.uart() } else { self.chip() }
    }

    fn uart(&self) -> Result<(Wiring, usize), Wrong> {
        let reply_timeout = self.reply_timeout.map(|span| span.0);
        demand(reply_timeout <= Some(LONGEST_REPLY_TIMEOUT), "reply_timeout", "it must be at most 1 s")?;
        let [pin4, pin2, power] =
            [&self.pin4_gpio, &self.pin2_gpio, &self.power_gpio].map(|pin| pin.as_deref().map(Pin::from));
        let (path, echo, rs485) = (self.path.clone(), self.echo.unwrap_or(false), self.rs485.unwrap_or(true));
        Ok((Wiring::Uart(uart::Wiring { path, echo, rs485, reply_timeout, pin4, pin2, power }), 0))
    }

    fn chip(&self) -> Result<(Wiring, usize), Wrong> {
        let channel = self.channel.ok_or_else(|| ("channel", "it must be set, to \"a\" or \"b\"".to_owned()))?;
        let interrupt = self.interrupt_gpio.as_deref().map(Pin::from).filter(|pin| pin.line.is_some());
        let interrupt = interrupt
            .ok_or_else(|| ("interrupt_gpio", "it must name a chip and a line, as \"/dev/gpiochip0:24\"".to_owned()))?;
        let (address, spi_hz) = (self.chip_address.unwrap_or(0), self.spi_hz.unwrap_or(DEFAULT_SPI_HZ));
        demand(address < 4, "chip_address", "it must be from 0 to 3")?;
        demand((100_000..=10_000_000).contains(&spi_hz), "spi_hz", "it must be from 100000 to 10000000")?;
        let (path, external_clock) = (self.path.clone(), self.clock == Some(Clock::External));
        Ok((Wiring::Max14819(max14819::Wiring { path, address, interrupt, external_clock, spi_hz }), channel as usize))
    }

    pub(crate) fn setup(&self, abilities: Abilities) -> Result<Setup, Wrong> {
        let settings = Settings {
            mode: self.mode.unwrap_or(PortMode::IoLink),
            validation: self.validation.unwrap_or(Validation::None),
            vendor_id: self.vendor_id.unwrap_or(0),
            device_id: self.device_id.unwrap_or(0),
            cycle_time_us: self.cycle_time.map_or(0, |span| span.0.as_micros().clamp(1, u32::MAX.into()) as u32),
        };
        let has_ids = self.vendor_id.is_some() || self.device_id.is_some();
        let unchecked = "it must be set, or vendor_id and device_id are not checked; try \"compatible_v11\"";
        demand(!has_ids || self.validation.is_some(), "validation", unchecked)?;
        let pin2 = self.pin2_mode.unwrap_or(if abilities.reads_pin2 { Pin2Mode::Di } else { Pin2Mode::Disabled });
        let setup = Setup { settings, pin2 };
        check_setup(&setup, abilities).map(|()| setup)
    }
}
