//! The `UserInterface` of an IODD: menus, conditions, scaling and units.

use std::collections::{BTreeMap, HashMap};

use super::{
    rights,
    types::{self, Definitions},
};
use crate::{
    Result,
    datatype::Kind,
    description::{Condition, Guard},
    menu::{Button, Display, MenuEntry, Menus},
    scale::Scale,
    standard,
    xml::Element,
};

const ROLES: [&str; 3] = ["ObserverRoleMenuSet", "MaintenanceRoleMenuSet", "SpecialistRoleMenuSet"];
const TOP_MENUS: [&str; 4] = ["ObservationMenu", "ParameterMenu", "DiagnosisMenu", "IdentificationMenu"];

const EDITED_MENUS: [(&str, &str); 3] =
    [("parameters", "ParameterMenu"), ("identification", "IdentificationMenu"), ("diagnosis", "DiagnosisMenu")];

pub fn guard(holder: Element) -> Result<Guard> {
    let Some(element) = holder.child("Condition") else { return Ok(None) };
    let subindex = element.optional("subindex")?.unwrap_or(0);
    let value = types::raw(element, "value", Kind::Integer)?.as_f64() as i64;
    Ok(Some((Condition { variable: element.get("variableId")?, subindex }, value)))
}

fn display(element: Element) -> Result<Display> {
    let factors = (element.optional("gradient")?.unwrap_or(1.0), element.optional("offset")?.unwrap_or(0.0));
    let scale = match factors {
        (1.0, 0.0) => None,
        (gradient, offset) => {
            Some(Scale::new(gradient, offset).ok_or_else(|| element.fault("has an unusable scaling"))?)
        }
    };
    Ok(Display { scale, unit: element.attribute("unitCode").and_then(standard::unit) })
}

fn button(definitions: &Definitions, holder: Element) -> Option<Button> {
    let element = holder.child("Button")?;
    let value = types::raw(element, "buttonValue", Kind::Integer).ok()?.as_f64() as i64;
    Some(Button { value, description: definitions.text(element, "Description") })
}

pub fn menus(definitions: &Definitions, function: Element) -> Result<Menus> {
    let mut menus = Menus::default();
    let Some(interface) = function.child("UserInterface") else { return Ok(menus) };
    for menu in interface.within("MenuCollection") {
        let mut entries = Vec::new();
        for element in menu.elements() {
            entries.push(match element.name() {
                "MenuRef" => MenuEntry::Menu { id: element.get("menuId")?, guard: guard(element)? },
                "VariableRef" | "RecordItemRef" => MenuEntry::Variable {
                    id: element.get("variableId")?,
                    subindex: element.optional("subindex")?.unwrap_or(0),
                    display: display(element)?,
                    restriction: element.attribute("accessRightRestriction").map(rights),
                    button: button(definitions, element),
                },
                _ => continue,
            });
        }
        let id: String = menu.get("id")?;
        menus.titles.extend(definitions.text(menu, "Name").map(|title| (id.clone(), title)));
        menus.by_id.insert(id, entries);
    }
    for top in TOP_MENUS {
        let roots = ROLES.iter().filter_map(|role| interface.child(role)?.child(top)?.attribute("menuId"));
        menus.roots.extend(roots.map(str::to_owned));
    }
    for (purpose, top) in EDITED_MENUS {
        let root = ROLES.iter().rev().find_map(|role| interface.child(role)?.child(top)?.attribute("menuId"));
        menus.for_editing.extend(root.map(|id| (purpose, id.to_owned())));
    }
    Ok(menus)
}

/// The scalings of the `ProcessDataRefCollection`, by process data id and subindex.
pub fn process_data_displays(function: Element<'_>) -> Result<HashMap<&str, BTreeMap<u8, Display>>> {
    let mut all: HashMap<_, BTreeMap<_, _>> = HashMap::new();
    for reference in function.all("UserInterface").flat_map(|ui| ui.within("ProcessDataRefCollection")) {
        for info in reference.elements() {
            let display = display(info)?;
            if display != Display::default() {
                let displays = all.entry(reference.attribute("processDataId").unwrap_or_default()).or_default();
                displays.insert(info.optional("subindex")?.unwrap_or(0), display);
            }
        }
    }
    Ok(all)
}
