//! Vision sensors and RFID heads.

use std::sync::Arc;

use fieldtap_api::DriverFactory;
use fieldtap_rfid::RfidDriver;
use fieldtap_vision::{Pcic, VisionDriver};

use super::Build;
use crate::config::{Keys, Kind, Result, Section, keys};

pub const KINDS: &[Kind<Build>] = &[Kind {
    name: "pcic",
    keys: &[keys::<fieldtap_vision::Config>],
    port_keys: None,
    build: |section, _| Ok(Arc::new(section.accept(Pcic::new(section.get()?))?)),
}];

/// What every port of a master takes for these drivers.
pub const PORT_KEYS: &[Keys] = &[keys::<fieldtap_rfid::PortConfig>, keys::<fieldtap_vision::PortConfig>];

pub fn drivers(port: &Section) -> Result<Vec<Arc<dyn DriverFactory>>> {
    let rfid = port.accept(RfidDriver::new(port.get()?))?;
    let vision = port.accept(VisionDriver::new(&port.get()?))?;
    Ok(vec![Arc::new(rfid), Arc::new(vision)])
}
