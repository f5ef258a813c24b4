//! Easy mode (7): the inputs show the tag in the field, and two output bits start a job.

use std::time::{Duration, Instant};

use fieldtap_api::Request;
use fieldtap_model::{CommandError, CommandResult, ErrorKind};

use crate::{
    Frame,
    driver::Turn,
    order::Order,
    settings::Task,
    tag::{NO_TAG, Range, Tag},
};

const READ: u8 = 0x01;
const WRITE: u8 = 0x02;
const ACTIVE: u8 = 0x04;
const ERROR: u8 = 0x08;
const PRESENT: u8 = 0x10;
const DATA: usize = 4;
/// How long a job waits for the head or for a tag. The samples count too, since a connector may be slow.
const PATIENCE: (Duration, u32) = (Duration::from_secs(3), 4);
/// How long a head gets to show by itself that it is reading, or that it is in Expert mode.
const PROBE: (Duration, u32) = (Duration::from_millis(200), 3);

enum Phase {
    /// The head is reading, or nobody has asked it to.
    Watching,
    /// The outputs are zero and valid, which makes a head in Expert mode show itself.
    Probing,
    Starting,
    Reading(Request),
    /// Waits for the read job to end, before this is written.
    Stopping(Request, Vec<u8>),
    Writing(Request),
    /// Waits for the write job to end.
    Ending,
}

pub struct Easy {
    allow_writes: bool,
    phase: Phase,
    /// When the phase began, and the samples since.
    since: Option<(Instant, u32)>,
    last: Frame,
    has_worked: bool,
}

fn output(control: u8, data: &[u8]) -> Option<Frame> {
    let mut frame = [0; 32];
    frame[0] = control;
    frame[DATA..][..data.len()].copy_from_slice(data);
    Some(frame)
}

fn payload(input: &Frame) -> &[u8] {
    &input[DATA..input.len().min(DATA + usize::from(input[1]))]
}

fn error_text(input: &Frame) -> String {
    // The length is not said to count the code, so the zeros end the text.
    let text = input[DATA + 1..].split(|byte| *byte == 0).next().unwrap_or_default();
    String::from_utf8_lossy(text).trim().to_owned()
}

fn refused(message: impl Into<String>) -> CommandResult {
    Err(CommandError::new(ErrorKind::Refused, message))
}

/// The head's job has its place in the head's parameters, so a command can only agree with it.
fn agrees(wanted: Range, task: Option<Task>, name: &str) -> Result<(), CommandError> {
    let is_now = match task {
        Some(Task::Memory(range)) if range == wanted => return Ok(()),
        Some(Task::Memory(Range { address, length })) => format!("is set to {length} bytes at address {address}"),
        Some(Task::Fixcode) => "is set to the fixcode".to_owned(),
        None => "cannot be read without the head's IODD".to_owned(),
    };
    Err(CommandError::invalid(format!(
        "in Easy mode the head's {name} decides address and length, and it {is_now}; \
         change it with write_parameter, or use Expert mode"
    )))
}

impl Easy {
    pub fn new(allow_writes: bool) -> Self {
        Self { allow_writes, phase: Phase::Watching, since: None, last: [0; 32], has_worked: false }
    }

    pub fn has_worked(&self) -> bool {
        self.has_worked || self.last[0] & ACTIVE != 0
    }

    pub fn is_free(&self) -> bool {
        matches!(self.phase, Phase::Watching) && self.last[0] & (ACTIVE | ERROR) != 0
    }

    fn enter(&mut self, phase: Phase) -> Phase {
        self.since = None;
        std::mem::replace(&mut self.phase, phase)
    }

    fn answer(&mut self, next: Phase, result: CommandResult) {
        if let Phase::Reading(request) | Phase::Stopping(request, _) | Phase::Writing(request) = self.enter(next) {
            request.answer(result);
        }
    }

    /// The master will not write the outputs.
    pub fn abandon(&mut self, error: CommandError) {
        self.answer(Phase::Starting, Err(error));
    }

    pub fn start(&mut self, order: &Order, request: Request, turn: &mut Turn) {
        let (settings, kind) = (&turn.settings, turn.settings.tag_type());
        let data = match order {
            Order::ReadTag(read) => read.checked(kind).and_then(|range| {
                range.map_or(Ok(None), |range| agrees(range, settings.read_task, "Read Task").map(|()| None))
            }),
            Order::WriteTag(write) => write.checked(kind).and_then(|(range, data)| match settings.write_task {
                _ if data.len() > 32 - DATA => Err(CommandError::invalid("Easy mode writes at most 28 bytes")),
                None if write.address.is_none() => Ok(Some(data)),
                Some(Task::Memory(task)) if write.address.is_none() && task.length == range.length => Ok(Some(data)),
                task => agrees(range, task, "Write Task").map(|()| Some(data)),
            }),
            _ => Err(CommandError::unsupported("this needs Expert mode, and the head is in Easy mode")),
        };
        match data {
            Err(error) => request.answer(Err(error)),
            Ok(None) => drop(self.enter(Phase::Reading(request))),
            Ok(Some(data)) => {
                turn.output = output(0, &[]);
                self.enter(Phase::Stopping(request, data));
            }
        }
    }

