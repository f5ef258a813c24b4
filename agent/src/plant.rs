//! The plant tree: which device belongs to which machine, line and site.

use fieldtap_model::SignalPattern;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    config::{Result, Section, keys},
    recorder::Device,
};

/// A machine in the plant tree. A device that none lists is placed by its labels `site`, `line` and `machine`.
#[derive(Deserialize, JsonSchema)]
pub struct Machine {
    /// The site that it stands in.
    site: Option<String>,
    /// The line that it belongs to.
    line: Option<String>,
    /// Its name for people. Default: `NAME`.
    machine: Option<String>,
    /// Its devices, as `connector/device` or `connector`, with `*` for any text.
    devices: Vec<SignalPattern>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Place {
    site: Option<String>,
    line: Option<String>,
    machine: String,
}

pub struct Plant(Vec<(Place, Vec<SignalPattern>)>);

impl Plant {
    pub fn new(root: &Section) -> Result<Self> {
        let machine = |mut section: Section| {
            section.prepare(&[keys::<Machine>], &[])?;
            let Machine { site, line, machine, devices } = section.get()?;
            if !devices.iter().all(SignalPattern::is_whole_device) {
                return Err(section.error("devices", "a machine has whole devices, such as press/oil, and no signals"));
            }
            Ok((Place { site, line, machine: machine.unwrap_or_else(|| section.name().to_owned()) }, devices))
        };
        root.tables("plant")?.into_iter().map(machine).collect::<Result<_>>().map(Self)
    }

    /// Where several machines list a device, the one that names it wins over those that have a wildcard.
    pub fn place_of(&self, device: &Device) -> Option<Place> {
        let listed = |exactly: bool| {
            let fits = |p: &SignalPattern| p.matches_device(&device.key) && (!exactly || p.names_one_device());
            self.0.iter().find(|(_, devices)| devices.iter().any(fits)).map(|(place, _)| place.clone())
        };
        let label = |name| device.meta()?.labels.get(name).cloned();
        let by_labels = || Some(Place { machine: label("machine")?, site: label("site"), line: label("line") });
        listed(true).or_else(|| listed(false)).or_else(by_labels)
    }
}
