//! From the first reply to OPERATE: identity check, compatibility, cycle time and data storage.

use std::time::Duration;

use fieldtap_api::{DeviceInfo, PortStatus, Validation};
use fieldtap_iodd::Revision;
use fieldtap_model::{DeviceId, VendorId};

use super::{
    Answer, CycleTime, Event, Fault, Phase, Report, Request, Stack,
    exchange::{Access, Link},
    page,
    storage::{Comparison, Outcome, UPLOAD_FAILED},
    transfer::Transfer,
};

const PRODUCT_NAME: u16 = 0x12;
const SERIAL_NUMBER: u16 = 0x15;

const STARTUP_ERROR: u16 = 0x1801;
const WRONG_VENDOR: u16 = 0x1802;
const WRONG_DEVICE: u16 = 0x1803;
const INVALID_CYCLE_TIME: u16 = 0x6000;
const WRONG_REVISION: u16 = 0x6001;
const UPLOAD_DONE: u16 = 0xFF27;

/// What the script of page accesses is doing, or has led to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Stage {
    Parameters,
    Identity,
    /// On the way to PREOPERATE, and there until the chores are done.
    Preparing,
    Entering,
    Running,
    /// On the way to being held.
    Refusing(Fault),
    Held,
    Restarting,
    Leaving,
}

/// Transfers that the master makes for itself.
pub enum Chore {
    Product,
    Serial,
    Storage(Comparison),
}

fn text(answer: Answer) -> Option<String> {
    let text = String::from_utf8_lossy(&answer.ok()?).trim_matches(['\0', ' ']).to_owned();
    (!text.is_empty()).then_some(text)
}

impl Stack {
    pub(super) fn start_up(&mut self) {
        (self.phase, self.link) = (Phase::Startup, Link::default());
        self.link.script.extend((page::MIN_CYCLE_TIME..=page::OUTPUT_LENGTH).map(Access::Read));
    }

    fn is_legacy(&self) -> bool {
        self.link.page.revision() == page::V1_0
    }

    /// The script has run to its end.
    pub(super) fn advance(&mut self) {
        match self.link.stage.clone() {
            Stage::Restarting => self.start_up(),
            Stage::Parameters => {
                if !self.is_legacy() {
                    self.link.script.push_back(Access::command(page::MASTER_IDENT));
                }
                self.link.script.extend((page::VENDOR_ID..=page::FUNCTION_ID_END).map(Access::Read));
                self.link.stage = Stage::Identity;
            }
            Stage::Identity => self.examine(),
            Stage::Preparing => self.link.chore = Some(Chore::Product),
            Stage::Entering => {
                self.link.stage = Stage::Running;
                // A V1.0 device takes ISDUs only now.
                if self.is_legacy() { self.link.chore = Some(Chore::Product) } else { self.announce() }
            }
            Stage::Refusing(fault) => self.hold(fault),
            Stage::Running | Stage::Held | Stage::Leaving => {}
        }
    }

    fn examine(&mut self) {
        let verdict = self.check_identity().and_then(|()| self.plan_cycle());
        let may_adapt = !self.is_legacy() && !self.link.tried_compatibility;
        match verdict {
            Err(Fault { code: WRONG_DEVICE | WRONG_REVISION, .. }) if may_adapt => self.ask_for_compatibility(),
            Err(fault) if self.is_legacy() => self.hold(fault),
            Ok(()) if self.is_legacy() => self.enter_operate(),
            verdict => {
                self.link.script.push_back(Access::command(page::DEVICE_PREOPERATE));
                self.link.stage = verdict.map_or_else(Stage::Refusing, |()| Stage::Preparing);
            }
        }
    }

    fn wanted_revision(&self) -> u8 {
        if self.settings.validation == Validation::CompatibleV10 { page::V1_0 } else { page::V1_1 }
    }

    fn check_identity(&self) -> Result<(), Fault> {
        let (page, wanted) = (&self.link.page, &self.settings);
        let differs = |code, what, has: String, wanted: String| match has == wanted {
            true => Ok(()),
            false => Err(Fault::new(
                code,
                format!("the device has {what} {has}, and the port's validation expects {wanted}"),
            )),
        };
        if wanted.validation == Validation::None {
            return Ok(());
        }
        let revision = |id: u8| format!("{}.{}", id >> 4, id & 0x0F);
        differs(WRONG_VENDOR, "vendor id", page.vendor_id().to_string(), wanted.vendor_id.to_string())?;
        differs(WRONG_REVISION, "IO-Link revision", revision(page.revision()), revision(self.wanted_revision()))?;
        differs(WRONG_DEVICE, "device id", page.device_id().to_string(), wanted.device_id.to_string())
    }

    /// A newer device may be able to act as the one that is wanted.
    fn ask_for_compatibility(&mut self) {
        let revision = Access::Write(page::REVISION, self.wanted_revision());
        let [_, id @ ..] = self.settings.device_id.to_be_bytes();
        let link = &mut self.link;
        link.script.push_back(revision);
        link.script.extend((page::DEVICE_ID..).zip(id).map(|(address, octet)| Access::Write(address, octet)));
        link.script.push_back(Access::command(page::DEVICE_IDENT));
        link.script.extend((page::MIN_CYCLE_TIME..=page::OUTPUT_LENGTH).map(Access::Read));
        (link.stage, link.tried_compatibility) = (Stage::Parameters, true);
    }

