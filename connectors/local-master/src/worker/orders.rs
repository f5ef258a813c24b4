//! What the agent asks of a port.

use std::time::Duration;

use fieldtap_api::{MasterResult, Pin2Mode, PortConfig, PortMode};
use fieldtap_model::{CommandError, ErrorKind};
use tokio::sync::oneshot;

use super::PortDriver;
use crate::{
    config::check_setup,
    saved::Setup,
    stack::{Answer, Backup, Request, Settings, transfer},
};

/// The most requests that wait for a device.
const QUEUE: usize = 64;
const INCONSISTENT_BACKUP: u16 = 0x4039;

pub type Reply = oneshot::Sender<MasterResult<Vec<u8>>>;

#[expect(clippy::large_enum_variant, reason = "an order travels in a box")]
pub enum Order {
    Transfer(Request),
    WriteOutput(Vec<u8>),
    InvalidateOutput,
    ReadOutput,
    WritePin2(bool),
    ReadPin2,
    Configure(PortConfig),
    Power(bool),
    Restore(Option<Backup>),
}

/// When an order is answered.
enum When {
    Now(Vec<u8>),
    Transferred(Box<Request>),
    OutputsArrive,
    PinsAreSet,
}

fn no_device() -> CommandError {
    CommandError::unavailable("no IO-Link device communicates on this port")
}

impl PortDriver {
    pub fn order(&mut self, order: Order, reply: Reply, now: Duration) {
        if reply.is_closed() {
            return;
        }
        match self.start(order, now) {
            Ok(When::Transferred(request)) => self.requests.push_back((*request, reply)),
            Ok(When::OutputsArrive) => self.awaiting_outputs.push(reply),
            Ok(When::PinsAreSet) => self.awaiting_pins.push(reply),
            Ok(When::Now(data)) => drop(reply.send(Ok(data))),
            Err(error) => drop(reply.send(Err(error))),
        }
        self.show_details();
        self.report();
    }

    fn start(&mut self, order: Order, now: Duration) -> MasterResult<When> {
        let is_switch = self.stack.settings().mode == PortMode::Do;
        let needs_wire = !matches!(order, Order::Configure(_) | Order::Restore(_) | Order::InvalidateOutput);
        if let Some(reason) = self.detached.as_ref().filter(|_| needs_wire) {
            return Err(CommandError::unavailable(reason));
        }
        if self.requests.len() + self.awaiting_outputs.len() + self.awaiting_pins.len() >= QUEUE {
            return Err(CommandError::unavailable("too many requests are waiting for this port"));
        }
        match order {
            Order::Transfer(request) => Ok(When::Transferred(request.into())),
            Order::WriteOutput(_) | Order::WritePin2(_) if self.pins.power_off => {
                Err(CommandError::unavailable("the port's power is off"))
            }
            Order::WriteOutput(data) if is_switch => {
                let [level @ (0 | 1)] = data[..] else {
                    return Err(CommandError::invalid("a port in DO mode takes 00 or 01"));
                };
                self.pins.pin4 = Some(level == 1);
                Ok(When::PinsAreSet)
            }
            Order::WriteOutput(data) => {
                let (has, given) = (self.output_length()?, data.len());
                if has != given {
                    return Err(CommandError::invalid(format!("the device has {has} bytes of outputs, not {given}")));
                }
                self.stack.set_outputs(Some(&data));
                Ok(When::OutputsArrive)
            }
            Order::InvalidateOutput => {
                (self.pins.pin4, self.pins.pin2) = (None, None);
                self.stack.set_outputs(None);
                Ok(When::OutputsArrive)
            }
            Order::ReadOutput if is_switch => Ok(When::Now(vec![(self.pins.pin4 == Some(true)).into()])),
            Order::ReadOutput => {
                let mut data = self.stack.outputs().0.to_vec();
                data.resize(self.output_length()?, 0);
                Ok(When::Now(data))
            }
            Order::WritePin2(_) | Order::ReadPin2 if !self.abilities.drives_pin2 => {
                Err(CommandError::unsupported("only a uart with pin2_gpio can drive pin 2"))
            }
            Order::WritePin2(_) | Order::ReadPin2 if self.pin2_mode != Pin2Mode::Do => {
                Err(CommandError::invalid("pin 2 is not configured as an output"))
            }
            Order::WritePin2(on) => {
                self.pins.pin2 = Some(on);
                Ok(When::PinsAreSet)
            }
            Order::ReadPin2 => Ok(When::Now(vec![(self.pins.pin2 == Some(true)).into()])),
            Order::Power(_) if !self.abilities.switches_power => {
                Err(CommandError::unsupported("switching the power of this port needs power_gpio"))
            }
            Order::Power(on) => {
                if !on {
                    (self.pins.pin4, self.pins.pin2) = (None, None);
                }
                self.pins.power_off = !on;
                self.stack.set_powered(on, now);
                Ok(When::PinsAreSet)
            }
            Order::Configure(change) => self.configure(&change).map(|()| When::Now(Vec::new())),
            Order::Restore(backup) => self.restore(backup).map(|()| When::Now(Vec::new())),
        }
    }

