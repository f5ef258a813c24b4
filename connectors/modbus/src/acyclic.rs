//! The acyclic command channel (manual, 9.3.12, 14.2.1 and 14.2.2).

use std::time::Duration;

use fieldtap_api::MasterResult;
use fieldtap_model::{CommandError, ErrorKind, Port};
use tokio::{
    sync::Mutex,
    time::{Instant, sleep},
};

use crate::{
    link::{Failure, Link, outcome_unknown},
    registers::{to_bytes, to_words},
};

const REQUEST: u16 = 500;
const RESPONSE: u16 = 0;
const WORDS: usize = 22;
/// The place of the command and the user id, in both directions.
const TRIGGER: usize = 3;
pub const MAX_DATA: usize = 32;
/// IO-Link gives a device 5 s to answer an ISDU.
const TIMEOUT: Duration = Duration::from_secs(6);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug)]
pub enum Request<'a> {
    Read { port: Port, index: u16, subindex: u8 },
    Write { port: Port, index: u16, subindex: u8, data: &'a [u8] },
    SetMode(Port, u8),
    SetValidation(Port, u8),
    SetFailSafe { port: Port, mode: u8, pattern: &'a [u8] },
    Reboot,
    FactoryReset,
}

impl Request<'_> {
    pub fn encode(self, user_id: u8) -> [u16; WORDS] {
        let (Port(port), index, subindex, command, length, data): (_, _, _, u8, _, Vec<u16>) = match self {
            Self::Read { port, index, subindex } => (port, index, subindex, 0x01, 0, vec![]),
            Self::Write { port, index, subindex, data } => {
                (port, index, subindex, 0x02, data.len(), to_words(data, false).collect())
            }
            Self::SetMode(port, mode) => (port, 0, 0, 0x10, 0, vec![mode.into()]),
            Self::SetValidation(port, id) => (port, 0, 0, 0x20, 0, vec![id.into()]),
            // Unlike a parameter, the pattern has its first byte in bits 0 to 7.
            Self::SetFailSafe { port, mode, pattern } => (
                port,
                0,
                0,
                0x30,
                2 + pattern.len(),
                [mode.into()].into_iter().chain(to_words(pattern, true)).collect(),
            ),
            Self::Reboot => (Port(0), 0, 0, 0x40, 0, vec![0x00AA]),
            Self::FactoryReset => (Port(0), 0, 0, 0x50, 0, vec![0x0055]),
        };
        let head = [port.into(), index, subindex.into(), u16::from_be_bytes([command, user_id]), length as u16];
        let mut words = head.into_iter().chain(data);
        std::array::from_fn(|_| words.next().unwrap_or(0))
    }
}

/// `None` while the response is not the one to this request.
pub fn outcome(request: &[u16; WORDS], response: &[u16; WORDS]) -> Option<MasterResult<Vec<u8>>> {
    let ([command, id], [echo, echoed_id]) = (request[TRIGGER].to_be_bytes(), response[TRIGGER].to_be_bytes());
    // The other commands leave the index, or the port too, reserved.
    let addressed = match command {
        0x01 | 0x02 => 3,
        0x10..=0x30 => 1,
        _ => 0,
    };
    // The manual prints 0x10 in the reply to 0x20.
    let is_echo = echo == command || (command, echo) == (0x20, 0x10);
    if !is_echo || id != echoed_id || request[..addressed] != response[..addressed] {
        return None;
    }
    let length = usize::from(response[5]);
    Some(match response[4] {
        0x00 if length <= MAX_DATA => Ok(to_bytes(&response[6..], false).take(length).collect()),
        0x00 | 0x0F if command == 0x01 => Err(too_long()),
        0xFF => Err(refusal(response[6])),
        0x0F => Err(outcome_unknown("the master took the data and found it too long")),
        other => Err(outcome_unknown(&format!("the master gave the undocumented result 0x{other:04X}"))),
    })
}

pub fn too_long() -> CommandError {
    CommandError::unsupported("Modbus carries at most 32 bytes of a parameter; address a subindex, or use the IoT Core")
}

fn refusal(codes: u16) -> CommandError {
    let code = codes >> 8;
    let (kind, advice) = match code {
        0x80 => return CommandError::iolink(codes),
        0x71 => (ErrorKind::Unsupported, "the master does not know this command; check its firmware"),
        0x72 => (ErrorKind::Unavailable, "another acyclic request is using the port; try again"),
        0x73 => (ErrorKind::Refused, "the master's access rights forbid it; allow Modbus TCP in them"),
        0x74 => (ErrorKind::Invalid, "the master finds a value invalid; check the arguments"),
        0x76 => (ErrorKind::Invalid, "the master has no such port"),
        0x77 => (ErrorKind::Unavailable, "the port cannot do it; check its mode and that a device is connected"),
        0x78 => (ErrorKind::Invalid, "the data is too long; the master takes 32 bytes"),
        _ => (ErrorKind::Refused, "the master refused the command"),
    };
    CommandError::new(kind, format!("{advice} (error 0x{code:02X})"))
}

