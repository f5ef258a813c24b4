//! The master for directly wired devices.

use fieldtap_local_master::{Config, LocalMaster, PortKeys};

use super::{Build, master, ports};
use crate::config::{Kind, keys};

pub const KINDS: &[Kind<Build>] = &[Kind {
    name: "local",
    keys: &[keys::<Config>],
    port_keys: Some(&[keys::<PortKeys>]),
    build: |section, recordings| {
        let mut local = section.accept(LocalMaster::new(&section.get()?))?;
        let ports = ports(section)?;
        if ports.is_empty() {
            return Err(section.error("ports", "a local master needs a port, with its phy and path"));
        }
        for (port, keys) in ports {
            keys.accept(local.add_port(port, &keys.get()?))?;
        }
        master(Box::new(local), section, recordings)
    },
}];
