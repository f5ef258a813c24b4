//! The master's side of one IO-Link port, as a state machine without I/O or clock.
//!
//! [`Stack::next`] says what to do on the wire, and `on_woken` and `on_reply` take what came of it. This file has the
//! link; `startup` brings a device to OPERATE, and `exchange` chooses each message. Times count from any fixed moment.

mod events;
mod exchange;
mod frame;
mod page;
mod startup;
mod storage;
#[cfg(test)]
mod tests;
pub(crate) mod transfer;

use std::{collections::VecDeque, time::Duration};

use fieldtap_api::{PortMode, PortStatus, ProcessData, Validation};
use serde::{Deserialize, Serialize};

pub use self::{
    events::Event,
    frame::{LONGEST_MESSAGE, Message, Rate},
    page::CycleTime,
    storage::Backup,
    transfer::{Answer, Request},
};
use self::{
    exchange::{Access, Link, Purpose},
    frame::{Format, PAGE, READ},
    startup::Stage,
};

const PULSES: u8 = 3;
/// A device listens this long after the start of the pulse.
const WAKE_UP_TIME: Duration = Duration::from_micros(500);
const PULSE_SPACING: Duration = Duration::from_millis(40);
const GROUP_SPACING: Duration = Duration::from_millis(600);
const POWER_UP_TIME: Duration = Duration::from_millis(300);
const FALLBACK_TIME: Duration = Duration::from_millis(500);
/// The bit times before each try of the rate search.
const SEARCH_GAP: usize = 27;
const RETRIES: u8 = 2;
const NO_DEVICE: u16 = 0x1800;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    pub mode: PortMode,
    pub validation: Validation,
    pub vendor_id: u16,
    pub device_id: u32,
    /// 0 is as fast as the device can.
    pub cycle_time_us: u32,
}

impl Settings {
    pub const AUTOSTART: Self =
        Self { mode: PortMode::IoLink, validation: Validation::None, vendor_id: 0, device_id: 0, cycle_time_us: 0 };

    pub fn keeps_backup(&self) -> bool {
        self.mode == PortMode::IoLink && matches!(self.validation, Validation::BackupRestore | Validation::Restore)
    }

