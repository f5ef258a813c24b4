//! Parameter records: the GSDML's defaults, with the values that the user has chosen.

use std::{collections::BTreeMap, sync::Arc};

use fieldtap_model::hex;
use serde_json::Value as Json;

use super::{Numbers, integer, is_same_name, item::Format};

#[derive(Debug)]
pub struct Record {
    pub index: u16,
    pub length: usize,
    /// Each with its offset.
    pub constants: Vec<(usize, Vec<u8>)>,
    pub fields: Vec<Field>,
}

#[derive(Debug)]
pub struct Field {
    pub name: String,
    pub offset: usize,
    pub shape: Shape,
    pub default: String,
    pub is_changeable: bool,
    /// As it is written, and as numbers if it is whole ones.
    pub allowed: Option<(String, Numbers)>,
    /// The names that its values have, each with the value.
    pub labels: Arc<Vec<(String, String)>>,
}

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// Within one byte.
    Bits {
        shift: u8,
        count: u8,
    },
    Bytes(Format, usize),
}

impl Field {
    fn write(&self, text: &str, record: &mut [u8]) -> Option<()> {
        let whole = |least: i128, end: i128| {
            let number = integer(text).or_else(|| text.parse::<bool>().ok().map(i128::from));
            number.filter(|number| (least..end).contains(number))
        };
        let room = record.get_mut(self.offset..)?;
        let (format, length) = match self.shape {
            Shape::Bits { shift, count } => {
                let (mask, byte) = (((1u16 << count) - 1) as u8, room.first_mut()?);
                *byte = *byte & !(mask << shift) | (whole(0, 1 << count)? as u8) << shift;
                return Some(());
            }
            Shape::Bytes(format, length) => (format, length),
        };
        let tail = |number: i128| number.to_be_bytes()[16 - length..].to_vec();
        let bytes = match (format, length) {
            (Format::Boolean, _) => tail(whole(0, 2)?),
            (Format::Unsigned, _) => tail(whole(0, 1 << (8 * length))?),
            (Format::Signed, _) => tail(whole(-1 << (8 * length - 1), 1 << (8 * length - 1))?),
            (Format::Float, 4) => text.parse::<f32>().ok()?.to_be_bytes().into(),
            (Format::Float, _) => text.parse::<f64>().ok()?.to_be_bytes().into(),
            (Format::Text, _) => format!("{text:length$}").into(),
            (Format::Octets, _) => hex::decode(text).ok()?,
        };
        let room = room.get_mut(..length)?;
        room.fill(0);
        room.get_mut(..bytes.len())?.copy_from_slice(&bytes);
        Some(())
    }

    fn write_chosen(&self, value: &Json, record: &mut [u8]) -> Result<(), String> {
        let typed = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        let label = self.labels.iter().find(|(label, _)| value.is_string() && is_same_name(&typed, label));
        let text = label.map_or(&typed, |(_, value)| value);
        let number = value.as_bool().map(i128::from).or_else(|| integer(text));
        let is_allowed =
            self.allowed.as_ref().zip(number).is_none_or(|((_, allowed), number)| allowed.contains(number));
        if !self.is_changeable {
            return Err(format!("the GSDML does not let {:?} be changed", self.name));
        }
        is_allowed.then(|| self.write(text, record)).flatten().ok_or_else(|| {
            let labels = self.labels.iter().map(|(label, _)| format!("{label:?}"));
            let choices: Vec<String> = self.allowed.iter().map(|(text, _)| text.clone()).chain(labels).collect();
            let hint = if choices.is_empty() { String::new() } else { format!("; it takes {}", choices.join(", ")) };
            format!("{:?} cannot be {value}{hint}", self.name)
        })
    }
}

impl Record {
    pub fn has(&self, name: &str) -> bool {
        self.fields.iter().any(|field| is_same_name(name, &field.name))
    }

    /// `chosen` may have values for other records too.
    pub fn render(&self, chosen: &BTreeMap<String, Json>) -> Result<Vec<u8>, String> {
        let mut record = vec![0; self.length];
        let misfit = |what: &str| format!("in the GSDML, {what} does not fit record {}", self.index);
        for (offset, bytes) in &self.constants {
            record.get_mut(*offset..offset + bytes.len()).ok_or_else(|| misfit("a constant"))?.copy_from_slice(bytes);
        }
        for field in &self.fields {
            match chosen.iter().find(|(name, _)| is_same_name(name, &field.name)) {
                Some((_, value)) => field.write_chosen(value, &mut record)?,
                None => field.write(&field.default, &mut record).ok_or_else(|| misfit(&format!("{:?}", field.name)))?,
            }
        }
        Ok(record)
    }
}
