//! Expert mode (8): the head reads continuously, and pauses for each command.

pub(crate) mod link;
pub(crate) mod telegram;

use std::time::{Duration, Instant};

use fieldtap_api::{Action, Request};
use fieldtap_model::{CommandError, CommandResult, ErrorKind, Event, Severity};
use serde_json::json;

use self::{
    link::{Link, News},
    telegram::{BAD_PARAMETER, END, KEEP_WRITING, OK, OVERFLOW, QUIT, TAG_LEFT, WATCH_FIXCODE, WATCH_MEMORY},
};
use crate::{
    Frame,
    driver::Turn,
    order::Order,
    tag::{NO_TAG, Tag},
};

/// How long the head may take for a step, beside the connector's delay.
const PATIENCE: Duration = Duration::from_secs(5);
/// A head that restarts between two samples may leave no trace, so a quiet one is told again to read.
const REMINDER: Duration = Duration::from_secs(10);
/// Telling it again to write wears the memory of a tag that rests in the field.
const REWRITE: Duration = Duration::from_secs(3600);

struct Job {
    order: Order,
    request: Request,
    body: Vec<u8>,
    tag: Option<Tag>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Clearing,
    /// Ends the continuous command, also one of an earlier run.
    Quitting,
    Working,
    Watching,
}

pub struct Expert {
    system: u8,
    /// A step of the handshake takes up to two samples each way.
    delay: Duration,
    link: Link,
    phase: Phase,
    job: Option<Job>,
    /// The continuous write that runs in place of reading.
    writing: Option<Vec<u8>>,
    last_progress: Option<Instant>,
    fault: Option<String>,
    /// The last status that became an event. A lasting fault may repeat it endlessly.
    last_status: u8,
    is_ignored: bool,
}

fn refused(message: impl Into<String>) -> CommandError {
    CommandError::new(ErrorKind::Refused, message)
}

impl Expert {
    pub fn new(system: u8, sample_interval: Duration) -> Self {
        Self {
            system,
            delay: 4 * sample_interval,
            link: Link::default(),
            phase: Phase::Clearing,
            job: None,
            writing: None,
            last_progress: None,
            fault: None,
            last_status: OK,
            is_ignored: false,
        }
    }

    /// The handshake went unanswered, as it would in Easy mode.
    pub fn is_ignored(&self) -> bool {
        self.is_ignored
    }

    pub fn is_free(&self) -> bool {
        self.phase == Phase::Watching && self.link.unsent() == 0
    }

    /// Starts again from the delete bit. A command is never repeated, since it may have been carried out.
    pub fn abandon(&mut self, error: CommandError) {
        if let Some(job) = self.job.take() {
            job.request.answer(Err(error));
        }
        (self.link, self.phase, self.last_progress) = (Link::default(), Phase::Clearing, None);
    }

    fn restart(&mut self, reason: &str, turn: &mut Turn) {
        let kind = if self.phase == Phase::Working { ErrorKind::OutcomeUnknown } else { ErrorKind::Unavailable };
        self.abandon(CommandError::new(kind, reason));
        turn.presence.doubt();
    }

    pub fn start(&mut self, order: Order, request: Request, turn: &mut Turn) {
        match telegram::encode(&order, self.system, turn.settings.tag_type()) {
            Err(error) => request.answer(Err(error)),
            Ok(_) if self.writing.is_some() && order != (Order::StopWritingTags {}) => {
                request.answer(Err(CommandError::new(ErrorKind::Conflict, "give stop_writing_tags first")));
            }
            Ok(body) => {
                self.job = Some(Job { order, request, body, tag: None });
                self.writing = None;
                self.send(Phase::Quitting, &[QUIT]);
            }
        }
    }

    fn send(&mut self, phase: Phase, body: &[u8]) {
        (self.phase, self.last_progress) = (phase, None);
        self.link.send(body);
    }

    fn watch(&mut self, turn: &mut Turn) {
        if self.writing.take().is_some() {
            turn.error(None, "writing to tags was interrupted; the head is reading again", &[]);
        }
        turn.presence.doubt();
        self.send(Phase::Watching, &telegram::watch(turn.settings.config.range()));
    }

    fn finish(&mut self, result: CommandResult, turn: &mut Turn) {
        if let Some(job) = self.job.take() {
            job.request.answer(result);
        }
        self.watch(turn);
    }

