//! `/devices/ALIAS/parameters`, and block parametrisation.

use std::collections::BTreeMap;

use fieldtap_iodd::{Iodd, Plan, Settings, Variable};
use serde_json::{Value as Json, json};

use super::{
    body::{Fields, needed, without_nulls},
    call::Format,
    devices::Device,
    error::{Code, Error, Result},
    values::{self, item_names, octets_of, plain_name, unique_names},
};

const LONGEST: usize = 232;
const LONGEST_BLOCK: usize = 256;

#[derive(Clone, Copy)]
struct Address {
    index: u16,
    subindex: u8,
}

/// One for each index, with its name. A later definition replaces an earlier one.
fn variables(iodd: &Iodd) -> Vec<(String, &Variable)> {
    let by_index: BTreeMap<_, _> = iodd.variables.iter().map(|variable| (variable.index, variable)).collect();
    let names = unique_names(by_index.values().map(|variable| (&*variable.name, variable.index)));
    names.into_iter().zip(by_index.into_values()).collect()
}

fn not_found(what: impl std::fmt::Debug) -> Error {
    Code::ParameterNotFound.because(format!("the IODD has no {what:?}"))
}

fn is_number(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_digit())
}

/// By its name, by `NAME_INDEX`, or by its index.
fn variable<'a>(iodd: &'a Iodd, name: &str) -> Result<&'a Variable> {
    let all = variables(iodd);
    let fits = |(own, variable): &&(String, &Variable)| {
        own == name || name.parse() == Ok(variable.index) || format!("{own}_{}", variable.index) == name
    };
    match all.iter().find(fits) {
        Some((_, variable)) => Ok(variable),
        None if all.iter().any(|(_, variable)| plain_name(&variable.name) == name) => {
            Err(Code::NameNotUnique.because(format!("write it as {name}_INDEX")))
        }
        None => Err(not_found(name)),
    }
}

fn compile(iodd: &Iodd, variable: &Variable, subindex: u8, settings: &Settings) -> Result<Plan> {
    iodd.parameter(variable, subindex, settings).map_err(|error| Code::ParameterNotFound.because(error))
}

/// The subindex and name of each item. Settings change only how they are scaled.
fn items(iodd: &Iodd, variable: &Variable) -> Result<Vec<(u8, String)>> {
    let plan = compile(iodd, variable, 0, &Settings::new())?;
    let subindexes = plan.signals().iter().map(|(_, meta)| meta.subindex.unwrap_or(0));
    Ok(subindexes.zip(item_names(&plan)).filter(|_| !plan.is_simple()).collect())
}

/// Numbers need no IODD.
async fn resolve(device: &Device<'_>, name: &str, item: Option<&str>) -> Result<Address> {
    let too_large = |_| Code::ResourceNotFound.because("an index goes up to 65535, and a subindex up to 255");
    let index =
        if is_number(name) { name.parse().map_err(too_large)? } else { variable(&*device.iodd().await?, name)?.index };
    let subindex = match item {
        None => 0,
        Some(item) if is_number(item) => item.parse().map_err(too_large)?,
        Some(item) => {
            let iodd = device.iodd().await?;
            let found = items(&iodd, variable(&iodd, name)?)?.into_iter().find(|(_, own)| own == item);
            found.ok_or_else(|| not_found(item))?.0
        }
    };
    Ok(Address { index, subindex })
}

/// How a value in the `iodd` format gets to or from the device.
struct Described {
    plan: Plan,
    /// Its subindex is 0 for an item that the device serves only with the whole.
    wire: Address,
    /// The name of that item.
    part: Option<String>,
}

async fn describe(device: &Device<'_>, address: Address) -> Result<Described> {
    let iodd = device.iodd().await?;
    let variable = variable(&iodd, &address.index.to_string())?;
    let settings = device.settings(&iodd, iodd.variable_conditions(variable)).await?;
    if address.subindex == 0 || variable.has_subindex_access() {
        return Ok(Described {
            plan: compile(&iodd, variable, address.subindex, &settings)?,
            wire: address,
            part: None,
        });
    }
    let item = items(&iodd, variable)?.into_iter().find(|(subindex, _)| *subindex == address.subindex);
    let part = Some(item.ok_or_else(|| not_found(address.subindex))?.1);
    Ok(Described { plan: compile(&iodd, variable, 0, &settings)?, wire: Address { subindex: 0, ..address }, part })
}

/// Where to read, and how to show what comes.
async fn reading(device: &Device<'_>, address: Address) -> Result<(Address, Option<Described>)> {
    if device.call.format()? == Format::ByteArray {
        return Ok((address, None));
    }
    describe(device, address).await.map(|described| (described.wire, Some(described)))
}

fn shown(described: Option<&Described>, data: &[u8]) -> Result<Json> {
    let Some(Described { plan, part, .. }) = described else { return Ok(json!(data)) };
    let whole = values::decode(plan, data)?;
    let Some(name) = part else { return Ok(whole) };
    whole.get(name).cloned().ok_or_else(|| Code::ParameterNotFound.because("the device's list ends before this item"))
}

