//! Chooses each message to a device that communicates, and hands out its reply.

use std::{collections::VecDeque, time::Duration};

use fieldtap_api::{PortStatus, ProcessData};

use super::{
    CycleTime, Event, FALLBACK_TIME, Input, Phase, Report, Request, Stack,
    events::Readout,
    frame::{DIAGNOSIS, Format, PAGE, PROCESS, READ, Reply},
    page::{self, Cyclic, Page},
    startup::{Chore, Stage},
    transfer::{self, Transfer},
};

/// How often a device that is kept from OPERATE is asked whether it is still there.
const HELD_SPACING: Duration = Duration::from_millis(10);
const UPLOAD_REQUEST: u16 = 0xFF91;
/// With this event a V1.0 device cancels an ISDU.
const BUFFER_OVERFLOW: u16 = 0x5200;

/// Of one octet of page 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read(u8),
    Write(u8, u8),
}

impl Access {
    pub fn command(command: u8) -> Self {
        Self::Write(page::MASTER_COMMAND, command)
    }
}

/// What the present message is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Probe,
    Script(Access),
    Validity(bool),
    Event {
        confirms: bool,
    },
    Transfer,
    Idle,
    /// Two octets of process data.
    Interleaved,
}

#[derive(Default)]
pub struct Outputs {
    data: ProcessData,
    is_valid: bool,
    /// What the device was last told of their validity.
    told_valid: bool,
    /// The data of the message, or round of interleaved messages, that is under way.
    sent: ProcessData,
    /// Whether the device has `sent`.
    arrived: bool,
    pub is_awaited: bool,
}

impl Outputs {
    fn have_arrived(&self) -> bool {
        self.arrived && self.sent == self.data
    }

    fn start_sending(&mut self) {
        if self.sent != self.data {
            (self.sent, self.arrived) = (self.data.clone(), false);
        }
    }
}

/// All that ends when a device goes.
pub struct Link {
    pub page: Page,
    pub stage: Stage,
    pub tried_compatibility: bool,
    pub cyclic: Cyclic,
    pub cycle: CycleTime,
    pub product: Option<String>,
    pub serial: Option<String>,
    pub purpose: Purpose,
    pub script: VecDeque<Access>,
    /// With whether it is a client's, and not a chore's.
    pub transfer: Option<(Transfer, bool)>,
    pub chore: Option<Chore>,
    pub upload_requested: bool,
    pub outputs: Outputs,
    events: Readout,
    /// The number of the next interleaved message with process data, in its round.
    turn: usize,
    gathered: ProcessData,
    gathered_invalid: bool,
}

impl Default for Link {
    fn default() -> Self {
        Self {
            page: Page::default(),
            stage: Stage::Parameters,
            tried_compatibility: false,
            cyclic: Cyclic::NONE,
            cycle: CycleTime::SHORTEST,
            product: None,
            serial: None,
            purpose: Purpose::Probe,
            script: VecDeque::new(),
            transfer: None,
            chore: None,
            upload_requested: false,
            outputs: Outputs::default(),
            events: Readout::default(),
            turn: 0,
            gathered: ProcessData::new(),
            gathered_invalid: false,
        }
    }
}

impl Stack {
    /// The cycle time and the lengths of the inputs and outputs, in OPERATE.
    pub fn operating(&self) -> Option<(CycleTime, usize, usize)> {
        let link = &self.link;
        (link.stage == Stage::Running).then_some((link.cycle, link.cyclic.input, link.cyclic.output))
    }

    /// The outputs, and whether they are valid.
    pub fn outputs(&self) -> (&[u8], bool) {
        (&self.link.outputs.data, self.link.outputs.is_valid)
    }

    /// `None` marks them invalid. [`Report::Outputs`] follows.
    pub fn set_outputs(&mut self, data: Option<&[u8]>) {
        let Some((_, _, length @ 1..)) = self.operating() else {
            return self.reports.push_back(Report::Outputs(data.is_none()));
        };
        let outputs = &mut self.link.outputs;
        outputs.data = (0..length).map(|at| data.and_then(|data| data.get(at).copied()).unwrap_or(0)).collect();
        (outputs.is_valid, outputs.is_awaited) = (data.is_some(), true);
    }

    /// Whether a device is there whose parameters can be reached.
    pub fn is_accessible(&self) -> bool {
        matches!(self.link.stage, Stage::Running | Stage::Held)
    }

