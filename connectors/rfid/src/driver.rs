//! Finds the head's mode, queues commands, and gets the outputs to the master.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::{Action, Driver, DriverFactory, DriverIo, DriverSetup, MasterResult, Request, Sample};
use fieldtap_model::{
    CommandError, CommandSpec, DeviceId, DeviceKey, ErrorKind, Event, Severity, Span, Timestamp, Value, VendorId, hex,
};
use parking_lot::Mutex;
use serde_json::json;

use crate::{
    Frame, PortConfig,
    easy::Easy,
    expert::Expert,
    order::{COMMANDS, Order},
    presence::Presence,
    settings::Settings,
};

/// Ten of the shortest IO-Link cycles (7.2.4).
const HOLD_TIME: Span = Span::millis(40);
const WAITING_LIMIT: usize = 16;
/// Leaves a command its own time within the gateway's timeout.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// The samples kept until the head's settings are read.
const HELD_LIMIT: usize = 1024;
const WRITE_AGAIN: Duration = Duration::from_millis(500);
/// Parameters are read under the tags from 1.
const OUTPUT: u32 = 0;

pub fn is_ipt(setup: &DriverSetup) -> bool {
    (setup.device.vendor_id, setup.device.device_id) == (VendorId(1), DeviceId(0x40_0501))
}

/// `driver = "rfid"`.
pub struct RfidDriver {
    config: PortConfig,
    fields: Mutex<HashMap<DeviceKey, Arc<Mutex<Presence>>>>,
}

impl RfidDriver {
    /// An error gives the key that is wrong, and why.
    pub fn new(config: PortConfig) -> Result<Self, (&'static str, String)> {
        config.check().map(|()| Self { config, fields: Mutex::default() })
    }
}

impl DriverFactory for RfidDriver {
    fn name(&self) -> &'static str {
        "rfid"
    }

    fn claims(&self, setup: &DriverSetup) -> bool {
        is_ipt(setup)
    }

    fn commands(&self) -> &'static [CommandSpec] {
        COMMANDS
    }

    fn start(&self, setup: &DriverSetup, io: &mut DriverIo) -> Result<Box<dyn Driver>, String> {
        let presence = self.fields.lock().entry(setup.key.clone()).or_default().clone();
        presence.lock().doubt();
        let mut settings = Settings::new(&self.config, setup);
        settings.refresh(io);
        io.push(Action::Describe { signals: Presence::signals(), notes: Vec::new() });
        Ok(Box::new(Head {
            setup: setup.clone(),
            held: (!settings.is_ready()).then(Vec::new),
            settings,
            presence,
            mode: Mode::Easy(Box::new(Easy::new(setup.allow_writes))),
            notes: Vec::new(),
            waiting: VecDeque::new(),
            outputs: Outputs::default(),
        }))
    }
}

/// What a mode works with during one sample.
pub struct Turn<'a> {
    pub time: Timestamp,
    pub io: &'a mut DriverIo,
    pub presence: &'a mut Presence,
    pub settings: &'a mut Settings,
    /// The outputs that the mode wants, if it wants others.
    pub output: Option<Frame>,
}

impl Turn<'_> {
    pub fn error(&mut self, code: Option<u8>, text: &str, raw: &[u8]) {
        let data = json!({"code": code.map(|code| format!("0x{code:02X}")), "text": text, "raw": hex::encode(raw)});
        self.io.push(Action::Event(self.time, Event::new("rfid_error", Severity::Error, data)));
    }
}

enum Mode {
    Easy(Box<Easy>),
    Expert(Box<Expert>),
}

/// One write at a time. Both modes work with levels, so only the newest image matters.
#[derive(Default)]
struct Outputs {
    wanted: Option<Frame>,
    under_way: Option<Frame>,
    /// Why the last write failed, and when to try again.
    failure: Option<(CommandError, Instant)>,
}

impl Outputs {
    fn flush(&mut self, io: &mut DriverIo) {
        if self.under_way.is_none() && self.failure.as_ref().is_none_or(|(_, again)| io.now >= *again) {
            self.under_way = self.wanted.take();
            io.actions.extend(self.under_way.map(|frame| Action::WriteOutput { tag: OUTPUT, data: frame.into() }));
        }
    }

    /// Why the master will not write at all, as opposed to a hiccup.
    fn refusal(&self) -> Option<&CommandError> {
        let error = self.failure.as_ref().map(|(error, _)| error);
        error.filter(|error| !matches!(error.kind, ErrorKind::Unavailable | ErrorKind::OutcomeUnknown))
    }
}

struct Head {
    setup: DriverSetup,
    settings: Settings,
    presence: Arc<Mutex<Presence>>,
    mode: Mode,
    notes: Vec<String>,
    held: Option<Vec<Sample>>,
    waiting: VecDeque<(Order, Request, Instant)>,
    outputs: Outputs,
}

impl Head {
    /// The handshake has bits 5 to 7 of the first byte, and Easy mode the others. With all of them clear, only a
    /// frame has a length. An empty input can be either, so the mode stays.
    fn detect(&mut self, input: &Frame) {
        let is_expert = match *input {
            [0, 0, ..] => matches!(&self.mode, Mode::Expert(expert) if !expert.is_ignored()),
            [first, ..] => first & 0xE0 != 0 || first == 0,
        };
        if is_expert != matches!(self.mode, Mode::Expert(_)) {
            let system = system_code(&self.setup);
            self.mode = match is_expert {
                true => Mode::Expert(Box::new(Expert::new(system, self.setup.sample_interval))),
                false => Mode::Easy(Box::new(Easy::new(self.setup.allow_writes))),
            };
            self.outputs.wanted = None;
            self.presence.lock().doubt();
        }
    }

