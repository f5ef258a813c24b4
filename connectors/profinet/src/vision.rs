//! ifm's O2D5 and O2I5: slots 1 to 13 carry the command word protocol (their manual, 5.2).

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use fieldtap_api::{Connector, Context, LinkError, Request, Sink};
use fieldtap_model::{CommandSpec, DeviceKey, Entry, State, Status, Timestamp, Value};
use fieldtap_vision::fieldbus;
use tokio::task::JoinSet;

use crate::{
    Device,
    config::Wrong,
    gsdml::Submodule,
    machine::exchange::Inputs,
    sensor::{self, Meaning},
    session::{Absence, Session, services},
};

const STATUS: u16 = 1;
const RESPONSE: u16 = 2;
const COMMAND: u16 = 13;
/// The sensor's limit for each direction (5.2.1).
const LONGEST_DATA: usize = 1024;
/// Inputs that are invalid for less are a start-up, and no fault.
const INVALID_FOR: Duration = Duration::from_secs(1);

pub struct Vision {
    device: Arc<Device>,
    plan: Vec<Submodule>,
    sensor: fieldbus::Sensor,
}

impl Vision {
    pub fn new(device: Arc<Device>, sensor: fieldbus::Sensor) -> Result<Self, Wrong> {
        let mut selection = device.selection.clone();
        for slot in [STATUS, RESPONSE, COMMAND] {
            selection.entry(slot).or_default();
        }
        let plan = device.plan(&selection)?;
        match plan.iter().map(|it| it.kind.input_length()).sum() {
            ..=LONGEST_DATA => Ok(Self { device, plan, sensor }),
            sum => {
                Err(("slots", format!("these modules have {sum} bytes, and the sensor sends at most {LONGEST_DATA}")))
            }
        }
    }
}

/// The submodule in a slot that the sensor cannot do without.
fn needed(session: &Session, slot: u16) -> Result<usize, LinkError> {
    let has_data = |number: &usize| slot == COMMAND || session.submodules[*number].kind.input_length() > 0;
    let missing = || LinkError(format!("the sensor serves no data in slot {slot}; is a controller connected to it?"));
    let number = session.find(slot, 1).filter(has_data).ok_or_else(missing)?;
    match session.absence(session.submodules[number].place) {
        Some(Absence::Fault(reason)) => Err(LinkError(reason)),
        _ => Ok(number),
    }
}

#[async_trait]
impl Connector for Vision {
    fn commands(&self) -> Vec<CommandSpec> {
        [fieldbus::COMMANDS, &services::ALL].concat()
    }

    async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
        let run = sensor::run(&self.device, &self.plan, context, |session, key, context| {
            needed(session, STATUS).and(needed(session, RESPONSE))?;
            let may_write = context.site.allow_writes && self.device.is_controller();
            let command = may_write.then(|| needed(session, COMMAND)).transpose()?;
            let setup = fieldbus::Setup {
                connector: context.site.name.clone(),
                sink: context.sink.clone(),
                identity: session.identity.clone(),
                notes: session.notes.clone(),
                outputs: command.map(|number| session.submodules[number].kind.output_length()),
            };
            Ok(Slots {
                inner: fieldbus::Session::start(&self.sensor, setup, Instant::now()),
                sink: context.sink.clone(),
                inputs: (STATUS..COMMAND).map(|slot| session.find(slot, 1)).collect(),
                command,
                sent: Vec::new(),
                key: key.clone(),
                valid_at: Instant::now(),
                is_faulty: false,
                dropped: Vec::new(),
            })
        });
        run.await
    }
}

struct Slots {
    inner: fieldbus::Session,
    sink: Arc<dyn Sink>,
    /// The submodules of slots 1 to 12, and that of slot 13 if it is driven.
    inputs: Vec<Option<usize>>,
    command: Option<usize>,
    sent: Vec<u8>,
    key: DeviceKey,
    valid_at: Instant,
    is_faulty: bool,
    dropped: Vec<Value>,
}

impl Meaning for Slots {
    fn on_inputs(&mut self, time: Timestamp, inputs: Inputs) {
        let data = |number: &Option<usize>| number.and_then(|number| inputs.get(number).ok()).unwrap_or_default();
        let slots: Vec<&[u8]> = self.inputs.iter().map(data).collect();
        let now = Instant::now();
        if slots[..2].iter().all(|slot| !slot.is_empty()) {
            self.valid_at = now;
        }
        let is_faulty = now > self.valid_at + INVALID_FOR;
        if std::mem::replace(&mut self.is_faulty, is_faulty) != is_faulty {
            let fault =
                || Status::new(State::Fault, "the sensor marks its inputs as invalid; is its controller running?");
            self.sink.submit(&mut vec![Entry::status(
                time,
                &self.key,
                if is_faulty { fault() } else { Status::ONLINE },
            )]);
        }
        self.inner.on_slots(&slots, time, now);
    }

    // The sensor's signals are the same on every interface, so dropped frames count as problems.
    fn on_health(&mut self, mut values: Vec<Value>) {
        values.truncate(4);
        let before = std::mem::replace(&mut self.dropped, values);
        if !before.is_empty() && before != self.dropped {
            self.sink.problem("foreign, repeated, short or late frames were dropped");
        }
    }

    fn on_tick(&mut self) {
        self.inner.on_tick(Instant::now());
    }

    fn on_request(&mut self, request: Request, _: &mut JoinSet<()>) -> Option<Request> {
        if !fieldbus::COMMANDS.iter().any(|spec| spec.name == request.command.name) {
            return Some(request);
        }
        self.inner.on_request(request, Instant::now());
        None
    }

    fn take_output(&mut self) -> Option<(usize, Vec<u8>)> {
        self.sent = self.inner.output().filter(|output| *output != self.sent)?.to_vec();
        Some((self.command?, self.sent.clone()))
    }
}
