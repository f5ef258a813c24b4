//! A master's ports and what is plugged into them, whatever protocol serves them.

use std::{sync::Arc, time::Duration};

use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};
use tokio::time::Instant;

use crate::Device;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    Disabled = 0,
    DigitalInput = 1,
    DigitalOutput = 2,
    #[default]
    IoLink = 3,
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
}

impl Slot {
    /// The device, if the master exchanges data with it.
    pub fn operating(&mut self) -> Option<&mut (dyn Device + 'static)> {
        self.device.as_deref_mut().filter(|_| self.mode == Mode::IoLink && !self.broken)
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

    pub fn plug(&self, port: u8, device: impl Device + 'static) -> &Self {
        let device: Box<dyn Device> = Box::new(device);
        self.change(port, |slot| (slot.device, slot.output) = (Some(device), None))
    }

    pub fn unplug(&self, port: u8) -> &Self {
        self.change(port, |slot| (slot.device, slot.output) = (None, None))
    }
}
