//! A connection to an AL1340, behind the `Master` interface.

use std::sync::Arc;

use async_trait::async_trait;
use fieldtap_api::{
    LinkError, Master, MasterInfo, MasterResult, MasterSource, Pin2Mode, PortConfig, PortMode, Site, Update, Validation,
};
use fieldtap_model::{Command, CommandError, CommandResult, CommandSpec, Identity, Port};
use tokio::sync::{Mutex, MutexGuard};

use crate::{
    Config,
    acyclic::{self, Channel, Request},
    link::{Failure, Link},
    poller::{self, Poller},
    registers::{self, CYCLE_TIMES_US, Diagnosis, Input, MODES, PORTS, PortSettings, Settings, SinglePort, place},
    services,
};

/// What the poller and the commands share.
pub struct Connection {
    pub link: Link,
    pub channel: Channel,
    /// Tells the poller to read the settings again. A poll holds it, so that it never straddles a change.
    pub changed: Mutex<bool>,
}

impl Connection {
    pub async fn settings(&self) -> Result<Settings, Failure> {
        let words = self.link.read_array(Settings::FIRST).await?;
        Settings::parse(&words).ok_or_else(|| self.link.unusable("it is not the configuration of an AL1340"))
    }

    pub async fn diagnoses(&self) -> Result<[Diagnosis; PORTS], Failure> {
        Ok(Diagnosis::parse_all(&self.link.read_array(Diagnosis::FIRST).await?))
    }

    pub async fn command(&self, request: Request<'_>) -> MasterResult<Vec<u8>> {
        self.channel.run(&self.link, request).await
    }

    /// Holds the polling until the guard is dropped.
    pub async fn changing(&self) -> MutexGuard<'_, bool> {
        let mut changed = self.changed.lock().await;
        *changed = true;
        changed
    }

    pub async fn write_port_settings(&self, port: Port, settings: &PortSettings) -> MasterResult<()> {
        self.link.write(PortSettings::first(port), &settings.words()).await.map_err(Failure::of_write)
    }
}

/// The manual's number for a setting, which is its place in `all`.
pub fn number_of<T: PartialEq>(all: &[T], value: T) -> Option<u8> {
    all.iter().position(|known| *known == value).map(|number| number as u8)
}

struct Al1340 {
    connection: Arc<Connection>,
    info: MasterInfo,
    poller: Mutex<Poller>,
}

#[async_trait]
impl MasterSource for Config {
    async fn connect(&self, _: &Site) -> Result<Arc<dyn Master>, LinkError> {
        let (link, channel) = (Link::new(self), Channel::new(self.acyclic));
        let connection = Arc::new(Connection { link, channel, changed: Mutex::new(true) });
        let settings = connection.settings().await?;
        // A gateway in between may not pass function 43 on.
        let [vendor, code, firmware, ..] = connection.link.identification().await.unwrap_or_default();
        // The product code lacks the letters of the article number.
        let product = code.map(|code| if code.parse::<u16>().is_ok() { format!("AL{code}") } else { code });
        let info = MasterInfo {
            identity: Identity { vendor, product, firmware, ..Identity::default() },
            ports: registers::ports().into(),
            sample_interval: self.interval.0,
            padded: true,
            health: poller::health_signals(),
        };
        let poller = Mutex::new(Poller::new(self, connection.clone(), settings));
        Ok(Arc::new(Al1340 { connection, info, poller }))
    }

    fn services(&self) -> &'static [CommandSpec] {
        services::ALL
    }
}

fn no_outputs() -> CommandError {
    CommandError::unavailable("the port has no outputs in its mode; set it to do or iolink")
}

#[async_trait]
impl Master for Al1340 {
    fn info(&self) -> &MasterInfo {
        &self.info
    }

    async fn next(&self) -> Result<Vec<Update>, LinkError> {
        self.poller.lock().await.next().await
    }

    async fn read_parameter(&self, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
        self.connection.command(Request::Read { port, index, subindex }).await
    }

    async fn write_parameter(&self, port: Port, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
        if data.len() > acyclic::MAX_DATA {
            return Err(acyclic::too_long());
        }
        self.connection.command(Request::Write { port, index, subindex, data }).await.map(drop)
    }

