//! A connection to an AL1301, behind the `Master` interface.

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use fieldtap_api::{LinkError, Master, MasterInfo, MasterResult, Pin2Mode, PortDetails, PortMode, Update};
use fieldtap_model::{
    Access::{Configuration, Read},
    Command, CommandError, CommandResult, CommandSpec, Port,
};
use serde::Deserialize;
use serde_json::json;
use tokio::{
    sync::Mutex,
    time::{Instant, sleep},
};

use super::{
    PortConfig, Rack, Saved,
    settings::FailSafe,
    watch::{Connection, Watch},
};
use crate::{
    machine::call::Failure,
    session::{
        Session,
        services::{self, Nothing},
    },
    wire::Place,
};

/// How long a change waits for the port's new status.
const SETTLING: Duration = Duration::from_secs(3);

pub const SERVICES: [CommandSpec; 8] = {
    let [a, b, c, d, e, f] = services::ALL;
    let get = CommandSpec::new("fail_safe", Read, "Gives what the port's outputs do when the connection ends.");
    let summary =
        "Sets `iolink` (`off`, `reset`, `old`, or `pattern` with `hex`) or `digital` (`reset`, `old`, `set`).";
    [a, b, c, d, e, f, get, CommandSpec::new("set_fail_safe", Configuration, summary)]
};

pub struct Al1301 {
    connection: Arc<Connection>,
    info: MasterInfo,
    watch: Mutex<Watch>,
    saved: Mutex<Saved>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FailSafeChange {
    iolink: Option<FailSafe>,
    hex: Option<String>,
    digital: Option<String>,
}

impl Al1301 {
    pub fn new(rack: Arc<Rack>, session: Session, saved: Saved) -> Self {
        let device = &rack.device;
        let info = MasterInfo {
            identity: session.identity.clone(),
            ports: rack.ports.clone(),
            sample_interval: if device.is_controller() { device.timing.cycle() } else { device.interval },
            padded: true,
            health: session.health_signals(),
        };
        let connection = Arc::new(Connection::new(rack, session));
        Self { watch: Mutex::new(Watch::new(connection.clone())), connection, info, saved: Mutex::new(saved) }
    }

    fn mode(&self, port: Port) -> Option<PortMode> {
        self.connection.with(port, |state| state.view.mode)
    }

    /// The submodule of a port that has outputs.
    fn outputs(&self, port: Port) -> MasterResult<usize> {
        let has_outputs = |number: &usize| !self.connection.session.submodules[*number].kind.outputs.is_empty();
        let submodule = self.connection.with(port, |state| state.submodule).filter(has_outputs);
        submodule.ok_or_else(|| CommandError::unavailable("the port's module has no outputs"))
    }

    /// Writes a port's records. Another module needs a new connection.
    async fn change(&self, port: Port, edit: impl FnOnce(&mut PortConfig) + Send) -> MasterResult<()> {
        let Connection { rack, session, .. } = &*self.connection;
        session.must_own()?;
        let mut saved = self.saved.lock().await;
        let mut wanted = saved.current.clone();
        edit(wanted.entry(port).or_default());
        let plan = rack.plan(&wanted).map_err(|(_, reason)| CommandError::invalid(reason))?;
        let place = self.connection.place(port);
        let found = session.find(place.slot, place.subslot).and_then(|number| Some((number, plan.get(number)?)));
        let (number, new) = found.ok_or_else(|| CommandError::unavailable("the port has no module"))?;
        let is_written = Arc::ptr_eq(&new.kind, &session.submodules[number].kind)
            && match session.change_records(number, &new.records).await {
                // Some masters take parameters only during the start-up.
                Err(Failure::Refused(status)) if status.is_out_of_sequence() => false,
                written => written.map(|()| true).map_err(Failure::of_write)?,
            };
        if is_written {
            self.connection.with(port, |state| {
                state.settings = PortConfig::read(&new.records, rack.device.config.fail_safe_codes);
                state.view.doubt();
            });
        } else {
            session.must_have_no_outputs(Some(number))?;
        }
        saved.store(rack, wanted).await.map_err(|error| {
            let kind = if is_written {
                fieldtap_model::ErrorKind::OutcomeUnknown
            } else {
                fieldtap_model::ErrorKind::Unavailable
            };
            CommandError::new(
                kind,
                format!("the change cannot be saved, so the next connection goes without it: {error}"),
            )
        })?;
        if !is_written {
            session.restart(&format!("port {port} has new settings")).await;
            return Ok(());
        }
        // The caller's next command should find the port as this one leaves it.
        let deadline = Instant::now() + SETTLING;
        loop {
            sleep(2 * self.info.sample_interval).await;
            if self.connection.with(port, |state| state.view.is_settled()) || Instant::now() > deadline {
                return Ok(());
            }
        }
    }

    async fn fail_safe(&self, port: Port, Nothing {}: Nothing) -> CommandResult {
        let PortConfig { fail_safe, fail_safe_pattern, .. } = self.connection.settings(port).await;
        Ok(match (self.mode(port), fail_safe, fail_safe_pattern) {
            (Some(PortMode::Do), Some(FailSafe::Pattern), Some(pattern)) => {
                json!({"digital": if pattern.starts_with("00") { "reset" } else { "set" }})
            }
            (Some(PortMode::Do), fail_safe, _) => json!({"digital": fail_safe}),
            (_, fail_safe, pattern) => json!({"iolink": fail_safe, "hex": pattern}),
        })
    }

