//! What the targets share: a fuzzer's bytes as a script, and a driver that follows one.

use std::time::{Duration, Instant};

use fieldtap_api::{Action, DeviceInfo, DriverFactory, DriverIo, DriverSetup, Request, Sample};
use fieldtap_model::{CommandError, CommandResult, DeviceId, DeviceKey, Timestamp, VendorId};
use tokio::sync::oneshot;

/// Gives zeros once it is used up.
pub struct Script<'a>(pub &'a [u8]);

impl<'a> Script<'a> {
    pub fn is_done(&self) -> bool {
        self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    pub fn bytes(&mut self, count: usize) -> Vec<u8> {
        (0..count).map(|_| self.byte()).collect()
    }

    /// Up to `most` bytes, after their length.
    pub fn piece(&mut self, most: usize) -> Vec<u8> {
        let count = usize::from(self.byte()) % (most + 1);
        self.bytes(count)
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[usize::from(self.byte()) % choices.len()]
    }

    /// One of these commands. It counts as given up once the receiver is dropped.
    pub fn request(&mut self, commands: &[&str]) -> (Request, oneshot::Receiver<CommandResult>) {
        let (reply, answer) = oneshot::channel();
        let command = serde_json::from_str(self.pick(commands)).unwrap();
        (Request { device: "sensor".into(), command, reply }, answer)
    }
}

/// What comes before and after the first form feed.
pub fn halves(input: &[u8]) -> (&[u8], &[u8]) {
    input.iter().position(|byte| *byte == 0x0C).map_or((input, &[]), |at| (&input[..at], &input[at + 1..]))
}

/// Plays the master, the device, the user and the clock.
pub fn drive(factory: &dyn DriverFactory, (vendor, device): (u16, u32), commands: &[&str], mut script: Script) {
    let (vendor_id, device_id) = (VendorId(vendor), DeviceId(device));
    let setup = DriverSetup {
        key: DeviceKey::new("line", "sensor"),
        device: DeviceInfo { vendor_id, device_id, revision: None, product: None, serial: None },
        iodd: None,
        settings: Default::default(),
        allow_writes: !script.flag(),
        sample_interval: Duration::from_millis(10),
        padded: script.flag(),
    };
    let mut io = DriverIo::new(Instant::now());
    let (mut driver, mut answers) = (factory.start(&setup, &mut io).unwrap(), Vec::new());
    while !script.is_done() {
        for action in std::mem::take(&mut io.actions) {
            let (tag, data) = match action {
                Action::ReadParameter { tag, .. } => (tag, script.piece(4)),
                Action::WriteParameter { tag, .. } | Action::WriteOutput { tag, .. } => (tag, Vec::new()),
                _ => continue,
            };
            let result = if script.byte() < 250 { Ok(data) } else { Err(CommandError::unavailable("no answer")) };
            driver.on_reply(tag, result, &mut io);
        }
        io.now += setup.sample_interval;
        let data = match script.byte() % 16 {
            12 => Err(Sample::INVALID),
            13 => Ok(script.piece(32).into_iter().collect()),
            14 => {
                let (request, answer) = script.request(commands);
                answers.push(answer);
                driver.on_command(request, &mut io);
                continue;
            }
            15 => {
                io.now += Duration::from_millis(100) * script.byte().into();
                driver.on_tick(&mut io);
                continue;
            }
            _ => Ok(script.piece(32).into_iter().chain([0; 32]).take(32).collect()),
        };
        driver.on_sample(&Sample { time: Timestamp::MIN, data, pin2: None }, &mut io);
    }
}
