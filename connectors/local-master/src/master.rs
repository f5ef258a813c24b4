//! The ports' threads, behind the `Master` interface.

use std::{
    collections::BTreeMap,
    path::PathBuf,
    sync::{Arc, mpsc},
    time::{Duration, Instant},
};

use async_trait::async_trait;
use fieldtap_api::{LinkError, Master, MasterInfo, MasterResult, MasterSource, PortConfig, PortDetails, Site, Update};
use fieldtap_model::{CommandError, DeviceId, ErrorKind, Identity, Port, Timestamp, VendorId};
use parking_lot::Mutex;
use tokio::{
    sync::{oneshot, watch},
    time::timeout,
};

use crate::{
    Config, PortKeys,
    config::{Wiring, Wrong},
    phy::{
        Phy,
        max14819::{Board, Bus, Max14819},
        uart::Uart,
    },
    saved::{self, Saved, Setup},
    stack::{Backup, Request},
    worker::{Mail, Opener, Order, Outbox, PortDriver, View, Worker},
};

/// Samples gather for this long, so that the shared thread does not wake for each cycle.
const GATHER: Duration = Duration::from_millis(2);
const UPKEEP: Duration = Duration::from_secs(1);
/// An ISDU of 232 octets takes half a minute at the longest cycle.
const ORDER_TIMEOUT: Duration = Duration::from_secs(60);
const STOP_TIMEOUT: Duration = Duration::from_secs(2);
const MAILBOX: usize = 128;
/// For a port whose cycle is not known.
const USUAL_CYCLE: Duration = Duration::from_millis(5);

struct Transceiver {
    wiring: Wiring,
    open: Arc<Opener>,
    /// Each with its channel.
    ports: Vec<(Port, usize, Setup)>,
}

/// A local master as it is configured.
pub struct LocalMaster {
    interval: Option<Duration>,
    priority: u8,
    transceivers: Vec<Transceiver>,
}

impl LocalMaster {
    /// An error gives the key that is wrong, and why.
    pub fn new(config: &Config) -> Result<Self, Wrong> {
        Ok(Self { interval: config.interval()?, priority: config.priority()?, transceivers: Vec::new() })
    }

    pub fn add_port(&mut self, port: Port, keys: &PortKeys) -> Result<(), Wrong> {
        let (wiring, channel) = keys.wiring()?;
        let entry = (port, channel, keys.setup(wiring.abilities())?);
        let Some(shared) = self.transceivers.iter_mut().find(|other| other.wiring.is_same_transceiver(&wiring)) else {
            let own = wiring.clone();
            let open = Arc::new(move || match &own {
                Wiring::Uart(wiring) => Ok(Box::new(Uart::open(wiring)?) as Box<dyn Phy>),
                Wiring::Max14819(wiring) => Ok(Box::new(Max14819::open(Board::open(wiring)?, wiring)?) as Box<dyn Phy>),
            });
            self.transceivers.push(Transceiver { wiring, open, ports: vec![entry] });
            return Ok(());
        };
        if let Some((other, ..)) = shared.ports.iter().find(|(_, taken, _)| *taken == channel) {
            let key = if matches!(wiring, Wiring::Uart(_)) { "path" } else { "channel" };
            return Err((key, format!("port {other} has it already")));
        }
        if !matches!((&shared.wiring, &wiring), (Wiring::Max14819(a), Wiring::Max14819(b)) if a == b) {
            let other = shared.ports[0].0;
            return Err(("path", format!("port {other} gives this chip another interrupt_gpio, clock or spi_hz")));
        }
        shared.ports.push(entry);
        Ok(())
    }

    /// Puts a model in place of the SPI bus of the chip that was added last.
    #[doc(hidden)]
    pub fn use_model(&mut self, bus: impl Bus + Clone + Send + Sync + 'static) {
        if let Some(Transceiver { wiring: Wiring::Max14819(wiring), open, .. }) = self.transceivers.last_mut() {
            let wiring = wiring.clone();
            *open = Arc::new(move || Ok(Box::new(Max14819::open(bus.clone(), &wiring)?)));
        }
    }
}

struct PortHandle {
    mail: mpsc::SyncSender<Mail>,
    view: Arc<Mutex<View>>,
    file: PathBuf,
}

struct Running {
    info: MasterInfo,
    interval: Option<Duration>,
    ports: BTreeMap<Port, PortHandle>,
    outbox: Arc<Outbox>,
    /// Each thread holds a receiver, until it ends.
    threads: (watch::Sender<()>, usize),
    saving: tokio::sync::Mutex<()>,
}

