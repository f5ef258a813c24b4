//! Expert mode: the head's side of the handshake, and its commands.

use std::collections::VecDeque;

use super::Air;

/// In fragments. The manual does not give the size.
const MEMORY: usize = 128;

#[derive(Default)]
pub struct Expert {
    delete: bool,
    /// The inverse of the bit in the inputs, so that a new head shows 0x40.
    taken: bool,
    update_device: bool,
    shown: Vec<u8>,
    queue: VecDeque<Vec<u8>>,
    overflowed: bool,
    receiving: Vec<u8>,
    continuous: Option<Vec<u8>>,
    /// The fixcode that the continuous command has reported, and how it did.
    reported: Option<(Vec<u8>, Vec<u8>)>,
    /// E5 and TA, once they are changed.
    attempts: [Option<u8>; 2],
}

fn range(parameters: &[u8]) -> Option<(usize, usize)> {
    let [a, b, c, d] = parameters.first_chunk::<4>()?.map(usize::from);
    Some((a << 8 | b, c << 8 | d))
}

/// Reads or writes the tag. `None` without one.
fn access(command: &[u8], air: &mut Air) -> Option<Vec<u8>> {
    let range = range(&command[1..]);
    if let 0x40 | 0x1A = command[0] {
        air.memory(range?)?.copy_from_slice(&command[5..]);
        return air.report(None);
    }
    air.report(range)
}

impl Expert {
    pub fn backlog(&self) -> Option<usize> {
        self.continuous.as_ref().map(|_| self.queue.len())
    }

    pub fn input(&self) -> [u8; 32] {
        let mut input = [0; 32];
        input[0] = u8::from(self.delete) << 7 | u8::from(!self.taken) << 6 | u8::from(self.update_device) << 5;
        input[1..=self.shown.len()].copy_from_slice(&self.shown);
        input
    }

    pub fn work(&mut self, output: Option<&[u8; 32]>, air: &mut Air) {
        let Some(output) = output else { return };
        let [delete, update_master, update_device] = [0x80, 0x40, 0x20].map(|bit| output[0] & bit != 0);
        if delete != self.delete {
            (self.delete, self.overflowed) = (delete, false);
            (self.queue, self.receiving, self.shown) = Default::default();
        }
        if update_master != self.taken {
            self.taken = update_master;
            if let Some(part) = output.get(3..usize::from(output[1])) {
                self.receiving.extend(part.iter().take(8192 - self.receiving.len()));
                if output[2] == 0 {
                    let telegram = std::mem::take(&mut self.receiving);
                    self.obey(&telegram, air);
                }
            }
        }
        self.look(air);
        if update_device != self.update_device
            && let Some(fragment) = self.queue.pop_front()
        {
            (self.shown, self.update_device) = (fragment, update_device);
        }
    }

    fn send(&mut self, command: u8, status: u8, data: &[u8]) {
        if self.overflowed {
            return;
        }
        self.overflowed = self.queue.len() >= MEMORY;
        let (status, data) = if self.overflowed { (0x0E, &[][..]) } else { (status, data) };
        let telegram = [&(data.len() as u16 + 4).to_be_bytes()[..], &[command, status], data].concat();
        let count = telegram.len().div_ceil(29);
        for (index, part) in telegram.chunks(29).enumerate() {
            self.queue.push_back([&[part.len() as u8 + 3, (count - 1 - index) as u8], part].concat());
        }
    }

    fn look(&mut self, air: &mut Air) {
        let Some(command) = self.continuous.clone() else { return };
        let fixcode = air.tag.as_ref().map(|tag| tag.fixcode.clone());
        if let Some((_, report)) = self.reported.take_if(|(known, _)| Some(&*known) != fixcode.as_ref()) {
            self.send(command[0], 0x05, &report);
        }
        if self.reported.is_none()
            && let Some(data) = access(&command, air)
        {
            self.reported = fixcode.zip(air.report(None));
            self.send(command[0], 0x00, &data);
        }
    }

    fn obey(&mut self, telegram: &[u8], air: &mut Air) {
        let [high, low, ref body @ ..] = *telegram else { return };
        let Some(&code) = body.first() else { return self.send(0, 0x04, &[]) };
        (self.continuous, self.reported) = (None, None);
        let size = [(0x03, 116), (0x11, 5)].iter().find(|kind| kind.0 == air.setup.tag_type).map_or(0, |kind| kind.1);
        let fits = |written: bool| {
            range(&body[1..]).is_some_and(|(address, length)| {
                let is_aligned = (address | length) % 4 == 0 || size == 5;
                is_aligned && address + length <= size && body.len() == 5 + if written { length } else { 0 }
            })
        };
        let is_valid = match code {
            0x10 | 0x19 => fits(false),
            0x40 | 0x1A => fits(true),
            _ => true,
        };
        let reply: Vec<u8> = match *body {
            _ if !is_valid || usize::from(u16::from_be_bytes([high, low])) != telegram.len() => {
                return self.send(code, 0x04, &[]);
            }
            [0x1D] | [0x19 | 0x1A, ..] => return self.continuous = Some(body.to_vec()),
            [0x01] | [0x10 | 0x40, ..] => {
                let found = access(body, air).inspect(|data| self.send(code, 0x00, data));
                return self.send(code, 0x0F, if found.is_some() { b"0001" } else { b"0000" });
            }
            [0x02] => vec![],
            [0x03] => b"fieldtap simulator".to_vec(),
            [0x04, kind @ (0x02 | 0x03 | 0x11)] | [0xBF, b'P', b'C', b'T', 0, 1, kind @ (0x02 | 0x03 | 0x11)] => {
                air.setup.tag_type = kind;
                vec![]
            }
            [0xBF, b'P', b'E', b'5', 0, 1, value @ 0..=10] | [0xBF, b'P', b'T', b'A', 0, 1, value @ 1..=10] => {
                self.attempts[usize::from(body[2] == b'T')] = Some(value);
                vec![]
            }
            [0xBF, b'P', b'R', b'D', 0, 0] => {
                (self.attempts, air.setup.tag_type) = ([None; 2], 0x03);
                vec![]
            }
            [0xBE, b'P', first, second, 0, 0] => match &[first, second] {
                b"CT" => vec![air.setup.tag_type],
                b"E5" | b"TA" => vec![self.attempts[usize::from(first == b'T')].unwrap_or(2)],
                b"OH" => vec![0, 0, 0, 83, 0, 0, 0, 3],
                b"ST" => vec![0, 0],
                b"TE" => vec![32, 30],
                _ => return self.send(code, 0x04, &[]),
            },
            _ => return self.send(code, 0x04, &[]),
        };
        self.send(code, 0x00, &reply);
    }
}
