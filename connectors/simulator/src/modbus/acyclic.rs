//! The acyclic command channel (AL1340 manual, 14.2.1 and 14.2.2).

use super::{Layout, registers::Master, to_bytes, to_words};
use crate::Mode;

const UNKNOWN_COMMAND: u16 = 0x7100;
const INVALID_DATA: u16 = 0x7400;
const WRONG_PORT: u16 = 0x7600;
const WRONG_PORT_FUNCTION: u16 = 0x7700;
const INVALID_LENGTH: u16 = 0x7800;

#[derive(Default)]
pub struct Channel {
    pub request: [u16; 22],
    response: [u16; 22],
    /// The first look at the response finds the command still running.
    running: bool,
    /// A restart waits until its response has been fetched.
    restart_due: bool,
}

impl Master {
    pub(super) fn request(&mut self, words: &[u16]) {
        let is_new = words[3] as u8 != self.channel.request[3] as u8;
        self.channel.request.copy_from_slice(words);
        if !is_new {
            return;
        }
        let command = (words[3] >> 8) as u8;
        *self.traffic.commands.entry(command).or_default() += 1;
        let (result, data) = match self.run(command, words) {
            Ok(data) if data.len() > 32 => (0x0F, data[..32].to_vec()),
            Ok(data) => (0, data),
            Err(codes) => (0xFF, codes.to_be_bytes().into()),
        };
        let response = [&words[..4], &[result, data.len() as u16], &to_words(&data, 16, false)].concat();
        self.channel.response.copy_from_slice(&response);
        self.channel.running = true;
    }

    pub(super) fn response(&mut self) -> [u16; 22] {
        if std::mem::take(&mut self.channel.running) {
            return [0; 22];
        }
        let response = self.channel.response;
        if self.channel.restart_due {
            self.channel = Channel::default();
            self.reboots += 1;
        }
        response
    }

    fn run(&mut self, command: u8, words: &[u16]) -> Result<Vec<u8>, u16> {
        let (index, length, value) = (words[1], usize::from(words[4]), words[5]);
        let echo = Ok(value.to_be_bytes().to_vec());
        match (command, value) {
            (0x40, 0xAA) => self.channel.restart_due = true,
            (0x50, 0x55) => {
                (self.layout, self.access_rights, self.ports) = (Layout { length: 2, swap: false }, 3, <_>::default());
                self.rack.reset_settings();
                self.channel.restart_due = true;
            }
            (0x40 | 0x50, _) => return Err(INVALID_DATA),
            (0x01 | 0x02 | 0x10 | 0x20 | 0x30, _) => {
                let port = Some(words[0]).filter(|port| *port <= 4).ok_or(WRONG_PORT)?;
                let mut slot = self.rack.slot(port as u8).ok_or(WRONG_PORT)?;
                let subindex = u8::try_from(words[2]).map_err(|_| INVALID_DATA);
                match command {
                    0x01 => return slot.operating().ok_or(WRONG_PORT_FUNCTION)?.read(index, subindex?),
                    0x02 if length > 32 => return Err(INVALID_LENGTH),
                    0x02 => {
                        let (device, data) =
                            (slot.operating().ok_or(WRONG_PORT_FUNCTION)?, to_bytes(&words[5..], false));
                        return device.write(index, subindex?, &data[..length]).map(|()| Vec::new());
                    }
                    0x10 => slot.mode = Mode::numbered(value.into()).ok_or(INVALID_DATA)?,
                    0x20 if value <= 4 => slot.validation = value as u8,
                    0x30 if !(2..=34).contains(&length) => return Err(INVALID_LENGTH),
                    0x30 if value <= 3 => {
                        let memory = &mut self.ports[usize::from(port) - 1];
                        memory.fail_safe[0] = value as u8;
                        memory.pattern = to_bytes(&words[6..], true)[..length - 2].to_vec();
                    }
                    _ => return Err(INVALID_DATA),
                }
            }
            _ => return Err(UNKNOWN_COMMAND),
        }
        echo
    }
}
