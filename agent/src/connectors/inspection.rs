//! Vision sensors and RFID heads.

use std::sync::Arc;

use fieldtap_api::DriverFactory;

use super::Build;
use crate::config::{Keys, Kind, Result, Section};

pub const KINDS: &[Kind<Build>] = &[];

/// What every port of a master takes for these drivers.
pub const PORT_KEYS: &[Keys] = &[];

pub fn drivers(_port: &Section) -> Result<Vec<Arc<dyn DriverFactory>>> {
    Ok(Vec::new())
}
