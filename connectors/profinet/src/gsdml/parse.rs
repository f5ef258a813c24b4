//! Reads the XML of a GSDML.

use std::{collections::HashMap, sync::Arc};

use fieldtap_iodd::xml::{self, Element};
use fieldtap_model::hex;

use super::{
    AccessPoint, Gsdml, Module, Names, Numbers, Offer, SubmoduleType, integer,
    item::{Format, Item},
    parameter::{Field, Record, Shape},
};

type Result<T> = std::result::Result<T, String>;

const LONGEST_NAME: usize = 200;

fn fault(element: Element, what: &str) -> String {
    element.fault(what).to_string()
}

fn optional<T: TryFrom<i128>>(element: Element, name: &str) -> Option<std::result::Result<T, String>> {
    let text = element.attribute(name)?;
    let number = integer(text).and_then(|number| number.try_into().ok());
    Some(number.ok_or_else(|| format!("has a wrong {name}: {text:?}")))
}

/// An error lacks its element, since finding the line takes time.
fn bare<T: TryFrom<i128>>(element: Element, name: &str, default: Option<T>) -> Result<T> {
    optional(element, name).or(default.map(Ok)).unwrap_or_else(|| Err(format!("lacks {name}")))
}

fn number<T: TryFrom<i128>>(element: Element, name: &str, default: Option<T>) -> Result<T> {
    bare(element, name, default).map_err(|what| fault(element, &what))
}

fn numbers(element: Element, names: &[&str]) -> Result<Numbers> {
    let text: Vec<&str> = names.iter().filter_map(|name| element.attribute(name)).collect();
    Numbers::parse(&text.join(" ")).ok_or_else(|| fault(element, &format!("has a wrong list: {text:?}")))
}

struct Parser<'a> {
    texts: HashMap<&'a str, &'a str>,
    labels: HashMap<&'a str, Arc<Vec<(String, String)>>>,
}

pub fn parse(bytes: &[u8]) -> Result<Gsdml> {
    let text = xml::text(bytes);
    let document = xml::parse(&text).map_err(|error| error.to_string())?;
    let body = Element(document.root_element()).child("ProfileBody");
    let parts = body.and_then(|body| body.child("DeviceIdentity").zip(body.child("ApplicationProcess")));
    let (identity, process) = parts.ok_or("it is no GSDML")?;
    let texts = process.all("ExternalTextList").flat_map(|list| list.within("PrimaryLanguage"));
    let texts = texts.filter_map(|text| text.attribute("TextId").zip(text.attribute("Value"))).collect();
    let mut parser = Parser { texts, labels: HashMap::new() };
    for list in process.within("ValueList") {
        let label = |assign: Element| Some((parser.text(Some(assign)), assign.attribute("Content")?.to_owned()));
        let labels = Arc::new(list.within("Assignments").filter_map(label).collect());
        parser.labels.insert(list.attribute("ID").unwrap_or_default(), labels);
    }

    let mut submodules = HashMap::new();
    for element in process.within("SubmoduleList") {
        submodules.insert(element.attribute("ID"), Arc::new(parser.submodule(element)?));
    }
    let mut modules = HashMap::new();
    for element in process.within("ModuleList") {
        modules.insert(element.attribute("ID"), Arc::new(parser.module(element, &submodules)?));
    }
    let access_point = |element: Element| {
        let interfaces = element.within("SystemDefinedSubmoduleList").flat_map(|it| it.all("ApplicationRelations"));
        let modes = interfaces.filter_map(|relations| relations.attribute("StartupMode")).collect::<String>();
        Ok(AccessPoint {
            module: Arc::new(parser.module(element, &submodules)?),
            slot: numbers(element, &["FixedInSlots"])?.places().next().unwrap_or(0),
            instance: number(element, "ObjectUUID_LocalIndex", Some(1))?,
            shortest_cycle: number(element, "MinDeviceInterval", Some(32))?,
            needs_advanced_startup: modes.contains("Advanced") && !modes.contains("Legacy"),
            offers: offers(element.within("UseableModules"), "ModuleItemTarget", "Slots", &modules)?,
        })
    };
    let mut gsdml = Gsdml {
        vendor_id: number(identity, "VendorID", None)?,
        device_id: number(identity, "DeviceID", None)?,
        vendor: identity.child("VendorName").and_then(|name| name.attribute("Value")).map(str::to_owned),
        access_points: process.within("DeviceAccessPointList").map(access_point).collect::<Result<_>>()?,
        ..Gsdml::default()
    };
    for diagnosis in process.within("ChannelDiagList") {
        let Some(Ok(error_type)) = optional(diagnosis, "ErrorType") else { continue };
        let extended = diagnosis.elements().flat_map(Element::elements);
        let extended = extended.filter_map(|it| Some((Some(optional(it, "ErrorType")?.ok()?), it)));
        for (extended_type, element) in extended.chain([(None, diagnosis)]) {
            let text = element.child("Name").map(|name| parser.text(Some(name)));
            gsdml.diagnosis_texts.extend(text.map(|text| ((error_type, extended_type), text)));
        }
    }
    Ok(gsdml)
}

