//! Parameters, by index or by the IODD's names and units.

use fieldtap_api::MasterResult;
use fieldtap_iodd::{Iodd, Plan, Rights, Variable};
use fieldtap_model::{Command, CommandError, CommandResult, hex};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use super::{Target, invalid};
use crate::describe::read_conditions;

const MAX_LENGTH: usize = 232;
const MAX_BATCH: usize = 256;
const SYSTEM_COMMAND: u16 = 2;
const DOWNLOAD_START: u8 = 3;
/// Ends a download, and has the master's data storage take the new parameters.
const DOWNLOAD_STORE: u8 = 5;
const DOWNLOAD_BREAK: u8 = 6;

#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Parameter {
    index: Option<u16>,
    name: Option<String>,
    #[serde(default)]
    subindex: u8,
    hex: Option<String>,
    value: Option<Json>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Batch {
    parameters: Vec<Parameter>,
    #[serde(default)]
    block: bool,
}

impl Batch {
    fn checked(&self) -> MasterResult<&[Parameter]> {
        if !(1..=MAX_BATCH).contains(&self.parameters.len()) {
            return Err(invalid(format!("a batch has 1 to {MAX_BATCH} parameters")));
        }
        Ok(&self.parameters)
    }
}

struct Write {
    index: u16,
    subindex: u8,
    data: Vec<u8>,
}

/// A simple type gives a bare value, a record or array an object by name.
pub fn decoded(plan: &Plan, data: &[u8]) -> MasterResult<Json> {
    let mut values = Vec::new();
    plan.decode(data, &mut values).map_err(invalid)?;
    if plan.is_simple() {
        return Ok(json!(values.first()));
    }
    let named = plan.signals().iter().zip(values).map(|((name, _), value)| (name.clone(), json!(value)));
    Ok(named.collect::<Map<_, _>>().into())
}

impl Target {
    /// The index, and its variable if the IODD has one.
    fn resolve(&self, parameter: &Parameter) -> MasterResult<(u16, Option<(&Iodd, &Variable)>)> {
        match (parameter.index, &parameter.name, self.iodd.as_deref()) {
            (Some(index), None, iodd) => {
                Ok((index, iodd.and_then(|iodd| Some((iodd, iodd.variables.iter().rfind(|v| v.index == index)?)))))
            }
            (None, Some(name), Some(iodd)) => {
                let variable = iodd.variable(name).map_err(invalid)?;
                Ok((variable.index, Some((iodd, variable))))
            }
            (None, Some(_), None) => {
                Err(invalid("this device has no IODD, so its parameters have no names; use index"))
            }
            _ => Err(invalid("a parameter needs either index or name")),
        }
    }

    /// Whether a command may change what the process data means.
    pub fn may_change_settings(&self, command: &Command) -> bool {
        let Some(iodd) = &self.iodd else { return false };
        let conditions = iodd.process_data_conditions();
        let touches = |parameter: &Parameter| {
            self.resolve(parameter).is_ok_and(|(index, known)| {
                index == SYSTEM_COMMAND || known.is_some_and(|(_, v)| conditions.iter().any(|c| c.variable == v.id))
            })
        };
        !conditions.is_empty()
            && match command.name.as_str() {
                "write_parameter" => command.parse().is_ok_and(|parameter| touches(&parameter)),
                "write_parameters" => command.parse::<Batch>().is_ok_and(|batch| batch.parameters.iter().any(touches)),
                name => name == "restore_data_storage",
            }
    }

    async fn plan(&self, iodd: &Iodd, variable: &Variable, subindex: u8) -> MasterResult<Plan> {
        let settings = read_conditions(&*self.master, self.port, iodd, iodd.variable_conditions(variable)).await?;
        iodd.parameter(variable, subindex, &settings).map_err(invalid)
    }

    /// Adds what a device's error code means.
    fn explained(&self, mut error: CommandError) -> CommandError {
        let text = error.iolink_error.and_then(|code| match &self.iodd {
            Some(iodd) => iodd.error_text(code),
            None => fieldtap_iodd::standard_error_text(code),
        });
        if let Some(text) = text {
            error.message = format!("{}: {text}", error.message);
        }
        error
    }

    pub(super) async fn read(&self, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
        self.master.read_parameter(self.port, index, subindex).await.map_err(|error| self.explained(error))
    }

    async fn write(&self, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
        self.master.write_parameter(self.port, index, subindex, data).await.map_err(|error| self.explained(error))
    }

