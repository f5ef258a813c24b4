//! Follows the messages of a sensor whose outputs are a PLC's, or nobody's.

use super::{
    controller::Message,
    header::{ERROR, Header, MAX_MESSAGE, Sequence, TRIGGER},
};
use crate::ByteOrder;

const RESULT: u16 = 1;
const ERROR_CODE: u16 = 3;

#[derive(Debug)]
pub struct Listener {
    order: ByteOrder,
    /// A result whose segments are still coming.
    partial: Option<Vec<u8>>,
}

impl Listener {
    pub fn new(order: ByteOrder) -> Self {
        Self { order, partial: None }
    }

    pub fn on_input(&mut self, input: &[u8], sequence: &mut Sequence) -> Vec<Message> {
        let (last, mut messages) = (sequence.last.unwrap_or_default(), Vec::new());
        let Some((header, data)) = Header::split(input, self.order) else { return messages };
        let Some(missed) = sequence.advance(header, data) else { return messages };
        let steps = header.counter.wrapping_sub(last.counter);
        // A later segment of the last message.
        let goes_on = header.segments > 0 && last.segments.checked_sub(header.segments) == Some(steps);
        let begun = self.partial.take_if(|begun| goes_on && steps == 1 && begun.len() < MAX_MESSAGE);
        messages.extend(self.partial.take().map(Message::Fragment));
        messages.extend((missed > 0).then_some(Message::Missed(missed)));
        let is_triggered = header.command() == TRIGGER;
        let mut result = match begun {
            Some(begun) => begun,
            None if goes_on => return messages,
            None if header.id == RESULT => Vec::new(),
            None if header.id == ERROR_CODE => {
                messages.extend(self.order.number(data, 0, 4).map(Message::Error));
                return messages;
            }
            // A refused trigger has no data. Beside a lasting fault, a failed part looks the same.
            None if is_triggered && header.mirror & ERROR != 0 && data.iter().all(|byte| *byte == 0) => {
                messages.extend((last.mirror & ERROR != 0).then_some(Message::Missed(1)));
                return messages;
            }
            // Nothing marks the first segment of a reply.
            None if is_triggered && header.segments > 0 && missed > 0 => {
                messages.push(Message::Fragment(data.to_vec()));
                return messages;
            }
            None if is_triggered => Vec::new(),
            None => return messages,
        };
        result.extend(data);
        match header.segments {
            0 | 1 => messages.push(Message::Result(result)),
            _ => self.partial = Some(result),
        }
        messages
    }
}