    pub fn takes_request(&self) -> bool {
        self.is_accessible() && self.link.transfer.is_none() && self.link.chore.is_none()
    }

    /// [`Report::Answer`] follows.
    pub fn request(&mut self, request: &Request) {
        let transfer = match self.takes_request() {
            true => Transfer::new(request, self.link.page.has_isdu() && self.phase != Phase::Startup),
            false => Err(transfer::COMMUNICATION_ERROR),
        };
        match transfer {
            Ok(transfer) => self.link.transfer = Some((transfer, true)),
            Err(error) => self.reports.push_back(Report::Answer(Err(error))),
        }
    }

    /// The cycle time, if the next message equals the present one and a transceiver may repeat it unasked.
    ///
    /// Valid outputs are never left to it, since it would go on after the agent has died.
    pub fn repeats(&self) -> Option<CycleTime> {
        let link = &self.link;
        let is_steady = link.stage == Stage::Running
            && link.purpose == Purpose::Idle
            && !link.cyclic.is_interleaved()
            && link.transfer.is_none()
            && link.chore.is_none()
            && link.events.message().is_none()
            && !link.upload_requested
            && !link.outputs.is_valid
            && !link.outputs.is_awaited;
        is_steady.then_some(link.cycle)
    }

    fn format(&self) -> Format {
        match self.phase {
            Phase::Operate => self.link.cyclic.format,
            Phase::Preoperate => self.link.page.preoperate().0,
            _ => Format::TYPE_0,
        }
    }

    /// From the start of the present message to the start of the next.
    pub(super) fn spacing(&self) -> Duration {
        let bits = match self.phase {
            Phase::Operate => return self.link.cycle.duration(),
            Phase::Preoperate => self.link.page.preoperate().1,
            _ => 100,
        };
        let least = if self.link.purpose == Purpose::Idle { HELD_SPACING } else { Duration::ZERO };
        self.rate.bit_times(bits).max(least)
    }

    pub(super) fn compose(&mut self) {
        let format = self.format();
        let is_interleaved = self.phase == Phase::Operate && self.link.cyclic.is_interleaved();
        if is_interleaved && self.link.purpose != Purpose::Interleaved {
            return self.compose_interleaved(format);
        }
        self.continue_chore();
        let link = &mut self.link;
        if !is_interleaved {
            link.outputs.start_sending();
        }
        // Interleaved outputs must be complete in the device before they count.
        let may_validate = !is_interleaved || link.outputs.have_arrived();
        let (is_valid, octet);
        let (purpose, control, data): (_, _, &[u8]) = if let Some(access) = link.script.pop_front() {
            match access {
                Access::Read(address) => (Purpose::Script(access), READ | PAGE | address, &[]),
                Access::Write(address, value) => {
                    octet = [value];
                    (Purpose::Script(access), PAGE | address, &octet)
                }
            }
        } else if link.outputs.is_valid != link.outputs.told_valid && (may_validate || !link.outputs.is_valid) {
            is_valid = link.outputs.is_valid;
            octet = [if is_valid { page::OUTPUT_OPERATE } else { page::DEVICE_OPERATE }];
            (Purpose::Validity(is_valid), PAGE | page::MASTER_COMMAND, &octet)
        } else if let Some(control) = link.events.message() {
            (Purpose::Event { confirms: control == DIAGNOSIS }, control, &[])
        } else if let Some((transfer, _)) = &link.transfer {
            let (control, data) = transfer.message(format.on_request);
            (Purpose::Transfer, control, data)
        } else if self.phase == Phase::Startup {
            (Purpose::Idle, READ | PAGE | page::MIN_CYCLE_TIME, &[])
        } else {
            (Purpose::Idle, transfer::IDLE, &[])
        };
        self.message.compose(format, control, &link.outputs.sent, data);
        link.purpose = purpose;
    }

    /// A round reads all inputs, then writes all outputs.
    fn compose_interleaved(&mut self, format: Format) {
        let link = &mut self.link;
        link.purpose = Purpose::Interleaved;
        let Some(written) = link.turn.checked_sub(link.cyclic.input.div_ceil(2)) else {
            return self.message.compose(format, READ | PROCESS | (2 * link.turn as u8), &[], &[]);
        };
        if written == 0 {
            link.outputs.start_sending();
        }
        let data = link.outputs.sent.get(2 * written..).unwrap_or_default();
        self.message.compose(format, PROCESS | (2 * written as u8), &[], data);
    }

