//! What gives meaning to a device's process data, behind any master.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_iodd::{Iodd, Settings};
use fieldtap_model::{CommandError, CommandSpec, DeviceKey, Event, SignalMeta, Timestamp, Value};

use crate::{DeviceInfo, MasterResult, ProcessData, Request, Sample};

pub trait DriverFactory: Send + Sync {
    /// As in `driver = "NAME"`.
    fn name(&self) -> &'static str;

    /// Whether it is the default for this device.
    fn claims(&self, setup: &DriverSetup) -> bool;

    /// The commands that [`Driver::on_command`] takes.
    fn commands(&self) -> &'static [CommandSpec] {
        &[]
    }

    /// Starts a driver, which describes its signals at once. After an error the device gives `pdin` as hex.
    fn start(&self, setup: &DriverSetup, io: &mut DriverIo) -> Result<Box<dyn Driver>, String>;
}

/// What a driver knows of its device. When any of it changes, a new driver is started.
#[derive(Clone, Debug)]
pub struct DriverSetup {
    pub key: DeviceKey,
    pub device: DeviceInfo,
    pub iodd: Option<Arc<Iodd>>,
    /// The values of the IODD's conditions, as far as the device gave them.
    pub settings: Settings,
    pub allow_writes: bool,
    /// See [`crate::MasterInfo::sample_interval`].
    pub sample_interval: Duration,
    /// See [`crate::MasterInfo::padded`].
    pub padded: bool,
}

/// A state machine without I/O or clock. It sees every sample, whatever is recorded.
pub trait Driver: Send {
    fn on_sample(&mut self, sample: &Sample, io: &mut DriverIo);

    /// The outcome of the action with this tag. Only a read has data.
    fn on_reply(&mut self, _tag: u32, _result: MasterResult<Vec<u8>>, _io: &mut DriverIo) {}

    /// The driver may keep the request and answer later.
    fn on_command(&mut self, request: Request, _io: &mut DriverIo) {
        let message = format!("this device does not take {}", request.command.name);
        request.answer(Err(CommandError::unsupported(message)));
    }

    /// Comes every second, also while no samples do.
    fn on_tick(&mut self, _io: &mut DriverIo) {}
}

/// The time going into a driver, and what it wants done.
#[derive(Debug)]
pub struct DriverIo {
    pub now: Instant,
    pub actions: Vec<Action>,
}

impl DriverIo {
    pub fn new(now: Instant) -> Self {
        Self { now, actions: Vec::new() }
    }

    pub fn push(&mut self, action: Action) {
        self.actions.push(action);
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// The signals of the readings that follow, and notes for the device's metadata.
    Describe {
        signals: Vec<(String, SignalMeta)>,
        notes: Vec<String>,
    },
    /// Also ends a fault.
    Reading(Timestamp, Vec<Value>),
    Event(Timestamp, Event),
    /// The device gives no usable data, for this reason.
    Fault(String),
    ReadParameter {
        tag: u32,
        index: u16,
        subindex: u8,
    },
    /// Refused without `allow_writes`.
    WriteParameter {
        tag: u32,
        index: u16,
        subindex: u8,
        data: Vec<u8>,
    },
    /// Refused without `allow_writes`. Outputs reach the master in order, and do not queue behind parameters.
    WriteOutput {
        tag: u32,
        data: ProcessData,
    },
}
