//! From an engineering value to the bits of a field, with the IODD's range checks.

use fieldtap_model::hex;
use serde_json::Value as Json;

use crate::{
    Error, Result, clock,
    datatype::{Choice, Kind, Raw},
    error,
    field::Field,
};

impl Field {
    pub fn encode(&self, value: &Json, data: &mut [u8]) -> Result<()> {
        let raw = match self.kind {
            Kind::String | Kind::OctetString => return self.encode_bytes(value, &mut data[self.place.bytes.clone()]),
            Kind::Time => {
                let time = text(value)?.parse().map_err(Error)?;
                clock::raw_time(time).ok_or_else(|| Error(format!("{time} is outside the years 1984 to 2119")))?
            }
            Kind::TimeSpan => {
                clock::raw_span(number(value)?).ok_or_else(|| Error(format!("{value} seconds is too long")))?
            }
            Kind::Boolean | Kind::Integer | Kind::UInteger | Kind::Float32 => match self.checked(value)? {
                // A boolean that fills a byte is 0xFF when true.
                Raw::Integer(on) if self.kind == Kind::Boolean => (-on) as u64,
                Raw::Integer(raw) => raw as u64,
                Raw::Float(raw) => raw.to_bits().into(),
            },
        };
        self.place.write(data, raw);
        Ok(())
    }

    fn encode_bytes(&self, value: &Json, room: &mut [u8]) -> Result<()> {
        let bytes = match self.kind {
            Kind::String => text(value)?.as_bytes().to_vec(),
            _ => hex::decode(text(value)?).map_err(|e| Error(e.to_string()))?,
        };
        if bytes.len() > room.len() || (self.kind == Kind::OctetString && bytes.len() < room.len()) {
            return error(format!("it has {} bytes, and the field has {}", bytes.len(), room.len()));
        }
        room.fill(0);
        room[..bytes.len()].copy_from_slice(&bytes);
        Ok(())
    }

    fn checked(&self, value: &Json) -> Result<Raw> {
        let labelled = |choice: &&Choice| !choice.is_range() && choice.name.as_deref() == value.as_str().map(str::trim);
        if let Some(choice) = self.choices.iter().filter(|choice| choice.name.is_some()).find(labelled) {
            return Ok(choice.low);
        }
        let whole = [self.whole_range()];
        let allowed = if self.choices.is_empty() { &whole[..] } else { &self.choices };
        let raw = self.unscaled(value).ok().filter(|raw| whole[0].contains(*raw));
        raw.filter(|raw| allowed.iter().any(|choice| choice.contains(*raw))).ok_or_else(|| {
            let allowed: Vec<String> = allowed.iter().map(|choice| self.spell(choice)).collect();
            Error(format!("{value} is not allowed; it takes {}", allowed.join(", ")))
        })
    }

    fn unscaled(&self, value: &Json) -> Result<Raw> {
        let exact = value.as_number().and_then(|number| number.as_i128());
        let unscale = |number| self.scale.as_ref().map_or(number, |scale| scale.undo(number));
        Ok(match (self.kind, exact) {
            (Kind::Boolean, _) => match value.as_str().map_or_else(|| value.to_string(), str::to_owned).as_str() {
                "true" | "1" => Raw::Integer(1),
                "false" | "0" => Raw::Integer(0),
                _ => return error("no boolean"),
            },
            (Kind::Float32, _) => Raw::Float(unscale(number(value)?) as f32),
            (_, Some(exact)) if self.scale.is_none() => Raw::Integer(exact),
            // Half of an unscaled number, such as an enumeration's, is a mistake and no matter of resolution.
            _ if self.scale.is_none() && number(value)?.fract() != 0.0 => return error("no whole number"),
            _ => Raw::Integer(unscale(number(value)?).round() as i128),
        })
    }

    fn whole_range(&self) -> Choice {
        let bits = self.place.bits;
        let (low, high) = match self.kind {
            Kind::Float32 => (Raw::Float(f32::MIN), Raw::Float(f32::MAX)),
            Kind::Boolean => (Raw::Integer(0), Raw::Integer(1)),
            Kind::Integer => (Raw::Integer(-(1 << (bits - 1))), Raw::Integer((1 << (bits - 1)) - 1)),
            _ => (Raw::Integer(0), Raw::Integer((1 << bits) - 1)),
        };
        Choice { low, high, name: None }
    }

    fn spell(&self, choice: &Choice) -> String {
        match (&choice.name, self.scaled(choice.low)) {
            (_, low) if choice.is_range() => format!("{low} to {}", self.scaled(choice.high)),
            (Some(name), value) => format!("{value} ({name})"),
            (None, value) => value.to_string(),
        }
    }
}

fn text(value: &Json) -> Result<&str> {
    value.as_str().ok_or_else(|| Error(format!("{value} is no text")))
}

fn number(value: &Json) -> Result<f64> {
    let number = value.as_f64().or_else(|| value.as_str()?.trim().parse().ok());
    number.filter(|number| number.is_finite()).ok_or_else(|| Error(format!("{value} is no number")))
}