/// The arguments of `write_parameter`.
async fn writing(device: &Device<'_>, address: Address, content: &Json) -> Result<Json> {
    if let Json::Array(octets) = content {
        return Ok(
            json!({"index": address.index, "subindex": address.subindex, "hex": values::hex_of(octets, LONGEST)?}),
        );
    }
    if !content.is_object() {
        return Err(Code::TypeInvalid.because("a value is an array of bytes, or an object in the iodd format"));
    }
    let Described { plan, wire, part } = describe(device, address).await?;
    let value = values::for_command(&plan, &part.map_or_else(|| content.clone(), |name| json!({name: content})))?;
    Ok(json!({"index": wire.index, "subindex": wire.subindex, "value": value}))
}

pub async fn list(device: &Device<'_>) -> Result<Json> {
    let row = |(name, variable): (String, &Variable)| json!({"index": variable.index, "parameterName": name});
    Ok(variables(&*device.iodd().await?).into_iter().map(row).collect())
}

pub async fn list_items(device: &Device<'_>, name: &str) -> Result<Json> {
    let (iodd, row) =
        (device.iodd().await?, |(subindex, name)| json!({"subIndex": subindex, "subParameterName": name}));
    Ok(items(&iodd, variable(&iodd, name)?)?.into_iter().map(row).collect())
}

pub async fn read(device: &Device<'_>, name: &str, item: Option<&str>) -> Result<Json> {
    let (wire, described) = reading(device, resolve(device, name, item).await?).await?;
    shown(described.as_ref(), &device.read(wire.index, wire.subindex).await?)
}

pub async fn write(device: &Device<'_>, name: &str, item: Option<&str>) -> Result<Json> {
    let content = device.call.json().await?;
    let args = writing(device, resolve(device, name, item).await?, &content).await?;
    device.access("write_parameter", args).await.map(|_| Json::Null)
}

async fn identified(device: &Device<'_>, identifier: &Json) -> Result<Address> {
    if identifier.get("index").is_none() {
        let fields = Fields::of(identifier, &["parameterName", "subParameterName"])?;
        let name = needed("index or parameterName", fields.text("parameterName")?)?;
        return resolve(device, name, fields.text("subParameterName")?).await;
    }
    let fields = Fields::of(identifier, &["index", "subIndex"])?;
    let (index, subindex) = (fields.integer("index", 0, 0xFFFF)?, fields.integer("subIndex", 0, 0xFF)?);
    Ok(Address { index: index.unwrap_or(0) as u16, subindex: subindex.unwrap_or(0) as u8 })
}

async fn read_block(device: &Device<'_>, addresses: Vec<Address>) -> Result<Vec<Json>> {
    let mut readings = Vec::new();
    for address in addresses {
        readings.push(reading(device, address).await?);
    }
    let list: Vec<_> =
        readings.iter().map(|(wire, _)| json!({"index": wire.index, "subindex": wire.subindex})).collect();
    let answers = device.access("read_parameters", json!({"parameters": list})).await?;
    let result = |((_, described), answer): (&(Address, Option<Described>), &Json)| match answer.get("error") {
        Some(error) => {
            let refusal = error.get("iolink_error").map(|code| json!({"code": code, "message": error["message"]}));
            Ok(without_nulls(json!({"parameterExchangeResult": "ERROR", "iolinkError": refusal})))
        }
        None => Ok(
            json!({"parameterExchangeResult": "READ_SUCCESS", "content": shown(described.as_ref(), &octets_of(answer))?}),
        ),
    };
    readings.iter().zip(answers["parameters"].as_array().into_iter().flatten()).map(result).collect()
}

/// The device takes all or none, so all have the same result.
async fn write_block(device: &Device<'_>, writes: Vec<Json>) -> Result<Vec<Json>> {
    let result = match device.access("write_parameters", json!({"block": true, "parameters": writes})).await {
        Ok(_) => json!({"parameterExchangeResult": "WRITE_SUCCESS"}),
        Err(error) if error.code == Code::ParameterAccess => {
            json!({"parameterExchangeResult": "ERROR", "iolinkError": error.iolink_error()})
        }
        Err(error) => return Err(error),
    };
    Ok(vec![result; writes.len()])
}

pub async fn block(device: &Device<'_>) -> Result<Json> {
    let body = device.call.json().await?;
    let fields = Fields::of(&body, &["direction", "parameters"])?;
    let is_write = needed("direction", fields.choice("direction", &[("READ", false), ("WRITE", true)])?)?;
    let list = fields.required("parameters")?.as_array();
    let list = list.ok_or_else(|| Code::TypeInvalid.because("parameters must be an array"))?;
    if !(1..=LONGEST_BLOCK).contains(&list.len()) {
        return Err(Code::OutOfBounds.because(format!("a block has 1 to {LONGEST_BLOCK} parameters")));
    }
    let (mut addresses, mut writes) = (Vec::new(), Vec::new());
    for parameter in list {
        let fields = Fields::of(parameter, &["identifier", "content"])?;
        let address = identified(device, fields.required("identifier")?).await?;
        if is_write {
            writes.push(writing(device, address, fields.required("content")?).await?);
        }
        addresses.push(address);
    }
    let results = if is_write { write_block(device, writes).await? } else { read_block(device, addresses).await? };
    Ok(list
        .iter()
        .zip(results)
        .map(|(asked, result)| json!({"identifier": asked["identifier"], "result": result}))
        .collect())
}
