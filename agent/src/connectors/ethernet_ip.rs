//! EtherNet/IP: an observer and a scanner.

use std::sync::Arc;

use fieldtap_ethernet_ip::{Config, EthernetIp};

use super::{Build, Common};
use crate::config::{Kind, keys};

pub const KINDS: &[Kind<Build>] = &[Kind {
    name: "ethernet-ip",
    keys: &[keys::<Config>, keys::<fieldtap_vision::fieldbus::Config>],
    port_keys: None,
    build: |section, _| {
        let Common { allow_writes } = section.get()?;
        Ok(Arc::new(section.accept(EthernetIp::new(section.get()?, &section.get()?, allow_writes))?))
    },
}];
