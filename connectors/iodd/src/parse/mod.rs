//! From XML to an [`Iodd`].

mod interface;
mod types;

use std::collections::BTreeMap;

use fieldtap_model::{DeviceId, Severity, VendorId};

use self::types::Definitions;
use crate::{
    Result,
    datatype::{Datatype, Kind, MAX_BITS, Shape},
    description::{Direction, EventType, Iodd, ProcessData, Revision, Rights, Settings, Variable},
    standard,
    xml::{self, Element},
};

/// `None` for XML that describes no device, such as a language file or the standard definitions.
pub fn parse(file: &str, bytes: &[u8]) -> Result<Option<Iodd>> {
    let text = xml::text(bytes);
    let document = xml::parse(&text)?;
    let root = Element(document.root_element());
    if root.name() != "IODevice" {
        return Ok(None);
    }
    let body = root.required("ProfileBody")?;
    let identity = body.required("DeviceIdentity")?;
    let function = body.required("DeviceFunction")?;
    let definitions = Definitions::new(root, function)?;
    let info = |name| root.child("DocumentInfo").and_then(|info| info.attribute(name)).unwrap_or_default();
    let version = info("version").split(['V', 'v', '.']).filter_map(|part| part.parse().ok()).collect();
    let additional = identity.attribute("additionalDeviceIds").unwrap_or_default().split_whitespace();
    let variables = function.within("VariableCollection").map(|element| variable(&definitions, element));
    let iodd = Iodd {
        file: file.to_owned(),
        vendor_id: VendorId(identity.get("vendorId")?),
        device_id: DeviceId(identity.get("deviceId")?),
        vendor: identity.attribute("vendorName").unwrap_or_default().to_owned(),
        products: identity.within("DeviceVariantCollection").filter_map(|v| v.get("productId").ok()).collect(),
        revision: revision(root),
        variables: variables.filter_map(Result::transpose).collect::<Result<_>>()?,
        additional_device_ids: additional.filter_map(|id| id.parse().ok().map(DeviceId)).collect(),
        release: (info("releaseDate").to_owned(), version),
        process_data: process_data(&definitions, function)?,
        menus: interface::menus(&definitions, function)?,
        takes_blocks: function.child("Features").is_some_and(|features| is_set(features, "blockParameter")),
        events: events(&definitions, function)?,
        errors: errors(&definitions, function)?,
    };
    // A layout that cannot be compiled shows at loading, and not when its device is plugged in.
    iodd.process_data(Direction::In, &Settings::new())?;
    Ok(Some(iodd))
}

fn revision(root: Element) -> Revision {
    let stated = root.child("CommNetworkProfile").and_then(|profile| profile.attribute("iolinkRevision"));
    let old_schema = root.0.tag_name().namespace().is_some_and(|namespace| namespace.ends_with("2009/11"));
    if old_schema || stated == Some("V1.0") { Revision::V1_0 } else { Revision::V1_1 }
}

fn rights(text: &str) -> Rights {
    match text {
        "ro" => Rights::Read,
        "wo" => Rights::Write,
        _ => Rights::ReadWrite,
    }
}

fn is_set(element: Element, attribute: &str) -> bool {
    matches!(element.attribute(attribute), Some("true" | "1"))
}

fn variable(definitions: &Definitions, element: Element) -> Result<Option<Variable>> {
    let id: String = element.get("id")?;
    let mut variable = match element.name() {
        "StdVariableRef" => match standard::variable(&id) {
            Some(standard) => Variable { datatype: restricted(definitions, element, standard.datatype)?, ..standard },
            None => return Ok(None),
        },
        tag => Variable {
            // An overlay describes the second page of direct parameters.
            index: if tag == "DirectParameterOverlay" { 1 } else { element.get("index")? },
            name: definitions.text(element, "Name").unwrap_or_else(|| id.as_str().into()),
            description: definitions.text(element, "Description"),
            rights: rights(element.attribute("accessRights").unwrap_or_default()),
            volatile: is_set(element, "dynamic") || is_set(element, "excludedFromDataStorage"),
            datatype: definitions.datatype_of(element)?,
            defaults: BTreeMap::new(),
            id,
        },
    };
    for holder in element.all("RecordItemInfo").chain(element.all("StdRecordItemRef")).chain([element]) {
        if let Some(default) = holder.optional("defaultValue")? {
            variable.defaults.insert(holder.optional("subindex")?.unwrap_or(0), default);
        }
    }
    Ok(Some(variable))
}

/// A standard type with the device's own length and values.
fn restricted(definitions: &Definitions, element: Element, standard: Datatype) -> Result<Datatype> {
    let Some(mut simple) = standard.items.first().map(|item| item.simple.clone()) else { return Ok(standard) };
    let length = element.optional::<u8>("fixedLengthRestriction")?.filter(|length| *length > 0);
    Ok(match (standard.shape, length) {
        (Shape::Array, Some(count)) => Datatype::array(&simple, count, false),
        (Shape::Simple, Some(length)) if simple.kind == Kind::String => {
            simple.bits = u32::from(length) * 8;
            Datatype::simple(simple)
        }
        (Shape::Simple, _) if element.elements().next().is_some() => {
            let mut choices = definitions.choices(element, simple.kind)?;
            for reference in element.all("StdSingleValueRef") {
                let raw = types::raw(reference, "value", simple.kind)?;
                choices.extend(simple.choices.iter().find(|choice| choice.contains(raw)).cloned());
            }
            simple.choices = choices.into();
            Datatype::simple(simple)
        }
        _ => standard,
    })
}

fn process_data(definitions: &Definitions, function: Element) -> Result<Vec<ProcessData>> {
    let mut displays = interface::process_data_displays(function)?;
    let mut all = Vec::new();
    for variant in function.within("ProcessDataCollection") {
        for (tag, direction) in [("ProcessDataIn", Direction::In), ("ProcessDataOut", Direction::Out)] {
            let Some(element) = variant.child(tag) else { continue };
            let bits = element.get("bitLength")?;
            if bits > MAX_BITS {
                return Err(element.fault(&format!("is longer than {MAX_BITS} bits")));
            }
            all.push(ProcessData {
                guard: interface::guard(variant)?,
                direction,
                name: definitions.text(element, "Name").unwrap_or_else(|| "value".into()),
                bits,
                datatype: definitions.datatype_of(element)?,
                displays: element.attribute("id").and_then(|id| displays.remove(id)).unwrap_or_default(),
            });
        }
    }
    Ok(all)
}

fn events(definitions: &Definitions, function: Element) -> Result<BTreeMap<u16, EventType>> {
    let mut events = BTreeMap::new();
    for element in function.within("EventCollection") {
        let Some(name) = definitions.text(element, "Name") else { continue };
        let severity = match element.attribute("type") {
            Some("Error") => Severity::Error,
            Some("Warning") => Severity::Warning,
            _ => Severity::Info,
        };
        let description = definitions.text(element, "Description");
        events.insert(element.get("code")?, EventType { name, description, severity });
    }
    Ok(events)
}

fn errors(definitions: &Definitions, function: Element) -> Result<BTreeMap<u16, std::sync::Arc<str>>> {
    let mut errors = BTreeMap::new();
    for element in function.within("ErrorTypeCollection") {
        let Some(name) = definitions.text(element, "Name") else { continue };
        let code = element.optional("code")?.unwrap_or(0x81);
        errors.insert(u16::from_be_bytes([code, element.get("additionalCode")?]), name);
    }
    Ok(errors)
}
