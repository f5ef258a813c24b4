//! One connection: turns inputs into events and readings, and requests into outputs. It does no I/O.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::{Request, Sink};
use fieldtap_model::{
    Column, CommandError, CommandResult, DeviceKey, DeviceMeta, Entry, ErrorKind, Event, Identity, Layout, Reading,
    Status, Timestamp,
};
use serde_json::{Map, Value as Json};

use super::{
    DEVICE, Sensor, commands,
    controller::{Command, Controller, Error, Message, Reply},
    header::{HEADER, Header},
    listener::Listener,
};
use crate::{
    errors,
    layout::Bus,
    order::Order,
    report::{self, Tally},
};

const READING_INTERVAL: Duration = Duration::from_secs(1);
/// With the controller's own timeout it stays below the gateway's.
const LONGEST_WAIT: Duration = Duration::from_secs(9);
const WAITING_LIMIT: usize = 16;

/// What a connection has found out.
pub struct Setup {
    pub connector: String,
    pub sink: Arc<dyn Sink>,
    pub identity: Identity,
    pub notes: Vec<String>,
    /// The size of the outputs, if they are ours and `allow_writes` is set. Else the session only listens.
    pub outputs: Option<usize>,
}

enum Role {
    Listener(Listener),
    Controller(Controller),
}

struct Job {
    command: Command,
    /// `None` for the session's own.
    request: Option<Request>,
    since: Instant,
}

pub struct Session {
    sensor: Sensor,
    sink: Arc<dyn Sink>,
    signals: Arc<Layout>,
    /// The default layout would make codes out of an object sensor's numbers.
    verdict_only: bool,
    role: Role,
    /// The last inputs, as EtherNet/IP lays them out.
    input: Vec<u8>,
    /// PROFINET's logic data containers that came with the current message.
    containers: Map<String, Json>,
    waiting: VecDeque<Job>,
    running: Option<Job>,
    next_reading: Instant,
}

impl Session {
    /// Describes the device, and reports it as online.
    pub fn start(sensor: &Sensor, setup: Setup, now: Instant) -> Self {
        let Setup { connector, sink, identity, mut notes, outputs } = setup;
        let verdict_only = !sensor.has_own_layout && identity.product.as_ref().is_some_and(|name| name.contains("O2D"));
        if verdict_only {
            notes.push("only the verdict is read, since an O2D5's other fields need its `layout`".to_owned());
        }
        if sensor.segmentation && outputs.is_none() {
            notes.push("`segmentation` has no effect, since the connector only listens".to_owned());
        }
        let (key, time) = (DeviceKey::new(&connector, DEVICE), Timestamp::now());
        let (driver, signals) = (Some("vision".to_owned()), Tally::signals().into_iter().collect());
        let meta = DeviceMeta { identity, driver, signals, notes, ..DeviceMeta::default() };
        sink.submit(&mut vec![Entry::meta(time, &key, meta), Entry::status(time, &key, Status::ONLINE)]);
        sensor.tally.lock().application = None;
        let columns = Tally::signals().into_iter().map(|(name, meta)| Column { name, unit: meta.unit }).collect();
        let first = [Command::Partitioning(sensor.segmentation), Command::AsyncOutput(true), Command::GetApplications];
        let first = first.into_iter().filter(|_| outputs.is_some());
        Self {
            sensor: sensor.clone(),
            sink,
            // The signals are those of PCIC, so a sensor keeps its history when it moves to a fieldbus.
            signals: Arc::new(Layout { device: key, source: "pcic".to_owned(), columns }),
            verdict_only,
            role: match outputs {
                Some(size) => Role::Controller(Controller::new(sensor.order, size)),
                None => Role::Listener(Listener::new(sensor.order)),
            },
            input: Vec::new(),
            containers: Map::new(),
            waiting: first.map(|command| Job { command, request: None, since: now }).collect(),
            running: None,
            next_reading: now,
        }
    }

    /// The consuming assembly, or slot 13. `None` while it only listens.
    pub fn output(&self) -> Option<&[u8]> {
        if let Role::Controller(controller) = &self.role { Some(controller.output()) } else { None }
    }

    /// Takes the producing assembly of EtherNet/IP. Inputs that have not changed need not be handed in.
    pub fn on_assembly(&mut self, input: &[u8], time: Timestamp, now: Instant) {
        input.clone_into(&mut self.input);
        self.proceed(time, now);
    }

