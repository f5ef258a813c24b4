//! Easy mode: each change of the inputs stays for the hold time, and the next ones queue behind it.

use std::{collections::VecDeque, time::Duration};

use super::Air;

const HOLD_TIME: Duration = Duration::from_millis(40);
const QUEUE_LIMIT: usize = 16;

#[derive(Default)]
pub struct Easy {
    shown: [u8; 32],
    since: Duration,
    queue: VecDeque<[u8; 32]>,
}

fn telegram(flags: u8, data: &[u8]) -> [u8; 32] {
    let (mut telegram, length) = ([0; 32], data.len().min(28));
    telegram[..2].copy_from_slice(&[flags, length as u8]);
    telegram[4..4 + length].copy_from_slice(&data[..length]);
    telegram
}

impl Easy {
    pub fn work(&mut self, output: &[u8; 32], air: &mut Air) {
        // The manual lists no codes or texts.
        let error = |text: &str| telegram(0x08, &[&[0x04], text.as_bytes()].concat());
        let (read_task, write_task) = (air.setup.read_task, air.setup.write_task);
        let next = match if air.setup.auto_start { 1 } else { output[0] & 3 } {
            0 => [0; 32],
            3 => error("read and write"),
            _ if air.tag.is_none() => telegram(0x04, &[]),
            1 => air.report(read_task).map_or(error("outside the memory"), |data| telegram(0x15, &data)),
            _ => match air.memory(write_task).zip(output.get(4..4 + write_task.1)) {
                Some((memory, data)) => {
                    memory.copy_from_slice(data);
                    telegram(0x16, &air.report(None).unwrap_or_default())
                }
                None => error("outside the memory"),
            },
        };
        if *self.queue.back().unwrap_or(&self.shown) != next && self.queue.len() < QUEUE_LIMIT {
            self.queue.push_back(next);
        }
    }

    pub fn input(&mut self, now: Duration) -> [u8; 32] {
        if (now >= self.since + HOLD_TIME || self.since.is_zero())
            && let Some(next) = self.queue.pop_front()
        {
            (self.shown, self.since) = (next, now);
        }
        self.shown
    }
}
