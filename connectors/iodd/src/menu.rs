//! The menus of an IODD. Most vendors give scaling and units only there, behind a condition such as the unit setting.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::{
    Result,
    description::{Condition, Guard, Rights},
    error,
    scale::Scale,
};

/// How a raw number becomes an engineering value.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Display {
    pub scale: Option<Scale>,
    pub unit: Option<&'static str>,
}

/// Writes a fixed value.
#[derive(Debug)]
pub struct Button {
    pub value: i64,
    pub description: Option<Arc<str>>,
}

#[derive(Debug)]
pub enum MenuEntry {
    Variable { id: String, subindex: u8, display: Display, restriction: Option<Rights>, button: Option<Button> },
    Menu { id: String, guard: Guard },
}

#[derive(Debug, Default)]
pub struct Menus {
    pub by_id: BTreeMap<String, Vec<MenuEntry>>,
    /// The top menus of all roles, observation first.
    pub roots: Vec<String>,
    pub titles: BTreeMap<String, Arc<str>>,
    /// The top menus of the role that sees the most, each with its purpose.
    pub for_editing: Vec<(&'static str, String)>,
}

fn agreed(mentions: Vec<(u8, &Display)>, subindex: u8) -> Option<&Display> {
    let mut displays = mentions.into_iter().filter(|(of, _)| *of == subindex).map(|(_, display)| display);
    let first = displays.next()?;
    displays.all(|display| display == first).then_some(first)
}

impl Menus {
    /// Every scaled mention of a variable in the menus that `open` lets through, in the order of reading.
    fn mentions(&self, variable: &str, open: &dyn Fn(&Guard) -> bool) -> Vec<(u8, &Display)> {
        let mut found = Vec::new();
        let mut seen = BTreeSet::new();
        let mut waiting: Vec<&String> = self.roots.iter().rev().collect();
        while let Some(menu) = waiting.pop() {
            let Some(entries) = self.by_id.get(menu).filter(|_| seen.insert(menu)) else { continue };
            let first_child = waiting.len();
            for entry in entries {
                match entry {
                    MenuEntry::Variable { id, subindex, display, .. }
                        if id == variable && *display != Display::default() =>
                    {
                        found.push((*subindex, display));
                    }
                    MenuEntry::Menu { id, guard } if open(guard) => waiting.insert(first_child, id),
                    _ => {}
                }
            }
        }
        found
    }

    /// The scaling of each item of a variable, by subindex.
    pub fn displays(&self, variable: &str, holds: &dyn Fn(&Guard) -> bool) -> Result<BTreeMap<u8, Display>> {
        let mut displays = BTreeMap::new();
        for (subindex, display) in self.mentions(variable, holds) {
            displays.entry(subindex).or_insert_with(|| display.clone());
        }
        // Settings can hide an item from every menu. It keeps the scaling on which its mentions agree: all of them, or
        // those that one condition alone, such as the unit, lets through.
        let (all, conditions) = (self.mentions(variable, &|_| true), self.conditions(variable));
        for (subindex, _) in &all {
            if displays.contains_key(subindex) {
                continue;
            }
            let by_one = conditions.iter().filter_map(|deciding| {
                let open =
                    |guard: &Guard| guard.as_ref().is_none_or(|(condition, _)| condition != deciding) || holds(guard);
                agreed(self.mentions(variable, &open), *subindex).map(|display| (*subindex, display))
            });
            let Some(display) = agreed(all.clone(), *subindex).or_else(|| agreed(by_one.collect(), *subindex)) else {
                let names: Vec<&str> = conditions.iter().map(|condition| condition.variable.as_str()).collect();
                return error(format!("the IODD has no scaling of {variable} for this value of {}", names.join(", ")));
            };
            displays.insert(*subindex, display.clone());
        }
        Ok(displays)
    }

    /// The conditions on the way to a variable's mentions, if those disagree about its scaling.
    pub fn conditions(&self, variable: &str) -> BTreeSet<Condition> {
        let mut first = BTreeMap::new();
        let all = self.mentions(variable, &|_| true);
        if all.into_iter().all(|(subindex, display)| *first.entry(subindex).or_insert(display) == display) {
            return BTreeSet::new();
        }
        let mut parents: BTreeMap<&str, Vec<(&str, &Guard)>> = BTreeMap::new();
        let mut waiting = Vec::new();
        for (menu, entry) in self.by_id.iter().flat_map(|(menu, entries)| entries.iter().map(move |e| (menu, e))) {
            match entry {
                MenuEntry::Menu { id, guard } => parents.entry(id).or_default().push((menu, guard)),
                MenuEntry::Variable { id, display, .. } if id == variable && *display != Display::default() => {
                    waiting.push(menu.as_str());
                }
                MenuEntry::Variable { .. } => {}
            }
        }
        let mut conditions = BTreeSet::new();
        while let Some(menu) = waiting.pop() {
            for (parent, guard) in parents.remove(menu).unwrap_or_default() {
                conditions.extend(guard.iter().map(|(condition, _)| condition.clone()));
                waiting.push(parent);
            }
        }
        conditions
    }
}
