//! The settings of `type = "profinet"`.

use std::{collections::BTreeMap, net::Ipv4Addr, path::PathBuf, time::Duration};

use fieldtap_api::Address;
use fieldtap_model::Span;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    gsdml::{AccessPoint, Selection, Slot},
    wire::connect::{SEND_CLOCK, Timing},
};

/// The key that is wrong, and why.
pub type Wrong = (&'static str, String);

const USUAL_WATCHDOG: Duration = Duration::from_secs(1);
const LONGEST_WATCHDOG: Duration = Duration::from_millis(1920);
const FEWEST_WATCHDOG_CYCLES: u32 = 3;

/// A PROFINET IO device, such as an ifm AL1301, O2D5 or O2I5. It needs `station`, `mac` or `address`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Config {
    /// `observe` only reads, and is safe beside a PLC. `controller` owns the device, which locks a PLC out.
    pub(crate) mode: Mode,
    /// The network interface, such as `eth1`. It needs CAP_NET_RAW. An observer with `address` and `gsdml` can do without.
    pub(crate) interface: Option<String>,
    /// The device's name of station.
    pub(crate) station: Option<String>,
    /// The device's MAC address. It finds the device whatever its name, so also a new one.
    pub(crate) mac: Option<String>,
    /// The device's IP address. A controller with `allow_writes` gives it to a device that has none.
    pub(crate) address: Option<Address>,
    /// The netmask that goes with that address.
    pub(crate) netmask: Ipv4Addr,
    /// The device's GSDML, as XML or ZIP. A controller needs it, and so does `profile = "iolink"`.
    #[schemars(extend("format" = "path"))]
    pub(crate) gsdml: Option<PathBuf>,
    /// Which device of the GSDML it is, by name, order number or ID, if there are several.
    pub(crate) access_point: Option<String>,
    /// What the data means. Default: `iolink` or `vision` by an ifm GSDML, else `generic`.
    pub(crate) profile: Option<Profile>,
    /// By the number of a slot: its `module`, `parameters` by name, and `subslots` with the same two keys.
    #[serde(skip_serializing)]
    slots: BTreeMap<String, Slot>,
    /// The time between two readings. Default: 1 s, and 20 ms for an observed vision sensor.
    pub(crate) interval: Option<Span>,
    /// How long the device has to answer a call.
    pub(crate) timeout: Span,
    /// Controller: the time between two frames: 1, 2, 4 and so on up to 512 ms.
    cycle: Span,
    /// Controller: how long either side goes on without frames, from 3 cycles to 1920 ms. Default: 1 s.
    watchdog: Option<Span>,
    /// Controller: the real-time priority of the interface's thread, up to 99, where the system allows it. 0 asks for none.
    pub(crate) priority: u8,
    /// Controller: the real-time class that is asked for. The frames are the same; try 1 if a device refuses 2.
    rt_class: u8,
    /// Controller: the start-up mode. Default: `legacy`, unless the GSDML has only `advanced`.
    startup: Option<Startup>,
    /// Controller: whether a submodule that is plugged in gets its parameters alone, or the connection starts anew.
    pub(crate) on_plug: OnPlug,
    /// IO-Link: whose record IOL_CALL uses: the master's submodule, or the port's.
    pub(crate) iol_call_target: CallTarget,
    /// IO-Link: the first byte of IOL_CALL.
    pub(crate) iol_call_function: u8,
    /// IO-Link: the FI_Index of IOL_CALL.
    pub(crate) iol_call_fi_index: u16,
    /// IO-Link: the master's numbers for the fail-safes `off`, `reset`, `old` and `pattern`.
    pub(crate) fail_safe_codes: [u8; 4],
    /// IO-Link: the error types of diagnoses that carry event codes below 0x8000. Each is followed by the type for higher codes, and by that for a port's events.
    pub(crate) event_error_types: Vec<u16>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: Mode::Observe,
            interface: None,
            station: None,
            mac: None,
            address: None,
            netmask: Ipv4Addr::new(255, 255, 255, 0),
            gsdml: None,
            access_point: None,
            profile: None,
            slots: BTreeMap::new(),
            interval: None,
            timeout: Span::seconds(5),
            cycle: Span::millis(8),
            watchdog: None,
            priority: 40,
            rt_class: 2,
            startup: None,
            on_plug: OnPlug::Parameterize,
            iol_call_target: CallTarget::Master,
            iol_call_function: 0x08,
            iol_call_fi_index: 0xFE4A,
            fail_safe_codes: [0, 1, 2, 3],
            event_error_types: vec![0x0500, 0x9500],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    Observe,
    Controller,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Profile {
    IoLink,
    Vision,
    Generic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Startup {
    Legacy,
    Advanced,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum OnPlug {
    Parameterize,
    Reconnect,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum CallTarget {
    Master,
    Port,
}

impl Config {
    pub(crate) fn selection(&self) -> Result<Selection, Wrong> {
        let numbered = |(number, slot): (&String, &Slot)| {
            let wrong = |_| ("slots", format!("{number:?} is no slot; write it as slots.1.module = \"NAME\""));
            Ok((number.parse().map_err(wrong)?, slot.clone()))
        };
        self.slots.iter().map(numbered).collect()
    }

    pub(crate) fn timing(&self, access_point: Option<&AccessPoint>) -> Result<Timing, Wrong> {
        let cycle = self.cycle.0;
        let cycle_ms = (0..10).map(|power| 1 << power).find(|ms: &u16| Duration::from_millis((*ms).into()) == cycle);
        let cycle_ms = cycle_ms.ok_or(("cycle", "it must be 1, 2, 4, 8, 16, 32, 64, 128, 256 or 512 ms".to_owned()))?;
        let shortest = access_point.map_or(0, |it| it.shortest_cycle.div_ceil(SEND_CLOCK));
        if cycle_ms < shortest && self.mode == Mode::Controller {
            return Err(("cycle", format!("by its GSDML, the device needs at least {shortest} ms")));
        }
        let least = cycle * FEWEST_WATCHDOG_CYCLES;
        let watchdog = self.watchdog.map_or(USUAL_WATCHDOG.max(least), |span| span.0);
        if !(least..=LONGEST_WATCHDOG).contains(&watchdog) {
            return Err((
                "watchdog",
                format!("it must be from 3 cycles, which is {} ms, to 1920 ms", least.as_millis()),
            ));
        }
        let needs_advanced = access_point.is_some_and(|it| it.needs_advanced_startup) && self.rt_class == 2;
        let advanced_startup = self.startup.map_or(needs_advanced, |startup| startup == Startup::Advanced);
        if self.rt_class != 2 && (self.rt_class != 1 || advanced_startup) {
            return Err(("rt_class", "it must be 2, or 1 with the legacy start-up".to_owned()));
        }
        if self.priority > 99 {
            return Err(("priority", "it must be from 0 to 99".to_owned()));
        }
        Ok(Timing {
            cycle_ms,
            watchdog: watchdog.as_millis() as u16 / cycle_ms,
            rt_class: self.rt_class,
            advanced_startup,
        })
    }
}