pub struct Channel {
    pub enabled: bool,
    turn: Mutex<()>,
}

impl Channel {
    pub fn new(enabled: bool) -> Self {
        Self { enabled, turn: Mutex::new(()) }
    }

    pub async fn run(&self, link: &Link, request: Request<'_>) -> MasterResult<Vec<u8>> {
        if !self.enabled {
            return Err(CommandError::unsupported(
                "this needs the acyclic channel, and the config has acyclic = false",
            ));
        }
        let _turn = self.turn.lock().await;
        let reads = matches!(request, Request::Read { .. });
        let unanswered = |cause: &str| if reads { CommandError::unavailable(cause) } else { outcome_unknown(cause) };
        // A changed user id starts the command. The last one may stem from another client, or an earlier run.
        let [last] = link.read_array(REQUEST + TRIGGER as u16).await?;
        let words = request.encode(last as u8 % u8::MAX + 1);
        let mut prepared = words;
        prepared[TRIGGER] = last;
        link.write(REQUEST, &prepared).await?;
        // The whole request again, so that our id never starts what another client wrote in between.
        link.write(REQUEST, &words).await.map_err(if reads { CommandError::from } else { Failure::of_write })?;
        let (deadline, mut pause) = (Instant::now() + TIMEOUT, Duration::from_millis(2));
        loop {
            let response = link.read_array(RESPONSE).await.map_err(|failure| unanswered(&failure.message))?;
            if let Some(outcome) = outcome(&words, &response) {
                return outcome;
            }
            if Instant::now() >= deadline {
                return Err(unanswered("the acyclic channel gave no answer (set acyclic = false if a PLC uses it)"));
            }
            sleep(pause).await;
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const READ: Request = Request::Read { port: Port(2), index: 21, subindex: 0 };

    fn padded(words: &[u16]) -> [u16; WORDS] {
        std::array::from_fn(|at| words.get(at).copied().unwrap_or(0))
    }

    #[test]
    fn every_command_and_its_reply_are_laid_out_as_in_the_manual() {
        let port = Port(2);
        type Case = (Request<'static>, &'static [u16], &'static [u16], &'static [u8]);
        let cases: [Case; 8] = [
            (READ, &[2, 21, 0, 0x0107], &[2, 21, 0, 0x0107, 0, 3, 0x4730, 0x32FF], b"G02"),
            (
                Request::Write { port, index: 580, subindex: 1, data: &[1, 2, 3] },
                &[2, 580, 1, 0x0207, 3, 0x0102, 0x0300],
                &[2, 580, 1, 0x0207],
                &[],
            ),
            (Request::SetMode(port, 3), &[2, 0, 0, 0x1007, 0, 3], &[2, 0, 0, 0x1007, 0, 2, 3], &[0, 3]),
            (Request::SetValidation(port, 4), &[2, 0, 0, 0x2007, 0, 4], &[2, 0, 0, 0x2007, 0, 2, 4], &[0, 4]),
            (Request::SetValidation(port, 4), &[2, 0, 0, 0x2007, 0, 4], &[2, 0, 0, 0x1007, 0, 2, 4], &[0, 4]),
            (
                Request::SetFailSafe { port, mode: 3, pattern: &[0xA0, 0xA1] },
                &[2, 0, 0, 0x3007, 4, 3, 0xA1A0],
                &[2, 0, 0, 0x3007, 0, 2, 3],
                &[0, 3],
            ),
            (Request::Reboot, &[0, 0, 0, 0x4007, 0, 0xAA], &[0, 0, 0, 0x4007, 0, 2, 0xAA], &[0, 0xAA]),
            (Request::FactoryReset, &[0, 0, 0, 0x5007, 0, 0x55], &[0, 0, 0, 0x5007, 0, 2, 0x55], &[0, 0x55]),
        ];
        for (request, sent, reply, data) in cases {
            assert_eq!(request.encode(7), padded(sent), "{request:?}");
            assert_eq!(outcome(&padded(sent), &padded(reply)), Some(Ok(data.to_vec())), "{request:?}");
        }
    }

    #[test]
    fn every_error_code_has_words_of_its_own() {
        let error = |result, codes| outcome(&READ.encode(7), &padded(&[2, 21, 0, 0x0107, result, 2, codes])).unwrap();
        for code in [0x71, 0x72, 0x73, 0x74, 0x76, 0x77, 0x78] {
            assert!(!error(0xFF, code << 8).unwrap_err().message.contains("refused the command"), "{code}");
        }
        assert_eq!(error(0xFF, 0x8011).unwrap_err().iolink_error, Some(0x8011));
        assert_eq!(error(0x0F, 0), Err(too_long()));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn the_answer_to_another_request_is_never_taken(at in 0..4usize, change in 1..=u16::MAX, length: u16) {
            let mut response = padded(&[2, 21, 0, 0x0107, 0, length]);
            prop_assert!(outcome(&READ.encode(7), &response).is_some());
            response[at] ^= change;
            prop_assert_eq!(outcome(&READ.encode(7), &response), None);
        }
    }
}
