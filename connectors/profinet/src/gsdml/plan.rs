//! From the user's choice of modules to the submodules of a connection.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;

use super::{AccessPoint, Module, Names, Offer, SubmoduleType, choose};
use crate::wire::{
    Place,
    connect::{Expected, LONGEST_DATA, Layout},
    record,
};

pub const MOST_SUBMODULES: usize = 128;

/// By the number of the slot.
pub type Selection = BTreeMap<u16, Slot>;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Slot {
    pub module: Option<String>,
    /// For each submodule that has them.
    pub parameters: BTreeMap<String, Json>,
    /// By their numbers.
    pub subslots: BTreeMap<String, Subslot>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Subslot {
    pub module: Option<String>,
    pub parameters: BTreeMap<String, Json>,
}

#[derive(Clone, Debug)]
pub struct Submodule {
    pub place: Place,
    pub module_ident: u32,
    pub kind: Arc<SubmoduleType>,
    /// Each index with its data, in the order in which they are written.
    pub records: Vec<(u16, Vec<u8>)>,
}

impl Submodule {
    pub fn expected(&self) -> Expected {
        let (inputs, outputs) = (self.kind.input_length(), self.kind.output_length());
        Expected { place: self.place, module_ident: self.module_ident, ident: self.kind.ident, inputs, outputs }
    }
}

/// What the user has typed, or else the usual part, or else the only one.
fn pick<'a, T>(
    offers: &'a [Offer<T>],
    number: u16,
    typed: Option<&str>,
    names: fn(&T) -> &Names,
) -> Result<&'a Arc<T>, String> {
    let usual = offers.iter().find(|offer| typed.is_none() && offer.usual.contains(number.into()));
    let fitting: Vec<_> = offers.iter().filter(|offer| offer.fits(number)).collect();
    usual.map_or_else(|| choose(typed, &fitting, |offer| names(&offer.part)), Ok).map(|offer| &offer.part)
}

fn usual_places<T>(offers: &[Offer<T>]) -> impl Iterator<Item = u16> {
    offers.iter().flat_map(|offer| offer.usual.places())
}

impl AccessPoint {
    pub fn module_in(&self, slot: u16, selection: &Selection) -> Result<&Arc<Module>, String> {
        let typed = selection.get(&slot).and_then(|slot| slot.module.as_deref());
        if slot == self.slot { Ok(&self.module) } else { pick(&self.offers, slot, typed, |module| &module.names) }
    }
}

impl Module {
    /// The one with the most data among those that fit.
    pub fn largest(&self, subslot: u16, fits: impl Fn(&SubmoduleType) -> bool) -> Option<&Arc<SubmoduleType>> {
        let parts = self.offers.iter().filter(|offer| offer.fits(subslot)).map(|offer| &offer.part);
        let usable = parts.filter(|part| part.flaw.is_none() && fits(part));
        // The first of several is the GSDML's own, and not one that a tool has added for a certain device.
        usable.rev().max_by_key(|part| part.input_length() + part.output_length())
    }

    fn plan(&self, slot: u16, chosen: &Slot, all: &mut Vec<Submodule>) -> Result<(), String> {
        let mut subslots: BTreeMap<u16, Subslot> =
            usual_places(&self.offers).map(|n| (n, Subslot::default())).collect();
        for (number, subslot) in &chosen.subslots {
            subslots.insert(number.parse().map_err(|_| format!("{number:?} is no subslot's number"))?, subslot.clone());
        }
        if subslots.is_empty() {
            let module = self.largest(1, |_| true).map(|part| part.names.id.clone());
            subslots.insert(1, Subslot { module, ..Subslot::default() });
        }
        let first = all.len();
        for (subslot, own) in subslots {
            let within = |reason| format!("subslot {subslot}: {reason}");
            let kind = pick(&self.offers, subslot, own.module.as_deref(), |part| &part.names).map_err(within)?;
            if let Some(flaw) = &kind.flaw {
                return Err(within(format!("{:?} cannot be used: {flaw}", kind.names.name)));
            }
            if all.len() == MOST_SUBMODULES || kind.records.iter().any(|record| record.length > record::LONGEST) {
                let longest = record::LONGEST;
                return Err(format!("the limits are {MOST_SUBMODULES} submodules, and {longest} bytes for a record"));
            }
            check_names(&own.parameters, &[kind]).map_err(within)?;
            let values = chosen.parameters.clone().into_iter().chain(own.parameters).collect();
            let records = kind.records.iter().map(|record| Ok((record.index, record.render(&values).map_err(within)?)));
            all.push(Submodule {
                place: Place { slot, subslot, api: kind.api },
                module_ident: self.ident,
                kind: kind.clone(),
                records: records.collect::<Result<_, String>>()?,
            });
        }
        check_names(&chosen.parameters, &all[first..].iter().map(|it| &it.kind).collect::<Vec<_>>())
    }
}

fn check_names(parameters: &BTreeMap<String, Json>, kinds: &[&Arc<SubmoduleType>]) -> Result<(), String> {
    let records = || kinds.iter().flat_map(|kind| &kind.records);
    let Some(unknown) = parameters.keys().find(|name| !records().any(|record| record.has(name))) else { return Ok(()) };
    let known: BTreeSet<&String> = records().flat_map(|record| &record.fields).map(|field| &field.name).collect();
    Err(format!("there is no parameter {unknown:?}; there are {:?}", Vec::from_iter(known)))
}

impl AccessPoint {
    /// In the order of slots and subslots.
    pub fn plan(&self, selection: &Selection) -> Result<Vec<Submodule>, String> {
        let slots = usual_places(&self.offers).chain(selection.keys().copied()).chain([self.slot]);
        let mut all = Vec::new();
        for slot in slots.collect::<BTreeSet<_>>() {
            let chosen = selection.get(&slot).cloned().unwrap_or_default();
            let planned = self.module_in(slot, selection).and_then(|module| module.plan(slot, &chosen, &mut all));
            planned.map_err(|reason| format!("slot {slot}: {reason}"))?;
        }
        let layout = Layout::new(&all.iter().map(Submodule::expected).collect::<Vec<_>>());
        match layout.input_length.max(layout.output_length) {
            ..=LONGEST_DATA => Ok(all),
            length => Err(format!("these modules need {length} bytes, and a frame has {LONGEST_DATA}")),
        }
    }
}
