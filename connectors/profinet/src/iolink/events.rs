//! What a diagnosis of an IO-Link master means: an event of a device or a port, or one of the AL1301's own codes.

use fieldtap_api::{DeviceEvent, Update};
use fieldtap_model::{Port, Severity, Timestamp};

use crate::{Device, session::Finding, wire::diagnosis::Cause};

const SHORT_CIRCUIT: u16 = 0x1E;

/// The table in 14.2.3, with whether each is only news.
const CODES: [(u16, &str, &str, bool); 14] = [
    (0x02, "frame_error", "a frame had a wrong checksum", false),
    (0x1B, "retries", "frames had to be repeated; check the cable", false),
    (SHORT_CIRCUIT, "short_circuit", "short circuit at C/Q; check the cable", false),
    (0x1F, "sensor_supply", "fault in the sensor supply", false),
    (0x20, "actuator_supply", "fault in the actuator supply", false),
    (0x21, "master_supply", "fault in the master's supply", false),
    (0x28, "data_storage_unchanged", "the device has the stored parameters already", true),
    (0x29, "data_storage_wrong_device", "the stored parameters are those of another device", false),
    (0x2A, "data_storage_too_large", "the device's parameters are too large to be stored", false),
    (0x2B, "data_storage_backup_failed", "the parameters could not be read from the device", false),
    (0x2C, "data_storage_restore_failed", "the parameters could not be written to the device", false),
    (0x2F, "data_storage_locked", "the device has locked its data storage", false),
    (0x32, "data_storage_restored", "the stored parameters were written to the device", true),
    (0x33, "data_storage_backed_up", "the device's parameters were stored", true),
];

#[derive(Debug, PartialEq, Eq)]
pub enum Meaning {
    Event {
        code: u16,
        from_master: bool,
    },
    /// Its place in `CODES`.
    Own(usize),
    Other,
}

impl Meaning {
    /// See [`crate::Config`]'s `event_error_types`.
    pub fn of(cause: &Cause, event_error_types: &[u16]) -> Self {
        let Cause::Channel { error_type, extended_type, .. } = *cause else { return Self::Other };
        let own = |code| CODES.iter().position(|(known, ..)| *known == code).map(Self::Own);
        let range = event_error_types.iter().map(|first| error_type.wrapping_sub(*first)).find(|range| *range < 3);
        match (range, extended_type) {
            (Some(0), Some(code)) => Self::Event { code, from_master: false },
            (Some(1), Some(code)) => Self::Event { code: code | 0x8000, from_master: false },
            (Some(_), Some(code)) => own(code).unwrap_or(Self::Event { code, from_master: true }),
            // Where PROFINET gives an error type a meaning, that holds.
            _ if crate::wire::diagnosis::standard_text(error_type).is_some() => Self::Other,
            _ => own(extended_type.unwrap_or(error_type)).unwrap_or(Self::Other),
        }
    }

    /// Why the port gives no data while this is pending.
    pub fn fault(&self) -> Option<&'static str> {
        match *self {
            Self::Own(number) if CODES[number].0 == SHORT_CIRCUIT => Some(SHORTED),
            Self::Event { code: 0x1804 | 0x1806, from_master: true } => Some(SHORTED),
            Self::Event { code: 0x1802 | 0x1803, from_master: true } => Some(WRONG_DEVICE),
            _ => None,
        }
    }
}

const SHORTED: &str = "the port has a short circuit; check its cable";
pub const WRONG_DEVICE: &str = "this is not the device that the port expects; check its validation";

pub fn update(finding: &Finding, port: Option<Port>, device: &Device) -> Update {
    let mut event = finding.event(device.gsdml());
    match (Meaning::of(&finding.diagnosis.cause, &device.config.event_error_types), port) {
        (Meaning::Event { code, from_master }, Some(port)) => {
            let (time, mode) = (Timestamp::now(), finding.mode);
            let severity = (mode != fieldtap_api::EventMode::Single).then(|| finding.severity());
            return Update::Event(port, DeviceEvent { time, code, mode, severity, from_master });
        }
        (Meaning::Own(number), _) => {
            let (_, name, text, is_news) = CODES[number];
            (event.data["name"], event.data["text"]) = (name.into(), text.into());
            event.severity = if is_news { Severity::Info } else { event.severity };
        }
        _ => {}
    }
    Update::Notice(port, event)
}
