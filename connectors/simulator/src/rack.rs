//! A master's ports and what is plugged into them, whatever protocol serves them.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use tokio::time::Instant;

use crate::{Device, DeviceEvent};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    Disabled = 0,
    DigitalInput = 1,
    DigitalOutput = 2,
    #[default]
    IoLink = 3,
}

impl Mode {
    pub(crate) fn numbered(number: u64) -> Option<Self> {
        [Self::Disabled, Self::DigitalInput, Self::DigitalOutput, Self::IoLink]
            .into_iter()
            .find(|m| *m as u64 == number)
    }
}

/// One port.
#[derive(Default)]
pub struct Slot {
    pub mode: Mode,
    pub device: Option<Box<dyn Device>>,
    /// The level in DI and DO mode.
    pub pin4: bool,
    pub pin2: bool,
    /// The last process data written to the device.
    pub output: Option<Vec<u8>>,
    /// The device is plugged in, and communication with it fails.
    pub broken: bool,
    pub short_circuit: bool,
    /// 0 takes any device; 1 to 4 take only one with the `expected` vendor and device id.
    pub validation: u8,
    pub expected: (u16, u32),
    pub cycle_time_us: u32,
    pub data_storage: Vec<u8>,
    /// Events that the master has yet to fetch, besides those of the device.
    pub events: VecDeque<DeviceEvent>,
}

impl Slot {
    /// The device, if the master exchanges data with it.
    pub fn operating(&mut self) -> Option<&mut (dyn Device + 'static)> {
        let works = self.mode == Mode::IoLink && !self.broken && !self.short_circuit && !self.rejects_device();
        self.device.as_deref_mut().filter(|_| works)
    }

    pub(crate) fn rejects_device(&self) -> bool {
        let identity = self.device.as_ref().filter(|_| self.validation > 0).map(|device| device.identity());
        self.mode == Mode::IoLink && identity.is_some_and(|it| (it.vendor_id, it.device_id) != self.expected)
    }

    pub(crate) fn take_event(&mut self) -> Option<DeviceEvent> {
        self.events.pop_front().or_else(|| self.operating()?.take_event())
    }

    /// Whether a device was there to take it.
    pub(crate) fn set_output(&mut self, data: &[u8]) -> bool {
        let taken = self.operating().map(|device| device.set_output(data)).is_some();
        self.output = taken.then(|| data.to_vec());
        taken
    }
}

/// A shared handle: a test changes the rack while a server serves it.
#[derive(Clone)]
pub struct Rack {
    slots: Arc<Mutex<Vec<Slot>>>,
    started: Instant,
}

impl Rack {
    pub fn new(ports: u8) -> Self {
        Self { slots: Arc::new(Mutex::new((0..ports).map(|_| Slot::default()).collect())), started: Instant::now() }
    }

    pub fn ports(&self) -> u8 {
        self.slots.lock().len() as u8
    }

    pub fn now(&self) -> Duration {
        self.started.elapsed()
    }

    /// Ports count from 1. The whole rack is locked while the slot is held.
    pub fn slot(&self, port: u8) -> Option<MappedMutexGuard<'_, Slot>> {
        MutexGuard::try_map(self.slots.lock(), |slots| slots.get_mut(usize::from(port).checked_sub(1)?)).ok()
    }

    /// Changes a port, if the rack has it.
    pub fn change(&self, port: u8, change: impl FnOnce(&mut Slot)) -> &Self {
        if let Some(mut slot) = self.slot(port) {
            change(&mut slot);
        }
        self
    }

    /// What a factory reset does to the ports.
    pub(crate) fn reset_settings(&self) {
        for slot in self.slots.lock().iter_mut() {
            *slot = Slot { device: slot.device.take(), pin2: slot.pin2, ..Slot::default() };
        }
    }

    pub fn plug(&self, port: u8, device: impl Device + 'static) -> &Self {
        let device: Box<dyn Device> = Box::new(device);
        self.change(port, |slot| (slot.device, slot.output) = (Some(device), None))
    }

    pub fn unplug(&self, port: u8) -> &Self {
        self.change(port, |slot| (slot.device, slot.output) = (None, None))
    }
}