async fn load(file: PathBuf, configured: Setup) -> Result<Saved, LinkError> {
    let name = file.display().to_string();
    let loaded = tokio::task::spawn_blocking(move || Saved::load(&file, configured)).await;
    // Going on without it would take a replaced device's parameters for the right ones.
    loaded.unwrap_or_else(|error| Err(error.into())).map_err(|error| {
        LinkError(format!("cannot read {name}: {error}; removing it gives up the port's backup and saved settings"))
    })
}

#[async_trait]
impl MasterSource for LocalMaster {
    async fn connect(&self, site: &Site) -> Result<Arc<dyn Master>, LinkError> {
        let (outbox, threads) = (Arc::new(Outbox::default()), watch::Sender::new(()));
        let clock = if self.interval.is_some() { Timestamp::now } else { Timestamp::now_exact };
        let (mut ports, mut workers) = (BTreeMap::new(), Vec::new());
        for transceiver in &self.transceivers {
            let (sender, mail) = mpsc::sync_channel(MAILBOX);
            let mut worker = Worker { ports: Vec::new(), mail, started: Instant::now() };
            for &(port, channel, configured) in &transceiver.ports {
                let file = saved::path(&site.state_dir, port);
                let saved = load(file.clone(), configured).await?;
                // The file must follow the config, or going back to an earlier one would revive old settings.
                let is_unsaved = tokio::fs::try_exists(&file).await.unwrap_or(false);
                let view = Arc::new(Mutex::new(View { saved, is_unsaved, details: PortDetails::default() }));
                let (abilities, outbox) = (transceiver.wiring.abilities(), outbox.clone());
                let driver =
                    PortDriver::new((port, channel), abilities, site.allow_writes, clock, outbox, view.clone());
                worker.ports.push(driver);
                ports.insert(port, PortHandle { mail: sender.clone(), view, file });
            }
            workers.push((worker, transceiver.open.clone()));
        }
        for (number, (worker, open)) in workers.into_iter().enumerate() {
            let (alive, priority, name) = (threads.subscribe(), self.priority, site.name.clone());
            let thread = std::thread::Builder::new().name(format!("iolink-{}", worker.ports[0].port));
            let run = move || {
                if let (Err(error), 0) = (fieldtap_api::make_punctual(priority), number) {
                    tracing::info!("{name}: the ports run without real-time priority ({error})");
                }
                worker.run(&*open);
                drop(alive);
            };
            thread.spawn(run).map_err(|error| LinkError(format!("cannot start a thread: {error}")))?;
        }
        let identity = Identity {
            vendor: Some("fieldtap".to_owned()),
            product: Some("local master".to_owned()),
            firmware: Some(env!("CARGO_PKG_VERSION").to_owned()),
            ..Identity::default()
        };
        let numbers = ports.keys().copied().collect();
        let info = MasterInfo { identity, ports: numbers, sample_interval: USUAL_CYCLE, ..MasterInfo::default() };
        let (interval, threads) = (self.interval, (threads, self.transceivers.len()));
        Ok(Arc::new(Running { info, interval, ports, outbox, threads, saving: Default::default() }))
    }
}

impl Running {
    fn port(&self, port: Port) -> MasterResult<&PortHandle> {
        self.ports.get(&port).ok_or_else(|| CommandError::new(ErrorKind::NotFound, format!("there is no port {port}")))
    }

    async fn order(&self, port: Port, order: Order) -> MasterResult<Vec<u8>> {
        let (reply, answer) = oneshot::channel();
        let sent = self.port(port)?.mail.try_send(Mail::Order(port, order.into(), reply));
        sent.map_err(|_| CommandError::unavailable("the port takes no more requests now"))?;
        let answer = timeout(ORDER_TIMEOUT, answer).await.ok().and_then(Result::ok);
        answer.unwrap_or_else(|| Err(CommandError::new(ErrorKind::OutcomeUnknown, "the port did not confirm it")))
    }

    async fn order_and_save(&self, port: Port, order: Order) -> MasterResult<()> {
        self.order(port, order).await?;
        let unsaved =
            |error| CommandError::new(ErrorKind::OutcomeUnknown, format!("it holds until a restart: {error}"));
        self.save().await.map_err(unsaved)
    }

    async fn save(&self) -> Result<(), String> {
        let _alone = self.saving.lock().await;
        for port in self.ports.values() {
            if !std::mem::take(&mut port.view.lock().is_unsaved) {
                continue;
            }
            let saved = port.view.lock().saved.clone();
            if let Err(error) = saved.store(&port.file).await {
                port.view.lock().is_unsaved = true;
                return Err(format!("cannot write {}: {error}", port.file.display()));
            }
        }
        Ok(())
    }
}