    /// Whether a backup that was made under `other` still counts.
    pub fn shares_backup_with(&self, other: &Self) -> bool {
        Self { cycle_time_us: other.cycle_time_us, ..*self } == *other
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub may_restore: bool,
    /// The size of the transceiver's FIFO.
    pub fifo: usize,
}

/// Why a device that answers is kept from OPERATE.
#[derive(Clone, Debug, PartialEq, Eq)]
struct Fault {
    code: u16,
    reason: String,
}

impl Fault {
    fn new(code: u16, reason: impl Into<String>) -> Self {
        Self { code, reason: reason.into() }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Task {
    Wait(Duration),
    WakeUp,
    /// Send [`Stack::message`].
    Exchange(Rate),
    /// The port is not in IO-Link mode, or has no power.
    Rest,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Woken {
    /// The pulse is out, and the stack searches for the rate.
    Pulsed,
    /// The transceiver has done the whole search.
    Searched(Option<Rate>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Report {
    Status(PortStatus),
    Event(Event),
    /// To [`Stack::request`].
    Answer(Answer),
    BackupChanged,
    /// The device has taken the outputs, or with `false` has gone before it did.
    Outputs(bool),
}

/// The inputs of one cycle.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Input {
    Valid(ProcessData),
    Invalid,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Inactive,
    Asleep,
    Searching,
    Startup,
    Preoperate,
    Operate,
}

pub struct Stack {
    settings: Settings,
    limits: Limits,
    backup: Option<Backup>,
    powered: bool,
    phase: Phase,
    rate: Rate,
    /// When the next task may start.
    due: Duration,
    pulses: u8,
    first_pulse: Duration,
    message: Message,
    /// Of the present message, in a row.
    failures: u8,
    retries: u64,
    link: Link,
    status: Option<PortStatus>,
    /// The port's error that has appeared and not yet disappeared.
    error: Option<u16>,
    reports: VecDeque<Report>,
}

impl Stack {
    pub fn new(settings: Settings, backup: Option<Backup>, limits: Limits) -> Self {
        let mut stack = Self {
            settings,
            limits,
            backup,
            powered: true,
            phase: Phase::Inactive,
            rate: Rate::Com3,
            due: Duration::ZERO,
            pulses: 0,
            first_pulse: Duration::ZERO,
            message: Message::default(),
            failures: 0,
            retries: 0,
            link: Link::default(),
            status: None,
            error: None,
            reports: VecDeque::with_capacity(16),
        };
        stack.fall_silent();
        stack
    }

    pub fn settings(&self) -> Settings {
        self.settings
    }

    pub fn backup(&self) -> Option<&Backup> {
        self.backup.as_ref()
    }

    pub fn message(&self) -> &Message {
        &self.message
    }

    pub fn retries(&self) -> u64 {
        self.retries
    }

    /// `Some` while a device communicates.
    pub fn rate(&self) -> Option<Rate> {
        matches!(self.phase, Phase::Startup | Phase::Preoperate | Phase::Operate).then_some(self.rate)
    }

    /// They must be taken after each call that changes the stack.
    pub fn take_report(&mut self) -> Option<Report> {
        self.reports.pop_front()
    }

    pub fn configure(&mut self, settings: Settings) {
        if settings == self.settings {
            return;
        }
        if !settings.shares_backup_with(&self.settings) {
            self.set_backup(None);
        }
        self.settings = settings;
        self.set_error(None);
        match (self.rate(), settings.mode) {
            (Some(_), PortMode::IoLink) => self.restart(),
            (Some(_), _) => self.leave(),
            (None, _) => self.fall_silent(),
        }
    }

    /// Ends communication for good, and keeps the settings and the backup.
    pub fn shut_down(&mut self) {
        self.powered = false;
        if self.rate().is_some() { self.leave() } else { self.fall_silent() }
    }

    /// Also for a transceiver that has gone or come back.
    pub fn set_powered(&mut self, powered: bool, now: Duration) {
        if powered != self.powered {
            (self.powered, self.due) = (powered, if powered { now + POWER_UP_TIME } else { now });
            self.status = None;
            self.set_error(None);
            self.fall_silent();
        }
    }

    /// Takes a backup from above. The port starts again, and so restores it.
    pub fn replace_backup(&mut self, backup: Option<Backup>) {
        if backup != self.backup {
            self.set_backup(backup);
            if self.rate().is_some() && self.settings.keeps_backup() {
                self.restart();
            }
        }
    }

    pub fn next(&mut self, now: Duration) -> Task {
        match self.phase {
            _ if now < self.due => Task::Wait(self.due),
            Phase::Inactive => Task::Rest,
            Phase::Asleep => {
                if self.pulses == 0 {
                    self.first_pulse = now;
                }
                self.pulses += 1;
                Task::WakeUp
            }
            Phase::Searching => {
                self.message.compose(Format::TYPE_0, READ | PAGE | page::MIN_CYCLE_TIME, &[], &[]);
                self.link.purpose = Purpose::Probe;
                Task::Exchange(self.rate)
            }
            Phase::Startup | Phase::Preoperate | Phase::Operate => {
                if self.failures == 0 {
                    self.compose();
                }
                // A late cycle is made up for, as far as the standard's tolerance of -1 % allows.
                let spacing = self.spacing();
                let least = if self.phase == Phase::Operate { spacing - spacing / 100 } else { spacing };
                self.due = (self.due + spacing).max(now + least);
                Task::Exchange(self.rate)
            }
        }
    }

    pub fn on_woken(&mut self, woken: Woken, now: Duration) {
        match woken {
            _ if self.phase != Phase::Asleep => {}
            Woken::Pulsed => {
                (self.phase, self.rate) = (Phase::Searching, Rate::Com3);
                self.due = now + WAKE_UP_TIME + self.rate.bit_times(SEARCH_GAP);
            }
            Woken::Searched(Some(rate)) => self.found(rate, now),
            Woken::Searched(None) => {
                self.pulses = PULSES;
                self.found_nobody();
            }
        }
    }

    /// Takes whatever came back for the message, which may be nothing.
    pub fn on_reply(&mut self, octets: &[u8], now: Duration) -> Option<Input> {
        match (self.phase, self.message.parse(octets)) {
            (Phase::Inactive | Phase::Asleep, _) => {}
            (Phase::Searching, Some(_)) => self.found(self.rate, now),
            (Phase::Searching, None) => match self.rate.slower() {
                Some(rate) => (self.rate, self.due) = (rate, now + rate.bit_times(SEARCH_GAP)),
                None => self.found_nobody(),
            },
            (_, Some(reply)) => {
                self.failures = 0;
                return self.take(&reply, now);
            }
            (_, None) if self.failures < RETRIES => {
                self.failures += 1;
                self.retries += 1;
            }
            (_, None) => {
                if self.is_active() {
                    self.set_error(Some(NO_DEVICE));
                }
                self.fall_silent();
            }
        }
        None
    }

    /// The transceiver has repeated the message by itself, and the next cycle starts then.
    pub fn on_repeated(&mut self, next_cycle: Duration) {
        self.due = next_cycle;
    }

    fn is_active(&self) -> bool {
        self.powered && self.settings.mode == PortMode::IoLink
    }

    fn found(&mut self, rate: Rate, now: Duration) {
        (self.rate, self.pulses, self.due) = (rate, 0, now + rate.bit_times(100));
        self.start_up();
    }

    fn found_nobody(&mut self) {
        self.phase = Phase::Asleep;
        self.pulses %= PULSES;
        self.due = self.first_pulse + if self.pulses == 0 { GROUP_SPACING } else { PULSE_SPACING * self.pulses.into() };
        self.set_status(PortStatus::NoDevice);
    }

    /// Forgets the device, and goes to the state that the settings ask for.
    fn fall_silent(&mut self) {
        self.end_service();
        (self.link, self.failures, self.pulses) = (Link::default(), 0, 0);
        self.phase = if self.is_active() { Phase::Asleep } else { Phase::Inactive };
    }

    fn restart(&mut self) {
        self.end_service();
        self.link.script = [Access::command(page::DEVICE_STARTUP)].into();
        self.link.stage = Stage::Restarting;
    }

    fn leave(&mut self) {
        self.end_service();
        self.link.script.clear();
        if self.phase == Phase::Operate && self.link.cyclic.output > 0 {
            self.link.script.push_back(Access::command(page::DEVICE_OPERATE));
        }
        self.link.script.push_back(Access::command(page::FALLBACK));
        self.link.stage = Stage::Leaving;
    }

    /// Fails what is under way, and says that the port gives no more process data.
    fn end_service(&mut self) {
        if let Some((_, true)) = self.link.transfer.take() {
            self.reports.push_back(Report::Answer(Err(transfer::COMMUNICATION_ERROR)));
        }
        if std::mem::take(&mut self.link.outputs).is_awaited {
            self.reports.push_back(Report::Outputs(false));
        }
        self.link.chore = None;
        match self.settings.mode {
            _ if !self.powered => self.set_status(PortStatus::Disabled),
            PortMode::Disabled => self.set_status(PortStatus::Disabled),
            PortMode::Di => self.set_status(PortStatus::DigitalInput),
            PortMode::Do => self.set_status(PortStatus::DigitalOutput),
            // At first, the search says whether there is a device.
            PortMode::IoLink if self.status.is_none() => {}
            PortMode::IoLink => self.set_status(PortStatus::NoDevice),
        }
    }

    fn set_status(&mut self, status: PortStatus) {
        if self.status.as_ref() != Some(&status) {
            self.reports.push_back(Report::Status(status.clone()));
            self.status = Some(status);
        }
    }

    fn set_error(&mut self, code: Option<u16>) {
        let before = std::mem::replace(&mut self.error, code);
        if before != code {
            let changes = [before.map(|code| (code, false)), code.map(|code| (code, true))].into_iter().flatten();
            self.reports.extend(changes.map(|(code, appears)| Report::Event(Event::port_error(code, appears))));
        }
    }

    fn set_backup(&mut self, backup: Option<Backup>) {
        if backup != self.backup {
            self.backup = backup;
            self.reports.push_back(Report::BackupChanged);
        }
    }
}
