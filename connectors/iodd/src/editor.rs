//! The menus of an IODD as the forms of a parameter editor.

use std::{collections::BTreeSet, sync::Arc};

use fieldtap_model::SignalMeta;

use crate::{
    Condition, Iodd, Rights, Settings, Variable,
    menu::{Button, MenuEntry},
};

/// Below it lie the direct parameters, the system command, data storage and the access locks.
const FIRST_PLAIN_INDEX: u16 = 16;
/// Real menus nest four deep.
const MAX_DEPTH: usize = 16;

/// One menu, without its submenus.
#[derive(Debug)]
pub struct Form<'a> {
    /// `parameters`, `identification` or `diagnosis`.
    pub purpose: &'static str,
    /// The titles of the menu and of those above it.
    pub path: Vec<Arc<str>>,
    pub items: Vec<FormItem<'a>>,
}

#[derive(Debug)]
pub struct FormItem<'a> {
    pub variable: &'a Variable,
    /// Its name within a record or array.
    pub item: Option<String>,
    pub meta: SignalMeta,
    pub description: Option<Arc<str>>,
    pub rights: Rights,
    /// The value that a button writes.
    pub button: Option<i64>,
}

struct Walk<'a, 's> {
    iodd: &'a Iodd,
    settings: &'s Settings,
    seen: BTreeSet<&'a str>,
    forms: Vec<Form<'a>>,
}

impl<'a> Walk<'a, '_> {
    fn menu(&mut self, purpose: &'static str, id: &'a str, mut path: Vec<Arc<str>>, depth: usize) {
        let menus = &self.iodd.menus;
        let Some(entries) = menus.by_id.get(id).filter(|_| depth < MAX_DEPTH && self.seen.insert(id)) else { return };
        path.extend(menus.titles.get(id).filter(|title| !title.trim().is_empty()).cloned());
        for entry in entries {
            match entry {
                MenuEntry::Menu { id, guard } if self.iodd.holds(guard, self.settings) => {
                    self.menu(purpose, id, path.clone(), depth + 1);
                }
                MenuEntry::Menu { .. } => {}
                MenuEntry::Variable { id, subindex, restriction, button, .. } => {
                    let Some(variable) = self.iodd.variables.iter().find(|variable| variable.id == *id) else {
                        continue;
                    };
                    self.add(purpose, &path, self.items(variable, *subindex, *restriction, button.as_ref()));
                }
            }
        }
    }

    fn add(&mut self, purpose: &'static str, path: &[Arc<str>], items: Vec<FormItem<'a>>) {
        match self.forms.iter_mut().find(|form| form.purpose == purpose && form.path == path) {
            Some(form) => form.items.extend(items),
            None if items.is_empty() => {}
            None => self.forms.push(Form { purpose, path: path.to_vec(), items }),
        }
    }

    /// A variable without a scaling under these settings is left out, since its values would have no meaning.
    fn items(
        &self,
        variable: &'a Variable,
        subindex: u8,
        restriction: Option<Rights>,
        button: Option<&Button>,
    ) -> Vec<FormItem<'a>> {
        let Ok(plan) = self.iodd.parameter(variable, 0, self.settings) else { return Vec::new() };
        let chosen = plan.signals().iter().filter(|(_, meta)| subindex == 0 || meta.subindex == Some(subindex));
        let item = |(name, meta): &(String, SignalMeta)| FormItem {
            variable,
            item: (!plan.is_simple()).then(|| name.clone()),
            meta: meta.clone(),
            description: button.map_or(&variable.description, |button| &button.description).clone(),
            rights: restriction.filter(|_| variable.rights == Rights::ReadWrite).unwrap_or(variable.rights),
            button: button.map(|button| button.value),
        };
        chosen.map(item).collect()
    }
}

impl Iodd {
    /// The conditions on which the forms depend.
    pub fn form_conditions(&self) -> BTreeSet<Condition> {
        let condition = |entry: &MenuEntry| match entry {
            MenuEntry::Menu { guard, .. } => Some(guard.clone()?.0),
            MenuEntry::Variable { .. } => None,
        };
        self.menus.by_id.values().flatten().filter_map(condition).collect()
    }

    /// What a specialist sees under these settings. An IODD without menus gives one form of all its variables.
    pub fn forms(&self, settings: &Settings) -> Vec<Form<'_>> {
        let mut walk = Walk { iodd: self, settings, seen: BTreeSet::new(), forms: Vec::new() };
        for (purpose, root) in &self.menus.for_editing {
            walk.menu(purpose, root, Vec::new(), 0);
        }
        if walk.forms.is_empty() {
            for variable in self.variables.iter().filter(|variable| variable.index >= FIRST_PLAIN_INDEX) {
                walk.add("parameters", &[], walk.items(variable, 0, None, None));
            }
        }
        walk.forms
    }

    /// The variables that make up a backup, in the order of the IODD.
    pub fn settable(&self) -> impl Iterator<Item = &Variable> {
        self.variables.iter().filter(|v| v.index >= FIRST_PLAIN_INDEX && v.rights == Rights::ReadWrite && !v.volatile)
    }
}
