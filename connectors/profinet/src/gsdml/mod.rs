//! A device's GSDML: the ident numbers, data and parameter records of its modules.
//!
//! Read `plan` next, which turns the user's choice of modules into the submodules of a connection.

mod file;
pub mod item;
mod parameter;
mod parse;
mod plan;

use std::{collections::BTreeMap, ops::RangeInclusive, sync::Arc};

use fieldtap_model::snake_case;

pub use self::plan::{Selection, Slot, Submodule};
use self::{item::Item, parameter::Record};

#[derive(Debug, Default)]
pub struct Gsdml {
    pub vendor_id: u16,
    pub device_id: u16,
    pub vendor: Option<String>,
    pub access_points: Vec<AccessPoint>,
    /// By error type and extended error type.
    pub diagnosis_texts: BTreeMap<(u16, Option<u16>), String>,
}

/// One device of the family that a file describes.
#[derive(Debug)]
pub struct AccessPoint {
    pub module: Arc<Module>,
    pub slot: u16,
    pub instance: u16,
    /// In units of 31.25 µs.
    pub shortest_cycle: u16,
    pub needs_advanced_startup: bool,
    pub offers: Vec<Offer<Module>>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Names {
    pub id: String,
    pub name: String,
    pub order_number: String,
}

#[derive(Debug)]
pub struct Module {
    pub names: Names,
    pub ident: u32,
    pub offers: Vec<Offer<SubmoduleType>>,
}

#[derive(Debug, Default)]
pub struct SubmoduleType {
    pub names: Names,
    pub api: u32,
    pub ident: u32,
    pub inputs: Vec<Item>,
    pub outputs: Vec<Item>,
    /// In the order in which they are written.
    records: Vec<Record>,
    /// Why it cannot be used. That spoils no other part of the file.
    flaw: Option<String>,
}

impl SubmoduleType {
    /// One of which the device tells only this much.
    pub fn undescribed(api: u32, ident: u32, input_length: usize) -> Self {
        let inputs = (input_length > 0).then(|| Item::octets("inputs", input_length)).into_iter().collect();
        Self { api, ident, inputs, ..Self::default() }
    }

    pub fn input_length(&self) -> usize {
        self.inputs.iter().map(|item| item.length).sum()
    }

    pub fn output_length(&self) -> usize {
        self.outputs.iter().map(|item| item.length).sum()
    }
}

/// A module or submodule, and the slots or subslots that it may take.
#[derive(Debug)]
pub struct Offer<T> {
    pub part: Arc<T>,
    pub allowed: Numbers,
    /// Where it is unless the user chooses another.
    pub usual: Numbers,
}

impl<T> Offer<T> {
    pub fn fits(&self, number: u16) -> bool {
        self.allowed.contains(number.into()) || self.usual.contains(number.into())
    }
}

/// A list such as `1..4 7`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Numbers(Vec<RangeInclusive<i128>>);

impl Numbers {
    fn parse(text: &str) -> Option<Self> {
        let range = |word: &str| {
            let (first, last) = word.split_once("..").unwrap_or((word, word));
            Some(integer(first)?..=integer(last)?)
        };
        text.split_whitespace().map(range).collect::<Option<_>>().map(Self)
    }

    fn contains(&self, number: i128) -> bool {
        self.0.iter().any(|range| range.contains(&number))
    }

    /// As slots or subslots, up to more than a connection can have.
    pub fn places(&self) -> impl Iterator<Item = u16> {
        self.0.iter().cloned().flatten().take(plan::MOST_SUBMODULES + 1).filter_map(|number| number.try_into().ok())
    }
}

/// Decimal, or hexadecimal after `0x`.
fn integer(text: &str) -> Option<i128> {
    match text.strip_prefix("0x").or_else(|| text.strip_prefix("0X")) {
        Some(digits) => i128::from_str_radix(digits, 16).ok(),
        None => text.parse().ok(),
    }
}

/// Names are typed from manuals and screens, so case, spaces and punctuation do not count.
fn is_same_name(typed: &str, name: &str) -> bool {
    let bare = |text| snake_case(text).replace('_', "");
    !name.is_empty() && bare(typed) == bare(name)
}

/// The one of `all` that has this ID, or else this name or order number.
fn choose<'a, T>(typed: Option<&str>, all: &[&'a T], names: impl Fn(&T) -> &Names) -> Result<&'a T, String> {
    let fits = |it: &&T| {
        typed.is_none_or(|typed| is_same_name(typed, &names(it).name) || is_same_name(typed, &names(it).order_number))
    };
    let by_id = all.iter().copied().find(|it| Some(names(it).id.as_str()) == typed);
    let found: Vec<&T> = by_id.map_or_else(|| all.iter().copied().filter(fits).collect(), |it| vec![it]);
    let list = |all: &[&T]| {
        all.iter().map(|it| format!("{:?} (ID {:?})", names(it).name, names(it).id)).collect::<Vec<_>>().join(", ")
    };
    match (&found[..], typed) {
        ([one], _) => Ok(one),
        _ if all.is_empty() => Err("the GSDML offers nothing there".to_owned()),
        ([], Some(typed)) => Err(format!("the GSDML has no {typed:?} there; it has {}", list(all))),
        _ => Err(format!("choose one of {}", list(&found))),
    }
}

impl Gsdml {
    /// Without a name there must be only one. Gives its place in `access_points`.
    pub fn access_point(&self, name: Option<&str>) -> Result<usize, String> {
        let chosen = choose(name, &self.access_points.iter().collect::<Vec<_>>(), |it| &it.module.names)?;
        Ok(self.access_points.iter().position(|it| std::ptr::eq(it, chosen)).unwrap_or_default())
    }
}

impl AccessPoint {
    /// The description of what a device says it has plugged.
    pub fn submodule_type(&self, module_ident: u32, ident: u32, subslot: u16) -> Option<&Arc<SubmoduleType>> {
        let modules = self.offers.iter().map(|offer| &offer.part).chain([&self.module]);
        let offers = modules.filter(|module| module.ident == module_ident).flat_map(|module| &module.offers);
        let mut fitting = offers.filter(|offer| offer.fits(subslot)).map(|offer| &offer.part);
        fitting.find(|part| part.ident == ident && part.flaw.is_none())
    }
}
