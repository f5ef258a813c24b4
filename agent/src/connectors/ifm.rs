//! The interfaces of ifm's IO-Link masters.

use super::{Build, master};
use crate::config::{Kind, keys};

pub const KINDS: &[Kind<Build>] = &[
    Kind {
        name: "iotcore",
        keys: &[keys::<fieldtap_iotcore::Config>],
        port_keys: Some(&[]),
        build: |section, recordings| {
            let config: fieldtap_iotcore::Config = section.get()?;
            section.accept(config.check())?;
            master(Box::new(config), section, recordings)
        },
    },
    Kind {
        name: "modbus",
        keys: &[keys::<fieldtap_modbus::Config>],
        port_keys: Some(&[]),
        build: |section, recordings| {
            let config: fieldtap_modbus::Config = section.get()?;
            section.accept(config.check())?;
            master(Box::new(config), section, recordings)
        },
    },
];
