//! Finds a device's IODD, and asks the device for the settings on which the IODD makes its data depend.

use std::{
    collections::BTreeSet,
    sync::{Arc, Weak},
};

use fieldtap_api::{DeviceInfo, Master};
use fieldtap_iodd::{Condition, Iodd, Library, Revision, Settings};
use fieldtap_model::{CommandError, Port};

/// The revision is the fifth byte of the first page of direct parameters, which every device serves as index 0.
const DIRECT_PARAMETERS: u16 = 0;
const REVISION_BYTE: usize = 4;

#[derive(Clone, Debug, Default)]
pub struct Description {
    pub revision: Option<Revision>,
    pub iodd: Option<Arc<Iodd>>,
    /// Where that was looked for.
    library: Weak<Library>,
    pub settings: Settings,
    /// One for each setting that had to be assumed.
    pub notes: Vec<String>,
    /// Whether the device answered every question.
    pub complete: bool,
}

impl Description {
    /// Whether a driver that was started with `other` may go on.
    pub fn means_the_same(&self, other: &Self) -> bool {
        self.iodd.as_ref().map(Arc::as_ptr) == other.iodd.as_ref().map(Arc::as_ptr)
            && self.settings == other.settings
            && self.notes.len() == other.notes.len()
    }
}

/// What was read before, in `known`, stands where the device does not answer this time.
pub async fn describe(
    master: &dyn Master,
    port: Port,
    device: &DeviceInfo,
    library: Arc<Library>,
    known: Description,
) -> Description {
    let revision = device.revision.or(known.revision);
    let mut found = Description { revision, library: Arc::downgrade(&library), complete: true, ..Default::default() };
    // A search takes a thread, and all ports of a plant come here in the same second.
    if known.complete && known.iodd.is_some() && known.library.ptr_eq(&found.library) {
        found.iodd = known.iodd;
    } else {
        search(master, port, device, library, &mut found).await;
    }
    let Some(iodd) = found.iodd.clone() else { return found };
    for condition in iodd.process_data_conditions() {
        match read_condition(master, port, &iodd, &condition).await {
            Ok(value) => drop(found.settings.insert(condition, value)),
            Err(error) => {
                found.complete = false;
                match known.settings.get(&condition) {
                    Some(value) => drop(found.settings.insert(condition, *value)),
                    None => found.notes.push(assumption(&iodd, &condition, &error)),
                }
            }
        }
    }
    found
}

async fn search(master: &dyn Master, port: Port, device: &DeviceInfo, library: Arc<Library>, found: &mut Description) {
    let (vendor_id, device_id) = (device.vendor_id, device.device_id);
    if found.revision.is_none() && library.has_both_revisions(vendor_id, device_id) {
        let page = master.read_parameter(port, DIRECT_PARAMETERS, 0).await.unwrap_or_default();
        found.revision = page.get(REVISION_BYTE).map(|id| if *id == 0x10 { Revision::V1_0 } else { Revision::V1_1 });
        found.complete = found.revision.is_some();
    }
    let revision = found.revision;
    found.iodd = tokio::task::spawn_blocking(move || library.find(vendor_id, device_id, revision)).await.ok().flatten();
}

fn assumption(iodd: &Iodd, condition: &Condition, error: &CommandError) -> String {
    let name = iodd.variable(&condition.variable).map_or(condition.variable.as_str(), |variable| &variable.name);
    let default = iodd.default_of(condition).unwrap_or(0);
    format!("the setting {name:?} could not be read ({error}), so the IODD's default of {default} is assumed")
}

async fn read_condition(
    master: &dyn Master,
    port: Port,
    iodd: &Iodd,
    condition: &Condition,
) -> Result<i64, CommandError> {
    let invalid = |error: fieldtap_iodd::Error| CommandError::invalid(error.to_string());
    let variable = iodd.variable(&condition.variable).map_err(invalid)?;
    let data = master.read_parameter(port, variable.index, 0).await?;
    iodd.read_condition(condition, &data).map_err(invalid)
}

/// Reads conditions where no default may stand in, as before a value is scaled for writing.
pub async fn read_conditions(
    master: &dyn Master,
    port: Port,
    iodd: &Iodd,
    conditions: BTreeSet<Condition>,
) -> Result<Settings, CommandError> {
    let mut settings = Settings::new();
    for condition in conditions {
        let value = read_condition(master, port, iodd, &condition).await.map_err(|error| {
            let message = format!("the value depends on {}, which could not be read: {error}", condition.variable);
            CommandError { message, ..error }
        })?;
        settings.insert(condition, value);
    }
    Ok(settings)
}