/// `places` is `Slots` or `Subslots`.
fn offers<'a, T>(
    references: impl Iterator<Item = Element<'a>>,
    target: &str,
    places: &str,
    parts: &HashMap<Option<&'a str>, Arc<T>>,
) -> Result<Vec<Offer<T>>> {
    let [allowed, fixed, used] = ["AllowedIn", "FixedIn", "UsedIn"].map(|name| format!("{name}{places}"));
    let offer = |reference: Element<'a>| {
        let part = parts.get(&reference.attribute(target)).ok_or_else(|| fault(reference, "refers to nothing"))?;
        let (mut allowed, usual) = (numbers(reference, &[&allowed])?, numbers(reference, &[&fixed, &used])?);
        if allowed.0.is_empty() && usual.0.is_empty() {
            allowed.0.push(1..=0x7FFF);
        }
        Ok(Offer { part: part.clone(), allowed, usual })
    };
    references.map(offer).collect()
}

impl<'a> Parser<'a> {
    fn text(&self, element: Option<Element>) -> String {
        let id = element.and_then(|element| element.attribute("TextId")).unwrap_or_default();
        self.texts.get(id).unwrap_or(&id).chars().take(LONGEST_NAME).collect()
    }

    fn names(&self, element: Element) -> Names {
        let info = |name| element.child("ModuleInfo")?.child(name);
        Names {
            id: element.attribute("ID").unwrap_or_default().to_owned(),
            name: self.text(info("Name").or(Some(element))),
            order_number: info("OrderNumber").and_then(|it| it.attribute("Value")).unwrap_or_default().to_owned(),
        }
    }

    fn module(
        &self,
        element: Element<'a>,
        submodules: &HashMap<Option<&'a str>, Arc<SubmoduleType>>,
    ) -> Result<Module> {
        let mut all = Vec::new();
        for own in element.within("VirtualSubmoduleList").chain(element.within("SystemDefinedSubmoduleList")) {
            let mut usual = numbers(own, &["FixedInSubslots", "SubslotNumber"])?;
            if usual.0.is_empty() {
                usual.0.push(if own.name() == "InterfaceSubmoduleItem" { 0x8000..=0x8000 } else { 1..=1 });
            }
            all.push(Offer { part: Arc::new(self.submodule(own)?), allowed: Numbers::default(), usual });
        }
        all.extend(offers(element.within("UseableSubmodules"), "SubmoduleItemTarget", "Subslots", submodules)?);
        Ok(Module { names: self.names(element), ident: number(element, "ModuleIdentNumber", None)?, offers: all })
    }

    fn submodule(&self, element: Element) -> Result<SubmoduleType> {
        let mut submodule = SubmoduleType {
            names: self.names(element),
            api: number(element, "API", Some(0))?,
            ident: number(element, "SubmoduleIdentNumber", None)?,
            ..SubmoduleType::default()
        };
        submodule.flaw = self.contents(element, &mut submodule).err();
        Ok(submodule)
    }

