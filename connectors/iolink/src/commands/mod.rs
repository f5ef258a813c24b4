//! The commands that every master takes: the services of the SMI.

mod editor;
mod parameters;

use std::{sync::Arc, time::Duration};

use fieldtap_api::{Master, MasterResult, PortConfig, PortStatus, Request, Sample};
use fieldtap_iodd::{Direction, Iodd, Plan, Revision, Settings};
use fieldtap_model::{
    Access::{self, Configuration, Output, Parameter, Read},
    Command, CommandError, CommandResult, CommandSpec, Port, Span, hex,
};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::describe::read_conditions;

const fn spec(name: &'static str, access: Access, summary: &'static str) -> CommandSpec {
    CommandSpec::new(name, access, summary)
}

pub const STANDARD: &[CommandSpec] = &[
    spec("identify_master", Read, "Gives the master's identity and its ports."),
    spec("port_status", Read, "Gives the state of the port and the ids of its device."),
    spec("port_configuration", Read, "Gives what `configure_port` sets."),
    spec(
        "configure_port",
        Configuration,
        "Sets any of `mode` (`disabled`, `di`, `do`, `iolink`), `validation` (`none`, `compatible_v10`, \
         `compatible_v11`, `backup_restore`, `restore`), `vendor_id`, `device_id`, `cycle_time_us` and `pin2`.",
    ),
    spec("port_power", Configuration, "Switches the port's supply: `on`, or `off_for` a time of up to 10 s."),
    spec("read_parameter", Read, "Reads by `index` or by the IODD's `name`, and `subindex`."),
    spec("write_parameter", Parameter, "Writes `hex`, or a `value` in engineering units, to an `index` or `name`."),
    spec("read_parameters", Read, "Reads a list of `parameters`, with no other request between them."),
    spec(
        "write_parameters",
        Parameter,
        "Writes a list of `parameters` in order, up to the first that fails. `block: true` has the device check them \
         as a whole.",
    ),
    spec("describe_parameters", Read, "Gives the IODD's menus as the device is set now, with types, units and ranges."),
    spec("diagnose", Read, "Gives the device's `status` and its pending `events`, in words."),
    spec("backup_data_storage", Read, "Gives the parameters that the master keeps for the port, as `hex`."),
    spec("restore_data_storage", Parameter, "Gives the master the `hex` of a backup."),
    spec("read_input", Read, "Gives the newest input data as `hex`, and the level of `pin2`."),
    spec("read_output", Read, "Gives the output data as `hex`, and as `values` where the IODD describes it."),
    spec("write_output", Output, "Sets the outputs to `hex`, or changes some `values`. A DO port takes `00` or `01`."),
    spec("release_output", Output, "Gives up the outputs, and marks them invalid where the master can."),
    spec("read_pin2_output", Read, "Gives the level to which pin 2 is driven."),
    spec("write_pin2", Output, "Drives pin 2: `on`."),
];

const LONGEST_POWER_OFF: Duration = Duration::from_secs(10);

pub fn is_output(command: &Command) -> bool {
    STANDARD.iter().any(|spec| spec.name == command.name && spec.access == Output)
}

/// Whether it holds for whatever device is on the port. Configuring a port restarts its device, and what the caller
/// sends next must not fall victim to that.
pub fn is_for_port(command: &Command) -> bool {
    const NAMES: [&str; 6] = [
        "identify_master",
        "port_configuration",
        "configure_port",
        "port_power",
        "backup_data_storage",
        "restore_data_storage",
    ];
    NAMES.contains(&command.name.as_str())
}

pub fn busy() -> CommandError {
    CommandError::unavailable("too many requests are waiting for this port; try again later")
}

fn invalid(error: impl ToString) -> CommandError {
    CommandError::invalid(error.to_string())
}

/// A request in a queue. If it is dropped there, its caller learns that nothing was sent.
pub struct Pending(Option<Request>);

impl Pending {
    pub fn new(request: Request) -> Self {
        Self(Some(request))
    }

