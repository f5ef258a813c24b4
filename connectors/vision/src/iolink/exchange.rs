//! The protocol within the 32-byte containers (6), without I/O or clock.

pub const CONTAINER: usize = 32;
const PAYLOAD: usize = 28;
/// The command value of normal operation.
pub const NORMAL: u8 = 0;

pub type Container = [u8; CONTAINER];

fn container(command: u8, counter: u8, segment: u8, payload: &[u8]) -> Container {
    let mut container = [0; CONTAINER];
    container[..3].copy_from_slice(&[command, counter, segment]);
    container[4..4 + payload.len()].copy_from_slice(payload);
    container
}

/// A result, an error or a reply, put together from its segments.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Message {
    pub command: u8,
    pub status: u8,
    /// With the padding of its last container.
    pub payload: Vec<u8>,
    /// No segment is missing between its first and its end.
    pub whole: bool,
    /// It answers our command, and not a PLC's.
    pub ours: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    Message(Message),
    /// The message counter has skipped this many results or errors.
    Missed(u8),
    Write(Container),
}

struct Sending {
    command: u8,
    counter: u8,
    payload: Vec<u8>,
    /// The segments that follow the one in the outputs.
    left: u8,
}

impl Sending {
    fn container(&self) -> Container {
        let segment = self.payload.chunks(PAYLOAD).rev().nth(self.left.into()).unwrap_or_default();
        container(self.command, self.counter, self.left, segment)
    }
}

#[derive(Default)]
pub struct Exchange {
    /// Command mirror, counter and segment counter of the last input.
    seen: Option<[u8; 3]>,
    partial: Option<Message>,
    sending: Option<Sending>,
    counter: u8,
}

impl Exchange {
    /// Whether the sensor is in normal operation, and a command would cut no result short.
    pub fn is_idle(&self) -> bool {
        self.sending.is_none() && self.partial.is_none() && matches!(self.seen, Some([NORMAL, _, 0]))
    }

    /// Whether the sensor still mirrors a command that is not under way. It sends no results then.
    pub fn is_stuck(&self) -> bool {
        self.sending.is_none() && self.seen.is_some_and(|[command, ..]| command != NORMAL)
    }

    /// The payload has at most 256 segments.
    pub fn send(&mut self, command: u8, payload: Vec<u8>) -> Container {
        self.counter = self.counter % u8::MAX + 1;
        let left = (payload.len().saturating_sub(1) / PAYLOAD) as u8;
        self.sending.insert(Sending { command, counter: self.counter, payload, left }).container()
    }

    /// Goes back to normal operation.
    pub fn release(&mut self) -> Container {
        self.sending = None;
        container(NORMAL, 0, 0, &[])
    }

    /// Every `Write` but those of our own command only spares the sensor its hold time.
    pub fn on_input(&mut self, input: &Container) -> Vec<Step> {
        let [command, counter, segment, status, ref payload @ ..] = *input;
        let mut steps = Vec::new();
        // What is there at the start is old, and may have been reported before.
        let Some(before) = self.seen.replace([command, counter, segment]).filter(|before| *before != input[..3]) else {
            return steps;
        };
        let is_new = before[..2] != [command, counter];
        if is_new {
            steps.extend(self.partial.take().map(|cut| Step::Message(Message { whole: false, ..cut })));
        }
        let ours = self.sending.as_mut().filter(|sending| (sending.command, sending.counter) == (command, counter));
        let is_ours = ours.is_some();
        // Until the last segment of a long command is taken, the sensor only acknowledges.
        if let Some(sending) = ours.filter(|sending| sending.payload.len() > PAYLOAD && status == 0 && segment > 0) {
            if segment == sending.left {
                sending.left -= 1;
                steps.push(Step::Write(sending.container()));
            }
            return steps;
        }
        if command == NORMAL && counter == 0 {
            return steps;
        }
        if is_new && command == NORMAL && before[0] == NORMAL && before[1] != 0 {
            // 1 follows 255.
            let skipped = (u16::from(counter) + 254 - u16::from(before[1])) % 255;
            steps.extend((skipped > 0).then_some(Step::Missed(skipped as u8)));
        }
        let mut message = match self.partial.take() {
            Some(partial) => Message { whole: partial.whole && before[2].checked_sub(1) == Some(segment), ..partial },
            None if is_new || is_ours => Message { command, status, payload: Vec::new(), whole: true, ours: is_ours },
            None => return steps,
        };
        if message.whole {
            message.payload.extend(payload);
        }
        let is_segmented = segment > 0 || message.payload.len() > PAYLOAD;
        if is_ours && segment == 0 {
            steps.push(Step::Write(self.release()));
        } else if is_segmented && (is_ours || (command == NORMAL && self.sending.is_none())) {
            let payload = self.sending.as_ref().map_or(&[][..], |sending| &sending.payload);
            steps.push(Step::Write(container(command, counter, segment, &payload[..payload.len().min(PAYLOAD)])));
        }
        match segment {
            0 => steps.push(Step::Message(message)),
            _ => self.partial = Some(message),
        }
        steps
    }
}
