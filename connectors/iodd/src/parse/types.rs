//! The texts and data types that the rest of an IODD refers to by id.

use std::{collections::HashMap, sync::Arc};

use crate::{
    Result,
    datatype::{Choice, Datatype, Item, Kind, MAX_BITS, Raw, Shape, Simple},
    xml::Element,
};

pub struct Definitions<'a> {
    texts: HashMap<&'a str, Arc<str>>,
    datatypes: HashMap<&'a str, Datatype>,
}

impl<'a> Definitions<'a> {
    pub fn new(root: Element<'a>, function: Element<'a>) -> Result<Self> {
        let texts = root.all("ExternalTextCollection").flat_map(|collection| collection.within("PrimaryLanguage"));
        let texts = texts.filter_map(|text| Some((text.attribute("id")?, text.attribute("value")?.into()))).collect();
        let mut definitions = Self { texts, datatypes: HashMap::new() };
        // Records and arrays refer to simple types only, so two passes resolve all and no cycle can arise.
        let mut elements: Vec<Element> = function.within("DatatypeCollection").collect();
        elements.sort_by_key(|element| matches!(type_name(*element), "RecordT" | "ArrayT"));
        for element in elements {
            let datatype = definitions.datatype(element)?;
            definitions.datatypes.insert(element.attribute("id").unwrap_or_default(), datatype);
        }
        Ok(definitions)
    }

    /// The primary-language text that the child `tag` refers to, or its id where the text is missing.
    pub fn text(&self, element: Element, tag: &'static str) -> Option<Arc<str>> {
        let id = element.child(tag)?.attribute("textId")?;
        Some(self.texts.get(id).cloned().unwrap_or_else(|| id.into()))
    }

    /// The type that an element holds or refers to.
    pub fn datatype_of(&self, holder: Element) -> Result<Datatype> {
        if let Some(own) = holder.child("Datatype").or_else(|| holder.child("SimpleDatatype")) {
            return self.datatype(own);
        }
        let reference = holder.required("DatatypeRef")?;
        let id = reference.attribute("datatypeId").unwrap_or_default();
        self.datatypes.get(id).cloned().ok_or_else(|| reference.fault(&format!("refers to the unknown type {id:?}")))
    }

    fn simple_of(&self, holder: Element) -> Result<Simple> {
        let datatype = self.datatype_of(holder)?;
        let simple = datatype.items.first().filter(|_| datatype.shape == Shape::Simple);
        simple.map(|item| item.simple.clone()).ok_or_else(|| holder.fault("needs a simple type"))
    }

    fn datatype(&self, element: Element) -> Result<Datatype> {
        let subindex_access = !matches!(element.attribute("subindexAccessSupported"), Some("false" | "0"));
        let datatype = match type_name(element) {
            "ArrayT" => Datatype::array(&self.simple_of(element)?, element.get("count")?, subindex_access),
            "RecordT" => {
                let items: Arc<[Item]> =
                    element.all("RecordItem").map(|item| self.item(item)).collect::<Result<_>>()?;
                if items.len() > 255 {
                    return Err(element.fault("has more than 255 items"));
                }
                Datatype { shape: Shape::Record, bits: element.get("bitLength")?, items, subindex_access }
            }
            _ => Datatype::simple(self.simple(element)?),
        };
        if datatype.bits > MAX_BITS {
            return Err(element.fault(&format!("is longer than {MAX_BITS} bits")));
        }
        Ok(datatype)
    }

    fn item(&self, element: Element) -> Result<Item> {
        Ok(Item {
            subindex: element.get("subindex")?,
            offset: element.get("bitOffset")?,
            name: self.text(element, "Name"),
            simple: self.simple_of(element)?,
        })
    }

    fn simple(&self, element: Element) -> Result<Simple> {
        let bytes = || element.get::<u8>("fixedLength").map(|length| u32::from(length) * 8);
        let (kind, bits) = match type_name(element) {
            "BooleanT" => (Kind::Boolean, 1),
            "UIntegerT" => (Kind::UInteger, element.get("bitLength")?),
            "IntegerT" => (Kind::Integer, element.get("bitLength")?),
            "Float32T" => (Kind::Float32, 32),
            "StringT" => (Kind::String, bytes()?),
            "OctetStringT" => (Kind::OctetString, bytes()?),
            "TimeT" => (Kind::Time, 64),
            "TimeSpanT" => (Kind::TimeSpan, 64),
            other => return Err(element.fault(&format!("has the unknown type {other:?}"))),
        };
        if bits == 0 || (bits > 64 && matches!(kind, Kind::Integer | Kind::UInteger)) {
            return Err(element.fault(&format!("cannot be {bits} bits long")));
        }
        Ok(Simple { kind, bits, choices: self.choices(element, kind)?.into() })
    }

    pub fn choices(&self, element: Element, kind: Kind) -> Result<Vec<Choice>> {
        let mut choices = Vec::new();
        for child in element.elements() {
            let (low, high) = match child.name() {
                "SingleValue" => ("value", "value"),
                "ValueRange" => ("lowerValue", "upperValue"),
                _ => continue,
            };
            let name = self.text(child, "Name");
            choices.push(Choice { low: raw(child, low, kind)?, high: raw(child, high, kind)?, name });
        }
        Ok(choices)
    }
}

fn type_name(element: Element<'_>) -> &str {
    element.attribute("type").unwrap_or_default().rsplit(':').next().unwrap_or_default()
}

pub fn raw(element: Element, attribute: &str, kind: Kind) -> Result<Raw> {
    match element.attribute(attribute) {
        _ if kind == Kind::Float32 => element.get(attribute).map(Raw::Float),
        Some("true") => Ok(Raw::Integer(1)),
        Some("false") => Ok(Raw::Integer(0)),
        _ => element.get(attribute).map(Raw::Integer),
    }
}
