//! Joins one stack to its channel of a transceiver.

use std::{collections::VecDeque, io, sync::Arc, time::Duration};

use arrayvec::ArrayVec;
use fieldtap_api::{DeviceEvent, EventMode, Pin2Mode, PortDetails, PortMode, ProcessData, Sample, Update};
use fieldtap_model::{Port, Severity, Timestamp};
use parking_lot::Mutex;

use super::{Outbox, Reply, View};
use crate::{
    phy::{Abilities, Levels, Line, Outcome, Phy},
    stack::{Event, Input, Limits, Report, Request, Stack, Task},
};

/// How often pins are read.
const PIN_INTERVAL: Duration = Duration::from_millis(5);
const FAULT_INTERVAL: Duration = Duration::from_millis(200);
const PENDING_EVENTS: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Activity {
    Idle,
    Busy,
    Repeating,
    /// The transceiver's timer is off. The time is taken afresh, since the thread may have been held up meanwhile.
    Stopped,
    /// By this time the timer's last message has had its reply.
    Settling(Duration),
    /// That time has come, and the transceiver is asked once more.
    Settled,
}

/// What the pins are told to be.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Pins {
    pub power_off: bool,
    /// `None` is not driven.
    pub pin4: Option<bool>,
    pub pin2: Option<bool>,
}

pub struct PortDriver {
    pub port: Port,
    channel: usize,
    pub(super) abilities: Abilities,
    pub(super) stack: Stack,
    pub(super) pin2_mode: Pin2Mode,
    pub(super) pins: Pins,
    /// Why the transceiver cannot be used.
    pub(super) detached: Option<String>,
    pub(super) requests: VecDeque<(Request, Reply)>,
    pub(super) answering: Option<Reply>,
    pub(super) awaiting_outputs: Vec<Reply>,
    /// Answered once the transceiver has the pins' new state.
    pub(super) awaiting_pins: Vec<Reply>,
    activity: Activity,
    applied: Option<Pins>,
    line: Option<Line>,
    levels: Levels,
    levels_due: Duration,
    faults: ArrayVec<u16, 4>,
    faults_due: Duration,
    pending_events: ArrayVec<Event, PENDING_EVENTS>,
    clock: fn() -> Timestamp,
    outbox: Arc<Outbox>,
    view: Arc<Mutex<View>>,
}

impl PortDriver {
    pub fn new(
        (port, channel): (Port, usize),
        abilities: Abilities,
        may_restore: bool,
        clock: fn() -> Timestamp,
        outbox: Arc<Outbox>,
        view: Arc<Mutex<View>>,
    ) -> Self {
        let saved = view.lock().saved.clone();
        Self {
            port,
            channel,
            abilities,
            stack: Stack::new(saved.current.settings, saved.backup, Limits { may_restore, fifo: abilities.fifo }),
            pin2_mode: saved.current.pin2,
            pins: Pins::default(),
            detached: None,
            requests: VecDeque::new(),
            answering: None,
            awaiting_outputs: Vec::new(),
            awaiting_pins: Vec::new(),
            activity: Activity::Idle,
            applied: None,
            line: None,
            levels: Levels::default(),
            levels_due: Duration::ZERO,
            faults: ArrayVec::new(),
            faults_due: Duration::ZERO,
            pending_events: ArrayVec::new(),
            clock,
            outbox,
            view,
        }
    }

    pub fn attach(&mut self, phy: &mut dyn Phy, now: Duration) -> io::Result<()> {
        (self.activity, self.applied, self.line) = (Activity::Idle, None, None);
        self.set_line(phy, Line::Off)?;
        self.apply_pins(phy)?;
        if self.detached.take().is_some() {
            self.stack.set_powered(true, now);
            self.stack.set_powered(!self.pins.power_off, now);
        }
        Ok(())
    }

    pub fn detach(&mut self, reason: &str, now: Duration) {
        if self.detached.replace(reason.to_owned()).as_deref() != Some(reason) {
            self.outbox.push(Update::Unreachable(self.port, reason.to_owned()));
            self.outbox.push(Update::Problem(format!("port {}: {reason}", self.port)));
        }
        (self.pins.pin4, self.pins.pin2) = (None, None);
        self.stack.set_powered(false, now);
        self.awaiting_pins.clear();
        self.report();
    }

    pub fn shut_down(&mut self) {
        (self.pins.pin4, self.pins.pin2) = (None, None);
        self.stack.shut_down();
    }

    pub fn is_silent(&self) -> bool {
        self.stack.rate().is_none()
    }