    /// Takes the inputs of PROFINET from slot 1 on, where a slot without a module is empty. A slot counts only while
    /// it has the message counter of slot 1 (5.2.8).
    pub fn on_slots(&mut self, slots: &[&[u8]], time: Timestamp, now: Instant) {
        if let [status, response, containers @ ..] = slots
            && let Some(header) = status.get(..HEADER)
            && let Some(data) = response.strip_prefix(&header[4..6])
            && !self.input.starts_with(header)
        {
            if Header::split(&self.input, self.sensor.order).is_none_or(|(last, _)| last.segments <= 1) {
                let content = |(number, slot): (usize, &&[u8])| {
                    let bytes = slot.strip_prefix(&header[4..6])?;
                    let used = bytes.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1);
                    Some((number.to_string(), report::text(&bytes[..used])))
                };
                self.containers = containers.iter().enumerate().filter_map(content).collect();
            }
            self.input = [header, data].concat();
        }
        self.proceed(time, now);
    }

    /// Is due a few times a second while no inputs are handed in.
    pub fn on_tick(&mut self, now: Instant) {
        self.proceed(Timestamp::now(), now);
    }

    pub fn on_request(&mut self, request: Request, now: Instant) {
        let command = match Order::parse(&request.command).and_then(commands::encode) {
            _ if request.device != DEVICE => {
                Err(CommandError::new(ErrorKind::NotFound, format!("this connector's device is {DEVICE:?}")))
            }
            _ if self.output().is_none() => Err(CommandError::unsupported(
                "the connector only listens; commands need allow_writes, and a `mode` that owns the sensor",
            )),
            _ if self.waiting.len() >= WAITING_LIMIT => {
                Err(CommandError::unavailable("too many commands are waiting; try again later"))
            }
            command => command,
        };
        match command {
            Ok(command) => self.waiting.push_back(Job { command, request: Some(request), since: now }),
            Err(error) => request.answer(Err(error)),
        }
        self.on_tick(now);
    }

    fn proceed(&mut self, time: Timestamp, now: Instant) {
        let messages = match &mut self.role {
            Role::Listener(listener) => listener.on_input(&self.input, &mut self.sensor.sequence.lock()),
            Role::Controller(controller) => controller.on_input(&self.input, &mut self.sensor.sequence.lock(), now),
        };
        for message in messages {
            self.take(message, time);
        }
        self.start_next(now);
        if now >= self.next_reading && !self.input.is_empty() {
            self.next_reading = now + READING_INTERVAL;
            self.sink.submit(&mut vec![self.reading(time)]);
        }
    }

    fn start_next(&mut self, now: Instant) {
        while let Some(job) = self.waiting.pop_front() {
            if job.request.as_ref().is_some_and(|request| request.reply.is_closed()) {
                continue;
            }
            let started = match &mut self.role {
                // The first inputs are never taken for a reply, so they must come before any command.
                Role::Controller(controller) if !self.input.is_empty() && self.running.is_none() => {
                    controller.start(job.command.clone(), now)
                }
                _ => Err(Error::Busy),
            };
            match started {
                Ok(()) => self.running = Some(job),
                Err(Error::Busy) if job.request.is_none() || now < job.since + LONGEST_WAIT => {
                    return self.waiting.push_front(job);
                }
                Err(error) => self.finish(job, Err(failure(&error))),
            }
        }
    }

    fn finish(&self, job: Job, result: CommandResult) {
        match (job.request, result) {
            (Some(request), result) => request.answer(result),
            (None, Err(error)) => self.sink.problem(&format!("setting up the sensor's connection: {error}")),
            (None, Ok(_)) => {}
        }
    }

    fn take(&mut self, message: Message, time: Timestamp) {
        match message {
            Message::Result(raw) => drop(self.count(self.decode(&raw), time)),
            Message::Fragment(raw) => drop(self.count(report::unreadable(&raw, "a segment was missed"), time)),
            Message::Error(code) => self.event(errors::event(code), time),
            Message::Missed(count) => {
                self.event(report::missed(count.into(), "messages came faster than the sensor is read"), time);
            }
            Message::Reply(reply) => {
                let Some(job) = self.running.take() else { return };
                let answer = reply.map(|reply| self.answer(&job.command, reply, time));
                self.finish(job, answer.map_err(|error| failure(&error)));
            }
        }
    }

    fn answer(&mut self, command: &Command, reply: Reply, time: Timestamp) -> Json {
        let application = match (command, &reply) {
            (Command::Trigger, Reply::Bytes(raw)) => return self.count(self.decode(raw), time),
            (Command::ActivateApplication(number), _) => Some(u32::from(*number)),
            (_, Reply::Applications { active, .. }) => Some(*active),
            _ => None,
        };
        if application.is_some() {
            self.sensor.tally.lock().application = application;
            self.sink.submit(&mut vec![self.reading(time)]);
        }
        commands::answer(command, reply)
    }

    fn decode(&self, raw: &[u8]) -> Json {
        let known = if self.verdict_only { &raw[..raw.len().min(2)] } else { raw };
        match self.sensor.layout.decode(known, Bus { order: self.sensor.order, padded: true }) {
            Ok(decoded) if decoded.verdict().is_some() && decoded.passed().is_none() => {
                report::misfit(raw, "its verdict is neither 0 nor 1; are `layout` and `byte_order` the sensor's?")
            }
            Ok(decoded) => report::data(decoded),
            Err(reason) => report::misfit(raw, &format!("{reason}; if it is cut short, set segmentation = true")),
        }
    }

    /// Gives the data of the event.
    fn count(&mut self, mut data: Json, time: Timestamp) -> Json {
        if let Some(reason) = data["error"].as_str() {
            self.sink.problem(reason);
        }
        if !self.containers.is_empty() {
            data["containers"] = std::mem::take(&mut self.containers).into();
        }
        let event = self.sensor.tally.lock().count(data);
        let data = event.data.clone();
        self.sink.submit(&mut vec![Entry::event(time, &self.signals.device, event), self.reading(time)]);
        data
    }

    fn event(&self, event: Event, time: Timestamp) {
        self.sink.submit(&mut vec![Entry::event(time, &self.signals.device, event)]);
    }

    fn reading(&self, time: Timestamp) -> Entry {
        Entry::reading(time, Reading { layout: self.signals.clone(), values: self.sensor.tally.lock().values() })
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        for request in self.waiting.drain(..).filter_map(|job| job.request) {
            request.answer(Err(CommandError::unavailable("the connection ended before the command was sent")));
        }
    }
}

fn failure(error: &Error) -> CommandError {
    let kind = match error {
        Error::Busy => ErrorKind::Unavailable,
        Error::TooLong(_) => ErrorKind::Invalid,
        Error::Refused { .. } | Error::Truncated => ErrorKind::Refused,
        Error::Timeout => ErrorKind::OutcomeUnknown,
    };
    CommandError::new(kind, error.to_string())
}
