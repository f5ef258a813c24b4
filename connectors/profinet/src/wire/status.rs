//! PNIOStatus, in words.

use std::fmt;

/// ErrorCode, ErrorDecode, ErrorCode1 and ErrorCode2.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Status(pub [u8; 4]);

pub const OWNED: &str = "another controller owns this device";

impl Status {
    pub const OK: Self = Self([0; 4]);
    pub const WATCHDOG: Self = Self([0xCF, 0x81, 0xFD, 0x05]);
    pub const ABORT: Self = Self([0xCF, 0x81, 0xFD, 0x0D]);

    /// Why a record could not be read or written.
    fn record_error(self) -> Option<u8> {
        (self.0[1] == 0x80).then_some(self.0[2])
    }

    pub fn is_busy(self) -> bool {
        matches!(self.record_error(), Some(0xA7 | 0xC2 | 0xC3))
    }

    pub fn is_out_of_sequence(self) -> bool {
        self.record_error() == Some(0xB5)
    }

    /// The device does not have the record, as against not just now.
    pub fn is_not_served(self) -> bool {
        matches!(self.record_error(), Some(0xA9 | 0xB0 | 0xB6))
    }

    fn words(self) -> &'static str {
        match self.0 {
            [_, 0x80, 0xA0, _] => "the device could not read it",
            [_, 0x80, 0xA1, _] => "the device could not write it",
            [_, 0x80, 0xA7 | 0xC2 | 0xC3, _] => "the device is busy",
            [_, 0x80, 0xA9, _] => "the device does not support this",
            [_, 0x80, 0xB0, _] => "the device does not serve this record",
            [_, 0x80, 0xB1, _] => "the device expects another length",
            [_, 0x80, 0xB2, _] => "the device has no such slot or subslot",
            [_, 0x80, 0xB4, _] => "the device has no such API",
            [_, 0x80, 0xB5, _] => "the device does not take this in its present state",
            [_, 0x80, 0xB6, _] => "the device denies access",
            [_, 0x80, 0xB7 | 0xB8, _] => "the device does not take this value",
            [0xDB, 0x81, 0x40, 4 | 6] => OWNED,
            [0xDB, 0x81, 0x01, _] => "the device refuses this kind of connection; try the other `startup`",
            [0xDB, 0x81, 0x02, _] => "the device refuses the cyclic data; check `cycle`, `watchdog` and `rt_class`",
            [0xDB, 0x81, 0x03, _] => "the device refuses the modules; check `gsdml`, `access_point` and `slots`",
            [0xDB, 0x81, 0x04, _] => "the device refuses the alarm channel",
            [_, 0x81, 0x40, 5] => "the device no longer knows this connection",
            [_, 0x81, 0xFD, 0x05] => "its watchdog ran out; raise `watchdog`, or give the agent real-time priority",
            [_, 0x81, 0xFD, 0x06] => "the start-up took too long",
            [_, 0x81, 0xFD, 0x0F] => "the connection was released",
            [_, 0x81, 0xFD, 0x11] => "the connection was removed",
            [_, 0x81, 0xFD, 0x1B] => "its link went down",
            [_, 0x81, 0xFD, 0x1F] => "its name was changed",
            [_, 0x81, 0xFD, 0x20] => "it was reset to its factory settings",
            [_, 0x81, 0xFD, 0x24] => "the check of its Ethernet port failed",
            [_, 0x81, 0xFD, _] => "it aborted",
            _ => "the device refuses",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} (status {:08X})", self.words(), u32::from_be_bytes(self.0))
    }
}
