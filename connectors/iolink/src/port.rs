//! One port: which device is on it, what describes that device, and its driver.

use std::{
    collections::VecDeque,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use fieldtap_api::{
    Action, DeviceEvent, DeviceInfo, Driver, DriverIo, DriverSetup, EventMode, Master, MasterResult, PortStatus,
    Request, Sample,
};
use fieldtap_model::{
    CommandError, DeviceKey, DeviceMeta, Entry, ErrorKind, Event, Identity, Port, Severity, State, Status, Timestamp,
};
use futures_util::future::BoxFuture;
use serde_json::json;
use tokio::time::Instant;

use crate::{
    PortSettings,
    commands::{self, Target},
    describe::{Description, describe},
    drivers,
    jobs::{Done, Lane, Outcome, Shared},
    report::Reporter,
};

/// Someone may change the unit at the device or through a PLC, and no master tells of it.
const REFRESH: Duration = Duration::from_secs(10);
/// A read that fails may hold up the polling until it times out.
const REFRESH_AFTER_FAILURE: Duration = Duration::from_secs(60);
/// The samples kept while a new device is being described.
const HELD_LIMIT: usize = 4096;
/// The quality of samples between a write that may change their meaning and the reading of the new settings.
const RECONFIGURING: &str = "reconfiguring";

pub struct PortState {
    port: Port,
    settings: PortSettings,
    reporter: Reporter,
    status: Option<PortStatus>,
    /// Counts changes of status. A job that was meant for an earlier device is dropped.
    generation: Arc<AtomicU64>,
    description: Description,
    /// `None` while the device is being described, or when there is none.
    refresh_at: Option<Instant>,
    /// Writes under way that may change the settings, and whether one has ended since the settings were read.
    writing: u32,
    stale: bool,
    driver: Option<Box<dyn Driver>>,
    drivers_started: u64,
    held: VecDeque<Sample>,
    last_sample: Option<Sample>,
    io: DriverIo,
    parameter_lane: Lane,
    output_lane: Lane,
}

impl PortState {
    pub fn new(connector: &str, port: Port, settings: PortSettings, interval: Option<Duration>) -> Self {
        Self {
            port,
            reporter: Reporter::new(DeviceKey::new(connector, &settings.name), DeviceMeta::default()).every(interval),
            settings,
            status: None,
            generation: Arc::default(),
            description: Description::default(),
            refresh_at: None,
            writing: 0,
            stale: false,
            driver: None,
            drivers_started: 0,
            held: VecDeque::new(),
            last_sample: None,
            io: DriverIo::new(Instant::now().into_std()),
            parameter_lane: Lane::default(),
            output_lane: Lane::default(),
        }
    }

    pub fn key(&self) -> &DeviceKey {
        &self.reporter.key
    }

    fn device(&self) -> Option<&DeviceInfo> {
        match &self.status {
            Some(PortStatus::Operating(device)) => Some(device),
            _ => None,
        }
    }

    fn forget_device(&mut self, status: PortStatus) {
        (self.status, self.driver) = (Some(status), None);
        self.generation.fetch_add(1, Ordering::Relaxed);
        (self.description, self.refresh_at, self.writing, self.stale) = Default::default();
        (self.held, self.last_sample) = Default::default();
    }

    pub fn set_unreachable(&mut self, reason: &str, shared: &mut Shared) {
        self.forget_device(PortStatus::Fault(reason.to_owned()));
        self.reporter.status(Timestamp::now(), Status::new(State::Unreachable, reason), &mut shared.entries);
    }

    pub fn set_status(&mut self, status: &PortStatus, shared: &mut Shared) {
        if self.status.as_ref() == Some(status) {
            return;
        }
        let was_running = self.driver.is_some();
        self.forget_device(status.clone());
        let absent = match status {
            PortStatus::Disabled => Some(Status::new(State::Offline, "the port is disabled")),
            PortStatus::NoDevice => Some(Status::new(State::Offline, "no device is connected")),
            PortStatus::Fault(reason) => Some(Status::new(State::Fault, reason)),
            _ => was_running.then(|| Status::new(State::Offline, "the device or the port's mode was changed")),
        };
        if let Some(absent) = absent {
            self.reporter.status(Timestamp::now(), absent, &mut shared.entries);
        }
        if let PortStatus::DigitalInput | PortStatus::DigitalOutput = status {
            let driver = if *status == PortStatus::DigitalInput { "di" } else { "do" };
            self.reporter.identify(DeviceMeta {
                port: Some(self.port),
                driver: Some(driver.into()),
                ..Default::default()
            });
            self.driver = Some(drivers::digital(&mut self.io));
            self.act(shared);
        }
        self.refresh(shared);
    }

    /// Queues a job that is skipped if the device changes before its turn.
    fn queue(&self, lane: &Lane, shared: &Shared, job: impl Future<Output = Option<Outcome>> + Send + 'static) {
        let current = self.generation.clone();
        let generation = current.load(Ordering::Relaxed);
        self.queue_for_port(lane, shared, async move {
            if current.load(Ordering::Relaxed) == generation { job.await } else { None }
        });
    }

    fn queue_for_port(
        &self,
        lane: &Lane,
        shared: &Shared,
        job: impl Future<Output = Option<Outcome>> + Send + 'static,
    ) {
        let (port, lane, generation) = (self.port, lane.clone(), self.generation.load(Ordering::Relaxed));
        shared.jobs.push(Box::pin(async move {
            let _turn = lane.enter().await;
            Some(Done { port, generation, outcome: job.await? })
        }));
    }

    fn refresh(&mut self, shared: &Shared) {
        let Some(device) = self.device().cloned() else { return };
        self.refresh_at = None;
        let (master, port, library) = (shared.master.clone(), self.port, shared.library.clone());
        let mut known = self.description.clone();
        if self.stale {
            known.settings.clear();
        }
        self.queue(&self.parameter_lane, shared, async move {
            Some(Outcome::Described(describe(&*master, port, &device, library, known).await))
        });
    }

    pub fn tick(&mut self, library_changed: bool, shared: &mut Shared) {
        if self.refresh_at.is_some_and(|due| library_changed || due <= Instant::now()) {
            self.refresh(shared);
        }
        self.drive(shared, |driver, io| driver.on_tick(io));
    }

    pub fn finish(&mut self, done: Done, shared: &mut Shared) {
        if done.generation != self.generation.load(Ordering::Relaxed) {
            return;
        }
        match done.outcome {
            Outcome::Described(description) => {
                let wait = if description.complete { REFRESH } else { REFRESH_AFTER_FAILURE };
                self.refresh_at = Some(Instant::now() + wait);
                self.stale = false;
                let same = self.driver.is_some() && description.means_the_same(&self.description);
                self.description = description;
                if !same {
                    self.start_driver(shared);
                }
            }
            Outcome::Written => {
                self.writing -= 1;
                self.stale = true;
                self.refresh(shared);
            }
            Outcome::Reply { driver, tag, result } if driver == self.drivers_started => {
                self.drive(shared, |driver, io| driver.on_reply(tag, result, io));
            }
            Outcome::Reply { .. } => {}
        }
    }

    fn start_driver(&mut self, shared: &mut Shared) {
        let Some(device) = self.device().cloned() else { return };
        let iodd = self.description.iodd.clone();
        let only_product = iodd.as_ref().filter(|iodd| iodd.products.len() == 1).map(|iodd| iodd.products[0].clone());
        let mut meta = DeviceMeta {
            identity: Identity {
                vendor_id: Some(device.vendor_id),
                device_id: Some(device.device_id),
                vendor: iodd.as_ref().map(|iodd| iodd.vendor.clone()),
                product: device.product.clone().or(only_product),
                serial: device.serial.clone(),
                firmware: None,
            },
            port: Some(self.port),
            driver: Some("raw".to_owned()),
            iodd: iodd.as_ref().map(|iodd| iodd.file.clone()),
            notes: self.description.notes.clone(),
            ..DeviceMeta::default()
        };
        let info = shared.master.info();
        let cycle = shared.master.port_details(self.port).and_then(|details| details.cycle_time_us);
        let setup = DriverSetup {
            key: self.key().clone(),
            device,
            iodd,
            settings: self.description.settings.clone(),
            allow_writes: shared.allow_writes,
            sample_interval: cycle.map_or(info.sample_interval, |micros| Duration::from_micros(micros.into())),
            padded: info.padded,
        };
        self.drivers_started += 1;
        self.io.now = Instant::now().into_std();
        let drivers = if self.settings.drivers.is_empty() { &shared.drivers } else { &self.settings.drivers };
        let factory = drivers.iter().find(|driver| drivers.len() == 1 || driver.claims(&setup));
        self.driver = Some(match factory.map(|factory| (factory.name(), factory.start(&setup, &mut self.io))) {
            Some((name, Ok(driver))) => {
                meta.driver = Some(name.to_owned());
                driver
            }
            Some((_, Err(reason))) => {
                meta.notes.push(format!("gives only pdin as hex: {reason}"));
                self.io.actions.clear();
                drivers::raw(&mut self.io)
            }
            None => drivers::raw(&mut self.io),
        });
        self.reporter.identify(meta);
        self.act(shared);
        for sample in std::mem::take(&mut self.held) {
            self.sample(&sample, shared);
        }
    }

    pub fn sample(&mut self, sample: &Sample, shared: &mut Shared) {
        self.last_sample = Some(sample.clone());
        if self.driver.is_none() {
            if self.device().is_some() && self.held.len() < HELD_LIMIT {
                self.held.push_back(sample.clone());
            }
            return;
        }
        if self.settings.pin2 {
            self.reporter.set_pin2(sample.pin2);
        }
        let withheld = (self.writing > 0 || self.stale).then(|| Sample { data: Err(RECONFIGURING), ..sample.clone() });
        self.drive(shared, |driver, io| driver.on_sample(withheld.as_ref().unwrap_or(sample), io));
        // A driver that gives only events still has a status and metadata.
        self.reporter.announce(sample.time, &mut shared.entries);
        self.reporter.catch_up(sample.time, &mut shared.entries);
    }

    pub fn event(&self, event: &DeviceEvent, shared: &mut Shared) {
        let known = match &self.description.iodd {
            _ if event.from_master => fieldtap_iodd::port_event(event.code),
            Some(iodd) => iodd.event(event.code),
            None => fieldtap_iodd::standard_event(event.code),
        };
        let kind = event.severity.or(known.as_ref().map(|known| known.severity)).unwrap_or(Severity::Warning);
        let data = json!({
            "code": format!("0x{:04X}", event.code),
            "mode": event.mode,
            "type": kind,
            "source": if event.from_master { "master" } else { "device" },
            "text": known.as_ref().map(|known| &known.name),
            "description": known.as_ref().and_then(|known| known.description.as_ref()),
        });
        let severity = if event.mode == EventMode::Disappears { Severity::Info } else { kind };
        shared.entries.push(Entry::event(event.time, self.key(), Event::new("iolink_event", severity, data)));
    }

    fn drive(&mut self, shared: &mut Shared, call: impl FnOnce(&mut dyn Driver, &mut DriverIo)) {
        if let Some(driver) = &mut self.driver {
            self.io.now = Instant::now().into_std();
            call(&mut **driver, &mut self.io);
            self.act(shared);
        }
    }

    /// Carries out what the driver asked for.
    fn act(&mut self, shared: &mut Shared) {
        let mut actions = std::mem::take(&mut self.io.actions);
        for action in actions.drain(..) {
            let out = &mut shared.entries;
            match action {
                Action::Describe { signals, notes } => self.reporter.describe(signals, notes),
                Action::Reading(time, values) => self.reporter.reading(time, values, out),
                Action::Event(time, event) => out.push(Entry::event(time, self.key(), event)),
                Action::Fault(reason) => self.reporter.status(Timestamp::now(), Status::new(State::Fault, reason), out),
                Action::ReadParameter { tag, index, subindex } => {
                    self.ask(&self.parameter_lane, tag, true, shared, move |master, port| {
                        Box::pin(async move { master.read_parameter(port, index, subindex).await })
                    });
                }
                Action::WriteParameter { tag, index, subindex, data } => {
                    self.ask(&self.parameter_lane, tag, shared.allow_writes, shared, move |master, port| {
                        Box::pin(
                            async move { master.write_parameter(port, index, subindex, &data).await.map(|()| vec![]) },
                        )
                    });
                }
                Action::WriteOutput { tag, data } => {
                    self.ask(&self.output_lane, tag, shared.allow_writes, shared, move |master, port| {
                        Box::pin(async move { master.write_output(port, &data).await.map(|()| vec![]) })
                    });
                }
            }
        }
        self.io.actions = actions;
    }

    /// Runs a request of the driver, and hands it the result.
    fn ask(
        &self,
        lane: &Lane,
        tag: u32,
        allowed: bool,
        shared: &Shared,
        request: impl FnOnce(Arc<dyn Master>, Port) -> BoxFuture<'static, MasterResult<Vec<u8>>>,
    ) {
        let driver = self.drivers_started;
        let reply = move |result| Some(Outcome::Reply { driver, tag, result });
        if !allowed || lane.is_full() {
            let forbidden = CommandError::new(ErrorKind::Forbidden, "this needs allow_writes = true on the connector");
            let refusal = reply(Err(if allowed { commands::busy() } else { forbidden }));
            return self.queue(&Lane::default(), shared, async { refusal });
        }
        let result = request(shared.master.clone(), self.port);
        self.queue(lane, shared, async move { reply(result.await) });
    }

    pub fn driver_command(&mut self, request: Request, shared: &mut Shared) {
        if self.driver.is_none() {
            return request.answer(Err(CommandError::unavailable("no device is running on this port")));
        }
        self.drive(shared, |driver, io| driver.on_command(request, io));
    }

    pub fn command(&mut self, request: Request, shared: &mut Shared) {
        let target = Target {
            master: shared.master.clone(),
            port: self.port,
            status: self.status.clone(),
            iodd: self.description.iodd.clone(),
            sample: self.last_sample.clone(),
            revision: self.description.revision,
            settings: self.description.settings.clone(),
        };
        let lane = if commands::is_output(&request.command) { &self.output_lane } else { &self.parameter_lane };
        if lane.is_full() {
            return request.answer(Err(commands::busy()));
        }
        let unsettles = target.may_change_settings(&request.command);
        let is_for_port = commands::is_for_port(&request.command);
        let mut pending = commands::Pending::new(request);
        let job = async move {
            if let Some(request) = pending.start() {
                let result = target.run(&request.command).await;
                request.answer(result);
            }
            unsettles.then_some(Outcome::Written)
        };
        if is_for_port {
            self.queue_for_port(lane, shared, job)
        } else {
            self.queue(lane, shared, job)
        }
        self.writing += u32::from(unsettles);
    }
}