    /// Gives the reason, if the head would not see a tag now.
    pub fn on_input(&mut self, input: &Frame, turn: &mut Turn) -> Option<&'static str> {
        let flags = input[0];
        // Bytes 2 and 3 are reserved. Siblings put the signal strength there.
        let is_news = input[..2] != self.last[..2] || input[DATA..] != self.last[DATA..];
        self.last = *input;
        self.has_worked |= flags & ACTIVE != 0;
        let has_result = flags & (READ | WRITE) != 0 && flags & ERROR == 0;
        let is_memory = flags & READ != 0 && turn.settings.reads_memory();
        let tag = match usize::from(input[1]) {
            _ if !has_result => None,
            length if length > input.len() - DATA => Some(Err("the length is more than the inputs hold")),
            _ => Some(Tag::parse(payload(input), turn.settings.form(), is_memory)),
        };
        if is_news && flags & ERROR != 0 {
            turn.error(Some(input[DATA]), &error_text(input), payload(input));
        } else if is_news && let Some(Err(reason)) = tag {
            turn.error(None, reason, input);
            turn.settings.refresh(turn.io);
        }
        let tag = tag.and_then(Result::ok);
        let is_interrupted = !matches!(self.phase, Phase::Watching | Phase::Reading(_));
        match &tag {
            // What a write reports of a tag lacks the memory that a read gives.
            Some(tag) if flags & READ != 0 || !is_interrupted => {
                turn.presence.leave(|known| !known.is_same(tag), turn.time, turn.io);
                turn.presence.arrive(tag.clone(), turn.time, turn.io);
            }
            _ if is_interrupted => turn.presence.doubt(),
            _ if flags & PRESENT == 0 => turn.presence.miss(flags & ACTIVE != 0, turn.time, turn.io),
            _ => {}
        }
        if self.allow_writes {
            self.run_jobs(input, tag, turn);
        }
        match flags {
            _ if flags & ERROR != 0 => Some("error"),
            _ if flags & ACTIVE == 0 => Some("not_reading"),
            _ => None,
        }
    }

    fn run_jobs(&mut self, input: &Frame, tag: Option<Tag>, turn: &mut Turn) {
        let (flags, now) = (input[0], turn.io.now);
        let (began, samples) = self.since.map_or((now, 0), |(began, samples)| (began, samples.saturating_add(1)));
        self.since = Some((began, samples));
        let is_over = |(time, count): (Duration, u32)| now >= began + time && samples >= count;
        let failure = || refused(format!("the head reports error 0x{:02X}: {}", input[DATA], error_text(input)));
        let stop = || output(0, &[]);
        let (next, result, out) = match (&self.phase, tag) {
            // An earlier run may have left its write job in the outputs, which would write every tag.
            (Phase::Watching, _) if flags & WRITE != 0 => (Phase::Ending, None, stop()),
            (Phase::Watching, _) if flags == 0 => (Phase::Probing, None, stop()),
            (Phase::Probing | Phase::Starting, _) if flags & (ACTIVE | ERROR) != 0 => (Phase::Watching, None, None),
            (Phase::Probing, _) if is_over(PROBE) => (Phase::Starting, None, output(READ, &[])),
            (Phase::Starting, _) if is_over(PATIENCE) => (Phase::Watching, None, None),
            (Phase::Reading(_), Some(tag)) => (Phase::Watching, Some(Ok(tag.to_json())), None),
            (Phase::Reading(_), _) if flags & ERROR != 0 => (Phase::Watching, Some(failure()), None),
            (Phase::Reading(_), _) if is_over(PATIENCE) => (Phase::Watching, Some(refused(NO_TAG)), None),
            (Phase::Stopping(..), _) if flags == 0 => {
                if let Phase::Stopping(request, data) = self.enter(Phase::Ending)
                    && !request.reply.is_closed()
                {
                    turn.output = output(WRITE, &data);
                    self.enter(Phase::Writing(request));
                }
                return;
            }
            (Phase::Stopping(..), _) if is_over(PATIENCE) => {
                let reason = "the head goes on reading; with auto-start on, it cannot write";
                (Phase::Watching, Some(refused(reason)), None)
            }
            (Phase::Writing(_), _) if flags & ERROR != 0 => (Phase::Ending, Some(failure()), stop()),
            (Phase::Writing(_), tag) if flags & WRITE != 0 => {
                (Phase::Ending, Some(Ok(tag.unwrap_or_default().to_json())), stop())
            }
            (Phase::Writing(_), _) if is_over(PATIENCE) => {
                let reason = "no tag was seen being written; one that passed between two samples may have been";
                (Phase::Ending, Some(Err(CommandError::new(ErrorKind::OutcomeUnknown, reason))), stop())
            }
            (Phase::Ending, _) if flags == 0 || is_over(PATIENCE) => (Phase::Starting, None, output(READ, &[])),
            _ => return,
        };
        turn.output = out.or(turn.output);
        match result {
            Some(result) => self.answer(next, result),
            None => drop(self.enter(next)),
        }
    }
}