    fn contents(&self, element: Element, submodule: &mut SubmoduleType) -> Result<()> {
        if element.within("RecordDataList").any(|record| record.name() == "F_ParameterRecordDataItem") {
            return Err("it needs a PROFIsafe controller".to_owned());
        }
        for (direction, items) in [("Input", &mut submodule.inputs), ("Output", &mut submodule.outputs)] {
            for item in element.all("IOData").flat_map(|data| data.all(direction)).flat_map(|it| it.all("DataItem")) {
                items.push(self.item(item).map_err(|what| format!("a DataItem {what}"))?);
            }
        }
        let mut records = Vec::new();
        for record in element.all("RecordDataList").flat_map(|list| list.all("ParameterRecordDataItem")) {
            // Those without a place in the sequence come last.
            let turn = bare::<u16>(record, "TransferSequence", Some(0))?.wrapping_sub(1);
            records.push((turn, self.record(record).map_err(|what| format!("a part of a parameter record {what}"))?));
        }
        records.sort_by_key(|(turn, _)| *turn);
        submodule.records = records.into_iter().map(|(_, record)| record).collect();
        Ok(())
    }

    fn format(element: Element) -> Result<(Format, usize)> {
        let data_type = element.attribute("DataType").unwrap_or_default();
        let (format, length) = Format::of(data_type);
        let length = length.or_else(|| optional::<u16>(element, "Length")?.ok().map(usize::from));
        Ok((format, length.ok_or_else(|| format!("has the type {data_type:?}, whose length is unknown"))?))
    }

    fn item(&self, element: Element) -> Result<Item> {
        let (format, length) = Self::format(element)?;
        let bit = |bit: Element| {
            let offset = optional::<u8>(bit, "BitOffset")?.ok().filter(|offset| *offset < 8 && length == 1)?;
            Some((offset, self.text(Some(bit))))
        };
        let bits = element.all("BitDataItem").filter_map(bit).take(8).collect();
        Ok(Item { name: self.text(Some(element)), format, length, bits })
    }

    fn record(&self, element: Element) -> Result<Record> {
        let constant = |constant: Element| {
            let bytes = hex::decode(constant.attribute("Data").unwrap_or_default());
            Ok((offset(constant)?, bytes.map_err(|error| format!("has wrong Data: {error}"))?))
        };
        Ok(Record {
            index: bare(element, "Index", None)?,
            length: bare::<u16>(element, "Length", None)?.into(),
            constants: element.all("Const").map(constant).collect::<Result<_>>()?,
            fields: element.all("Ref").map(|field| self.field(field)).collect::<Result<_>>()?,
        })
    }

    fn field(&self, element: Element) -> Result<Field> {
        let shape = match element.attribute("DataType") {
            Some("Bit" | "BitArea") => {
                match (bare(element, "BitOffset", Some(0))?, bare(element, "BitLength", Some(1))?) {
                    (shift @ 0..8, count @ 1..=8) if shift + count <= 8 => Shape::Bits { shift, count },
                    _ => return Err("has bits beyond its byte".to_owned()),
                }
            }
            _ => Self::format(element).map(|(format, length)| Shape::Bytes(format, length))?,
        };
        let labels = element.attribute("ValueItemTarget").and_then(|id| self.labels.get(id));
        Ok(Field {
            name: self.text(Some(element)),
            offset: offset(element)?,
            shape,
            default: element.attribute("DefaultValue").ok_or("lacks DefaultValue")?.to_owned(),
            is_changeable: !matches!(element.attribute("Changeable"), Some("false" | "0")),
            allowed: element.attribute("AllowedValues").and_then(|text| Some((text.to_owned(), Numbers::parse(text)?))),
            labels: labels.cloned().unwrap_or_default(),
        })
    }
}

fn offset(element: Element) -> Result<usize> {
    bare::<u16>(element, "ByteOffset", Some(0)).map(usize::from)
}