    fn plan_cycle(&mut self) -> Result<(), Fault> {
        let page = &self.link.page;
        let undefined = "the device names an M-sequence type or a process data length that IO-Link does not define";
        let cyclic = page.operate().ok_or_else(|| Fault::new(STARTUP_ERROR, undefined))?;
        if !cyclic.format.fits(self.limits.fifo) {
            return Err(Fault::new(STARTUP_ERROR, "the device's messages are longer than the transceiver's FIFO"));
        }
        let (wanted, least) = (Duration::from_micros(self.settings.cycle_time_us.into()), page.min_cycle_time());
        if !wanted.is_zero() && wanted < least {
            let reason = format!("the port's cycle time is {wanted:?}, and the device needs at least {least:?}");
            return Err(Fault::new(INVALID_CYCLE_TIME, reason));
        }
        self.link.cycle = CycleTime::at_least(wanted.max(least).max(cyclic.format.longest(self.rate)));
        self.link.cyclic = cyclic;
        Ok(())
    }

    fn enter_operate(&mut self) {
        let cycle = Access::Write(page::MASTER_CYCLE_TIME, self.link.cycle.0);
        self.link.script.extend([cycle, Access::command(page::DEVICE_OPERATE)]);
        self.link.stage = Stage::Entering;
    }

    fn announce(&mut self) {
        self.set_error(None);
        self.set_status(PortStatus::Operating(DeviceInfo {
            vendor_id: VendorId(self.link.page.vendor_id()),
            device_id: DeviceId(self.link.page.device_id()),
            revision: Some(if self.is_legacy() { Revision::V1_0 } else { Revision::V1_1 }),
            product: self.link.product.clone(),
            serial: self.link.serial.clone(),
        }));
    }

    fn hold(&mut self, fault: Fault) {
        self.link.stage = Stage::Held;
        self.set_error(Some(fault.code));
        self.set_status(PortStatus::Fault(fault.reason));
    }

    /// Starts the next transfer of the present chore, if the channel is free.
    pub(super) fn continue_chore(&mut self) {
        if self.link.upload_requested && self.link.stage == Stage::Running && self.takes_request() {
            self.compare_with_backup();
        }
        while self.link.transfer.is_none() {
            let request = match &self.link.chore {
                None => return,
                Some(Chore::Product) => Request::read(PRODUCT_NAME, 0),
                Some(Chore::Serial) => Request::read(SERIAL_NUMBER, 0),
                Some(Chore::Storage(comparison)) => comparison.request(),
            };
            match Transfer::new(&request, self.link.page.has_isdu()) {
                Ok(transfer) => self.link.transfer = Some((transfer, false)),
                Err(error) => self.on_chore_answer(Err(error)),
            }
        }
    }

    fn compare_with_backup(&mut self) {
        self.link.upload_requested = false;
        let follows_device = self.settings.validation == Validation::BackupRestore;
        match Comparison::new(&self.link.page, self.backup.as_ref(), follows_device, self.limits.may_restore) {
            Ok(comparison) => self.link.chore = Some(Chore::Storage(comparison)),
            Err(fault) => self.on_storage_fault(fault),
        }
    }

    pub(super) fn on_chore_answer(&mut self, answer: Answer) {
        match self.link.chore.take() {
            None => {}
            Some(Chore::Product) => (self.link.product, self.link.chore) = (text(answer), Some(Chore::Serial)),
            Some(Chore::Serial) => {
                self.link.serial = text(answer);
                if self.settings.keeps_backup() { self.compare_with_backup() } else { self.finish_chores() }
            }
            Some(Chore::Storage(mut comparison)) => match comparison.on_answer(answer) {
                Ok(None) => {
                    // What the process data means may change, so its readers must start afresh.
                    if comparison.is_downloading() && self.link.stage == Stage::Running {
                        self.set_status(PortStatus::Fault("the device's parameters are being restored".to_owned()));
                    }
                    self.link.chore = Some(Chore::Storage(comparison));
                }
                Ok(Some(outcome)) => {
                    if let Outcome::Uploaded(_) = outcome {
                        self.reports.push_back(Report::Event(Event::port_notification(UPLOAD_DONE)));
                    }
                    if let Outcome::Uploaded(backup) | Outcome::Downloaded(backup) = outcome {
                        self.set_backup(Some(backup));
                    }
                    self.finish_chores();
                }
                Err(fault) => self.on_storage_fault(fault),
            },
        }
    }

    fn finish_chores(&mut self) {
        if self.link.stage == Stage::Running { self.announce() } else { self.enter_operate() }
    }

    fn on_storage_fault(&mut self, fault: Fault) {
        match self.link.stage {
            // The device has the parameters that its user wants, so it goes on running.
            Stage::Running if fault.code == UPLOAD_FAILED => self.set_error(Some(fault.code)),
            Stage::Running => self.restart(),
            _ => self.hold(fault),
        }
    }
}