    fn notes(&self) -> Vec<String> {
        let Mode::Easy(easy) = &self.mode else { return Vec::new() };
        let mut notes = Vec::new();
        if self.setup.sample_interval >= HOLD_TIME.0 {
            notes.push(format!(
                "in Easy mode a result may last only {HOLD_TIME}, and the port is read every {}, so passing tags can \
                 be missed; set the connector's interval to 20ms or less, or put the head into Expert mode",
                Span(self.setup.sample_interval)
            ));
        }
        if !self.setup.allow_writes && !easy.has_worked() {
            notes.push("no read job has run yet; turn the head's auto-start on, or set allow_writes = true".to_owned());
        }
        notes
    }

    fn step(&mut self, input: &Frame, time: Timestamp, io: &mut DriverIo) -> Result<Vec<Value>, String> {
        let mut presence = self.presence.lock();
        let is_ready = self.settings.is_ready();
        let mut turn = Turn { time, io, presence: &mut presence, settings: &mut self.settings, output: None };
        self.waiting.retain(|(_, request, _)| !request.reply.is_closed());
        let mut next = |is_free: bool| self.waiting.pop_front_if(|_| is_free && is_ready);
        let state = match &mut self.mode {
            Mode::Easy(easy) => {
                if let Some((order, request, _)) = next(easy.is_free()) {
                    easy.start(&order, request, &mut turn);
                }
                Ok(easy.on_input(input, &mut turn))
            }
            Mode::Expert(_) if !self.setup.allow_writes => {
                Err("the head is in Expert mode, whose handshake needs allow_writes = true on the connector".to_owned())
            }
            Mode::Expert(expert) => {
                if let Some((order, request, _)) = next(expert.is_free()) {
                    expert.start(order, request, &mut turn);
                }
                let state = expert.on_input(input, &mut turn);
                self.outputs.refusal().map_or(state, |error| Err(format!("Expert mode needs the outputs: {error}")))
            }
        };
        self.outputs.wanted = turn.output.or(self.outputs.wanted);
        self.outputs.flush(io);
        state.map(|blind| presence.values(blind))
    }
}

/// `Q` on the 13.56 MHz heads, and `P` on the 125 kHz ones.
fn system_code(setup: &DriverSetup) -> u8 {
    if setup.device.product.as_ref().is_some_and(|product| product.starts_with("IQT")) { b'Q' } else { b'P' }
}

impl Driver for Head {
    fn on_sample(&mut self, sample: &Sample, io: &mut DriverIo) {
        let input = match sample.data.as_ref().map(|data| (data.first_chunk(), data.len())) {
            Ok((Some(input), _)) => input,
            Ok((None, length)) => {
                let advice = "raise the master's process data length, or choose another driver";
                return io.push(Action::Fault(format!("there are {length} bytes of inputs and not 32; {advice}")));
            }
            Err(quality) => {
                return io.push(Action::Reading(sample.time, vec![Value::missing(quality); Presence::signals().len()]));
            }
        };
        self.detect(input);
        let notes = self.notes();
        if notes != self.notes {
            io.push(Action::Describe { signals: Presence::signals(), notes: notes.clone() });
            self.notes = notes;
        }
        if let Some(held) = &mut self.held {
            return held.extend((held.len() < HELD_LIMIT).then(|| sample.clone()));
        }
        let values = self.step(input, sample.time, io);
        io.push(values.map_or_else(Action::Fault, |values| Action::Reading(sample.time, values)));
    }

    fn on_reply(&mut self, tag: u32, result: MasterResult<Vec<u8>>, io: &mut DriverIo) {
        if tag != OUTPUT {
            self.settings.take(tag, result.ok().as_deref());
            // Expert mode has lost nothing meanwhile, and must not act on old inputs.
            let held = self.held.take_if(|_| self.settings.is_ready()).filter(|_| matches!(self.mode, Mode::Easy(_)));
            return held.iter().flatten().for_each(|sample| self.on_sample(sample, io));
        }
        let written = self.outputs.under_way.take();
        self.outputs.failure = result.err().map(|error| (error, io.now + WRITE_AGAIN));
        if self.outputs.failure.is_some() {
            self.outputs.wanted = self.outputs.wanted.or(written);
        }
        if let Some(error) = self.outputs.refusal().cloned() {
            // What was to be written must not happen later, when its caller has been told that it failed.
            self.outputs.wanted = None;
            match &mut self.mode {
                Mode::Easy(easy) => easy.abandon(error),
                Mode::Expert(expert) => expert.abandon(error),
            }
        }
        self.outputs.flush(io);
    }

    fn on_command(&mut self, request: Request, io: &mut DriverIo) {
        match Order::parse(&request.command) {
            Err(error) => request.answer(Err(error)),
            Ok(_) if self.waiting.len() >= WAITING_LIMIT => {
                request.answer(Err(CommandError::unavailable("too many commands are waiting; try again later")));
            }
            Ok(order) => {
                if matches!(order, Order::ReadTag(_) | Order::WriteTag(_) | Order::StartWritingTags(_)) {
                    self.settings.refresh(io);
                }
                self.waiting.push_back((order, request, io.now));
            }
        }
    }

    fn on_tick(&mut self, io: &mut DriverIo) {
        while let Some((_, request, _)) = self.waiting.pop_front_if(|(.., since)| io.now > *since + LONGEST_WAIT) {
            request.answer(Err(CommandError::unavailable("the head did not become ready for a command")));
        }
        self.outputs.flush(io);
    }
}
