//! One interface for every IO-Link master, shaped like the standard's SMI.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use fieldtap_iodd::Revision;
use fieldtap_model::{
    Command, CommandError, CommandResult, CommandSpec, DeviceId, Event, Identity, Port, Severity, SignalMeta,
    Timestamp, Value, VendorId,
};
use serde::{Deserialize, Serialize};

use crate::{LinkError, Site};

/// IO-Link carries at most 32 bytes each way.
pub type ProcessData = arrayvec::ArrayVec<u8, 32>;

pub type MasterResult<T> = Result<T, CommandError>;

/// A configured master that can be connected to.
#[async_trait]
pub trait MasterSource: Send + Sync {
    async fn connect(&self, site: &Site) -> Result<Arc<dyn Master>, LinkError>;

    /// The commands that [`Master::service`] takes.
    fn services(&self) -> &'static [CommandSpec] {
        &[]
    }
}

fn unsupported<T>(what: &str) -> MasterResult<T> {
    Err(CommandError::unsupported(format!("this master cannot {what} over this interface")))
}

/// One connection to a master. The other methods are called while `next` is pending, and each has its own timeout.
///
/// A method that is left out says that the master cannot do it.
#[async_trait]
pub trait Master: Send + Sync {
    fn info(&self) -> &MasterInfo;

    /// For a master that gives more samples than are wanted: the time between two readings that are recorded.
    ///
    /// Drivers see every sample all the same, and a boolean or a quality that changes is always recorded.
    fn recording_interval(&self) -> Option<Duration> {
        None
    }

    /// The rest of SMI_PortStatus, from a master that knows it without asking.
    fn port_details(&self, _port: Port) -> Option<PortDetails> {
        None
    }

    /// Waits for the next poll or push. A port's status comes before its first sample, and again when it changes.
    ///
    /// It is cancelled only when the connection is given up.
    async fn next(&self) -> Result<Vec<Update>, LinkError>;

    /// Leaves the master as it was found. Called once, also after an error.
    async fn close(&self) {}

