//! The types of connector, the drivers, and how each is built from its section of the config.

mod ethernet_ip;
mod ifm;
mod inspection;
mod local;
mod profinet;

use std::{collections::BTreeMap, sync::Arc};

use fieldtap_api::{Connector, DriverFactory, MasterSource};
use fieldtap_iolink::{IoddDriver, MasterConnector, PortSettings, RawDriver};
use fieldtap_model::{DeviceKey, Port};
use figment::value::Dict;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::{
    config::{Keys, Kind, Result, Section, keys},
    parameters::PolledParameters,
    recording::{Recording, Recordings},
};

pub type Build = fn(&mut Section, &mut Recordings) -> Result<Arc<dyn Connector>>;

const EXEC: Kind<Build> = Kind {
    name: "exec",
    keys: &[keys::<fieldtap_exec::Config>],
    port_keys: None,
    build: |section, _| {
        let config: fieldtap_exec::Config = section.get()?;
        section.accept(config.check())?;
        Ok(Arc::new(config))
    },
};

pub fn kinds() -> Vec<&'static Kind<Build>> {
    [ifm::KINDS, profinet::KINDS, ethernet_ip::KINDS, local::KINDS, inspection::KINDS, &[EXEC]]
        .into_iter()
        .flatten()
        .collect()
}

/// The drivers for a port, in the order in which they may claim a device.
fn drivers(port: &Section) -> Result<Vec<Arc<dyn DriverFactory>>> {
    let generic: [Arc<dyn DriverFactory>; 2] = [Arc::new(IoddDriver), Arc::new(RawDriver)];
    Ok(inspection::drivers(port)?.into_iter().chain(generic).collect())
}

pub const COMMON_KEYS: &[Keys] = &[keys::<Common>, keys::<Recording>];

pub fn port_keys() -> Vec<Keys> {
    [&[keys::<PortCommon>, keys::<Recording>, keys::<PolledParameters>][..], inspection::PORT_KEYS].concat()
}

/// Every connector takes these. Those that a port takes too are the defaults for all its devices.
#[derive(Deserialize, JsonSchema)]
struct Common {
    /// Without it, no command and no driver changes an output, a parameter or a setting.
    #[serde(default)]
    allow_writes: bool,
}

/// Optional, since ports and devices are found by themselves.
#[derive(Deserialize, JsonSchema)]
struct PortCommon {
    /// The name of the device on this port. Default: `portN`.
    name: Option<String>,
    /// `iodd`, `rfid`, `vision`, or `raw` for `pdin` as hex. Default: by the device.
    driver: Option<String>,
    /// Whether readings carry the level of pin 2.
    #[serde(default = "yes")]
    pin2: bool,
}

impl PortCommon {
    fn name(&self, port: Port) -> String {
        self.name.clone().unwrap_or_else(|| PortSettings::default_for(port).name)
    }
}

fn yes() -> bool {
    true
}

#[derive(Clone)]
pub struct ConnectorPlan {
    pub kind: &'static str,
    pub connector: Arc<dyn Connector>,
    pub allow_writes: bool,
    pub recordings: Recordings,
    /// By the name of the device.
    pub parameters: BTreeMap<String, PolledParameters>,
    /// Its whole section, by which a reload sees whether it has changed.
    pub settings: Dict,
}

pub fn plan(mut section: Section) -> Result<ConnectorPlan> {
    if section.name() == DeviceKey::AGENT {
        return Err(section.error("", "this name is reserved for the agent's own events"));
    }
    let kind = section.kind(&kinds(), COMMON_KEYS)?;
    if [EXEC.name, "local"].contains(&kind.name) {
        section.only_in_file("type")?;
    }
    if let Some(own) = kind.port_keys {
        section.prepare_each("ports", &[&port_keys(), own].concat())?;
    }
    let mut recordings = Recordings { connector: recording(&section)?, devices: BTreeMap::new() };
    let connector = (kind.build)(&mut section, &mut recordings)?;
    let Common { allow_writes } = section.get()?;
    if allow_writes {
        section.only_in_file("allow_writes")?;
    }
    let mut parameters = BTreeMap::new();
    for (port, section) in ports(&section)? {
        let polled: PolledParameters = section.get()?;
        section.accept(polled.check())?;
        if !polled.is_empty() {
            parameters.insert(section.get::<PortCommon>()?.name(port), polled);
        }
    }
    Ok(ConnectorPlan {
        kind: kind.name,
        connector,
        allow_writes,
        recordings,
        parameters,
        settings: section.into_settings(),
    })
}

fn recording(section: &Section) -> Result<Recording> {
    let recording: Recording = section.get()?;
    section.accept(recording.check())?;
    Ok(recording)
}

/// The sections under `ports`, by number.
fn ports<'a>(section: &Section<'a>) -> Result<BTreeMap<Port, Section<'a>>> {
    let numbered = |port: Section<'a>| match port.name().parse() {
        Ok(number @ 1..=64) if port.name() == number.to_string() => Ok((Port(number), port)),
        _ => Err(port.error("", "a port is named by its number, from 1, as in [connectors.NAME.ports.2]")),
    };
    section.tables("ports")?.into_iter().map(numbered).collect()
}

/// The connector for any IO-Link master.
fn master(source: Box<dyn MasterSource>, section: &Section, recordings: &mut Recordings) -> Result<Arc<dyn Connector>> {
    let (sections, mut all) = (ports(section)?, BTreeMap::new());
    for (port, section) in &sections {
        let common: PortCommon = section.get()?;
        let name = common.name(*port);
        section.check_name("name", &name)?;
        let is_default_of_other = (1..=64).map(Port).any(|other| {
            other != *port && name == PortSettings::default_for(other).name && !sections.contains_key(&other)
        });
        if name == DeviceKey::MASTER || is_default_of_other || recordings.devices.contains_key(&name) {
            return Err(section.error("name", format!("another device of this connector is named {name:?}")));
        }
        let drivers = drivers(section)?;
        let chosen =
            common.driver.map(|name| section.choose("driver", &name, &drivers, |driver| driver.name()).cloned());
        let drivers = chosen.transpose()?.map_or(drivers, |chosen| vec![chosen]);
        recordings.devices.insert(name.clone(), recording(section)?);
        all.insert(*port, PortSettings { name, drivers, pin2: common.pin2 });
    }
    Ok(Arc::new(MasterConnector { source, drivers: drivers(&section.empty())?, ports: all }))
}
