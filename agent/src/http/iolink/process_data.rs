//! `/devices/ALIAS/processdata`.

use fieldtap_iodd::{Direction, Plan};
use serde_json::{Value as Json, json};

use super::{
    body::{Fields, needed, without_nulls},
    call::Format,
    devices::Device,
    error::{Code, Result},
    values::{self, octets_of},
};

const LONGEST: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Get,
    Set,
}

async fn plan(device: &Device<'_>, direction: Direction) -> Result<Option<Plan>> {
    let iodd = device.iodd().await?;
    let settings = device.settings(&iodd, iodd.process_data_conditions()).await?;
    iodd.process_data(direction, &settings).map_err(|error| Code::NoIodd.because(error))
}

/// By the master's word, or else by the IODD's. Where neither tells, it may have them.
async fn has_outputs(device: &Device<'_>) -> bool {
    match device.status["output_length"].as_u64() {
        Some(length) => length > 0,
        None => !device
            .iodd()
            .await
            .is_ok_and(|iodd| matches!(iodd.process_data(Direction::Out, &Default::default()), Ok(None))),
    }
}

/// `None` if the master cannot do this on this port.
async fn optional(device: &Device<'_>, command: &str) -> Result<Option<Json>> {
    match device.run(command, json!({})).await {
        Err(error) if matches!(error.code, Code::NotSupported | Code::ValueInvalid | Code::NotApplicable) => Ok(None),
        answer => answer.map(Some),
    }
}

async fn io_link(device: &Device<'_>, direction: Direction, answer: &Json, is_valid: bool) -> Result<Json> {
    let (format, data) = (device.call.format()?, octets_of(answer));
    let value = match format {
        Format::Iodd if !data.is_empty() => match plan(device, direction).await? {
            Some(plan) => values::decode(&plan, &data)?,
            None => return Ok(Json::Null),
        },
        Format::Iodd => json!({}),
        Format::ByteArray => json!(data),
    };
    Ok(json!({"valid": is_valid, "value": value}))
}

async fn inputs(device: &Device<'_>) -> Result<Json> {
    let input = device.run("read_input", json!({})).await?;
    let level = input["hex"].as_str().filter(|_| device.state() == "di").map(|level| level == "01");
    let mut answer = json!({"cqValue": level, "iqValue": input["pin2"]});
    if device.state() == "operate" && input["hex"] != "" {
        answer["ioLink"] = io_link(device, Direction::In, &input, !input["hex"].is_null()).await?;
    }
    Ok(without_nulls(answer))
}

async fn outputs(device: &Device<'_>) -> Result<Json> {
    let mut answer = json!({"iqValue": optional(device, "read_pin2_output").await?.map(|mut pin| pin["on"].take())});
    if device.state() == "do" {
        let output = match optional(device, "read_output").await? {
            Some(output) => output,
            None => device.run("read_input", json!({})).await?,
        };
        answer["cqValue"] = json!(output["hex"].as_str().map(|level| level.starts_with("01")));
    } else if device.state() == "operate" && has_outputs(device).await {
        // Some masters have no outputs to show before the first are written.
        let output = optional(device, "read_output").await?;
        let is_valid = output.is_some() && device.status["outputs_valid"] != false;
        answer["ioLink"] = io_link(device, Direction::Out, &output.unwrap_or_default(), is_valid).await?;
    }
    Ok(without_nulls(answer))
}

fn demand_data(device: &Device<'_>) -> Result<()> {
    device.call.format()?;
    if matches!(device.state(), "di" | "do") { Ok(()) } else { device.demand_device(true) }
}

pub async fn both(device: &Device<'_>) -> Result<Json> {
    demand_data(device)?;
    let filled = |side: Json| (side != json!({})).then_some(side);
    Ok(without_nulls(json!({"getData": filled(inputs(device).await?), "setData": filled(outputs(device).await?)})))
}

pub async fn one(device: &Device<'_>, side: Side) -> Result<Json> {
    demand_data(device)?;
    if side == Side::Get {
        return inputs(device).await;
    }
    Some(outputs(device).await?).filter(|outputs| *outputs != json!({})).ok_or_else(no_outputs)
}

fn no_outputs() -> super::error::Error {
    Code::NoOutputs.because("there is nothing to set on this port")
}

async fn output_command(device: &Device<'_>, given: &Json) -> Result<(&'static str, Json)> {
    let fields = Fields::of(given, &["valid", "value"])?;
    let is_valid = needed("valid", fields.boolean("valid")?)?;
    device.demand_device(true)?;
    if !has_outputs(device).await {
        return Err(no_outputs());
    }
    if !is_valid {
        return Ok(("release_output", json!({})));
    }
    let args = match fields.required("value")? {
        Json::Array(octets) => json!({"hex": values::hex_of(octets, LONGEST)?}),
        value => {
            let plan = plan(device, Direction::Out).await?.ok_or_else(no_outputs)?;
            json!({"values": values::for_command(&plan, value)?})
        }
    };
    Ok(("write_output", args))
}

/// Nothing is written unless every part suits the port.
pub async fn write(device: &Device<'_>) -> Result<Json> {
    let body = device.call.json().await?;
    // The description's own examples spell it both ways.
    let fields = Fields::some_of(&body, &["ioLink", "iolink", "cqValue", "iqValue"])?;
    let mut commands = Vec::new();
    if let Some(given) = fields.get("ioLink").or(fields.get("iolink")) {
        commands.push(output_command(device, given).await?);
    }
    if let Some(level) = fields.boolean("cqValue")? {
        if device.state() != "do" {
            return Err(Code::Pin4NoOutput.because("set the port's mode first"));
        }
        commands.push(("write_output", json!({"hex": if level { "01" } else { "00" }})));
    }
    if let Some(level) = fields.boolean("iqValue")? {
        let no_output = || Code::Pin2NoOutput.because("set the port's iqConfiguration first");
        optional(device, "read_pin2_output").await?.ok_or_else(no_output)?;
        commands.push(("write_pin2", json!({"on": level})));
    }
    for (name, args) in commands {
        if device.run(name, args).await?["invalidated"] == false {
            return Err(Code::NotSupported.because("this master cannot mark outputs as invalid; they stay as they are"));
        }
    }
    Ok(Json::Null)
}
