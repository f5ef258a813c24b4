//! Diagnoses, as alarms and the diagnosis record carry them.

use super::{Place, Reader};

const CHANNEL: u16 = 0x8000;
const EXTENDED: u16 = 0x8002;
const QUALIFIED: u16 = 0x8003;
const MAINTENANCE: u16 = 0x8100;
/// In place of a channel's number.
pub const WHOLE_SUBMODULE: u16 = 0x8000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Channel {
        channel: u16,
        error_type: u16,
        extended_type: Option<u16>,
    },
    /// The number of a vendor's own format.
    Vendor(u16),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trend {
    Appears,
    Disappears,
    /// With every other one of its channel.
    AllDisappear,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnosis {
    pub place: Place,
    pub cause: Cause,
    pub trend: Trend,
    /// It asks for maintenance, and is no fault yet.
    pub is_warning: bool,
    /// The additional value, or the vendor's bytes.
    pub details: Vec<u8>,
}

impl Diagnosis {
    /// The diagnoses behind a format's number. A format that holds none gives none.
    pub fn parse_item(place: Place, item: &[u8]) -> Option<Vec<Self>> {
        let (mut reader, mut all) = (Reader(item), Vec::new());
        let mut format = reader.u16();
        if format == Some(MAINTENANCE) {
            reader.block()?;
            format = reader.u16();
        }
        match format {
            Some(format @ ..CHANNEL) => {
                let (cause, details) = (Cause::Vendor(format), reader.0.to_vec());
                all.push(Self { place, cause, trend: Trend::Appears, is_warning: false, details });
            }
            Some(format @ (CHANNEL | EXTENDED | QUALIFIED)) => {
                while !reader.0.is_empty() {
                    all.push(Self::parse_channel(place, format, &mut reader)?);
                }
            }
            _ => {}
        }
        Some(all)
    }

    fn parse_channel(place: Place, format: u16, reader: &mut Reader) -> Option<Self> {
        let (channel, properties, error_type) = (reader.u16()?, reader.u16()?, reader.u16()?);
        let (extended_type, details) =
            if format == CHANNEL { (None, Vec::new()) } else { (Some(reader.u16()?), reader.take(4)?.to_vec()) };
        if format == QUALIFIED {
            reader.u32()?;
        }
        let trend = match properties >> 11 & 3 {
            0 => Trend::AllDisappear,
            1 => Trend::Appears,
            _ => Trend::Disappears,
        };
        let cause = Cause::Channel { channel, error_type, extended_type };
        Some(Self { place, cause, trend, is_warning: properties >> 9 & 3 != 0, details })
    }

    /// All that are pending.
    pub fn parse_record(record: &[u8]) -> Option<Vec<Self>> {
        let mut all = Vec::new();
        for mut block in Reader(record).blocks()?.into_iter().filter(|block| block.kind == 0x0010) {
            let api = if block.minor_version > 0 { block.body.u32()? } else { 0 };
            let place = Place { api, slot: block.body.u16()?, subslot: block.body.u16()? };
            block.body.take(4)?;
            all.extend(Self::parse_item(place, block.body.0)?);
        }
        all.retain(|diagnosis| diagnosis.trend == Trend::Appears);
        Some(all)
    }
}

/// The meaning that an error type has for all vendors.
pub fn standard_text(error_type: u16) -> Option<&'static str> {
    Some(match error_type {
        0x01 => "short circuit",
        0x02 => "undervoltage",
        0x03 => "overvoltage",
        0x04 => "overload",
        0x05 => "overtemperature",
        0x06 => "line break",
        0x07 => "above the upper limit",
        0x08 => "below the lower limit",
        0x09 => "error",
        0x0A => "simulation is active",
        0x0F => "parameters are missing",
        0x10 => "wrong parameters",
        0x11 => "fault in the power supply",
        0x12 => "blown fuse",
        0x14 => "ground fault",
        0x15 => "the reference point is lost",
        0x16 => "a process event was lost",
        0x17 => "threshold warning",
        0x18 => "the output is disabled",
        0x1A => "external fault",
        0x1F => "temporary fault",
        0x8000 => "an Ethernet port cannot transmit",
        0x8001 => "an Ethernet port has another neighbour than planned",
        _ => return None,
    })
}
