//! The three-bit handshake and the fragments (8.3 to 8.5), without I/O or clock.

use std::collections::VecDeque;

use crate::Frame;

const DELETE: u8 = 0x80;
const UPDATE_MASTER: u8 = 0x40;
const UPDATE_DEVICE: u8 = 0x20;
const HEADER: usize = 3;
const FRAGMENT: usize = 29;
/// Its length, the command and the status.
const SHORTEST_REPLY: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum News {
    /// From the command on.
    Telegram(Vec<u8>),
    /// Fragments that make no telegram.
    Broken(Vec<u8>),
    /// The head has forgotten the handshake, and with it its command.
    Restarted,
}

#[derive(Debug, Default)]
pub struct Link {
    /// `None` until the first input shows which bits mean "nothing new".
    output: Option<Frame>,
    is_clear: bool,
    sending: VecDeque<Vec<u8>>,
    /// The first of `sending` is in the outputs.
    is_offered: bool,
    /// The telegram so far, and the fragments that it lacks.
    partial: Option<(Vec<u8>, u8)>,
    has_received: bool,
}

impl Link {
    pub fn output(&self) -> Option<Frame> {
        self.output
    }

    pub fn is_clear(&self) -> bool {
        self.is_clear
    }

    /// The fragments that the head has not taken yet.
    pub fn unsent(&self) -> usize {
        self.sending.len()
    }

    pub fn is_receiving(&self) -> bool {
        self.partial.is_some()
    }

    /// Queues a telegram, from its command on. It fits 256 fragments.
    pub fn send(&mut self, body: &[u8]) {
        let telegram = [&(body.len() as u16 + 2).to_be_bytes()[..], body].concat();
        let fragments = telegram.chunks(FRAGMENT);
        for (left, part) in (0..fragments.len()).rev().zip(fragments) {
            self.sending.push_back([&[(HEADER + part.len()) as u8, left as u8], part].concat());
        }
    }

    pub fn on_input(&mut self, input: &Frame) -> Vec<News> {
        let Some(mut output) = self.output else {
            // Inverting all three deletes the head's memory, offers no telegram, and is ready for one.
            let mut output = [0; 32];
            output[0] = !input[0] & (DELETE | UPDATE_MASTER | UPDATE_DEVICE);
            self.output = Some(output);
            return Vec::new();
        };
        let equal = !(input[0] ^ output[0]);
        if equal & DELETE == 0 {
            return if self.is_clear { vec![News::Restarted] } else { Vec::new() };
        }
        self.is_clear = true;
        let mut news = Vec::new();
        if equal & UPDATE_DEVICE != 0 {
            output[0] ^= UPDATE_DEVICE;
            self.receive(input, &mut news);
        }
        if equal & UPDATE_MASTER == 0 {
            if std::mem::take(&mut self.is_offered) {
                self.sending.pop_front();
            }
            // A head that restarts must find no old command in its outputs.
            output[1..].fill(0);
            if let Some(fragment) = self.sending.front() {
                output[1..=fragment.len()].copy_from_slice(fragment);
                output[0] ^= UPDATE_MASTER;
                self.is_offered = true;
            }
        }
        self.output = Some(output);
        news
    }

    fn receive(&mut self, input: &Frame, news: &mut Vec<News>) {
        let (length, left) = (usize::from(u16::from_be_bytes([input[0] & 0x0F, input[1]])), input[2]);
        // Bits that start from zero look like a frame.
        if length == 0 {
            return news.extend(self.has_received.then_some(News::Restarted));
        }
        let part = input.get(HEADER..length).unwrap_or_default();
        let fits = |telegram: &[u8]| {
            let stated = telegram.first_chunk().map_or(0, |length| usize::from(u16::from_be_bytes(*length)));
            let lacks = stated.checked_sub(telegram.len()).map(|lacks| lacks.div_ceil(FRAGMENT));
            stated >= SHORTEST_REPLY && lacks == Some(left.into())
        };
        let telegram = match self.partial.take() {
            Some((begun, due)) if due - 1 == left && fits(&[&begun, part].concat()) => [&begun, part].concat(),
            begun => {
                news.extend(begun.map(|(begun, _)| News::Broken(begun)));
                part.to_vec()
            }
        };
        match left {
            // The rest of a telegram from before the delete bit is no fault.
            _ if !fits(&telegram) => return news.extend(self.has_received.then(|| News::Broken(input.to_vec()))),
            0 => news.push(News::Telegram(telegram[2..].to_vec())),
            _ => self.partial = Some((telegram, left)),
        }
        self.has_received = true;
    }
}
