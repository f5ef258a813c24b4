//! Matches a result against the steps of its layout.
//!
//! Lists and texts need not say how long they are, so this is a search that goes back where a choice leads nowhere.
//! It has no recursion, and a budget.

use serde_json::Value as Json;

use super::{
    Bus, Count, Decoded, Layout, Length, Step,
    fields::{self, Item},
    number::Number,
};
use crate::chunk::Chunk;

/// The most steps for one result. It bounds the time and the memory, and so the number of fields.
const BUDGET: usize = 100_000;
/// This many bytes of text count as a step.
const BYTES_PER_STEP: usize = 8;
/// The longest text that has no length field.
const MAX_OPEN_TEXT: usize = 1 << 16;

/// What a step has left behind for later ones.
#[derive(Clone, Copy, Default)]
struct Slot {
    /// The number that was read, or the records of a list so far.
    number: Option<usize>,
    /// The records that a list must have.
    wanted: Option<usize>,
    record_start: usize,
}

/// A place to go on from, with another `attempt` at its step.
struct Choice {
    step: usize,
    at: usize,
    attempt: usize,
    items: usize,
    changes: usize,
}

struct Search<'a> {
    steps: &'a [Step],
    data: &'a [u8],
    bus: Bus,
    /// Where the padding may start.
    used: usize,
    step: usize,
    at: usize,
    spent: usize,
    slots: Vec<Slot>,
    /// Earlier contents of slots, to go back to.
    changes: Vec<(usize, Slot)>,
    items: Vec<Item<'a>>,
    choices: Vec<Choice>,
    /// The mismatch that lay furthest into the result, which is most likely the real one.
    furthest: Option<(usize, String)>,
}

impl Layout {
    /// An error says why the result does not fit.
    pub fn decode<'a>(&'a self, data: &'a [u8], bus: Bus) -> Result<Decoded<'a>, String> {
        let padding = if bus.padded { data.iter().rev().take_while(|byte| **byte == 0).count() } else { 0 };
        let mut search = Search {
            steps: &self.steps,
            data,
            bus,
            used: data.len() - padding,
            step: 0,
            at: 0,
            spent: 0,
            slots: vec![Slot::default(); self.steps.len()],
            changes: Vec::new(),
            items: Vec::new(),
            choices: Vec::new(),
            furthest: None,
        };
        let mut attempt = 0;
        while search.spent < BUDGET {
            search.spent += 1;
            if search.step == self.steps.len() && search.at >= search.used {
                return Ok(fields::collect(search.items));
            }
            attempt = match search.advance(attempt).map(|()| 0).or_else(|| search.go_back()) {
                Some(attempt) => attempt,
                None => return Err(search.reason()),
            };
        }
        Err(format!("it was given up after {BUDGET} steps; {}", search.reason()))
    }
}

impl<'a> Search<'a> {
    fn reason(self) -> String {
        self.furthest.map_or("it has too many fields or too much text".to_owned(), |(at, reason)| {
            format!("at byte {at}, {reason}")
        })
    }

    fn mismatch<T>(&mut self, reason: impl FnOnce() -> String) -> Option<T> {
        if self.furthest.as_ref().is_none_or(|(at, _)| self.at > *at) {
            self.furthest = Some((self.at, reason()));
        }
        None
    }

    fn keep_choice(&mut self, attempt: usize) {
        let (step, at, items, changes) = (self.step, self.at, self.items.len(), self.changes.len());
        self.choices.push(Choice { step, at, attempt, items, changes });
    }

    fn go_back(&mut self) -> Option<usize> {
        let choice = self.choices.pop()?;
        for (step, slot) in self.changes.drain(choice.changes..).rev() {
            self.slots[step] = slot;
        }
        self.items.truncate(choice.items);
        (self.step, self.at) = (choice.step, choice.at);
        Some(choice.attempt)
    }

    fn set(&mut self, step: usize, slot: Slot) {
        self.changes.push((step, std::mem::replace(&mut self.slots[step], slot)));
    }

    fn given(&mut self, step: usize, id: &str) -> Option<usize> {
        self.slots[step].number.or_else(|| self.mismatch(|| format!("the size of {id} is no count")))
    }