    /// `None` if the caller has given up.
    pub fn start(&mut self) -> Option<Request> {
        self.0.take().filter(|request| !request.reply.is_closed())
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        if let Some(request) = self.0.take() {
            request.answer(Err(CommandError::unavailable("the device went away before the command's turn")));
        }
    }
}

pub async fn on_master(master: &dyn Master, command: &Command) -> CommandResult {
    if command.name == "identify_master" {
        let mut answer = json!(master.info().identity);
        answer["ports"] = json!(master.info().ports);
        return Ok(answer);
    }
    if STANDARD.iter().any(|spec| spec.name == command.name) {
        return Err(invalid(format!("{} is for the device on a port, not for the master", command.name)));
    }
    master.service(None, command).await
}

/// A port as it was when a command arrived.
pub struct Target {
    pub master: Arc<dyn Master>,
    pub port: Port,
    pub status: Option<PortStatus>,
    pub iodd: Option<Arc<Iodd>>,
    pub sample: Option<Sample>,
    pub revision: Option<Revision>,
    /// Those with which the driver was started.
    pub settings: Settings,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Data {
    hex: Option<String>,
    values: Option<Json>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Backup {
    hex: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Switch {
    on: Option<bool>,
    off_for: Option<Span>,
}

impl Target {
    pub async fn run(&self, command: &Command) -> CommandResult {
        let (master, port) = (&*self.master, self.port);
        let done = |result: MasterResult<()>| result.map(|()| json!({}));
        match command.name.as_str() {
            "identify_master" => on_master(master, command).await,
            "port_status" => Ok(self.port_status()),
            "port_configuration" => Ok(json!(master.port_config(port).await?)),
            "configure_port" => match command.parse::<PortConfig>()? {
                change if change == PortConfig::default() => {
                    Err(invalid("configure_port needs a setting, such as mode"))
                }
                change => done(master.configure_port(port, &change).await),
            },
            "port_power" => done(self.port_power(command.parse()?).await),
            "read_parameter" => self.read_parameter(&command.parse()?).await,
            "write_parameter" => self.write_parameter(&command.parse()?).await,
            "read_parameters" => self.read_parameters(&command.parse()?).await,
            "write_parameters" => self.write_parameters(&command.parse()?).await,
            "describe_parameters" => self.describe_parameters().await,
            "diagnose" => self.diagnose().await,
            "backup_data_storage" => Ok(json!({"hex": hex::encode(&master.read_data_storage(port).await?)})),
            "restore_data_storage" => {
                let data = hex::decode(&command.parse::<Backup>()?.hex).map_err(invalid)?;
                done(master.write_data_storage(port, &data).await)
            }
            "read_input" => self.read_input(),
            "read_output" => self.read_output().await,
            "write_output" => self.write_output(command.parse()?).await,
            "release_output" => match master.invalidate_output(port).await {
                Err(error) if error.kind == fieldtap_model::ErrorKind::Unsupported => Ok(json!({"invalidated": false})),
                result => result.map(|()| json!({"invalidated": true})),
            },
            "read_pin2_output" => Ok(json!({"on": master.read_pin2_output(port).await?})),
            "write_pin2" => match command.parse()? {
                Switch { on: Some(on), off_for: None } => done(master.write_pin2(port, on).await),
                _ => Err(invalid("write_pin2 needs on")),
            },
            _ => master.service(Some(port), command).await,
        }
    }

    fn port_status(&self) -> Json {
        let mut status = match &self.status {
            None => json!({"state": "unknown"}),
            Some(PortStatus::Disabled) => json!({"state": "disabled"}),
            Some(PortStatus::DigitalInput) => json!({"state": "di"}),
            Some(PortStatus::DigitalOutput) => json!({"state": "do"}),
            Some(PortStatus::NoDevice) => json!({"state": "no_device"}),
            Some(PortStatus::Fault(reason)) => json!({"state": "fault", "reason": reason}),
            Some(PortStatus::Operating(device)) => {
                let revision = device
                    .revision
                    .or(self.revision)
                    .map(|revision| if revision == Revision::V1_0 { "1.0" } else { "1.1" });
                json!({"state": "operate", "vendor_id": device.vendor_id, "device_id": device.device_id, "revision": revision})
            }
        };
        if let (Some(status), Json::Object(details)) =
            (status.as_object_mut(), json!(self.master.port_details(self.port)))
        {
            status.extend(details);
        }
        status
    }

    async fn port_power(&self, switch: Switch) -> MasterResult<()> {
        match switch {
            Switch { on: Some(on), off_for: None } => self.master.set_port_power(self.port, on).await,
            Switch { on: None, off_for: Some(Span(time)) } if time <= LONGEST_POWER_OFF => {
                self.master.set_port_power(self.port, false).await?;
                tokio::time::sleep(time).await;
                self.master.set_port_power(self.port, true).await
            }
            _ => Err(invalid("port_power needs either on, or off_for of up to 10 s")),
        }
    }

    fn read_input(&self) -> CommandResult {
        let sample = self.sample.as_ref().ok_or_else(|| CommandError::unavailable("this port has no input data"))?;
        let iodd = self.iodd.as_ref().filter(|_| self.master.info().padded);
        let length = iodd.and_then(|iodd| iodd.process_data(Direction::In, &self.settings).ok());
        let length = length.map_or(usize::MAX, |plan| plan.map_or(0, |plan| plan.length()));
        let hex = sample.data.as_ref().ok().map(|data| hex::encode(data.get(..length).unwrap_or(data)));
        Ok(json!({"time": sample.time, "hex": hex, "quality": sample.data.as_ref().err(), "pin2": sample.pin2}))
    }

    async fn output_plan(&self) -> MasterResult<Option<Plan>> {
        let Some(iodd) = &self.iodd else { return Ok(None) };
        let settings = read_conditions(&*self.master, self.port, iodd, iodd.process_data_conditions()).await?;
        iodd.process_data(Direction::Out, &settings).map_err(invalid)
    }

    async fn current_output(&self, plan: Option<&Plan>) -> MasterResult<Vec<u8>> {
        let mut data = self.master.read_output(self.port).await?;
        if let Some(plan) = plan.filter(|_| self.master.info().padded) {
            data.truncate(plan.length());
        }
        Ok(data)
    }

    async fn read_output(&self) -> CommandResult {
        let plan = self.output_plan().await.ok().flatten();
        let data = self.current_output(plan.as_ref()).await?;
        let values = plan.and_then(|plan| parameters::decoded(&plan, &data).ok());
        Ok(json!({"hex": hex::encode(&data), "values": values}))
    }

    async fn write_output(&self, data: Data) -> CommandResult {
        let data = match data {
            Data { hex: Some(text), values: None } => hex::decode(&text).map_err(invalid)?,
            Data { hex: None, values: Some(values) } => {
                let plan =
                    self.output_plan().await?.ok_or_else(|| invalid("no IODD describes outputs here; use hex"))?;
                // Outputs that are left out keep their state, so it must be known.
                let is_partial = values.as_object().is_some_and(|given| given.len() < plan.signals().len());
                let current = if is_partial { self.current_output(Some(&plan)).await? } else { vec![0; plan.length()] };
                plan.encode(&values, &current).map_err(invalid)?
            }
            _ => return Err(invalid("write_output needs either hex or values")),
        };
        match (&self.status, &data[..]) {
            (Some(PortStatus::DigitalOutput), [0 | 1]) => {}
            (Some(PortStatus::DigitalOutput), _) => return Err(invalid("a port in DO mode takes 00 or 01")),
            (_, data) if !(1..=32).contains(&data.len()) => return Err(invalid("outputs have 1 to 32 bytes")),
            _ => {}
        }
        self.master.write_output(self.port, &data).await?;
        Ok(json!({"hex": hex::encode(&data)}))
    }
}
