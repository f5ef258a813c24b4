//! Joins the engine of `fieldtap_monitoring` to the recorders, the store, the clock and the network.

mod config;
mod mail;
mod notifier;
mod smtp;
mod webhook;
mod wording;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::Result;
use fieldtap_api::Sink;
use fieldtap_model::{Record, Timestamp};
use fieldtap_monitoring::{CONNECTORS, Engine, Message, Now, Output};
use fieldtap_storage::Store;
use parking_lot::{Mutex, RwLock};
use serde_json::{Value, json};
use tokio::{runtime::Handle, time::MissedTickBehavior};

pub use self::{
    config::{KINDS, MonitoringPlan, plan},
    notifier::{Delivery, Notifier},
};
use crate::{
    logging::printable,
    metrics::ConnectorMetrics,
    recorder::{Device, Log, Recorder},
    recording::Recordings,
};

const TICK: Duration = Duration::from_millis(200);

struct Guarded {
    engine: Engine,
    /// Not before the first config, and not while the agent stops: devices go offline then, and that is no alarm.
    is_running: bool,
}

pub struct Monitoring {
    guarded: Mutex<Guarded>,
    store: Store,
    /// For each of [`CONNECTORS`].
    recorders: Vec<(&'static str, Recorder)>,
    /// With the name of the agent.
    notifiers: RwLock<(String, BTreeMap<String, Notifier>)>,
}

fn now() -> Now {
    Now { at: Instant::now(), time: Timestamp::now() }
}

impl Monitoring {
    pub fn open(store: &Store) -> Result<Self> {
        let (engine, damaged) = Engine::new(now(), store.kept());
        for key in damaged {
            tracing::error!("the saved state of {} is damaged, and starts anew", printable(&key));
        }
        let recorder = |name| -> Result<_> {
            let log = Log { store: store.clone(), monitoring: None };
            Ok((name, Recorder::new(name, log, Recordings::default(), ConnectorMetrics::new(name)?)))
        };
        Ok(Self {
            guarded: Mutex::new(Guarded { engine, is_running: false }),
            store: store.clone(),
            recorders: CONNECTORS.into_iter().map(recorder).collect::<Result<_>>()?,
            notifiers: RwLock::default(),
        })
    }

    pub fn configure(&self, plan: &MonitoringPlan, agent: &str) {
        *self.notifiers.write() = (agent.to_owned(), plan.notifiers.clone());
        let mut guarded = self.guarded.lock();
        guarded.is_running = true;
        self.drive(&mut guarded.engine, |engine| engine.configure(&plan.engine));
    }

    /// Saves the counters as they are now.
    pub fn stop(&self) {
        let mut guarded = self.guarded.lock();
        if std::mem::take(&mut guarded.is_running) {
            self.drive(&mut guarded.engine, Engine::tick);
        }
    }

    pub fn read<T>(&self, read: impl FnOnce(&Engine) -> T) -> T {
        read(&self.guarded.lock().engine)
    }

    /// `None` while the agent starts or stops. What it changes is on the disk after the store's next commit.
    pub fn change<T>(&self, change: impl FnOnce(&mut Engine) -> T) -> Option<T> {
        let mut guarded = self.guarded.lock();
        guarded.is_running.then(|| self.drive(&mut guarded.engine, change))
    }

    /// The output is passed on under the engine's lock, so that it keeps its order.
    fn drive<T>(&self, engine: &mut Engine, change: impl FnOnce(&mut Engine) -> T) -> T {
        let result = change(engine.at(now()));
        if let Some(output) = engine.take_output() {
            self.pass_on(output);
        }
        result
    }

    fn pass_on(&self, Output { events, saved, mut derived, removed }: Output) {
        // A count is saved before its reading is, so that after a crash it is never less than its history says.
        self.store.append_and_keep(events, saved);
        for (name, recorder) in &self.recorders {
            recorder.submit(&mut derived.extract_if(.., |entry| entry.device.connector() == *name).collect());
            removed.iter().filter(|device| device.connector() == *name).for_each(|device| recorder.remove(device));
        }
    }

    pub fn observe(&self, record: &Arc<Record>) {
        self.change(|engine| engine.observe(record));
    }

    pub fn settle(&self) {
        self.change(Engine::settle);
    }

    pub fn excuse(&self, connector: &str) {
        self.change(|engine| engine.excuse(connector));
    }

    pub fn devices(&self) -> Vec<Device> {
        self.recorders.iter().flat_map(|(_, recorder)| recorder.devices()).collect()
    }

    /// Those that are active, unacknowledged or shelved.
    pub fn open_alarms(&self) -> Vec<Value> {
        self.read(|engine| engine.alarms(true)).iter().map(|alarm| json!(alarm)).collect()
    }

    pub fn notifier(&self, name: &str) -> Option<Notifier> {
        self.notifiers.read().1.get(name).cloned()
    }

    pub async fn send(&self, message: &Message) -> Delivery {
        let agent = self.notifiers.read().0.clone();
        let notifier = self.notifier(&message.notification).ok_or("it has left the config")?;
        notifier.send(&agent, message).await
    }

    async fn deliver(self: Arc<Self>, message: Message) {
        let (is_taken, problem) = match self.send(&message).await {
            Ok(problem) => (true, problem),
            Err(problem) => (false, Some(problem)),
        };
        let is_known = |engine: &Engine| {
            engine.outboxes().iter().any(|outbox| outbox.name == message.notification && outbox.last_error == problem)
        };
        if let Some(problem) = problem.as_ref().filter(|_| !self.read(is_known)) {
            tracing::warn!("{}", printable(&format!("notification {}: {problem}", message.notification)));
        }
        // Also while the agent stops, so that the message is not sent again.
        self.drive(&mut self.guarded.lock().engine, |engine| engine.conclude(&message, is_taken, problem));
    }
}

/// Runs beside the connectors. Each message is sent by a task of its own on `senders`, where it can delay no reading.
pub async fn keep_time(monitoring: Arc<Monitoring>, senders: Handle) {
    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let due = monitoring.change(|engine| {
            engine.tick();
            engine.take_messages()
        });
        for message in due.into_iter().flatten() {
            senders.spawn(monitoring.clone().deliver(message));
        }
    }
}
