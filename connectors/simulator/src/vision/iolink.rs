//! A code reader on an IO-Link port.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{Camera, Part, layouter};
use crate::{Device, Identity, Sensor, sensors};

struct State {
    camera: Camera,
    standard: Sensor,
    hold_time: Duration,
    output: [u8; 32],
    shown: [u8; 32],
    /// When the segment was first polled.
    since: Option<Duration>,
    segments: VecDeque<[u8; 32]>,
    counter: u8,
    received: Vec<u8>,
}

impl State {
    fn send(&mut self, command: u8, counter: u8, status: u8, payload: &[u8]) {
        let payload = if payload.is_empty() { &[0] } else { &payload[..payload.len().min(7168)] };
        let last = (payload.len() - 1) / 28;
        let segment = |(index, part): (usize, &[u8])| {
            let mut container = [0; 32];
            container[..4].copy_from_slice(&[command, counter, (last - index) as u8, status]);
            container[4..4 + part.len()].copy_from_slice(part);
            container
        };
        self.segments = payload.chunks(28).enumerate().map(segment).collect();
        self.advance();
    }

    fn advance(&mut self) {
        if let Some(next) = self.segments.pop_front() {
            (self.shown, self.since) = (next, None);
        }
    }

    /// Nothing is sent during a command or a segmented message.
    fn send_unasked(&mut self, status: u8, payload: &[u8]) {
        if self.output[0] == 0 && self.segments.is_empty() {
            self.counter = self.counter % 255 + 1;
            self.send(0, self.counter, status, payload);
        }
    }

    fn result(&mut self, part: Part) -> Vec<u8> {
        let layout = self.camera.layout().clone();
        layouter::write(&layout, self.camera.inspect(part), true)
    }

    /// An error is the status and the error code.
    fn obey(&mut self, command: u8, data: &[u8]) -> Result<Vec<u8>, (u8, u32)> {
        let camera = &mut self.camera;
        match (command, data) {
            (1, _) => return Ok(self.result(self.camera.next.clone())),
            (2, [number, ..]) if camera.activate((*number).into()) => {}
            (2, _) => return Err((2, 101_013)),
            (3, _) => {
                let count = camera.applications.len() as u8;
                return Ok([count, camera.active as u8].into_iter().chain(1..=count).collect());
            }
            (4, _) => {
                return Ok([camera.passed + camera.failed, camera.passed, camera.failed]
                    .map(u32::to_be_bytes)
                    .concat());
            }
            (5, _) => (camera.passed, camera.failed) = (0, 0),
            (6, [id, length, text @ ..]) => {
                camera.strings.insert(*id, text.get(..usize::from(*length)).ok_or((3, 100_000_004))?.to_vec());
            }
            (7, [id, ..]) => {
                let text = camera.strings.get(id).ok_or((2, 100_001_012))?;
                return Ok([&[text.len() as u8], &text[..]].concat());
            }
            (8, [a, b, c, d, ..]) => camera.focus = u32::from_be_bytes([*a, *b, *c, *d]),
            (9, _) => return Ok(camera.focus.to_be_bytes().to_vec()),
            (10, _) => {}
            _ => return Err((1, 100_000_005)),
        }
        Ok(Vec::new())
    }

    fn take(&mut self, output: [u8; 32]) {
        let before = std::mem::replace(&mut self.output, output);
        let [command, counter, segment, _, ref payload @ ..] = output;
        let is_new = command != before[0] || (command != 0 && counter != before[1]);
        if is_new && command == 0 {
            self.send(0, 0, 0, &[]);
        } else if is_new || (!self.received.is_empty() && segment != before[2]) {
            if is_new {
                self.received.clear();
            }
            self.received.extend(payload.iter().take(7168 - self.received.len()));
            if segment > 0 {
                self.send(command, counter, 0, &[]);
                return self.shown[2] = segment;
            }
            let data = std::mem::take(&mut self.received);
            match self.obey(command, &data) {
                Ok(reply) => self.send(command, counter, 0, &reply),
                Err((status, code)) => self.send(command, counter, status, &code.to_be_bytes()),
            }
        } else if output[..3] == self.shown[..3] {
            self.advance();
        }
    }
}

/// A shared handle: a test shows it parts while a rack has it. It needs `driver = "vision"`, since no real id is known.
#[derive(Clone)]
pub struct Reader(Arc<Mutex<State>>);

impl Reader {
    /// Segmentation is on, and each segment is held for this time unless it is acknowledged.
    pub fn new(hold_time: Duration) -> Self {
        let identity = Identity {
            vendor_id: sensors::VENDOR_ID,
            device_id: 9010,
            product: "SIM-C".into(),
            serial: "9010-0001".into(),
        };
        Self(Arc::new(Mutex::new(State {
            camera: Camera::new(vec![layouter::codes_in_binary(); 2]),
            standard: Sensor::new(identity, |_, _| None),
            hold_time,
            output: [0; 32],
            shown: [0; 32],
            since: None,
            segments: VecDeque::new(),
            counter: 0,
            received: Vec::new(),
        })))
    }

    pub fn inspect(&self, part: Part) {
        let mut state = self.0.lock();
        let result = state.result(part);
        state.send_unasked(0, &result);
    }

    pub fn fail(&self, code: u32) {
        self.0.lock().send_unasked(1, &code.to_be_bytes());
    }

    /// Sets what a trigger sees.
    pub fn hold(&self, part: Part) {
        self.0.lock().camera.next = part;
    }

    /// Whether it is in normal operation, and has sent all that it had.
    pub fn is_ready(&self) -> bool {
        let state = self.0.lock();
        state.output[0] == 0 && state.segments.is_empty()
    }
}

impl Device for Reader {
    fn identity(&self) -> Identity {
        self.0.lock().standard.identity()
    }

    fn input(&mut self, now: Duration) -> Option<Vec<u8>> {
        let mut state = self.0.lock();
        if state.since.is_some_and(|since| now >= since + state.hold_time) {
            state.advance();
        }
        state.since.get_or_insert(now);
        Some(state.shown.to_vec())
    }

    fn set_output(&mut self, data: &[u8]) {
        if let Ok(output) = data.try_into() {
            self.0.lock().take(output);
        }
    }

    fn read(&mut self, index: u16, subindex: u8) -> Result<Vec<u8>, u16> {
        self.0.lock().standard.read(index, subindex)
    }

    fn write(&mut self, index: u16, subindex: u8, data: &[u8]) -> Result<(), u16> {
        self.0.lock().standard.write(index, subindex, data)
    }
}
