//! The stack against the simulator's device, in memory and under virtual time.

mod properties;
mod storage;
mod wire;

use fieldtap_simulator::{
    Identity, Rack, Sensor,
    wire::{Profile, WireDevice},
};

use super::*;

const LIMITS: Limits = Limits { may_restore: true, fifo: usize::MAX };

fn identity(serial: &str) -> Identity {
    Identity { vendor_id: 65535, device_id: 77, product: "SIM".into(), serial: serial.into() }
}

fn sensor() -> Sensor {
    Sensor::new(identity("1"), |_, _| Some(vec![0x12, 0x34]))
}

fn checking(validation: Validation) -> Settings {
    Settings { validation, vendor_id: 65535, device_id: 77, ..Settings::AUTOSTART }
}

/// Changes a message or, with `true`, a reply on its way.
type Noise = Box<dyn FnMut(&mut Vec<u8>, bool)>;

struct Bench {
    stack: Stack,
    rack: Rack,
    device: WireDevice,
    rate: u8,
    now: Duration,
    noise: Noise,
    /// Each with its time. A pulse is empty.
    sent: Vec<(Duration, Vec<u8>)>,
    inputs: Vec<Input>,
    reports: Vec<Report>,
}

impl Bench {
    fn new(settings: Settings, profile: Profile, device: Sensor) -> Self {
        let rack = Rack::new(1);
        rack.plug(1, device);
        Self {
            stack: Stack::new(settings, None, LIMITS),
            rate: profile.rate,
            device: WireDevice::new(&rack, 1).with_profile(profile),
            rack,
            now: Duration::ZERO,
            noise: Box::new(|_, _| {}),
            sent: Vec::new(),
            inputs: Vec::new(),
            reports: Vec::new(),
        }
    }

    fn running(settings: Settings, profile: Profile, device: Sensor) -> Self {
        let mut bench = Self::new(settings, profile, device);
        bench.until(|bench| !bench.inputs.is_empty());
        bench
    }

    fn step(&mut self) {
        match self.stack.next(self.now) {
            Task::Wait(until) => self.now = until,
            Task::Rest => self.now += Duration::from_millis(10),
            Task::WakeUp => {
                self.sent.push((self.now, Vec::new()));
                self.device.wake_up();
                self.stack.on_woken(Woken::Pulsed, self.now);
            }
            Task::Exchange(rate) => {
                let mut message = self.stack.message().octets().to_vec();
                self.sent.push((self.now, message.clone()));
                (self.noise)(&mut message, false);
                let reply = (rate as u8 == self.rate).then(|| self.device.answer(&message));
                let mut reply = reply.flatten().unwrap_or_default();
                (self.noise)(&mut reply, true);
                self.now += self.stack.message().longest(rate);
                self.inputs.extend(self.stack.on_reply(&reply, self.now));
            }
        }
        self.reports.extend(std::iter::from_fn(|| self.stack.take_report()));
    }

    #[track_caller]
    fn until(&mut self, is_done: impl Fn(&Self) -> bool) {
        for _ in 0..100_000 {
            self.step();
            if is_done(self) {
                return;
            }
        }
        panic!("waited in vain; the last reports: {:?}", self.reports.iter().rev().take(4).collect::<Vec<_>>());
    }

    fn run_for(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        self.until(|bench| bench.now >= end);
    }

    fn ask(&mut self, request: &Request) -> Result<Vec<u8>, u16> {
        let answer = |report: &Report| if let Report::Answer(answer) = report { Some(answer.clone()) } else { None };
        self.until(|bench| bench.stack.takes_request());
        let from = self.reports.len();
        self.stack.request(request);
        self.until(|bench| bench.reports[from..].iter().any(|report| answer(report).is_some()));
        self.reports[from..].iter().find_map(answer).unwrap().map(|data| data.to_vec())
    }

    fn set_outputs(&mut self, data: Option<&[u8]>) -> bool {
        let from = self.reports.len();
        self.stack.set_outputs(data);
        self.until(|bench| bench.reports[from..].iter().any(|report| matches!(report, Report::Outputs(_))));
        self.reports[from..].contains(&Report::Outputs(true))
    }

    fn output(&self) -> Option<Vec<u8>> {
        self.rack.slot(1).unwrap().output.clone()
    }

    fn events(&self) -> Vec<(u8, u16)> {
        let event = |report: &Report| if let Report::Event(e) = report { Some((e.qualifier, e.code)) } else { None };
        self.reports.iter().filter_map(event).collect()
    }

    fn fault(&mut self) -> String {
        self.until(|bench| matches!(bench.stack.status, Some(PortStatus::Fault(_))));
        format!("{:04X} {:?}", self.stack.error.unwrap(), self.stack.status)
    }

    /// The messages in hex, with a space between them.
    fn transcript(&self) -> String {
        self.sent.iter().map(|(_, message)| fieldtap_model::hex::encode(message)).collect::<Vec<_>>().join(" ")
    }
}
