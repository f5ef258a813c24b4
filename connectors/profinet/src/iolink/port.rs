//! A port's status and samples, from its cyclic data. It is a state machine: whoever runs it asks the device who it is.

use std::time::{Duration, Instant};

use fieldtap_api::{DeviceInfo, PortMode, PortStatus, ProcessData, Sample, Update};
use fieldtap_model::{Port, Timestamp};

use crate::session::Absence;

/// The bits of the PQI, which follows the inputs (14.2.2).
const PIN4: u8 = 0x01;
const PIN2: u8 = 0x02;
const PRESENT: u8 = 0x20;
const VALID: u8 = 0x80;

const HELD_LIMIT: usize = 4096;
const RETRY_AFTER: Duration = Duration::from_secs(1);

/// What one frame or poll says about a port.
pub struct Seen<'a> {
    pub time: Timestamp,
    pub data: Result<&'a [u8], &'static str>,
    pub absence: Option<Absence>,
    /// From the pending diagnoses.
    pub fault: Option<&'static str>,
    /// The level to which a digital output is driven, if that is known.
    pub driven: Option<Result<bool, &'static str>>,
}

enum Identity {
    Unknown,
    /// With the number of the question, and the samples that wait for the answer.
    Asked(u64, Vec<Sample>),
    Known,
    /// Until it is asked again.
    Unusable(Instant),
}

pub struct PortView {
    pub port: Port,
    /// `None` if the module is not in the GSDML.
    pub mode: Option<PortMode>,
    status: Option<PortStatus>,
    identity: Identity,
    questions: u64,
}

impl PortView {
    pub fn new(port: Port, mode: Option<PortMode>) -> Self {
        Self { port, mode, status: None, identity: Identity::Unknown, questions: 0 }
    }

    fn is_operating(&self) -> bool {
        matches!(self.status, Some(PortStatus::Operating(_)))
    }

    pub fn lacks_device(&self) -> bool {
        self.mode == Some(PortMode::IoLink) && !self.is_operating()
    }

    /// Whether the status that was given last is up to date.
    pub fn is_settled(&self) -> bool {
        self.status.is_some() && !matches!(self.identity, Identity::Asked(..))
    }

    /// The device may have changed without a sign of it.
    pub fn doubt(&mut self) {
        self.identity = Identity::Unknown;
    }

    fn set_status(&mut self, status: PortStatus, updates: &mut Vec<Update>) {
        if self.status.as_ref() != Some(&status) {
            updates.push(Update::Status(self.port, self.status.insert(status).clone()));
        }
    }

    /// Gives a number if the device must be asked who it is. The answer goes to [`Self::identified`] with it.
    pub fn take(&mut self, seen: Seen, now: Instant, updates: &mut Vec<Update>) -> Option<u64> {
        let parts =
            seen.data.and_then(|data| data.split_last().ok_or(Sample::UNAVAILABLE)).map(|(pqi, data)| (*pqi, data));
        let has = |bit| parts.map(|(pqi, _)| pqi & bit != 0);
        let level = |on: bool| ProcessData::from_iter([on.into()]);
        let sample = |data| Sample { time: seen.time, data, pin2: has(PIN2).ok() };
        let (status, data) = match (self.mode, seen.absence, seen.fault) {
            (_, Some(Absence::Fault(reason)), _) => (PortStatus::Fault(reason), None),
            (_, Some(Absence::Pulled), _) => (PortStatus::NoDevice, None),
            (None, ..) => (PortStatus::Fault("the port has no module that the GSDML knows".to_owned()), None),
            (Some(PortMode::Disabled), ..) => (PortStatus::Disabled, None),
            (.., Some(fault)) => (PortStatus::Fault(fault.to_owned()), None),
            (Some(PortMode::Di), ..) => (PortStatus::DigitalInput, Some(has(PIN4).map(level))),
            (Some(PortMode::Do), ..) => (PortStatus::DigitalOutput, Some(seen.driven.unwrap_or(has(PIN4)).map(level))),
            _ if has(PRESENT) == Ok(false) => (PortStatus::NoDevice, None),
            _ if parts.is_err() && !self.is_operating() => {
                (PortStatus::Fault("the master marks the port's data as invalid".to_owned()), None)
            }
            _ => {
                let valid =
                    parts.and_then(|(pqi, data)| if pqi & VALID == 0 { Err(Sample::INVALID) } else { Ok(data) });
                let data = valid.and_then(|data| data.try_into().map_err(|_| Sample::INVALID));
                if parts.is_err() {
                    updates.push(Update::Sample(self.port, sample(data)));
                    self.doubt();
                    return None;
                }
                return self.take_from_device(sample(data), now, updates);
            }
        };
        self.doubt();
        self.set_status(status, updates);
        updates.extend(data.map(|data| Update::Sample(self.port, sample(data))));
        None
    }

    fn take_from_device(&mut self, sample: Sample, now: Instant, updates: &mut Vec<Update>) -> Option<u64> {
        match &mut self.identity {
            Identity::Known => updates.push(Update::Sample(self.port, sample)),
            Identity::Asked(_, held) if held.len() < HELD_LIMIT => held.push(sample),
            Identity::Asked(..) => {}
            Identity::Unusable(until) if now < *until => {}
            Identity::Unknown | Identity::Unusable(_) => {
                self.questions += 1;
                self.identity = Identity::Asked(self.questions, vec![sample]);
                return Some(self.questions);
            }
        }
        None
    }

    pub fn identified(
        &mut self,
        question: u64,
        answer: Result<DeviceInfo, String>,
        now: Instant,
        updates: &mut Vec<Update>,
    ) {
        let held = match &mut self.identity {
            Identity::Asked(asked, held) if *asked == question => std::mem::take(held),
            _ => return,
        };
        self.identity = if answer.is_ok() { Identity::Known } else { Identity::Unusable(now + RETRY_AFTER) };
        self.set_status(answer.map_or_else(PortStatus::Fault, PortStatus::Operating), updates);
        if self.is_operating() {
            updates.extend(held.into_iter().map(|sample| Update::Sample(self.port, sample)));
        }
    }
}
