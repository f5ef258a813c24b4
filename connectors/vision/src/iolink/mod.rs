//! The driver for an O2I4xx behind any IO-Link master.

mod commands;
pub(crate) mod exchange;

use std::{
    collections::{HashMap, VecDeque},
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::{Action, Driver, DriverFactory, DriverIo, DriverSetup, MasterResult, Request, Sample};
use fieldtap_model::{
    CommandError, CommandResult, CommandSpec, DeviceKey, ErrorKind, Span, Timestamp, Value, VendorId,
};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::Value as Json;

use self::exchange::{CONTAINER, Container, Exchange, Message, NORMAL, Step};
use crate::{
    errors,
    layout::{Bus, Layout},
    order::{OVER_IOLINK, Order},
    report::{self, Tally},
};

const IFM: VendorId = VendorId(310);
/// Below the gateway's timeout.
const COMMAND_TIMEOUT: Duration = Duration::from_secs(20);
const RELEASE_AGAIN: Duration = Duration::from_secs(2);
const WAITING_LIMIT: usize = 16;
const SEGMENTATION: &str = "is IOLinkEnableSegmentation on, and the interval below IOLinkMaximumHoldTime?";

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PortConfig {
    /// Vision: a JSON file with the layout that the sensor has for IO-Link. Default: a code reader's from the factory.
    #[schemars(extend("format" = "path"))]
    layout: Option<PathBuf>,
    /// Vision: the sensor's `IOLinkMaximumHoldTime`, to warn of an interval that is too long for it.
    #[serde(default = "default_hold_time")]
    hold_time: Span,
}

fn default_hold_time() -> Span {
    Span::millis(50)
}

/// `driver = "vision"`.
pub struct VisionDriver {
    layout: Arc<Layout>,
    hold_time: Span,
    tallies: Mutex<HashMap<DeviceKey, Arc<Mutex<Tally>>>>,
}

impl VisionDriver {
    /// Reads the layout's file. An error gives the key that is wrong, and why.
    pub fn new(config: &PortConfig) -> Result<Self, (&'static str, String)> {
        let layout = config.layout.as_deref().map_or_else(Layout::code_reader, Layout::from_file);
        let layout = Arc::new(layout.map_err(|reason| ("layout", reason))?);
        Ok(Self { layout, hold_time: config.hold_time, tallies: Mutex::default() })
    }
}

impl DriverFactory for VisionDriver {
    fn name(&self) -> &'static str {
        "vision"
    }

    /// By its product name, since the manual gives no device id.
    fn claims(&self, setup: &DriverSetup) -> bool {
        let mut products = setup.device.product.iter().chain(setup.iodd.iter().flat_map(|iodd| &iodd.products));
        setup.device.vendor_id == IFM && products.any(|product| product.starts_with("O2I4"))
    }

    fn commands(&self) -> &'static [CommandSpec] {
        OVER_IOLINK
    }

    fn start(&self, setup: &DriverSetup, io: &mut DriverIo) -> Result<Box<dyn Driver>, String> {
        let mut notes = Vec::new();
        if setup.sample_interval >= self.hold_time.0 {
            notes.push(format!(
                "a segment of a long result is held for {}, and the port is read every {}, so such results get lost; \
                 shorten the connector's interval, or raise the sensor's IOLinkMaximumHoldTime and `hold_time`",
                self.hold_time,
                Span(setup.sample_interval)
            ));
        }
        if !setup.allow_writes {
            notes.push("it only listens: commands and the active application need allow_writes = true".to_owned());
        }
        io.push(Action::Describe { signals: Tally::signals(), notes });
        let tally = self.tallies.lock().entry(setup.key.clone()).or_default().clone();
        tally.lock().application = None;
        let first = Job { order: Order::ListApplications {}, request: None, since: io.now };
        Ok(Box::new(Camera {
            layout: self.layout.clone(),
            tally,
            allow_writes: setup.allow_writes,
            exchange: Exchange::default(),
            waiting: setup.allow_writes.then_some(first).into_iter().collect(),
            running: None,
            job_number: 0,
            release_at: io.now,
        }))
    }
}

struct Job {
    order: Order,
    /// `None` for the driver's own.
    request: Option<Request>,
    since: Instant,
}

impl Job {
    fn answer(self, result: CommandResult) {
        self.request.into_iter().for_each(|request| request.answer(result.clone()));
    }
}

struct Camera {
    layout: Arc<Layout>,
    tally: Arc<Mutex<Tally>>,
    allow_writes: bool,
    exchange: Exchange,
    waiting: VecDeque<Job>,
    running: Option<Job>,
    /// Tags the writes of the running job.
    job_number: u32,
    release_at: Instant,
}

impl Camera {
    fn write(&mut self, container: Container, io: &mut DriverIo) {
        if self.allow_writes {
            self.release_at = io.now + RELEASE_AGAIN;
            io.push(Action::WriteOutput { tag: self.job_number, data: container.into() });
        }
    }

    fn result(&self, message: &Message) -> Json {
        let raw = &message.payload;
        match self.layout.decode(raw, Bus::IO_LINK) {
            _ if !message.whole => report::unreadable(raw, &format!("a segment was missed; {SEGMENTATION}")),
            // Nothing marks a first segment, so the verdict is the only sign that one was missed.
            Ok(decoded) if decoded.verdict().is_some() && decoded.passed().is_none() => {
                report::misfit(raw, &format!("its verdict is neither 0 nor 1; {SEGMENTATION}"))
            }
            Ok(decoded) => report::data(decoded),
            Err(reason) => report::misfit(raw, &format!("{reason}; {SEGMENTATION}")),
        }
    }