    /// SMI_DeviceRead.
    async fn read_parameter(&self, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>>;

    /// SMI_DeviceWrite.
    async fn write_parameter(&self, _port: Port, _index: u16, _subindex: u8, _data: &[u8]) -> MasterResult<()> {
        unsupported("write parameters")
    }

    /// SMI_PDOut. A port in DO mode takes one byte, 0 or 1.
    async fn write_output(&self, _port: Port, _data: &[u8]) -> MasterResult<()> {
        unsupported("write outputs")
    }

    /// SMI_PDOut with invalid data: the outputs' owner has gone.
    async fn invalidate_output(&self, _port: Port) -> MasterResult<()> {
        unsupported("mark outputs as invalid")
    }

    /// The output half of SMI_PDInOut.
    async fn read_output(&self, _port: Port) -> MasterResult<Vec<u8>> {
        unsupported("read outputs back")
    }

    /// SMI_PDOutIQ.
    async fn write_pin2(&self, _port: Port, _on: bool) -> MasterResult<()> {
        unsupported("drive pin 2")
    }

    /// SMI_PDReadbackOutIQ.
    async fn read_pin2_output(&self, _port: Port) -> MasterResult<bool> {
        unsupported("drive pin 2")
    }

    /// SMI_PortConfiguration.
    async fn configure_port(&self, _port: Port, _change: &PortConfig) -> MasterResult<()> {
        unsupported("configure ports")
    }

    /// SMI_ReadbackPortConfiguration.
    async fn port_config(&self, _port: Port) -> MasterResult<PortConfig> {
        unsupported("read the configuration of ports")
    }

    /// SMI_PortPowerOffOn.
    async fn set_port_power(&self, _port: Port, _on: bool) -> MasterResult<()> {
        unsupported("switch the power of ports")
    }

    /// SMI_DSToParServ.
    async fn read_data_storage(&self, _port: Port) -> MasterResult<Vec<u8>> {
        unsupported("read its data storage")
    }

    /// SMI_ParServToDS.
    async fn write_data_storage(&self, _port: Port, _data: &[u8]) -> MasterResult<()> {
        unsupported("write its data storage")
    }

    /// A command beyond the SMI, for a port or for the master itself.
    async fn service(&self, _port: Option<Port>, command: &Command) -> CommandResult {
        unsupported(&format!("run {}", command.name))
    }
}

#[derive(Clone, Debug, Default)]
pub struct MasterInfo {
    pub identity: Identity,
    pub ports: Vec<Port>,
    /// The time between two samples of a port. What a device shows for less than this can be missed.
    pub sample_interval: Duration,
    /// Samples fill a slot of fixed size, which starts with the device's data.
    pub padded: bool,
    /// The master's own signals, in the order of [`Update::Health`].
    pub health: Vec<(String, SignalMeta)>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Update {
    Status(Port, PortStatus),
    /// In place of a status: the hardware of this one port cannot be used, for this reason.
    Unreachable(Port, String),
    Sample(Port, Sample),
    /// SMI_DeviceEvent and SMI_PortEvent.
    Event(Port, DeviceEvent),
    /// Any other event, of a port or of the master itself.
    Notice(Option<Port>, Event),
    Health(Timestamp, Vec<Value>),
    /// See [`crate::Sink::polled`].
    Polled {
        duration: Duration,
        missed: u64,
    },
    /// See [`crate::Sink::problem`].
    Problem(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PortStatus {
    Disabled,
    DigitalInput,
    DigitalOutput,
    NoDevice,
    Operating(DeviceInfo),
    /// A device is there and exchanges no process data, for this reason.
    Fault(String),
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct PortDetails {
    pub baud: Option<u32>,
    pub cycle_time_us: Option<u32>,
    pub input_length: Option<usize>,
    pub output_length: Option<usize>,
    pub outputs_valid: Option<bool>,
    pub powered: Option<bool>,
    /// The messages that had to be sent again.
    pub retries: Option<u64>,
    /// The codes of the errors and warnings that have appeared and not yet disappeared.
    pub pending_events: Vec<u16>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceInfo {
    pub vendor_id: VendorId,
    pub device_id: DeviceId,
    pub revision: Option<Revision>,
    pub product: Option<String>,
    pub serial: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sample {
    pub time: Timestamp,
    /// The input data, or the quality that says why there is none. In DI and DO mode it is one byte, 0 or 1.
    pub data: Result<ProcessData, &'static str>,
    pub pin2: Option<bool>,
}

impl Sample {
    /// The device or the master marks the data as invalid.
    pub const INVALID: &str = "invalid";
    /// The master has no data for the port.
    pub const UNAVAILABLE: &str = "unavailable";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum EventMode {
    Single,
    Appears,
    Disappears,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DeviceEvent {
    pub time: Timestamp,
    pub code: u16,
    pub mode: EventMode,
    /// `None` where the interface does not carry it.
    pub severity: Option<Severity>,
    /// Raised by the master's port, and not by the device.
    pub from_master: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PortMode {
    Disabled,
    Di,
    Do,
    IoLink,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pin2Mode {
    Disabled,
    Di,
    Do,
}

/// What a port in IO-Link mode demands of a device, and whether it keeps its parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Validation {
    /// The standard's autostart: any device is taken.
    None,
    CompatibleV10,
    CompatibleV11,
    BackupRestore,
    Restore,
}

impl Validation {
    /// Each is at the place of its number in IO-Link, which masters use too.
    pub const NUMBERED: [Self; 5] =
        [Self::None, Self::CompatibleV10, Self::CompatibleV11, Self::BackupRestore, Self::Restore];
}

/// In a change, `None` leaves a setting as it is. In a reading, the master does not tell it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct PortConfig {
    pub mode: Option<PortMode>,
    pub validation: Option<Validation>,
    pub vendor_id: Option<VendorId>,
    pub device_id: Option<DeviceId>,
    /// 0 is as fast as the device can.
    pub cycle_time_us: Option<u32>,
    pub pin2: Option<Pin2Mode>,
}
