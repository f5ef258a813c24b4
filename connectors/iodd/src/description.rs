//! What an IODD says about a device.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use fieldtap_model::{DeviceId, Severity, VendorId, snake_case};

use crate::{
    Result,
    datatype::Datatype,
    error,
    menu::{Display, Menus},
    plan::{Plan, Use},
    standard,
};

/// The IO-Link revision that a device speaks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Revision {
    V1_0,
    V1_1,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    In,
    Out,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rights {
    Read,
    Write,
    ReadWrite,
}

/// A variable, or one item of it, whose value selects a layout or a scaling.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Condition {
    pub variable: String,
    /// 0 for the whole variable.
    pub subindex: u8,
}

/// The values of a device's conditions. One that is left out takes the IODD's default.
pub type Settings = BTreeMap<Condition, i64>;

/// Holds where a condition has this value.
pub(crate) type Guard = Option<(Condition, i64)>;

#[derive(Clone, Debug)]
pub struct Variable {
    pub id: String,
    pub index: u16,
    pub name: Arc<str>,
    pub description: Option<Arc<str>>,
    pub rights: Rights,
    /// Whether the device changes it by itself, or keeps it out of its data storage.
    pub(crate) volatile: bool,
    pub(crate) datatype: Datatype,
    /// As the IODD spells them, by subindex.
    pub(crate) defaults: BTreeMap<u8, String>,
}

impl Variable {
    /// Whether the device serves single items of this record or array.
    pub fn has_subindex_access(&self) -> bool {
        self.datatype.subindex_access
    }
}

#[derive(Debug)]
pub(crate) struct ProcessData {
    pub guard: Guard,
    pub direction: Direction,
    pub name: Arc<str>,
    pub bits: u32,
    pub datatype: Datatype,
    /// From the `ProcessDataRefCollection`, by subindex.
    pub displays: BTreeMap<u8, Display>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EventType {
    pub name: Arc<str>,
    pub description: Option<Arc<str>>,
    pub severity: Severity,
}

#[derive(Debug)]
pub struct Iodd {
    /// The name of its file, without the folder.
    pub file: String,
    pub vendor_id: VendorId,
    pub device_id: DeviceId,
    pub vendor: String,
    pub products: Vec<String>,
    pub revision: Revision,
    pub variables: Vec<Variable>,
    /// Whether the device can check a download of parameters as a whole.
    pub takes_blocks: bool,
    /// Older devices that this one can stand in for.
    pub(crate) additional_device_ids: Vec<DeviceId>,
    /// The release date and the parts of the version, so that the newest sorts last.
    pub(crate) release: (String, Vec<u32>),
    pub(crate) process_data: Vec<ProcessData>,
    pub(crate) menus: Menus,
    pub(crate) events: BTreeMap<u16, EventType>,
    pub(crate) errors: BTreeMap<u16, Arc<str>>,
}

impl Iodd {
    /// Sorts the newest revision and release last.
    pub fn compare_age(&self, other: &Self) -> std::cmp::Ordering {
        (self.revision, &self.release).cmp(&(other.revision, &other.release))
    }

    /// Finds a variable by its id, else by its name as it is or in snake case.
    pub fn variable(&self, name: &str) -> Result<&Variable> {
        if let Some(variable) = self.variables.iter().find(|v| v.id == name) {
            return Ok(variable);
        }
        let exact: Vec<_> = self.variables.iter().filter(|v| &*v.name == name).collect();
        let wanted = snake_case(name);
        let loose = |v: &&Variable| [&*v.name, v.id.trim_start_matches("V_")].map(snake_case).contains(&wanted);
        let found = if exact.is_empty() { self.variables.iter().filter(loose).collect() } else { exact };
        match found[..] {
            [variable] => Ok(variable),
            [] => error(format!("{} has no variable {name:?}", self.file)),
            _ => {
                let ids: Vec<&str> = found.iter().map(|v| v.id.as_str()).collect();
                error(format!("{name:?} fits several variables; name one by its id: {}", ids.join(", ")))
            }
        }
    }

    /// The conditions on which the layout or scaling of the process data depends.
    pub fn process_data_conditions(&self) -> BTreeSet<Condition> {
        let mut conditions: BTreeSet<_> = self.process_data.iter().filter_map(|p| Some(p.guard.clone()?.0)).collect();
        for data in self.process_data.iter().filter(|data| data.displays.is_empty()) {
            conditions.extend(self.menus.conditions(standard::process_data_variable(self.revision, data.direction)));
        }
        conditions
    }