    // Always through the single-port area: a write to the compact block would cover other ports' outputs.
    async fn write_output(&self, port: Port, data: &[u8]) -> MasterResult<()> {
        let (link, area) = (&self.connection.link, SinglePort(port));
        // Read anew, since a byte order that is out of date would drive the wrong outputs.
        let Settings { layout, ports, .. } = self.connection.settings().await?;
        match (ports[place(port)].port_mode(), data) {
            (Some(PortMode::Do), [level @ (0 | 1)]) => {
                let _changing = self.connection.changing().await;
                link.write(area.digital_output(), &[(*level).into()]).await.map_err(Failure::of_write)
            }
            (Some(PortMode::Do), _) => Err(CommandError::invalid("a port in DO mode takes 00 or 01")),
            (Some(PortMode::IoLink), _) => {
                let slot = layout.encode(data).ok_or_else(|| {
                    let (has, needs) = (layout.length, data.len());
                    CommandError::invalid(format!(
                        "the master passes on {has} bytes, not {needs}; raise the master's process data length"
                    ))
                })?;
                if !Input::single(&link.read_array::<2>(area.input()).await?, layout).connected {
                    return Err(CommandError::unavailable("no device is connected to the port"));
                }
                link.write(area.output(), &slot).await.map_err(Failure::of_write)
            }
            _ => Err(no_outputs()),
        }
    }

    async fn read_output(&self, port: Port) -> MasterResult<Vec<u8>> {
        let Settings { layout, ports, .. } = self.connection.settings().await?;
        let words = self.connection.link.read(SinglePort(port).digital_output(), 1 + layout.words()).await?;
        match ports[place(port)].port_mode() {
            Some(PortMode::Do) => Ok(vec![registers::bit(words[0], 0).into()]),
            Some(PortMode::IoLink) => Ok(layout.decode(&words[1..]).to_vec()),
            _ => Err(no_outputs()),
        }
    }

    async fn configure_port(&self, port: Port, change: &PortConfig) -> MasterResult<()> {
        if change.pin2.is_some_and(|mode| mode != Pin2Mode::Di) {
            return Err(CommandError::unsupported("pin 2 of this master is always a digital input"));
        }
        if change.device_id.is_some_and(|id| id.0 > 0xFF_FFFF) {
            return Err(CommandError::invalid("a device_id has 24 bits"));
        }
        let wrong_time = || CommandError::invalid(format!("cycle_time_us must be one of {CYCLE_TIMES_US:?}"));
        let cycle_time = change.cycle_time_us.map(|time| number_of(&CYCLE_TIMES_US, time).ok_or_else(wrong_time));
        let connection = &self.connection;
        let _changing = connection.changing().await;
        let old = connection.settings().await?.ports[place(port)];
        let new = PortSettings {
            mode: change.mode.and_then(|mode| number_of(&MODES, mode)).unwrap_or(old.mode),
            cycle_time: cycle_time.transpose()?.unwrap_or(old.cycle_time),
            validation: change.validation.and_then(|id| number_of(&Validation::NUMBERED, id)).unwrap_or(old.validation),
            vendor_id: change.vendor_id.unwrap_or(old.vendor_id),
            device_id: change.device_id.unwrap_or(old.device_id),
            ..old
        };
        // A command touches one setting alone, and says why it fails.
        let request = match new {
            _ if new == old => return Ok(()),
            PortSettings { mode, .. } if new == (PortSettings { mode, ..old }) => Some(Request::SetMode(port, mode)),
            PortSettings { validation, .. } => {
                (new == PortSettings { validation, ..old }).then_some(Request::SetValidation(port, validation))
            }
        };
        match request.filter(|_| connection.channel.enabled) {
            Some(request) => connection.command(request).await.map(drop),
            None => connection.write_port_settings(port, &new).await,
        }
    }

    async fn port_config(&self, port: Port) -> MasterResult<PortConfig> {
        let settings = self.connection.settings().await?.ports[place(port)];
        Ok(PortConfig {
            mode: settings.port_mode(),
            validation: Validation::NUMBERED.get(usize::from(settings.validation)).copied(),
            vendor_id: Some(settings.vendor_id),
            device_id: Some(settings.device_id),
            cycle_time_us: CYCLE_TIMES_US.get(usize::from(settings.cycle_time)).copied(),
            pin2: Some(Pin2Mode::Di),
        })
    }

    async fn service(&self, port: Option<Port>, command: &Command) -> CommandResult {
        services::run(&self.connection, port, command).await
    }
}
