//! Any device, whose signals are the data items of its GSDML.

use std::{sync::Arc, time::Instant};

use async_trait::async_trait;
use fieldtap_api::{Connector, Context, LinkError, Request, Sink};
use fieldtap_model::{
    Access::{Output, Read},
    Column, Command, CommandError, CommandResult, CommandSpec, DeviceKey, DeviceMeta, Entry, Layout, Reading,
    SignalMeta, State, Status, Timestamp, UniqueNames, Value, hex, snake_case,
};
use serde::Deserialize;
use serde_json::json;
use tokio::task::JoinSet;

use crate::{
    Device,
    config::Wrong,
    gsdml::Submodule,
    machine::exchange::{Inputs, UNAVAILABLE},
    sensor::{self, Meaning},
    session::{
        Absence, Session,
        services::{self, Nothing},
    },
    wire::Place,
};

const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("read_input", Read, "Gives the newest inputs of a `slot` and `subslot` as `hex`."),
    CommandSpec::new(
        "read_output",
        Read,
        "Gives the outputs of a `slot` and `subslot` as `hex`, and if they are `valid`.",
    ),
    CommandSpec::new("write_output", Output, "Sets the outputs of a `slot` and `subslot` to `hex`."),
    CommandSpec::new("release_output", Output, "Gives up all outputs, and marks them invalid."),
];

pub struct Generic {
    device: Arc<Device>,
    plan: Vec<Submodule>,
}

impl Generic {
    pub fn new(device: Arc<Device>) -> Result<Self, Wrong> {
        let plan = device.plan(&device.selection)?;
        if device.is_controller() && plan.iter().all(|it| it.kind.inputs.is_empty() && it.kind.outputs.is_empty()) {
            let offers = device.access_point().into_iter().flat_map(|it| &it.offers);
            let names: Vec<_> = offers.map(|offer| &offer.part.names.name).collect();
            return Err(("slots", format!("choose modules, as in slots.1.module = \"NAME\"; the GSDML has {names:?}")));
        }
        Ok(Self { device, plan })
    }
}

#[async_trait]
impl Connector for Generic {
    fn commands(&self) -> Vec<CommandSpec> {
        [COMMANDS, &services::ALL].concat()
    }

    async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
        sensor::run(&self.device, &self.plan, context, |session, key, context| Ok(Items::start(session, key, context)))
            .await
    }
}

struct Items {
    session: Arc<Session>,
    sink: Arc<dyn Sink>,
    layout: Arc<Layout>,
    health: Vec<Value>,
    newest: Option<(Timestamp, Inputs)>,
    /// The last reading's values, and when the next is due.
    recorded: Vec<Value>,
    due: Instant,
}

impl Items {
    fn start(session: &Arc<Session>, key: &DeviceKey, context: &Context) -> Self {
        let (mut signals, mut notes, mut has_data) =
            (Vec::new(), session.notes.clone(), session.device.is_controller());
        for Submodule { place, kind, .. } in &session.submodules {
            let subslot = if place.subslot == 1 { String::new() } else { format!("_{}", place.subslot) };
            for (title, value_type) in kind.inputs.iter().flat_map(|item| item.signals()) {
                let name = snake_case(&format!("slot{}{subslot} {title}", place.slot));
                signals.push((name, SignalMeta::new(title, value_type, None)));
            }
            match session.absence(*place) {
                Some(Absence::Fault(reason)) => notes.push(reason),
                _ => has_data |= !kind.inputs.is_empty(),
            }
        }
        let health = session.health_signals();
        let unknown = vec![Value::missing(UNAVAILABLE); health.len()];
        let identity = session.identity.clone();
        let mut meta = DeviceMeta { identity, driver: Some("gsdml".to_owned()), notes, ..DeviceMeta::default() };
        let (mut names, mut columns) = (UniqueNames::default(), Vec::new());
        for (name, signal) in signals.into_iter().chain(health) {
            let name = names.claim(&name);
            columns.push(Column { name: name.clone(), unit: signal.unit.clone() });
            meta.signals.insert(name, signal);
        }
        let layout = Arc::new(Layout { device: key.clone(), source: Layout::source_of(&meta.identity), columns });
        let unserved = || Status::new(State::Fault, "the device serves no inputs to an observer");
        let (status, time) = (if has_data { Status::ONLINE } else { unserved() }, Timestamp::now());
        context.sink.submit(&mut vec![Entry::meta(time, key, meta), Entry::status(time, key, status)]);
        let (session, sink) = (session.clone(), context.sink.clone());
        Self { session, sink, layout, health: unknown, newest: None, recorded: Vec::new(), due: Instant::now() }
    }

