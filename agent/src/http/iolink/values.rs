//! Values in the standard's two formats, and the names of an IODD as it spells them.

use fieldtap_iodd::Plan;
use fieldtap_model::{Value, hex};
use serde_json::{Map, Value as Json, json};

use super::error::{Code, Result};

pub fn milliseconds(micros: u64) -> Json {
    json!({"value": micros as f64 / 1000.0, "unit": "ms"})
}

/// The `hex` of a command's answer.
pub fn octets_of(answer: &Json) -> Vec<u8> {
    hex::decode(answer["hex"].as_str().unwrap_or_default()).unwrap_or_default()
}

/// Only letters, digits and underscores, and no digit first, so that a name is never taken for an index.
pub fn plain_name(title: &str) -> String {
    let name: String = title.trim().chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    if name.starts_with(|c: char| !c.is_ascii_digit()) { name } else { format!("_{name}") }
}

/// Names that occur twice get their number appended.
pub fn unique_names<'a>(titles: impl Iterator<Item = (&'a str, u16)>) -> Vec<String> {
    let plain: Vec<_> = titles.map(|(title, number)| (plain_name(title), number)).collect();
    let is_shared = |name: &str| plain.iter().filter(|(other, _)| other == name).count() > 1;
    plain.iter().map(|(name, number)| if is_shared(name) { format!("{name}_{number}") } else { name.clone() }).collect()
}

/// In the order of the plan's signals.
pub fn item_names(plan: &Plan) -> Vec<String> {
    unique_names(plan.signals().iter().map(|(_, meta)| (meta.title.as_str(), meta.subindex.unwrap_or(0).into())))
}

/// The format has no null, so a special code stands as its text.
fn simple(value: &Value) -> Json {
    let number = json!(value);
    json!({"value": if number.is_null() { json!(value.quality().unwrap_or("invalid")) } else { number }})
}

pub fn decode(plan: &Plan, data: &[u8]) -> Result<Json> {
    let mut values = Vec::new();
    plan.decode(data, &mut values).map_err(|error| Code::NoIodd.because(error))?;
    Ok(match values.first() {
        Some(value) if plan.is_simple() => simple(value),
        _ => item_names(plan).into_iter().zip(values.iter().map(simple)).collect::<Map<_, _>>().into(),
    })
}

pub fn hex_of(octets: &[Json], longest: usize) -> Result<String> {
    if !(1..=longest).contains(&octets.len()) {
        return Err(Code::OutOfBounds.because(format!("it takes 1 to {longest} bytes")));
    }
    let octet = |value: &Json| match value.as_f64() {
        Some(number @ 0.0..=255.0) if number.fract() == 0.0 => Ok(number as u8),
        Some(_) => Err(Code::OutOfRange.because(format!("{value} is no byte"))),
        None => Err(Code::TypeInvalid.because("a byte array holds numbers")),
    };
    Ok(hex::encode(&octets.iter().map(octet).collect::<Result<Vec<_>>>()?))
}

pub fn bare(value: &Json) -> Result<Json> {
    let inner = value.as_object().filter(|fields| fields.len() == 1).and_then(|fields| fields.get("value"));
    let inner = inner.filter(|inner| inner.is_boolean() || inner.is_number() || inner.is_string());
    inner.cloned().ok_or_else(|| Code::TypeInvalid.because("a value is written as {\"value\": …}"))
}

/// A value in the `iodd` format, as the commands take it. It is checked against the IODD's ranges.
pub fn for_command(plan: &Plan, value: &Json) -> Result<Json> {
    let converted = match value.as_object() {
        Some(items) if !plan.is_simple() && !items.is_empty() => {
            let names = item_names(plan);
            let item = |(name, value): (&String, &Json)| {
                let unknown = || Code::ValueInvalid.because(format!("{name:?} is none of: {}", names.join(", ")));
                let at = names.iter().position(|known| known == name).ok_or_else(unknown)?;
                Ok((plan.signals()[at].0.clone(), bare(value)?))
            };
            items.iter().map(item).collect::<Result<Map<_, _>>>()?.into()
        }
        _ => bare(value)?,
    };
    plan.encode(&converted, &vec![0; plan.length()]).map_err(|error| Code::OutOfRange.because(error))?;
    Ok(converted)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_plain_and_unique_and_never_numbers() {
        let titles = [("Switch Point", 1), ("SP.1", 2), ("SP 1", 3), ("42", 4), ("", 5)];
        assert_eq!(unique_names(titles.into_iter()), ["Switch_Point", "SP_1_2", "SP_1_3", "_42", "_"]);
    }
}