    pub(super) async fn read_parameter(&self, parameter: &Parameter) -> CommandResult {
        let (index, known) = self.resolve(parameter)?;
        let data = self.read(index, parameter.subindex).await?;
        let mut answer = json!({"index": index, "subindex": parameter.subindex, "hex": hex::encode(&data)});
        let Some((iodd, variable)) = known.filter(|_| parameter.name.is_some()) else { return Ok(answer) };
        let plan = self.plan(iodd, variable, parameter.subindex).await?;
        answer["name"] = json!(variable.name);
        answer["value"] = decoded(&plan, &data)?;
        if let ([(_, meta)], true) = (plan.signals(), plan.is_simple()) {
            let label = meta.states.iter().find(|(value, _)| value.parse().is_ok_and(|v: Json| v == answer["value"]));
            answer["label"] = json!(label.map(|(_, label)| label));
            answer["unit"] = json!(meta.unit);
        } else {
            let units =
                plan.signals().iter().filter_map(|(name, meta)| Some((name.clone(), json!(meta.unit.as_ref()?))));
            answer["units"] = units.collect::<Map<_, _>>().into();
        }
        Ok(answer)
    }

    pub(super) async fn read_parameters(&self, batch: &Batch) -> CommandResult {
        let mut results = Vec::new();
        for parameter in batch.checked()? {
            results.push(self.read_parameter(parameter).await.unwrap_or_else(|error| json!({"error": error})));
        }
        Ok(json!({"parameters": results}))
    }

    /// Checks and encodes a write. It may read from the device, and writes nothing.
    async fn prepare(&self, parameter: &Parameter) -> MasterResult<Write> {
        let (index, known) = self.resolve(parameter)?;
        let subindex = parameter.subindex;
        let data = match (&parameter.hex, &parameter.value, known) {
            (Some(text), None, _) => hex::decode(text).map_err(invalid)?,
            (None, Some(_), Some((_, variable))) if variable.rights == Rights::Read => {
                return Err(invalid(format!("{} can only be read", variable.name)));
            }
            (None, Some(value), Some((iodd, variable))) => {
                let plan = self.plan(iodd, variable, subindex).await?;
                // Items that are left out keep their value.
                let is_partial = value.as_object().is_some_and(|given| given.len() < plan.signals().len());
                let current = if is_partial { self.read(index, subindex).await? } else { vec![0; plan.length()] };
                plan.encode(value, &current).map_err(invalid)?
            }
            (None, Some(_), None) => return Err(invalid(format!("no IODD describes index {index}; use hex"))),
            _ => return Err(invalid("a write needs either hex or value")),
        };
        if !(1..=MAX_LENGTH).contains(&data.len()) {
            return Err(invalid(format!("a parameter has 1 to {MAX_LENGTH} bytes")));
        }
        Ok(Write { index, subindex, data })
    }

    pub(super) async fn write_parameter(&self, parameter: &Parameter) -> CommandResult {
        let write = self.prepare(parameter).await?;
        self.write(write.index, write.subindex, &write.data).await?;
        Ok(write.answer())
    }

    /// Nothing is written unless every parameter passes the checks.
    pub(super) async fn write_parameters(&self, batch: &Batch) -> CommandResult {
        let mut writes: Vec<Write> = Vec::new();
        for parameter in batch.checked()? {
            self.check_independent(parameter, &writes)?;
            writes.push(self.prepare(parameter).await?);
        }
        if batch.block {
            self.write(SYSTEM_COMMAND, 0, &[DOWNLOAD_START]).await?;
        }
        for (done, write) in writes.iter().enumerate() {
            if let Err(error) = self.write(write.index, write.subindex, &write.data).await {
                let undone = batch.block && self.write(SYSTEM_COMMAND, 0, &[DOWNLOAD_BREAK]).await.is_ok();
                let rest = if undone {
                    "the block was discarded".to_owned()
                } else {
                    format!("{done} before it were written")
                };
                return Err(CommandError { message: format!("index {}: {error}; {rest}", write.index), ..error });
            }
        }
        if batch.block {
            self.write(SYSTEM_COMMAND, 0, &[DOWNLOAD_STORE]).await?;
        }
        Ok(json!({"parameters": writes.iter().map(Write::answer).collect::<Vec<_>>()}))
    }

    /// A value is encoded with the device's present state, so an earlier write of the batch must not change that.
    fn check_independent(&self, parameter: &Parameter, earlier: &[Write]) -> MasterResult<()> {
        let (index, Some((iodd, variable))) = self.resolve(parameter)? else { return Ok(()) };
        let Some(value) = &parameter.value else { return Ok(()) };
        let conditions = iodd.variable_conditions(variable);
        let mut needed = conditions.iter().filter_map(|c| Some(iodd.variable(&c.variable).ok()?.index));
        let written = |index| earlier.iter().any(|write| write.index == index);
        if needed.any(written) || (value.is_object() && written(index)) {
            let name = &variable.name;
            return Err(invalid(format!(
                "{name} depends on an earlier write of this batch; send it in a batch of its own"
            )));
        }
        Ok(())
    }
}

impl Write {
    fn answer(&self) -> Json {
        json!({"index": self.index, "subindex": self.subindex, "hex": hex::encode(&self.data)})
    }
}
