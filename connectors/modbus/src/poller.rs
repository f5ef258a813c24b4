//! The polling cycle: the inputs at each interval, and settings and diagnostics at a slow rate or when in doubt.

use std::{sync::Arc, time::Duration};

use fieldtap_api::{Cadence, LinkError, PortMode, PortStatus, ProcessData, Sample, Update};
use fieldtap_model::{Event, Port, Severity, SignalMeta, Timestamp, Value, ValueType};
use parking_lot::Mutex;
use serde_json::json;
use tokio::time::{Instant, sleep, sleep_until};

use crate::{
    Config,
    config::Access,
    link::{Cause, Failure},
    master::Connection,
    port::{self, PortView},
    registers::{self, DIGITAL_OUTPUTS, Diagnosis, Input, ListedEvent, PORTS, Settings, SinglePort, bit},
};

/// Well under the 10 s for which the master lists a single event.
const LOOK_INTERVAL: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_millis(100);
/// The longest that a poll's readings wait for the names of a new device.
const NAMING_PATIENCE: Duration = Duration::from_millis(250);

pub fn health_signals() -> Vec<(String, SignalMeta)> {
    [("sensor_supply", "Sensor supply US present"), ("auxiliary_supply", "Auxiliary supply UA present")]
        .map(|(name, title)| (name.to_owned(), SignalMeta::new(title, ValueType::Boolean, None)))
        .into()
}

/// The name of each diagnostic flag of a port, what to do about it, and whether it is set.
pub fn flags(diagnosis: &Diagnosis, input: &Input) -> [(&'static str, &'static str, bool); 5] {
    [
        ("short_circuit", "short circuit or overload; check the cable", input.short_circuit),
        ("wrong_device", "not the expected device; check the port's validation", diagnosis.wrong_device),
        ("wrong_cycle_time", "the device cannot keep the cycle time; raise it", diagnosis.wrong_cycle_time),
        ("input_too_long", "the inputs do not fit; raise the process data length", diagnosis.input_too_long),
        ("output_too_long", "the outputs do not fit; raise the process data length", diagnosis.output_too_long),
    ]
}

/// The events and flags that have been reported. It outlasts a connection, so that none is reported twice.
#[derive(Debug, Default)]
pub struct Reported(Mutex<[([ListedEvent; 3], [bool; 5]); PORTS]>);

impl Reported {
    fn news(&self, port: Port, diagnosis: &Diagnosis, input: &Input, time: Timestamp, updates: &mut Vec<Update>) {
        let (events, set) = &mut self.0.lock()[registers::place(port)];
        // Events move within the list as older ones leave it.
        let mut known = std::mem::replace(events, diagnosis.events).map(Some);
        for event in diagnosis.events {
            if known.iter_mut().find_map(|known| known.take_if(|known| *known == event)).is_none() {
                updates.extend(event.decode(time).map(|event| Update::Event(port, event)));
            }
        }
        for ((name, text, active), was) in flags(diagnosis, input).into_iter().zip(set) {
            if std::mem::replace(was, active) != active {
                let severity = if active { Severity::Warning } else { Severity::Info };
                let data = json!({"name": name, "active": active, "text": text});
                updates.push(Update::Notice(Some(port), Event::new("diagnostic", severity, data)));
            }
        }
    }
}

/// All but the data and the pins.
fn condition(input: &Input) -> [bool; 4] {
    [input.connected, input.short_circuit, input.sensor_supply, input.auxiliary_supply]
}

pub struct Poller {
    connection: Arc<Connection>,
    reported: Arc<Reported>,
    access: Access,
    cadence: Cadence,
    look_due: Instant,
    settings: Settings,
    /// As at the last look. A change calls for another.
    conditions: [[bool; 4]; PORTS],
    sampled: [bool; PORTS],
    ports: [PortView; PORTS],
}

impl Poller {
    pub fn new(config: &Config, connection: Arc<Connection>, settings: Settings) -> Self {
        Self {
            connection,
            reported: config.reported.clone(),
            access: config.access,
            cadence: Cadence::new(config.interval.0),
            look_due: Instant::now(),
            settings,
            conditions: Default::default(),
            sampled: Default::default(),
            ports: registers::ports().map(PortView::new),
        }
    }

    pub async fn next(&mut self) -> Result<Vec<Update>, LinkError> {
        let mut updates = Vec::with_capacity(PORTS + 1);
        // Events must be fetched in time, however long the interval is.
        if self.look_due + LOOK_INTERVAL < self.cadence.due() {
            sleep_until(self.look_due).await;
            self.poll_twice(false, &mut updates).await?;
        } else {
            let (_, missed) = self.cadence.tick().await;
            let started = Instant::now();
            self.poll_twice(true, &mut updates).await?;
            updates.push(Update::Polled { duration: started.elapsed(), missed: missed.into() });
        }
        let deadline = self.cadence.due().min(Instant::now() + NAMING_PATIENCE);
        for port in self.ports.iter_mut().filter(|port| port.is_naming()) {
            port.await_names(deadline, &mut updates).await;
        }
        Ok(updates)
    }

