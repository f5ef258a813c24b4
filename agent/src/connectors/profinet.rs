//! PROFINET: an observer and a controller.

use std::collections::BTreeMap;

use fieldtap_profinet::{Config, Device, PortConfig, Profile};
use fieldtap_vision::fieldbus;

use super::{Build, master, ports};
use crate::config::{Kind, Result, keys};

pub const KINDS: &[Kind<Build>] = &[Kind {
    name: "profinet",
    keys: &[keys::<Config>, keys::<fieldbus::Config>],
    port_keys: Some(&[keys::<PortConfig>]),
    build: |section, recordings| {
        let (device, ports) = (section.accept(Device::new(section.get()?))?, ports(section)?);
        if device.profile() == Profile::IoLink {
            let ports = ports.iter().map(|(port, section)| Ok((*port, section.get()?)));
            let source = section.accept(device.master(ports.collect::<Result<BTreeMap<_, _>>>()?))?;
            return Ok(device.around(master(source, section, recordings)?));
        }
        if !ports.is_empty() {
            return Err(section.error("ports", "only a device with profile = \"iolink\" has ports"));
        }
        section.accept(device.sensor(&section.get()?))
    },
}];
