//! Forward_Open and Forward_Close. Outputs are the standard's O->T, and inputs its T->O.

use std::time::Duration;

use super::{
    IO_PORT, Reader,
    cip::{self, Reply, Request, segment},
};

pub const FORWARD_OPEN: u8 = 0x54;
const FORWARD_CLOSE: u8 = 0x4E;
const CONNECTION_MANAGER: u16 = 6;
const CONNECTION_FAILURE: u8 = 1;
/// Five ticks of 1,024 ms for the request itself.
const TICKS: [u8; 2] = [0x0A, 5];
/// Point-to-point, scheduled, and of a fixed size, which takes the low nine bits.
const PARAMETERS: u16 = 0x4800;
pub const MAX_CONNECTION_SIZE: usize = 511;
const CLASS_1_CYCLIC: u8 = 1;
const MAX_MULTIPLIER: u8 = 7;

/// One direction of a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Assembly {
    pub instance: u16,
    pub size: u16,
    /// Whether the run/idle header comes before the data.
    pub run_idle: bool,
}

impl Assembly {
    /// The sequence count, and the run/idle header.
    pub fn overhead(self) -> usize {
        if self.run_idle { 6 } else { 2 }
    }

    pub fn connection_size(self) -> usize {
        self.overhead() + usize::from(self.size)
    }
}

#[derive(Clone, Debug)]
pub struct Open {
    pub input_id: u32,
    /// These three name the connection.
    pub serial: u16,
    pub vendor_id: u16,
    pub originator: u32,
    /// A side gives up after `4 << multiplier` intervals of silence.
    pub multiplier: u8,
    pub interval: Duration,
    pub configuration: u16,
    pub output: Assembly,
    pub input: Assembly,
    pub input_port: u16,
}

impl Open {
    /// The smallest multiplier that waits for `watchdog`, or else the largest.
    pub fn multiplier(interval: Duration, watchdog: Duration) -> u8 {
        (0..MAX_MULTIPLIER).find(|multiplier| interval * (4 << multiplier) >= watchdog).unwrap_or(MAX_MULTIPLIER)
    }

    fn name(&self) -> Vec<u8> {
        [&self.serial.to_le_bytes()[..], &self.vendor_id.to_le_bytes(), &self.originator.to_le_bytes()].concat()
    }

    fn path(&self) -> Vec<u8> {
        let points = [self.output, self.input].map(|assembly| segment(cip::CONNECTION_POINT, assembly.instance));
        [segment(cip::CLASS, cip::ASSEMBLY), segment(cip::INSTANCE, self.configuration), points.concat()].concat()
    }

    pub fn request(&self) -> Request {
        // The device picks the id of the outputs.
        let mut data =
            [&TICKS[..], &[0; 4], &self.input_id.to_le_bytes(), &self.name(), &[self.multiplier, 0, 0, 0]].concat();
        for assembly in [self.output, self.input] {
            data.extend((self.interval.as_micros() as u32).to_le_bytes());
            data.extend((PARAMETERS | assembly.connection_size() as u16).to_le_bytes());
        }
        let path = self.path();
        data.extend([CLASS_1_CYCLIC, (path.len() / 2) as u8].into_iter().chain(path));
        Request { input_port: Some(self.input_port).filter(|port| *port != IO_PORT), ..to_manager(FORWARD_OPEN, data) }
    }

    pub fn close(&self) -> Request {
        let path = self.path();
        to_manager(FORWARD_CLOSE, [&TICKS[..], &self.name(), &[(path.len() / 2) as u8, 0], &path].concat())
    }
}

fn to_manager(service: u8, data: Vec<u8>) -> Request {
    Request { service, class: CONNECTION_MANAGER, instance: 1, data, ..Request::default() }
}

/// What the device has granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opened {
    pub output_id: u32,
    pub input_id: u32,
    pub output_interval: Duration,
    pub input_interval: Duration,
    pub output_port: u16,
}

impl Opened {
    /// `None` also for an interval below 0.5 ms, which would keep a core busy.
    pub fn parse(reply: &Reply) -> Option<Self> {
        let mut reader = Reader(&reply.data);
        let (output_id, input_id, _name) = (reader.u32()?, reader.u32()?, reader.bytes(8)?);
        let mut interval = || reader.u32().filter(|micros| *micros >= 500).map(|n| Duration::from_micros(n.into()));
        let (output_interval, input_interval) = (interval()?, interval()?);
        Some(Self {
            output_id,
            input_id,
            output_interval,
            input_interval,
            output_port: reply.output_port.unwrap_or(IO_PORT),
        })
    }
}

/// Why a Forward_Open failed, and what to do. `overheads` are those of the outputs and of the inputs.
pub fn refusal(reply: &Reply, overheads: [usize; 2]) -> String {
    let (CONNECTION_FAILURE, [code, more @ ..]) = (reply.status, &reply.additional[..]) else {
        return reply.status_text();
    };
    let expects = |side: &str, overhead: usize| match more.first().map(|size| usize::from(*size)) {
        Some(size) => format!(
            "the device expects {size} bytes of {side}s with their header of {overhead}; \
             set {side}_size = {}, or check `{side}_run_idle`",
            size.saturating_sub(overhead)
        ),
        None => format!("the device expects another `{side}_size`"),
    };
    let text = match code {
        0x0100 => "the device still holds an earlier connection",
        0x0106 => "another controller owns this device; beside a PLC, use mode = \"observe\"",
        0x0109 => "the device expects another `input_size` or `output_size`",
        0x0111 | 0x0112 => "the device refuses this `interval`",
        0x0113 | 0x011A => "the device has no connection left",
        0x0114..=0x0116 => "the device demands an electronic key",
        0x0117 | 0x012F => "the device refuses this set of `config_assembly`, `output_assembly` and `input_assembly`",
        0x0118 | 0x0129 => "the device has another `config_assembly`",
        0x0119 => "a listen-only connection needs another controller as the owner",
        0x0123 | 0x0124 => "the device takes no point-to-point connection",
        0x0126 => "the device demands configuration data",
        0x0127 => &expects("output", overheads[0]),
        0x0128 => &expects("input", overheads[1]),
        0x012A => "the device has another `output_assembly`",
        0x012B => "the device has another `input_assembly`",
        _ => "the device refuses the connection",
    };
    format!("{text} (Forward_Open status 0x{code:04X})")
}