    /// One bad reply is not yet an outage.
    async fn poll_twice(&mut self, record: bool, updates: &mut Vec<Update>) -> Result<(), Failure> {
        match self.poll(record, updates).await {
            Err(Failure { cause: Cause::Broken | Cause::Refused, message }) => {
                updates.push(Update::Problem(message));
                self.look_due = Instant::now();
                sleep(RETRY_AFTER).await;
                self.poll(record, updates).await
            }
            other => other,
        }
    }

    async fn poll(&mut self, record: bool, updates: &mut Vec<Update>) -> Result<(), Failure> {
        let connection = self.connection.clone();
        let mut changed = connection.changed.lock().await;
        let mut usual = None;
        if !std::mem::take(&mut *changed) && Instant::now() < self.look_due {
            usual = Some(self.inputs().await?).filter(|inputs| inputs.each_ref().map(condition) == self.conditions);
        }
        let (inputs, levels) = match usual {
            Some(inputs) => (inputs, None),
            None => self.look(updates).await?,
        };
        let time = Timestamp::now();
        for (place, input) in inputs.into_iter().enumerate().filter(|(place, _)| record && self.sampled[*place]) {
            let level = |on: bool| Ok(ProcessData::from_iter([on.into()]));
            let data = match (self.settings.ports[place].port_mode(), levels) {
                (Some(PortMode::Di), _) => level(input.pin4),
                (Some(PortMode::Do), Some(levels)) => level(bit(levels, place)),
                (Some(PortMode::Do), None) => continue,
                _ if input.valid => Ok(input.data),
                _ => Err(Sample::INVALID),
            };
            self.ports[place].sample(Sample { time, data, pin2: Some(input.pin2) }, updates);
        }
        Ok(())
    }

    async fn inputs(&self) -> Result<[Input; PORTS], Failure> {
        let (link, layout) = (&self.connection.link, self.settings.layout);
        if self.access == Access::Compact {
            return Ok(Input::compact(&link.read(Input::COMPACT, Input::compact_words(layout)).await?, layout));
        }
        let mut inputs: [Input; PORTS] = Default::default();
        for (port, input) in registers::ports().into_iter().zip(&mut inputs) {
            *input = Input::single(&link.read(SinglePort(port).input(), 2 + layout.words()).await?, layout);
        }
        Ok(inputs)
    }

    /// Reads everything. Gives the inputs, and the levels of the digital outputs if a port is one.
    async fn look(&mut self, updates: &mut Vec<Update>) -> Result<([Input; PORTS], Option<u16>), Failure> {
        let (connection, started) = (self.connection.clone(), Instant::now());
        let settings = connection.settings().await?;
        let layout = settings.layout;
        if std::mem::replace(&mut self.settings, settings).layout != layout {
            let data = json!({"process_data_length": layout.length, "byte_swap": layout.swap});
            updates.push(Update::Notice(None, Event::new("layout_changed", Severity::Warning, data)));
        }
        let diagnoses = connection.diagnoses().await?;
        let mut levels = None;
        if settings.ports.iter().any(|port| port.port_mode() == Some(PortMode::Do)) {
            levels = Some(connection.link.read_array::<1>(DIGITAL_OUTPUTS).await?[0]);
        }
        let (inputs, time) = (self.inputs().await?, Timestamp::now());
        self.conditions = inputs.each_ref().map(condition);
        self.look_due = started + Cadence::scatter(LOOK_INTERVAL - RETRY_AFTER);
        for (place, view) in self.ports.iter_mut().enumerate() {
            let (diagnosis, input) = (&diagnoses[place], &inputs[place]);
            let status = port::status(settings.ports[place].port_mode(), diagnosis, input, layout);
            if status == PortStatus::NoDevice && input.connected {
                // It came after its ids were read.
                self.look_due = started + RETRY_AFTER * 5;
            }
            self.sampled[place] = !matches!(status, PortStatus::Disabled | PortStatus::NoDevice | PortStatus::Fault(_));
            view.set_status(status, &connection, updates);
            self.reported.news(view.port, diagnosis, input, time, updates);
        }
        let supplies = [inputs[0].sensor_supply, inputs[0].auxiliary_supply];
        updates.push(Update::Health(time, supplies.map(Value::Bool).into()));
        Ok((inputs, levels))
    }
}