#[async_trait]
impl Master for Running {
    fn info(&self) -> &MasterInfo {
        &self.info
    }

    fn recording_interval(&self) -> Option<Duration> {
        self.interval
    }

    fn port_details(&self, port: Port) -> Option<PortDetails> {
        Some(self.ports.get(&port)?.view.lock().details.clone())
    }

    async fn next(&self) -> Result<Vec<Update>, LinkError> {
        tokio::time::sleep(GATHER).await;
        let _ = timeout(UPKEEP, self.outbox.filled.notified()).await;
        if self.threads.0.receiver_count() < self.threads.1 {
            return Err(LinkError("a port's thread stopped over a bug in fieldtap; please report it".to_owned()));
        }
        let unsaved = self.save().await.err();
        let overflow = || LinkError("the agent fell too far behind the ports".to_owned());
        let (mut updates, missed) = self.outbox.take().ok_or_else(overflow)?;
        updates.extend(unsaved.map(Update::Problem));
        if missed > 0 {
            updates.push(Update::Polled { duration: Duration::ZERO, missed });
            updates.push(Update::Problem(format!("{missed} cycles were dropped, since the agent fell behind")));
        }
        Ok(updates)
    }

    async fn close(&self) {
        for port in self.ports.values() {
            // A thread that misses this stops when the master is dropped.
            let _ = port.mail.try_send(Mail::Stop);
        }
        let _ = timeout(STOP_TIMEOUT, self.threads.0.closed()).await;
        if let Err(error) = self.save().await {
            tracing::warn!("{error}");
        }
    }

    async fn read_parameter(&self, port: Port, index: u16, subindex: u8) -> MasterResult<Vec<u8>> {
        let result = self.order(port, Order::Transfer(Request::read(index, subindex))).await;
        result.map_err(|error| match error.kind {
            ErrorKind::OutcomeUnknown => CommandError { kind: ErrorKind::Unavailable, ..error },
            _ => error,
        })
    }

    async fn write_parameter(&self, port: Port, index: u16, subindex: u8, data: &[u8]) -> MasterResult<()> {
        self.order(port, Order::Transfer(Request::write(index, subindex, data))).await.map(drop)
    }

    async fn write_output(&self, port: Port, data: &[u8]) -> MasterResult<()> {
        self.order(port, Order::WriteOutput(data.to_vec())).await.map(drop)
    }

    async fn invalidate_output(&self, port: Port) -> MasterResult<()> {
        self.order(port, Order::InvalidateOutput).await.map(drop)
    }

    async fn read_output(&self, port: Port) -> MasterResult<Vec<u8>> {
        self.order(port, Order::ReadOutput).await
    }

    async fn write_pin2(&self, port: Port, on: bool) -> MasterResult<()> {
        self.order(port, Order::WritePin2(on)).await.map(drop)
    }

    async fn read_pin2_output(&self, port: Port) -> MasterResult<bool> {
        Ok(self.order(port, Order::ReadPin2).await? == [1])
    }

    async fn configure_port(&self, port: Port, change: &PortConfig) -> MasterResult<()> {
        self.order_and_save(port, Order::Configure(change.clone())).await
    }

    async fn port_config(&self, port: Port) -> MasterResult<PortConfig> {
        let Setup { settings, pin2 } = self.port(port)?.view.lock().saved.current;
        Ok(PortConfig {
            mode: Some(settings.mode),
            validation: Some(settings.validation),
            vendor_id: Some(VendorId(settings.vendor_id)),
            device_id: Some(DeviceId(settings.device_id)),
            cycle_time_us: Some(settings.cycle_time_us),
            pin2: Some(pin2),
        })
    }

    async fn set_port_power(&self, port: Port, on: bool) -> MasterResult<()> {
        self.order(port, Order::Power(on)).await.map(drop)
    }

    async fn read_data_storage(&self, port: Port) -> MasterResult<Vec<u8>> {
        Ok(Backup::encode(self.port(port)?.view.lock().saved.backup.as_ref()))
    }

    async fn write_data_storage(&self, port: Port, data: &[u8]) -> MasterResult<()> {
        let backup = Backup::decode(data).map_err(|why| CommandError::invalid(format!("this is no backup: {why}")))?;
        self.order_and_save(port, Order::Restore(backup)).await
    }
}