    /// Gives the reason if the head would not see a tag now, or a fault.
    pub fn on_input(&mut self, input: &Frame, turn: &mut Turn) -> Result<Option<&'static str>, String> {
        let before = self.link.output();
        for news in self.link.on_input(input) {
            match news {
                News::Telegram(body) => self.take(&body, turn),
                News::Broken(raw) => turn.error(None, "fragments came that make no telegram", &raw),
                News::Restarted => {
                    turn.error(None, "the head restarted; tags may have passed unseen", &[]);
                    self.restart("the head restarted", turn);
                }
            }
        }
        if self.phase == Phase::Clearing && self.link.is_clear() {
            self.is_ignored = false;
            self.send(Phase::Quitting, &[QUIT]);
        }
        if self.phase == Phase::Working
            && self.link.unsent() == 0
            && let Some(job) = self.job.take_if(|job| job.body[0] == KEEP_WRITING)
        {
            turn.presence.doubt();
            (self.phase, self.writing) = (Phase::Watching, Some(job.body));
            job.request.answer(Ok(json!({})));
        }
        turn.output = self.link.output().filter(|output| Some(*output) != before);
        self.check_progress(turn);
        match (&self.fault, self.phase) {
            (Some(fault), _) => Err(fault.clone()),
            (None, Phase::Watching) => Ok(None),
            (None, _) => Ok(Some("not_reading")),
        }
    }

    fn check_progress(&mut self, turn: &mut Turn) {
        let now = turn.io.now;
        let since = self.last_progress.filter(|_| turn.output.is_none()).unwrap_or(now);
        self.last_progress = Some(since);
        let is_resting = self.is_free() && !self.link.is_receiving();
        turn.presence.settle(is_resting && turn.output.is_none(), turn.time, turn.io);
        if !is_resting && now > since + PATIENCE + self.delay {
            let reason = "the head does not answer the handshake; does something else write this port's outputs?";
            self.is_ignored = self.phase == Phase::Clearing;
            self.fault = Some(reason.to_owned());
            self.restart(reason, turn);
        } else if is_resting && now > since + REMINDER + self.delay {
            match self.writing.clone() {
                None => self.watch(turn),
                Some(body) if turn.presence.newest().is_none() || now > since + REWRITE => {
                    turn.presence.doubt();
                    self.send(Phase::Watching, &body);
                }
                Some(_) => {}
            }
        }
    }

    fn take(&mut self, body: &[u8], turn: &mut Turn) {
        let [command, status, ref data @ ..] = *body else { return };
        let is_for_job = self.phase == Phase::Working && self.job.as_ref().is_some_and(|job| job.body[0] == command);
        match (command, status) {
            (_, OVERFLOW) => {
                turn.error(Some(status), telegram::status_text(status), body);
                self.restart(telegram::status_text(status), turn);
            }
            (QUIT, _) if self.phase == Phase::Quitting => {
                self.fault = None;
                match self.job.take_if(|job| job.body[0] == QUIT || job.request.reply.is_closed()) {
                    Some(done) => done.request.answer(Ok(json!({}))),
                    None if let Some(body) = self.job.as_ref().map(|job| job.body.clone()) => {
                        return self.send(Phase::Working, &body);
                    }
                    None => {}
                }
                self.watch(turn);
            }
            (WATCH_FIXCODE | WATCH_MEMORY | KEEP_WRITING, OK | TAG_LEFT) => self.take_tag(body, turn),
            _ if is_for_job => self.take_reply(command, status, data, turn),
            (_, OK | END | TAG_LEFT) => {}
            _ => {
                let text = telegram::status_text(status);
                if std::mem::replace(&mut self.last_status, status) != status {
                    turn.error(Some(status), text, body);
                }
                if status == BAD_PARAMETER && command == WATCH_MEMORY {
                    self.fault = Some("the head refuses to read; do read_length and the tag type fit?".to_owned());
                } else if self.phase == Phase::Watching && (command, status) == (KEEP_WRITING, BAD_PARAMETER) {
                    self.watch(turn);
                }
            }
        }
    }

    fn take_tag(&mut self, body: &[u8], turn: &mut Turn) {
        let [command, status, ref data @ ..] = *body else { return };
        (self.fault, self.last_status) = (None, OK);
        match Tag::parse(data, turn.settings.form(), command == WATCH_MEMORY && status == OK) {
            // The short form need not say which tag has left.
            Ok(gone) if status == TAG_LEFT => {
                let is_gone = |tag: &Tag| gone.uid.is_empty() || tag.uid.is_empty() || tag.uid == gone.uid;
                turn.presence.leave(is_gone, turn.time, turn.io);
            }
            Ok(tag) => {
                let written =
                    (command == KEEP_WRITING).then(|| Event::new("tag_written", Severity::Info, tag.to_json()));
                turn.presence.arrive(tag, turn.time, turn.io);
                turn.io.actions.extend(written.map(|event| Action::Event(turn.time, event)));
            }
            Err(reason) => {
                turn.error(None, reason, body);
                turn.settings.refresh(turn.io);
            }
        }
    }

    fn take_reply(&mut self, command: u8, status: u8, data: &[u8], turn: &mut Turn) {
        let Some(job) = &mut self.job else { return };
        let is_for_tag = matches!(command, telegram::READ_FIXCODE | telegram::READ | telegram::WRITE);
        let result = match status {
            OK if is_for_tag => match Tag::parse(data, turn.settings.form(), command == telegram::READ) {
                Ok(tag) => return job.tag = Some(tag),
                Err(reason) => Err(CommandError::new(ErrorKind::OutcomeUnknown, reason)),
            },
            END => job.tag.as_ref().map(Tag::to_json).ok_or_else(|| refused(NO_TAG)),
            OK => telegram::decode(&job.order, data).ok_or_else(|| refused("the head's reply has the wrong length")),
            _ => Err(refused(format!("the head reports status 0x{status:02X}: {}", telegram::status_text(status)))),
        };
        self.finish(result, turn);
    }
}