    /// `None` if the step does not fit.
    fn advance(&mut self, attempt: usize) -> Option<()> {
        let rest = &self.data[self.at..];
        let Some(step) = self.steps.get(self.step) else {
            return self.mismatch(|| format!("the layout ends and {} bytes are left over", rest.len()));
        };
        match step {
            Step::Literal(text) if rest.starts_with(text) => self.at += text.len(),
            Step::Literal(text) => return self.mismatch(|| format!("{:?} is missing", String::from_utf8_lossy(text))),
            Step::Number(id, number) => {
                let read = self.number(number, rest, attempt);
                let (value, length) = read.or_else(|| self.mismatch(|| format!("there is no number for {id}")))?;
                let number = value.as_u64().and_then(|number| number.try_into().ok());
                self.set(self.step, Slot { number, ..Slot::default() });
                self.items.push(Item::Number(id, value));
                self.at += length;
            }
            Step::Bytes { length: Length::Chunk, .. } => match Chunk::parse(rest) {
                Ok((chunk, size)) => {
                    self.items.push(Item::Chunk(chunk));
                    self.at += size;
                }
                Err(reason) if Chunk::seems_to_start(rest) => return self.mismatch(|| reason),
                Err(_) => {}
            },
            Step::Bytes { id, length: Length::Given(step), format } => {
                let length = self.given(*step, id)?;
                let (taken, left) = (length.max(format.width()), rest.len());
                let field = rest.get(..taken);
                let field =
                    field.or_else(|| self.mismatch(|| format!("{id} has {length} bytes and {left} are left")))?;
                self.items.push(Item::Bytes(id, if taken > length { format.unpadded(field) } else { field }));
                self.at += taken;
                self.spent += taken / BYTES_PER_STEP;
            }
            Step::Bytes { id, length: Length::Open, format } => {
                let length = self.open_length(rest, attempt.max(format.width()));
                let length = length.or_else(|| self.mismatch(|| format!("{id} has no end")))?;
                self.keep_choice(length + 1);
                self.items.push(Item::Bytes(id, format.unpadded(&rest[..length])));
                self.at += length;
            }
            Step::List { id, count } => {
                let wanted = match *count {
                    Count::Fixed(count) => Some(count as usize),
                    Count::Given(step) => Some(self.given(step, id)?),
                    Count::Likely(step) if attempt == 0 => {
                        self.keep_choice(1);
                        self.slots[step].number
                    }
                    Count::Likely(_) | Count::Open => None,
                };
                self.set(self.step, Slot { number: Some(0), wanted, record_start: self.at });
                self.items.push(Item::List(id));
            }
            Step::Repeat { after } => {
                let (list, slot) = (self.step - 1, self.slots[self.step - 1]);
                if slot.wanted.map_or(attempt > 0 || self.at >= self.used, |wanted| slot.number >= Some(wanted)) {
                    self.items.push(Item::EndOfList);
                    self.step = *after;
                    return Some(());
                }
                if slot.wanted.is_none() {
                    self.keep_choice(1);
                }
                self.set(list, Slot { number: slot.number.map(|done| done + 1), record_start: self.at, ..slot });
                self.items.push(Item::Record);
            }
            Step::EndOfRecord { repeat } => {
                let slot = self.slots[repeat - 1];
                self.step = *repeat;
                // Empty records would repeat for ever.
                return (slot.wanted.is_some() || self.at > slot.record_start).then_some(());
            }
        }
        self.step += 1;
        Some(())
    }

    fn number(&mut self, number: &Number, rest: &[u8], attempt: usize) -> Option<(Json, usize)> {
        if number.format.is_binary() {
            return number.binary(rest, self.bus.order);
        }
        let (longest, width) = (number.ascii(rest), number.format.width());
        // Numbers of a fixed width may touch each other, and a large one outgrows its width.
        if attempt == 0
            && width > 0
            && longest.as_ref().is_none_or(|(_, length)| *length > width)
            && let Some(narrow) = rest.get(..width).and_then(|field| number.ascii(field))
        {
            self.keep_choice(1);
            return Some(narrow);
        }
        longest
    }

    /// The next length, from `least` on, at which a text could end.
    fn open_length(&mut self, rest: &[u8], least: usize) -> Option<usize> {
        let most = rest.len().min(MAX_OPEN_TEXT);
        let ends = self.steps[self.step + 1..].iter().take_while(|step| matches!(step, Step::EndOfRecord { .. }));
        // At the end of a record it may run into the fixed text that starts the next, or that follows the list.
        let restarts = ends.clone().filter_map(|step| match step {
            Step::EndOfRecord { repeat } => self.steps.get(repeat + 1),
            _ => None,
        });
        let next = self.steps.get(self.step + 1 + ends.count());
        let is_end = |length: &usize| {
            let starts = |step: &Step| matches!(step, Step::Literal(text) if rest[*length..].starts_with(text));
            restarts.clone().any(starts)
                || match next {
                    Some(literal @ Step::Literal(_)) => starts(literal),
                    Some(_) => true,
                    None => self.at + length >= self.used,
                }
        };
        let length = (least..=most).find(is_end);
        self.spent += length.unwrap_or(most).saturating_sub(least) / BYTES_PER_STEP;
        length
    }
}