    pub fn let_go(&mut self, phy: &mut dyn Phy) -> io::Result<()> {
        self.set_line(phy, Line::Off)
    }

    /// Does what is due, and gives the time at which there is more.
    pub fn step(&mut self, phy: &mut dyn Phy, now: Duration) -> io::Result<Duration> {
        self.apply_pins(phy)?;
        self.watch_faults(phy, now)?;
        while let Some(outcome) = phy.outcome(self.channel) {
            self.take(outcome, phy, now)?;
        }
        self.report();
        let until = self.drive(phy, now)?;
        if self.stack.settings().mode != PortMode::Do || self.line == Some(self.resting_line()) {
            self.awaiting_pins.drain(..).for_each(|reply| drop(reply.send(Ok(Vec::new()))));
        }
        Ok(until)
    }

    fn take(&mut self, outcome: Outcome, phy: &mut dyn Phy, now: Duration) -> io::Result<()> {
        match (self.activity, self.stack.operating(), self.stack.rate()) {
            (Activity::Busy, ..) => self.activity = Activity::Idle,
            (Activity::Idle, ..) => return Ok(()),
            (_, Some((cycle, ..)), Some(rate)) => {
                self.stack
                    .on_repeated(now + cycle.duration().saturating_sub(self.stack.message().longest(rate) * 3 / 4));
            }
            _ => {}
        }
        match outcome {
            Outcome::Woken(woken) => self.stack.on_woken(woken, now),
            Outcome::Reply(octets) => {
                if let Some(input) = self.stack.on_reply(&octets, now) {
                    if self.pin2_mode == Pin2Mode::Di {
                        self.read_levels(phy, now)?;
                    }
                    self.sample(if let Input::Valid(data) = input { Ok(data) } else { Err(Sample::INVALID) });
                }
            }
        }
        self.report();
        Ok(())
    }

    fn drive(&mut self, phy: &mut dyn Phy, now: Duration) -> io::Result<Duration> {
        match self.activity {
            Activity::Idle | Activity::Settled => self.activity = Activity::Idle,
            // Only a message without side effects is left to the timer, and its replies must not be taken for another's.
            Activity::Repeating if self.stack.repeats().is_none() => {
                phy.stop_repeating(self.channel)?;
                self.activity = Activity::Stopped;
                return Ok(now);
            }
            Activity::Stopped => {
                let longest = self.stack.rate().map_or(Duration::ZERO, |rate| self.stack.message().longest(rate));
                self.activity = Activity::Settling(now + longest);
                return Ok(now + longest);
            }
            Activity::Settling(until) => {
                if now >= until {
                    self.activity = Activity::Settled;
                }
                return Ok(until);
            }
            Activity::Busy | Activity::Repeating => return Ok(Duration::MAX),
        }
        match self.stack.next(now) {
            Task::Wait(until) => return Ok(until),
            Task::Rest => return self.rest(phy, now),
            Task::WakeUp => {
                self.set_line(phy, Line::IoLink)?;
                phy.wake_up(self.channel)?;
                self.activity = Activity::Busy;
            }
            Task::Exchange(rate) => {
                let repeat = self.stack.repeats().filter(|_| self.abilities.repeats);
                phy.send(self.channel, self.stack.message(), rate, repeat)?;
                self.activity = if repeat.is_some() { Activity::Repeating } else { Activity::Busy };
            }
        }
        Ok(Duration::MAX)
    }

    fn resting_line(&self) -> Line {
        match (self.stack.settings().mode, self.pins.pin4) {
            _ if self.pins.power_off => Line::Off,
            (PortMode::Di, _) => Line::Input,
            (PortMode::Do, Some(level)) => Line::Output(level),
            _ => Line::Off,
        }
    }

    /// Serves a port that is not in IO-Link mode.
    fn rest(&mut self, phy: &mut dyn Phy, now: Duration) -> io::Result<Duration> {
        let mode = self.stack.settings().mode;
        self.set_line(phy, self.resting_line())?;
        if self.pins.power_off || !matches!(mode, PortMode::Di | PortMode::Do) {
            return Ok(Duration::MAX);
        }
        if self.read_levels(phy, now)? {
            let level = if mode == PortMode::Di { self.levels.pin4 } else { Some(self.pins.pin4 == Some(true)) };
            self.sample(level.map(|level| [level.into()].into_iter().collect()).ok_or(Sample::UNAVAILABLE));
        }
        Ok(self.levels_due)
    }

