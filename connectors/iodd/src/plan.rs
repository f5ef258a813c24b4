//! A layout, compiled once, that turns bytes into values and back.

use std::{borrow::Cow, collections::BTreeMap};

use fieldtap_model::{SignalMeta, UniqueNames, Value, snake_case};
use serde_json::Value as Json;

use crate::{
    Error, Result,
    bits::Place,
    datatype::{Datatype, Kind, Raw, Shape},
    error,
    field::Field,
    menu::Display,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    Input,
    Output,
    Parameter,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the device sent {sent} bytes, its IODD describes {described}; is it the right IODD and revision?")]
pub struct WrongLength {
    pub sent: usize,
    pub described: usize,
}

#[derive(Clone, Debug)]
pub struct Plan {
    length: usize,
    shape: Shape,
    used: Use,
    fields: Vec<Field>,
    signals: Vec<(String, SignalMeta)>,
}

impl Plan {
    pub(crate) fn compile(
        name: &str,
        datatype: &Datatype,
        length: usize,
        displays: &BTreeMap<u8, Display>,
        used: Use,
    ) -> Result<Self> {
        let mut plan = Self { length, shape: datatype.shape, used, fields: Vec::new(), signals: Vec::new() };
        let mut names = UniqueNames::default();
        let plain = Display::default();
        for item in datatype.items.iter() {
            let title = match (&item.name, datatype.shape) {
                (Some(own), _) => own.to_string(),
                (None, Shape::Array) => format!("{name} {}", item.subindex),
                (None, _) => name.to_owned(),
            };
            // A parameter on its own fills its bytes: a boolean with 0xFF, a negative number with its sign.
            let fills = used == Use::Parameter && datatype.shape == Shape::Simple;
            let bits = if fills { length as u32 * 8 } else { item.simple.bits };
            let is_bytes = matches!(item.simple.kind, Kind::String | Kind::OctetString);
            let Some(place) = Place::new(item.offset, bits, length).filter(|place| !is_bytes || place.shift == 0)
            else {
                return error(format!("{title:?} at bit {} does not fit the {length} bytes of {name:?}", item.offset));
            };
            let whole = displays.get(&0).filter(|_| datatype.shape != Shape::Record);
            let display = displays.get(&item.subindex).or(whole).unwrap_or(&plain);
            let field = Field::new(item, place, display, used == Use::Input);
            let wanted = Some(snake_case(&title)).filter(|name| !name.is_empty());
            let signal = names.claim(&wanted.unwrap_or_else(|| format!("value{}", item.subindex)));
            plan.signals.push((signal, field.describe(&title, display.unit)));
            plan.fields.push(field);
        }
        Ok(plan)
    }

    /// The length of the data in bytes.
    pub fn length(&self) -> usize {
        self.length
    }

    /// Whether it is one value, and no record or array.
    pub fn is_simple(&self) -> bool {
        self.shape == Shape::Simple
    }

    /// The name and description of each value, in the order of [`Self::decode`].
    pub fn signals(&self) -> &[(String, SignalMeta)] {
        &self.signals
    }

    /// Replaces the content of `values`. With the `values` of an earlier call, it allocates nothing.
    pub fn decode(&self, data: &[u8], values: &mut Vec<Value>) -> std::result::Result<(), WrongLength> {
        let (data, count) = self.complete(data)?;
        values.resize(count, Value::Bool(false));
        for (field, value) in self.fields.iter().zip(values) {
            field.decode(&data, value);
        }
        Ok(())
    }

    /// The data at full length, and how many fields it holds. Devices cut strings and lists of parameters short.
    fn complete<'a>(&self, data: &'a [u8]) -> std::result::Result<(Cow<'a, [u8]>, usize), WrongLength> {
        if data.len() == self.length {
            return Ok((data.into(), self.fields.len()));
        }
        let count = match (self.shape, self.fields.first()) {
            _ if self.used != Use::Parameter || data.len() > self.length => None,
            (Shape::Simple, Some(field)) if field.kind == Kind::String => Some(1),
            (Shape::Array, Some(field)) if field.kind == Kind::OctetString => {
                data.len().is_multiple_of(field.place.bytes.len()).then(|| data.len() / field.place.bytes.len())
            }
            _ => None,
        };
        let count = count.ok_or(WrongLength { sent: data.len(), described: self.length })?;
        let mut padded = data.to_vec();
        padded.resize(self.length, 0);
        Ok((padded.into(), count))
    }

    /// Writes engineering values over `data`, which holds what the values left out shall be.
    ///
    /// A simple type takes a bare value. A record or array takes an object by signal name or subindex, or a full list.
    pub fn encode(&self, value: &Json, data: &[u8]) -> Result<Vec<u8>> {
        let mut data = self.complete(data).map_err(|e| Error(e.to_string()))?.0.into_owned();
        match value {
            Json::Object(values) => {
                for (name, value) in values {
                    self.encode_item(self.subindex_of(name)?, value, &mut data)?;
                }
            }
            Json::Array(values) if values.len() == self.fields.len() => {
                for (field, value) in self.fields.iter().zip(values) {
                    self.encode_item(field.subindex, value, &mut data)?;
                }
            }
            _ if self.is_simple() => self.encode_item(0, value, &mut data)?,
            _ => return error(format!("it takes an object with some of these: {}", self.names())),
        }
        if self.used == Use::Parameter && self.is_simple() && self.fields.iter().all(|f| f.kind == Kind::String) {
            // A string on its own goes without its padding. The empty one is a single zero.
            data.truncate(data.iter().rposition(|byte| *byte != 0).map_or(1, |last| last + 1));
        }
        Ok(data)
    }

    fn names(&self) -> String {
        self.signals.iter().map(|(name, _)| name.as_str()).collect::<Vec<_>>().join(", ")
    }

    fn subindex_of(&self, name: &str) -> Result<u8> {
        let named = self.signals.iter().find(|(signal, _)| *signal == snake_case(name));
        let subindex = named.and_then(|(_, meta)| meta.subindex).or_else(|| name.parse().ok());
        subindex.ok_or_else(|| Error(format!("there is no item {name:?}; there are: {}", self.names())))
    }

    fn field(&self, subindex: u8) -> Result<(&Field, &str)> {
        let found = self.fields.iter().zip(&self.signals).find(|(field, _)| field.subindex == subindex);
        let (field, (_, meta)) = found.ok_or_else(|| Error(format!("there is no subindex {subindex}")))?;
        Ok((field, &meta.title))
    }

    pub(crate) fn encode_item(&self, subindex: u8, value: &Json, data: &mut [u8]) -> Result<()> {
        let (field, title) = self.field(subindex)?;
        field.encode(value, data).map_err(|e| Error(format!("{title}: {e}")))
    }

    /// The unscaled number of one item.
    pub(crate) fn raw(&self, subindex: u8, data: &[u8]) -> Result<i64> {
        let (data, _) = self.complete(data).map_err(|e| Error(e.to_string()))?;
        let (field, title) = self.field(subindex)?;
        let is_whole = matches!(field.kind, Kind::Boolean | Kind::Integer | Kind::UInteger);
        match is_whole.then(|| field.raw(&data)) {
            Some(Raw::Integer(raw)) if field.kind == Kind::Boolean => Ok((raw != 0).into()),
            Some(Raw::Integer(raw)) => Ok(raw as i64),
            _ => error(format!("{title} is no whole number")),
        }
    }
}