    fn values(&self, inputs: &Inputs) -> Vec<Value> {
        let mut values = Vec::with_capacity(self.layout.columns.len());
        for (number, submodule) in self.session.submodules.iter().enumerate() {
            let mut rest =
                if self.session.absence(submodule.place).is_some() { Err(UNAVAILABLE) } else { inputs.get(number) };
            for item in &submodule.kind.inputs {
                let data = rest.as_mut().map_err(|quality| *quality);
                item.decode(data.and_then(|data| data.split_off(..item.length).ok_or(UNAVAILABLE)), &mut values);
            }
        }
        values
    }

    fn read_input(&self, command: &mut Command) -> CommandResult {
        let (number, Nothing {}) = (submodule(&self.session, command)?, command.parse()?);
        let (time, inputs) =
            self.newest.as_ref().ok_or_else(|| CommandError::unavailable("no inputs have come yet"))?;
        Ok(json!({"time": time, "hex": inputs.get(number).ok().map(hex::encode), "quality": inputs.get(number).err()}))
    }
}

fn submodule(session: &Session, command: &mut Command) -> Result<usize, CommandError> {
    let is_named = command.args.contains_key("slot");
    let place = session.take_place(command, Place::DEVICE)?;
    let unknown = || CommandError::invalid(format!("{} needs a `slot` that list_modules shows", command.name));
    session.find(place.slot, place.subslot).filter(|_| is_named).ok_or_else(unknown)
}

async fn outputs(session: &Session, mut command: Command) -> CommandResult {
    #[derive(Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Data {
        hex: String,
    }
    if command.name == "release_output" {
        let Nothing {} = command.parse()?;
        for number in (0..session.submodules.len()).filter(|number| session.own_output(*number).is_some()) {
            session.set_output(number, None).await?;
        }
        return Ok(json!({"invalidated": session.device.is_controller()}));
    }
    let number = submodule(session, &mut command)?;
    if command.name == "read_output" {
        let Nothing {} = command.parse()?;
        return session
            .read_output(number)
            .await
            .map(|(data, valid)| json!({"hex": hex::encode(&data), "valid": valid}));
    }
    let (data, length) =
        (services::bytes(&command.parse::<Data>()?.hex)?, session.submodules[number].kind.output_length());
    session.must_own()?;
    if data.len() != length || length == 0 {
        return Err(CommandError::invalid(format!("the device expects {length} bytes there, not {}", data.len())));
    }
    session.set_output(number, Some(&data)).await.map(|()| json!({"hex": hex::encode(&data)}))
}

impl Meaning for Items {
    fn on_inputs(&mut self, time: Timestamp, inputs: Inputs) {
        let (now, device) = (Instant::now(), &self.session.device);
        let is_due = now >= self.due || !device.is_controller();
        if is_due || self.newest.as_ref().is_none_or(|(_, last)| *last != inputs) {
            let mut values = self.values(&inputs);
            let stands_out = |(new, old): (&Value, &Value)| {
                new.quality() != old.quality() || (matches!(new, Value::Bool(_)) && new != old)
            };
            if is_due || values.iter().zip(&self.recorded).any(stands_out) {
                self.recorded.clone_from(&values);
                values.extend(self.health.iter().cloned());
                let reading = (!values.is_empty()).then(|| Reading { layout: self.layout.clone(), values });
                self.sink.submit(&mut reading.map(|reading| Entry::reading(time, reading)).into_iter().collect());
            }
        }
        if is_due {
            // Each interval starts where the last ended, so that the readings do not drift.
            self.due = (self.due + device.interval).max(now);
        }
        self.newest = Some((time, inputs));
    }

    fn on_health(&mut self, values: Vec<Value>) {
        self.health = values;
    }

    fn on_request(&mut self, mut request: Request, commands: &mut JoinSet<()>) -> Option<Request> {
        match request.command.name.as_str() {
            _ if request.reply.is_closed() => {}
            "read_input" => {
                let result = self.read_input(&mut request.command);
                request.answer(result);
            }
            "read_output" | "write_output" | "release_output" => {
                let session = self.session.clone();
                commands.spawn(async move {
                    let result = outputs(&session, request.command.clone()).await;
                    request.answer(result);
                });
            }
            _ => return Some(request),
        }
        None
    }
}