    pub(super) fn take(&mut self, reply: &Reply, now: Duration) -> Option<Input> {
        let (purpose, was_running) = (self.link.purpose, self.link.stage == Stage::Running);
        let octet = reply.on_request.first().copied().unwrap_or(0);
        match purpose {
            Purpose::Script(access) => self.on_access(access, octet, now),
            Purpose::Validity(is_valid) => self.link.outputs.told_valid = is_valid && was_running,
            Purpose::Event { .. } => self.on_event_octet(octet),
            Purpose::Transfer => self.on_piece(reply.on_request, now),
            Purpose::Probe | Purpose::Idle | Purpose::Interleaved => {}
        }
        // The reply to a confirmation may still carry the flag of the events that it confirms.
        let is_news = reply.event_pending && purpose != Purpose::Event { confirms: true };
        if is_news && matches!(self.phase, Phase::Preoperate | Phase::Operate) {
            self.link.events.start();
        }
        if !was_running || self.link.stage != Stage::Running {
            return None;
        }
        let input = self.take_process_data(reply);
        let outputs = &mut self.link.outputs;
        if outputs.is_awaited && outputs.have_arrived() && outputs.is_valid == outputs.told_valid {
            outputs.is_awaited = false;
            self.reports.push_back(Report::Outputs(true));
        }
        input.filter(|_| matches!(self.status, Some(PortStatus::Operating(_))))
    }

    fn take_process_data(&mut self, reply: &Reply) -> Option<Input> {
        let link = &mut self.link;
        let flagged = if link.page.revision() == page::V1_0 { link.events.input_invalid() } else { Some(false) };
        let is_invalid = reply.input_invalid || flagged == Some(true);
        if !link.cyclic.is_interleaved() {
            link.outputs.arrived = true;
            let data = reply.input.try_into().ok().filter(|_| !is_invalid);
            return flagged.map(|_| data.map_or(Input::Invalid, Input::Valid));
        }
        if link.purpose != Purpose::Interleaved {
            return None;
        }
        let (reads, writes) = (link.cyclic.input.div_ceil(2), link.cyclic.output.div_ceil(2));
        link.gathered.extend(reply.on_request.iter().copied().take(link.cyclic.input - link.gathered.len()));
        link.gathered_invalid |= is_invalid && link.turn < reads;
        link.turn += 1;
        let is_whole = link.turn == reads.max(1);
        if link.turn == reads + writes {
            (link.turn, link.outputs.arrived) = (0, true);
        }
        if !is_whole {
            return None;
        }
        let data = Some(link.gathered.take()).filter(|_| !std::mem::take(&mut link.gathered_invalid));
        flagged.map(|_| data.map_or(Input::Invalid, Input::Valid))
    }

    fn on_access(&mut self, access: Access, octet: u8, now: Duration) {
        match access {
            Access::Read(address) => self.link.page.0[usize::from(address)] = octet,
            Access::Write(page::MASTER_COMMAND, page::FALLBACK) => {
                self.due = now + FALLBACK_TIME;
                return self.fall_silent();
            }
            Access::Write(page::MASTER_COMMAND, page::DEVICE_STARTUP) => self.phase = Phase::Startup,
            Access::Write(page::MASTER_COMMAND, page::DEVICE_PREOPERATE) => self.phase = Phase::Preoperate,
            Access::Write(page::MASTER_COMMAND, page::DEVICE_OPERATE) => self.phase = Phase::Operate,
            Access::Write(..) => {}
        }
        if self.link.script.is_empty() {
            self.advance();
        }
    }

    fn on_event_octet(&mut self, octet: u8) {
        let (link, reports) = (&mut self.link, &mut self.reports);
        link.events.on_reply(octet, |event: Event| match (event.code, &mut link.transfer) {
            (UPLOAD_REQUEST, _) => link.upload_requested = self.settings.keeps_backup(),
            (BUFFER_OVERFLOW, Some((transfer, _))) if link.page.revision() == page::V1_0 => {
                transfer.abort(transfer::ACCESS_DENIED);
            }
            _ => reports.push_back(Report::Event(event)),
        });
    }

    fn on_piece(&mut self, received: &[u8], now: Duration) {
        let size = self.format().on_request;
        let Some((transfer, is_clients)) = &mut self.link.transfer else { return };
        let (Some(answer), is_clients) = (transfer.on_reply(received, size, now), *is_clients) else { return };
        self.link.transfer = None;
        if is_clients { self.reports.push_back(Report::Answer(answer)) } else { self.on_chore_answer(answer) }
    }
}