    fn output_length(&self) -> MasterResult<usize> {
        match self.stack.operating().ok_or_else(no_device)? {
            (.., 0) => Err(CommandError::invalid("this device has no outputs")),
            (.., length) => Ok(length),
        }
    }

    fn configure(&mut self, change: &PortConfig) -> MasterResult<()> {
        let before = self.stack.settings();
        let settings = Settings {
            mode: change.mode.unwrap_or(before.mode),
            validation: change.validation.unwrap_or(before.validation),
            vendor_id: change.vendor_id.map_or(before.vendor_id, |id| id.0),
            device_id: change.device_id.map_or(before.device_id, |id| id.0),
            cycle_time_us: change.cycle_time_us.unwrap_or(before.cycle_time_us),
        };
        let pin2 = change.pin2.unwrap_or(self.pin2_mode);
        check_setup(&Setup { settings, pin2 }, self.abilities)
            .map_err(|(key, reason)| CommandError::invalid(format!("{key}: {reason}")))?;
        self.pins.pin4 = self.pins.pin4.filter(|_| settings.mode == PortMode::Do);
        self.pins.pin2 = self.pins.pin2.filter(|_| pin2 == Pin2Mode::Do);
        self.pin2_mode = pin2;
        self.stack.configure(settings);
        self.show_settings();
        Ok(())
    }

    fn restore(&mut self, backup: Option<Backup>) -> MasterResult<()> {
        let settings = self.stack.settings();
        let refusal = match &backup {
            Some(_) if !settings.keeps_backup() => "the port's validation must be backup_restore or restore",
            Some(backup) if (backup.vendor_id, backup.device_id) != (settings.vendor_id, settings.device_id) => {
                "the backup is of another type of device than the port expects"
            }
            _ => {
                self.stack.replace_backup(backup);
                self.show_settings();
                return Ok(());
            }
        };
        Err(CommandError { message: refusal.to_owned(), ..CommandError::iolink(INCONSISTENT_BACKUP) })
    }

    pub(super) fn start_request(&mut self) {
        while self.answering.is_none()
            && (self.stack.takes_request() || !self.stack.is_accessible())
            && let Some((request, reply)) = self.requests.pop_front()
        {
            if !self.stack.is_accessible() {
                let _ = reply.send(Err(no_device()));
            } else if !reply.is_closed() {
                self.stack.request(&request);
                self.answering = Some(reply);
            }
        }
    }

    pub(super) fn answer(&mut self, answer: Answer) {
        let explained = |code| {
            let cause = match code {
                transfer::COMMUNICATION_ERROR => "the device went away or dropped the request",
                transfer::TIMEOUT => "the device stayed busy for 5 s",
                transfer::WRONG_CHECKSUM | transfer::ILLEGAL_SERVICE => "the device's answer is malformed",
                _ => return CommandError::iolink(code),
            };
            let message = format!("{cause} (IO-Link error 0x{code:04X})");
            CommandError { kind: ErrorKind::OutcomeUnknown, message, iolink_error: Some(code) }
        };
        if let Some(reply) = self.answering.take() {
            let _ = reply.send(answer.map(|data| data.to_vec()).map_err(explained));
        }
    }

    pub(super) fn confirm_outputs(&mut self, have_arrived: bool) {
        let lost = || CommandError::new(ErrorKind::OutcomeUnknown, "the device went away before it confirmed");
        for reply in self.awaiting_outputs.drain(..) {
            let _ = reply.send(if have_arrived { Ok(Vec::new()) } else { Err(lost()) });
        }
    }
}