    /// The conditions on which the scaling of a variable depends.
    pub fn variable_conditions(&self, variable: &Variable) -> BTreeSet<Condition> {
        self.menus.conditions(&variable.id)
    }

    pub fn default_of(&self, condition: &Condition) -> Option<i64> {
        let variable = self.variables.iter().find(|v| v.id == condition.variable)?;
        match variable.defaults.get(&condition.subindex)?.trim() {
            "true" => Some(1),
            "false" => Some(0),
            number => number.parse().ok(),
        }
    }

    /// Takes a condition's value from the bytes of its whole variable.
    pub fn read_condition(&self, condition: &Condition, data: &[u8]) -> Result<i64> {
        self.unscaled(condition)?.raw(condition.subindex, data)
    }

    /// Reads a condition's value as a person gives it: a number, or the label of one.
    pub fn parse_condition(&self, condition: &Condition, text: &str) -> Result<i64> {
        let plan = self.unscaled(condition)?;
        let mut data = vec![0; plan.length()];
        plan.encode_item(condition.subindex, &text.into(), &mut data)?;
        plan.raw(condition.subindex, &data)
    }

    fn unscaled(&self, condition: &Condition) -> Result<Plan> {
        let variable = self.variable(&condition.variable)?;
        let length = variable.datatype.parameter_length();
        Plan::compile(&variable.name, &variable.datatype, length, &BTreeMap::new(), Use::Parameter)
    }

    pub(crate) fn holds(&self, guard: &Guard, settings: &Settings) -> bool {
        guard.as_ref().is_none_or(|(condition, value)| {
            // A condition's variable must have a default; where a file lacks it, zero is what devices start with.
            settings.get(condition).copied().or_else(|| self.default_of(condition)).unwrap_or(0) == *value
        })
    }

    /// The plan for the process data under these settings. `None` if the device has none in that direction.
    pub fn process_data(&self, direction: Direction, settings: &Settings) -> Result<Option<Plan>> {
        let candidates = || self.process_data.iter().filter(|data| data.direction == direction);
        let Some(data) = candidates().find(|data| self.holds(&data.guard, settings)) else {
            return match candidates().find_map(|data| data.guard.as_ref()) {
                Some((condition, _)) => {
                    error(format!("{} has no process data for this value of {}", self.file, condition.variable))
                }
                None => Ok(None),
            };
        };
        let variable = standard::process_data_variable(self.revision, direction);
        let from_menus;
        let displays = if data.displays.is_empty() {
            from_menus = self.menus.displays(variable, &|guard| self.holds(guard, settings))?;
            &from_menus
        } else {
            &data.displays
        };
        let used = if direction == Direction::In { Use::Input } else { Use::Output };
        Plan::compile(&data.name, &data.datatype, data.bits.div_ceil(8) as usize, displays, used).map(Some)
    }

    /// The plan for a whole variable, or with a subindex above 0 for one item as the device sends it alone.
    pub fn parameter(&self, variable: &Variable, subindex: u8, settings: &Settings) -> Result<Plan> {
        let mut displays = self.menus.displays(&variable.id, &|guard| self.holds(guard, settings))?;
        if subindex == 0 {
            let length = variable.datatype.parameter_length();
            return Plan::compile(&variable.name, &variable.datatype, length, &displays, Use::Parameter);
        }
        let Some(item) = variable.datatype.items.iter().find(|item| item.subindex == subindex) else {
            return error(format!("{} has no subindex {subindex}", variable.name));
        };
        if let Some(display) = displays.remove(&subindex) {
            displays.insert(0, display);
        }
        let alone = Datatype::simple(item.simple.clone());
        let name = item.name.as_ref().unwrap_or(&variable.name);
        Plan::compile(name, &alone, alone.parameter_length(), &displays, Use::Parameter)
    }

    /// The vendor's or the standard's meaning of an event code.
    pub fn event(&self, code: u16) -> Option<EventType> {
        self.events.get(&code).cloned().or_else(|| standard::standard_event(code))
    }

    /// The vendor's or the standard's meaning of an ISDU error.
    pub fn error_text(&self, code: u16) -> Option<&str> {
        self.errors.get(&code).map(|text| &**text).or_else(|| standard::standard_error_text(code))
    }
}
