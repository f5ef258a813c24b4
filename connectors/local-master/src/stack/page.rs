//! Direct parameter page 1: what a device says of itself, and the master's commands.

use std::time::Duration;

use super::frame::Format;

pub const MASTER_COMMAND: u8 = 0x00;
pub const MASTER_CYCLE_TIME: u8 = 0x01;
pub const MIN_CYCLE_TIME: u8 = 0x02;
pub const REVISION: u8 = 0x04;
pub const OUTPUT_LENGTH: u8 = 0x06;
pub const VENDOR_ID: u8 = 0x07;
pub const DEVICE_ID: u8 = 0x09;
pub const FUNCTION_ID_END: u8 = 0x0D;
pub const SYSTEM_COMMAND: u8 = 0x0F;

pub const FALLBACK: u8 = 0x5A;
pub const MASTER_IDENT: u8 = 0x95;
pub const DEVICE_IDENT: u8 = 0x96;
pub const DEVICE_STARTUP: u8 = 0x97;
pub const OUTPUT_OPERATE: u8 = 0x98;
/// Also marks the outputs as invalid.
pub const DEVICE_OPERATE: u8 = 0x99;
pub const DEVICE_PREOPERATE: u8 = 0x9A;

pub const V1_0: u8 = 0x10;
pub const V1_1: u8 = 0x11;

/// A cycle time in the standard's coding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CycleTime(pub u8);

impl CycleTime {
    pub const SHORTEST: Self = Self(0x04);
    pub const LONGEST: Self = Self(0xBF);

    /// The reserved time base gives zero, which is "no demand".
    pub fn duration(self) -> Duration {
        let (offset, step) = [(0, 100), (6400, 400), (32_000, 1600), (0, 0)][usize::from(self.0 >> 6)];
        Duration::from_micros(offset + step * u64::from(self.0 & 0x3F))
    }

    pub fn at_least(time: Duration) -> Self {
        (Self::SHORTEST.0..Self::LONGEST.0).map(Self).find(|code| code.duration() >= time).unwrap_or(Self::LONGEST)
    }
}

/// How process data travels in OPERATE.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cyclic {
    pub format: Format,
    pub input: usize,
    pub output: usize,
}

impl Cyclic {
    pub const NONE: Self = Self { format: Format::TYPE_0, input: 0, output: 0 };

    /// Process data and on-request data take turns, two octets at a time.
    pub fn is_interleaved(&self) -> bool {
        self.format.kind == 1 && self.input + self.output > 0
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Page(pub [u8; 16]);

fn octets(length: u8) -> Option<usize> {
    match (length & 0x80 != 0, usize::from(length & 0x1F)) {
        (false, bits @ 0..=16) => Some(bits.div_ceil(8)),
        (true, count @ 2..) => Some(count + 1),
        _ => None,
    }
}

impl Page {
    pub fn min_cycle_time(&self) -> Duration {
        CycleTime(self.0[2]).duration()
    }

    pub fn has_isdu(&self) -> bool {
        self.0[3] & 1 != 0
    }

    pub fn revision(&self) -> u8 {
        self.0[4]
    }

    pub fn vendor_id(&self) -> u16 {
        u16::from_be_bytes([self.0[7], self.0[8]])
    }

    pub fn device_id(&self) -> u32 {
        u32::from_be_bytes([0, self.0[9], self.0[10], self.0[11]])
    }

    pub fn function_id(&self) -> u16 {
        u16::from_be_bytes([self.0[12], self.0[13]])
    }

    /// The format, and the bit times from the start of one message to the next.
    pub fn preoperate(&self) -> (Format, usize) {
        match self.0[3] >> 4 & 3 {
            0 => (Format::TYPE_0, 100),
            1 => (Format::type_1(2), 100),
            2 => (Format::type_1(8), 210),
            _ => (Format::type_1(32), 550),
        }
    }

    /// `None` for a combination that the standard does not define.
    pub fn operate(&self) -> Option<Cyclic> {
        let (input, output) = (octets(self.0[5])?, octets(self.0[6])?);
        let type_2 = |on_request| Format { kind: 2, on_request, input, output };
        let format = match (self.0[3] >> 1 & 7, input.max(output)) {
            (0, 0) => Format::TYPE_0,
            (1, 0) => Format::type_1(2),
            (6, 0) => Format::type_1(8),
            (7, 0) => Format::type_1(32),
            (_, 0) => return None,
            _ if self.revision() == V1_0 && input + output > 2 => Format::type_1(2),
            _ if self.revision() == V1_0 => type_2(1),
            (0, 3..) => Format::type_1(2),
            (0, _) | (4, 3..) => type_2(1),
            (5, _) => type_2(2),
            (6, _) => type_2(8),
            (7, _) => type_2(32),
            _ => return None,
        };
        Some(Cyclic { format, input, output })
    }
}
