//! IOL_CALL (9.3.5): an ISDU is written to a record, and its answer is read from the same one.

use std::{sync::Arc, time::Duration};

use fieldtap_api::MasterResult;
use fieldtap_model::{CommandError, ErrorKind, Port};
use tokio::{
    sync::Mutex,
    time::{Instant, sleep},
};

use super::{MASTER_SUBSLOT, subslot_of};
use crate::{
    config::CallTarget,
    machine::call::Failure,
    session::Session,
    wire::{Place, Reader, Writer},
};

pub const INDEX: u16 = 0xB400;
const WRITE: u8 = 2;
const READ: u8 = 3;
const LONGEST_DATA: usize = 232;
/// IO-Link gives a device 5 s.
const TIMEOUT: Duration = Duration::from_secs(8);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Debug, PartialEq, Eq)]
pub struct Answer {
    /// The port, index and subindex.
    pub subject: (Port, u16, u8),
    /// `None` while the call is under way.
    pub outcome: Option<MasterResult<Vec<u8>>>,
}

impl Answer {
    pub fn parse(record: &[u8]) -> Option<Self> {
        let mut reader = Reader(record);
        let [_, port, _, _, state] = reader.array()?;
        let subject = (Port(port), reader.u16()?, reader.u8()?);
        let outcome = match state {
            0x00 => Some(Ok(reader.0.to_vec())),
            0x80 => Some(Err(refusal(reader.u16()?, reader.u16()?))),
            _ => None,
        };
        Some(Self { subject, outcome })
    }
}

fn refusal(port_error: u16, device_error: u16) -> CommandError {
    let (kind, text) = match port_error {
        _ if device_error != 0 => return CommandError::iolink(device_error),
        0x7000 | 0x7002 => (ErrorKind::Unavailable, "the port is busy or blocked"),
        0x7001 => (ErrorKind::Refused, "the master does not understand the call; check the `iol_call` settings"),
        0x8000 => (ErrorKind::OutcomeUnknown, "the device did not answer the master"),
        0x8001 => (ErrorKind::Refused, "the master has no such port"),
        // Other codes are not confirmed, and get no meaning.
        _ => (ErrorKind::Refused, "the master refuses the call; is a device connected?"),
    };
    CommandError::new(kind, format!("{text} (port error 0x{port_error:04X})"))
}

/// The master takes one call at a time.
pub struct Calls {
    session: Arc<Session>,
    slot: u16,
    turn: Mutex<()>,
}

impl Calls {
    pub fn new(session: Arc<Session>, slot: u16) -> Self {
        Self { session, slot, turn: Mutex::default() }
    }

    pub async fn read(&self, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
        let harmless = |error: CommandError| match error.kind {
            ErrorKind::OutcomeUnknown => CommandError::unavailable(error.message),
            _ => error,
        };
        self.call((port, index, subindex), READ, &[]).await.map_err(harmless)
    }

    pub async fn write(&self, port: Port, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
        if data.len() > LONGEST_DATA {
            return Err(CommandError::invalid(format!("a parameter has at most {LONGEST_DATA} bytes")));
        }
        self.call((port, index, subindex), WRITE, data).await.map(drop)
    }

    async fn call(&self, subject: (Port, u16, u8), control: u8, data: &[u8]) -> MasterResult<Vec<u8>> {
        let (Session { device, caller, submodules, .. }, (port, index, subindex)) = (&*self.session, subject);
        self.session.must_own()?;
        let subslot = if device.config.iol_call_target == CallTarget::Port { subslot_of(port) } else { MASTER_SUBSLOT };
        let api = self.session.find(self.slot, subslot).map_or(super::API, |number| submodules[number].place.api);
        let (place, mut request) =
            (Place { slot: self.slot, subslot, api }, vec![device.config.iol_call_function, port.0]);
        request.u16(device.config.iol_call_fi_index).bytes(&[control]).u16(index).bytes(&[subindex]).bytes(data);

        let _turn = self.turn.lock().await;
        let deadline = Instant::now() + TIMEOUT;
        while let Err(failure) = caller.write(place, INDEX, &request).await {
            match failure {
                // An answer that nobody fetched is in the way.
                Failure::Refused(status)
                    if (status.is_busy() || status.is_out_of_sequence()) && Instant::now() < deadline =>
                {
                    let _ = caller.read(place, INDEX).await;
                    sleep(POLL_INTERVAL).await;
                }
                failure => return Err(failure.of_write()),
            }
        }
        let deadline = Instant::now() + TIMEOUT;
        let unknown =
            |why: String| CommandError::new(ErrorKind::OutcomeUnknown, format!("IOL_CALL has no answer: {why}"));
        while Instant::now() < deadline {
            match caller.read_as(place, INDEX, Answer::parse).await {
                Ok(Answer { subject: answered, outcome: Some(outcome) }) if answered == subject => return outcome,
                Ok(_) => {}
                Err(Failure::Refused(status)) if status.is_busy() => {}
                Err(failure) => return Err(unknown(failure.to_string())),
            }
            sleep(POLL_INTERVAL).await;
        }
        Err(unknown("the master stays busy".to_owned()))
    }
}