    fn set_line(&mut self, phy: &mut dyn Phy, line: Line) -> io::Result<()> {
        if self.line.replace(line) == Some(line) { Ok(()) } else { phy.set_line(self.channel, line) }
    }

    fn apply_pins(&mut self, phy: &mut dyn Phy) -> io::Result<()> {
        if self.applied.replace(self.pins) != Some(self.pins) {
            phy.set_power(self.channel, !self.pins.power_off)?;
            phy.set_pin2(self.channel, self.pins.pin2)?;
        }
        Ok(())
    }

    /// Whether it was time to.
    fn read_levels(&mut self, phy: &mut dyn Phy, now: Duration) -> io::Result<bool> {
        let is_due = now >= self.levels_due;
        if is_due {
            (self.levels, self.levels_due) = (phy.levels(self.channel)?, now + PIN_INTERVAL);
        }
        Ok(is_due)
    }

    fn watch_faults(&mut self, phy: &mut dyn Phy, now: Duration) -> io::Result<()> {
        if now < self.faults_due {
            return Ok(());
        }
        self.faults_due = now + FAULT_INTERVAL;
        let present = phy.faults(self.channel)?;
        let before = std::mem::replace(&mut self.faults, present.clone());
        for (codes, others, appears) in [(&before, &present, false), (&present, &before, true)] {
            for code in codes.iter().filter(|code| !others.contains(code)) {
                self.event(Event::port_error(*code, appears));
            }
        }
        self.show_details();
        Ok(())
    }

    fn sample(&self, data: Result<ProcessData, &'static str>) {
        let pin2 = self.levels.pin2.filter(|_| self.pin2_mode == Pin2Mode::Di);
        self.outbox.push(Update::Sample(self.port, Sample { time: (self.clock)(), data, pin2 }));
    }

    fn event(&mut self, event: Event) {
        let mode = match event.qualifier >> 6 {
            3 => EventMode::Appears,
            2 => EventMode::Disappears,
            _ => EventMode::Single,
        };
        let severity = [None, Some(Severity::Info), Some(Severity::Warning), Some(Severity::Error)];
        let severity = severity[usize::from(event.qualifier >> 4 & 3)];
        self.pending_events.retain(|other| (other.code, is_ports(other)) != (event.code, is_ports(&event)));
        if mode == EventMode::Appears && !self.pending_events.is_full() {
            self.pending_events.push(event);
        }
        let (time, code, from_master) = ((self.clock)(), event.code, is_ports(&event));
        self.outbox.push(Update::Event(self.port, DeviceEvent { time, code, mode, severity, from_master }));
    }

    /// Passes on what the stack has to say, and gives it the next request.
    pub(super) fn report(&mut self) {
        self.start_request();
        while let Some(report) = self.stack.take_report() {
            match report {
                Report::Status(_) if self.detached.is_some() => {}
                Report::Status(status) => {
                    if !self.stack.is_accessible() {
                        self.pending_events.retain(|event| is_ports(event));
                    }
                    self.show_details();
                    self.outbox.push(Update::Status(self.port, status));
                }
                Report::Event(event) => self.event(event),
                Report::Answer(answer) => self.answer(answer),
                Report::Outputs(have_arrived) => self.confirm_outputs(have_arrived),
                Report::BackupChanged => self.show_settings(),
            }
            self.show_details();
        }
    }

    pub(super) fn show_settings(&self) {
        let mut view = self.view.lock();
        (view.saved.current.settings, view.saved.current.pin2) = (self.stack.settings(), self.pin2_mode);
        (view.saved.backup, view.is_unsaved) = (self.stack.backup().cloned(), true);
        self.outbox.filled.notify_one();
    }

    pub(super) fn show_details(&self) {
        let (operating, details) = (self.stack.operating(), &mut self.view.lock().details);
        let mut pending_events = std::mem::take(&mut details.pending_events);
        pending_events.clear();
        pending_events.extend(self.pending_events.iter().map(|event| event.code));
        *details = PortDetails {
            baud: self.stack.rate().map(|rate| rate.baud()),
            cycle_time_us: operating.map(|(cycle, ..)| cycle.duration().as_micros() as u32),
            input_length: operating.map(|(_, input, _)| input),
            output_length: operating.map(|(.., output)| output),
            outputs_valid: Some(self.stack.outputs().1 || self.pins.pin4.is_some()),
            powered: self.abilities.switches_power.then_some(!self.pins.power_off),
            retries: Some(self.stack.retries()),
            pending_events,
        };
    }
}

fn is_ports(event: &Event) -> bool {
    event.qualifier & 0x08 != 0
}