    async fn set_fail_safe(&self, port: Port, change: FailSafeChange) -> CommandResult {
        let (fail_safe, pattern) = match (self.mode(port), change.iolink, change.digital.as_deref(), change.hex) {
            (Some(PortMode::IoLink), Some(fail_safe), None, pattern) => (fail_safe, pattern),
            (Some(PortMode::Do), None, Some("reset"), None) => (FailSafe::Reset, None),
            (Some(PortMode::Do), None, Some("old"), None) => (FailSafe::Old, None),
            (Some(PortMode::Do), None, Some("set"), None) => (FailSafe::Pattern, Some("01".to_owned())),
            _ => {
                let message =
                    "set_fail_safe needs iolink for a port in that mode, or digital (reset, old, set) for a DO";
                return Err(CommandError::invalid(message));
            }
        };
        self.change(port, |own| (own.fail_safe, own.fail_safe_pattern) = (Some(fail_safe), pattern)).await?;
        Ok(json!({}))
    }
}

#[async_trait]
impl Master for Al1301 {
    fn info(&self) -> &MasterInfo {
        &self.info
    }

    fn recording_interval(&self) -> Option<Duration> {
        let device = &self.connection.rack.device;
        (device.is_controller() && device.interval > device.timing.cycle()).then_some(device.interval)
    }

    fn port_details(&self, port: Port) -> Option<PortDetails> {
        let session = &self.connection.session;
        let number = self.outputs(port).ok().filter(|_| session.device.is_controller())?;
        let is_taken = self.connection.with(port, |state| state.takes_outputs);
        Some(PortDetails { outputs_valid: Some(is_taken && session.own_output(number).is_some()), ..<_>::default() })
    }

    async fn next(&self) -> Result<Vec<Update>, LinkError> {
        self.watch.lock().await.next().await
    }

    async fn close(&self) {
        self.connection.session.close().await;
    }

    async fn read_parameter(&self, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
        self.connection.calls.read(port, index, subindex).await
    }

    async fn write_parameter(&self, port: Port, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
        self.connection.calls.write(port, index, subindex, data).await
    }

    async fn write_output(&self, port: Port, data: &[u8]) -> MasterResult<()> {
        self.connection.session.must_own()?;
        let number = self.outputs(port)?;
        if self.connection.with(port, |state| state.view.lacks_device()) {
            return Err(CommandError::unavailable("no device is connected to the port"));
        }
        self.connection.session.set_output(number, Some(data)).await
    }

    async fn invalidate_output(&self, port: Port) -> MasterResult<()> {
        let Ok(number) = self.outputs(port) else { return Ok(()) };
        self.connection.session.set_output(number, None).await
    }

    async fn read_output(&self, port: Port) -> MasterResult<Vec<u8>> {
        self.connection.session.read_output(self.outputs(port)?).await.map(|(data, _)| data)
    }

    async fn configure_port(&self, port: Port, change: &fieldtap_api::PortConfig) -> MasterResult<()> {
        if change.pin2.is_some_and(|mode| mode != Pin2Mode::Di) {
            return Err(CommandError::unsupported("pin 2 of this master is always a digital input"));
        }
        let mode = change.mode.filter(|mode| Some(*mode) != self.mode(port));
        let edit = |own: &mut PortConfig| {
            if mode.is_some() {
                // The fail-safe was chosen for the outputs of the old mode.
                (own.mode, own.module, own.fail_safe, own.fail_safe_pattern) = (mode, None, None, None);
            }
            own.validation = change.validation.or(own.validation);
            (own.vendor_id, own.device_id) = (change.vendor_id.or(own.vendor_id), change.device_id.or(own.device_id));
            own.cycle_time_us = change.cycle_time_us.or(own.cycle_time_us);
        };
        self.change(port, edit).await
    }

    async fn port_config(&self, port: Port) -> MasterResult<fieldtap_api::PortConfig> {
        let PortConfig { validation, vendor_id, device_id, cycle_time_us, .. } = self.connection.settings(port).await;
        let (mode, pin2) = (self.mode(port), Some(Pin2Mode::Di));
        Ok(fieldtap_api::PortConfig { mode, validation, vendor_id, device_id, cycle_time_us, pin2 })
    }

    async fn service(&self, port: Option<Port>, command: &Command) -> CommandResult {
        match (command.name.as_str(), port) {
            ("fail_safe", Some(port)) => self.fail_safe(port, command.parse()?).await,
            ("set_fail_safe", Some(port)) => self.set_fail_safe(port, command.parse()?).await,
            (name @ ("fail_safe" | "set_fail_safe"), None) => {
                Err(CommandError::invalid(format!("{name} is for the device on a port, not for the master")))
            }
            ("read_record" | "write_record" | "read_identification", Some(port)) => {
                self.connection.session.service(self.connection.place(port), command).await
            }
            (name, Some(_)) => {
                Err(CommandError::invalid(format!("{name} is for the device \"master\", not for a port")))
            }
            (_, None) => self.connection.session.service(Place::DEVICE, command).await,
        }
    }
}