    fn take(&mut self, time: Timestamp, message: &Message, io: &mut DriverIo) {
        let code = commands::word(&message.payload, 0).unwrap_or(0);
        let event = match (message.command, message.status) {
            (NORMAL | commands::TRIGGER, 0) => Some(self.tally.lock().count(self.result(message))),
            (NORMAL, _) => Some(errors::event(code)),
            _ => None,
        };
        let data = event.as_ref().map(|event| event.data.clone());
        io.actions.extend(event.map(|event| Action::Event(time, event)));
        let Some(job) = self.running.take_if(|_| message.ours) else { return };
        let refused = |reason: String| CommandError::new(ErrorKind::Refused, reason);
        let result = match (errors::status_text(message.status.into()), code) {
            _ if message.status == 0 => data
                .or_else(|| commands::decode(&job.order, &message.payload).filter(|_| message.whole))
                .ok_or_else(|| refused(format!("the reply is cut short; {SEGMENTATION}"))),
            (status, 0) => Err(refused(format!("the sensor refused: {status}"))),
            (status, code) => Err(refused(format!("the sensor refused: {status}; {code}: {}", errors::text(code)))),
        };
        match (&job.order, &result) {
            (Order::ActivateApplication { application }, Ok(_)) => {
                self.tally.lock().application = Some((*application).into())
            }
            (Order::ListApplications {}, Ok(list)) => {
                self.tally.lock().application = list["active"].as_u64().map(|n| n as u32)
            }
            _ => {}
        }
        job.answer(result);
    }

    fn abandon(&mut self, error: CommandError, io: &mut DriverIo) {
        if let Some(job) = self.running.take() {
            job.answer(Err(error));
            let release = self.exchange.release();
            self.write(release, io);
        }
    }

    fn proceed(&mut self, io: &mut DriverIo) {
        let is_late = |job: &mut Job| io.now > job.since + COMMAND_TIMEOUT;
        while let Some(job) = self.waiting.pop_front_if(is_late) {
            job.answer(Err(CommandError::unavailable("the sensor did not become ready for a command")));
        }
        if self.running.as_mut().is_some_and(is_late) {
            self.abandon(CommandError::new(ErrorKind::OutcomeUnknown, "the sensor did not answer the command"), io);
        }
        // An earlier run has left its command in the outputs, or our last write was lost.
        if self.exchange.is_stuck() && io.now >= self.release_at {
            let release = self.exchange.release();
            self.write(release, io);
        }
        self.waiting.retain(|job| job.request.as_ref().is_none_or(|request| !request.reply.is_closed()));
        if self.exchange.is_idle()
            && self.running.is_none()
            && let Some(job) = self.waiting.pop_front()
            && let Ok((command, payload)) = commands::encode(&job.order)
        {
            (self.running, self.job_number) = (Some(job), self.job_number.wrapping_add(1));
            let first = self.exchange.send(command, payload);
            self.write(first, io);
        }
    }
}

impl Driver for Camera {
    fn on_sample(&mut self, sample: &Sample, io: &mut DriverIo) {
        let input = match sample.data.as_ref().map(|data| (data.first_chunk::<CONTAINER>(), data.len())) {
            Ok((Some(input), _)) => input,
            Ok((None, length)) => {
                let advice = "raise the master's process data length, or choose another driver";
                return io.push(Action::Fault(format!("there are {length} bytes of inputs and not 32; {advice}")));
            }
            Err(quality) => {
                return io.push(Action::Reading(sample.time, vec![Value::missing(quality); Tally::signals().len()]));
            }
        };
        for step in self.exchange.on_input(input) {
            match step {
                Step::Message(message) => self.take(sample.time, &message, io),
                Step::Write(container) => self.write(container, io),
                Step::Missed(count) => {
                    let event = report::missed(count.into(), "results came faster than the port is read");
                    io.push(Action::Event(sample.time, event));
                }
            }
        }
        self.proceed(io);
        io.push(Action::Reading(sample.time, self.tally.lock().values()));
    }

    fn on_reply(&mut self, tag: u32, result: MasterResult<Vec<u8>>, io: &mut DriverIo) {
        // After a write that may have arrived, the sensor's answer or its silence tells.
        if let Err(error) = result
            && error.kind != ErrorKind::OutcomeUnknown
            && tag == self.job_number
        {
            self.abandon(error, io);
        }
    }

    fn on_command(&mut self, request: Request, io: &mut DriverIo) {
        if !OVER_IOLINK.iter().any(|spec| spec.name == request.command.name) {
            let message = format!("a vision sensor does not take {}", request.command.name);
            return request.answer(Err(CommandError::unsupported(message)));
        }
        match Order::parse(&request.command).and_then(|order| commands::encode(&order).map(|_| order)) {
            Err(error) => request.answer(Err(error)),
            Ok(_) if self.waiting.len() >= WAITING_LIMIT => {
                request.answer(Err(CommandError::unavailable("too many commands are waiting; try again later")));
            }
            Ok(order) => self.waiting.push_back(Job { order, request: Some(request), since: io.now }),
        }
        self.proceed(io);
    }

    fn on_tick(&mut self, io: &mut DriverIo) {
        self.proceed(io);
    }
}
