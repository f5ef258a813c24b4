//! The driver and a simulated head, joined in memory under virtual time.

mod easy;
mod expert;
mod manual;

use std::time::{Duration, Instant};

use fieldtap_api::{Action, DeviceInfo, Driver, DriverFactory, DriverIo, DriverSetup, Request, Sample};
use fieldtap_model::{Command, CommandResult, DeviceId, DeviceKey, Event, Timestamp, VendorId};
use fieldtap_simulator::{Device, rfid::Head};
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use crate::RfidDriver;

fn seeded() -> Config {
    Config { cases: 64, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() }
}

fn setup(allow_writes: bool, interval: u64) -> DriverSetup {
    let (vendor_id, device_id) = (VendorId(1), DeviceId(4_195_585));
    DriverSetup {
        key: DeviceKey::new("line", "port1"),
        device: DeviceInfo { vendor_id, device_id, revision: None, product: None, serial: None },
        iodd: None,
        settings: Default::default(),
        allow_writes,
        sample_interval: Duration::from_millis(interval),
        padded: false,
    }
}

struct Bench {
    head: Head,
    factory: RfidDriver,
    setup: DriverSetup,
    driver: Box<dyn Driver>,
    io: DriverIo,
    started: Instant,
    /// What the head has at the indexes of the test's IODD.
    parameters: Vec<(u16, Vec<u8>)>,
    events: Vec<Event>,
    notes: Vec<String>,
    fault: Option<String>,
}

impl Bench {
    fn new(head: &Head, setup: DriverSetup, keys: Value) -> Self {
        let factory = RfidDriver::new(serde_json::from_value(keys).unwrap()).unwrap();
        assert!(factory.claims(&setup));
        let mut io = DriverIo::new(Instant::now());
        let (driver, started) = (factory.start(&setup, &mut io).unwrap(), io.now);
        let (parameters, events, notes, fault) = Default::default();
        Self { head: head.clone(), factory, setup, driver, io, started, parameters, events, notes, fault }
    }

    /// As after a lost connection to the master.
    fn reconnect(&mut self) {
        self.io.actions.clear();
        self.driver = self.factory.start(&self.setup, &mut self.io).unwrap();
    }

    fn act(&mut self) {
        for action in std::mem::take(&mut self.io.actions) {
            match action {
                Action::Event(_, event) => self.events.push(event),
                Action::Describe { notes, .. } => self.notes = notes,
                Action::Fault(reason) => self.fault = Some(reason),
                Action::Reading(..) => self.fault = None,
                Action::WriteOutput { tag, data } => {
                    self.head.set_output(&data);
                    self.driver.on_reply(tag, Ok(vec![]), &mut self.io);
                }
                Action::ReadParameter { tag, index, .. } => {
                    let own = self.parameters.iter().find(|(known, _)| *known == index).map(|(_, data)| data.clone());
                    let data = own.unwrap_or_else(|| self.head.read(index, 0).expect("no index is guessed"));
                    self.driver.on_reply(tag, Ok(data), &mut self.io);
                }
                other => panic!("{other:?}"),
            }
        }
    }

    fn feed(&mut self, input: &[u8]) {
        let sample = Sample { time: Timestamp::now(), data: Ok(input.try_into().unwrap()), pin2: None };
        self.driver.on_sample(&sample, &mut self.io);
    }

    fn poll(&mut self, times: usize) {
        for _ in 0..times {
            self.act();
            self.io.now += self.setup.sample_interval;
            let input = self.head.input(self.io.now - self.started).unwrap();
            self.feed(&input);
        }
        self.act();
    }

    /// `meanwhile` gets the number of each poll.
    fn command_while(&mut self, command: Value, mut meanwhile: impl FnMut(usize)) -> CommandResult {
        let (reply, mut answer) = tokio::sync::oneshot::channel();
        let command: Command = serde_json::from_value(command).unwrap();
        self.driver.on_command(Request { device: "port1".into(), command, reply }, &mut self.io);
        let attempt = |number| {
            meanwhile(number);
            self.poll(1);
            answer.try_recv().ok()
        };
        (0..2000).find_map(attempt).expect("an answer")
    }

    fn command(&mut self, command: Value) -> CommandResult {
        self.command_while(command, drop)
    }

    /// One field of all events of a kind.
    fn all(&self, kind: &str, field: &str) -> Value {
        json!(self.events.iter().filter(|event| event.kind == kind).map(|e| &e.data[field]).collect::<Vec<_>>())
    }
}
