//! The running agent: its store, and the connectors and publishers that its config asks for.

use std::{
    collections::BTreeMap,
    sync::{Arc, Weak},
};

use anyhow::Result;
use fieldtap_api::{Context, Request, Site};
use fieldtap_model::{Command, CommandError, CommandResult, CommandSpec, DeviceKey, ErrorKind, Record, State, Status};
use fieldtap_publishers::{Feed, Host, Stats};
use fieldtap_storage::Store;
use futures_util::future::{BoxFuture, join_all};
use parking_lot::RwLock;
use tokio::{runtime::Handle, sync::mpsc};
use tokio_util::sync::CancellationToken;

use crate::{
    config::Config,
    connectors::ConnectorPlan,
    gateway::{self, Gateway},
    iodds::{self, Iodds},
    metrics::ConnectorMetrics,
    monitoring::{self, Monitoring},
    parameters,
    publishers::PublisherPlan,
    recorder::{Device, Log, Recorder},
    supervisor::{self, Task},
};

const ALIVE_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(5);
/// The most commands that wait for a connector to take them.
const REQUEST_QUEUE: usize = 64;

pub struct RunningConnector {
    pub plan: ConnectorPlan,
    pub recorder: Arc<Recorder>,
    pub commands: Vec<CommandSpec>,
    pub requests: mpsc::Sender<Request>,
    task: Task,
}

pub struct RunningPublisher {
    pub plan: PublisherPlan,
    pub stats: Arc<Stats>,
    task: Task,
}

pub struct Agent {
    pub store: Store,
    pub iodds: Iodds,
    pub setup: crate::setup::Setup,
    pub started: fieldtap_model::Timestamp,
    pub gateway: Gateway,
    pub monitoring: Arc<Monitoring>,
    config: RwLock<Arc<Config>>,
    connectors: RwLock<BTreeMap<String, Arc<RunningConnector>>>,
    publishers: RwLock<BTreeMap<String, Arc<RunningPublisher>>>,
    /// Connectors and publishers have a thread to themselves, which no query and no disk can hold up.
    collection: Handle,
    main: Handle,
}

fn collection_thread() -> Result<Handle> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new()
        .name("collection".into())
        .spawn(move || runtime.block_on(std::future::pending::<()>()))?;
    Ok(handle)
}

impl Agent {
    /// Opens the store. Nothing is collected before [`Self::apply`].
    pub async fn open(config: Arc<Config>) -> Result<Arc<Self>> {
        let store = Store::open(&config.agent.data_dir, config.storage.limits()).await?;
        let agent = Arc::new(Self {
            monitoring: Arc::new(Monitoring::open(&store)?),
            store,
            iodds: Iodds::new(),
            setup: Default::default(),
            started: fieldtap_model::Timestamp::now(),
            gateway: Gateway::default(),
            config: RwLock::new(config),
            connectors: RwLock::default(),
            publishers: RwLock::default(),
            collection: collection_thread()?,
            main: Handle::current(),
        });
        tokio::spawn(iodds::watch(agent.clone()));
        tokio::spawn(iodds::fetch_missing(agent.clone()));
        tokio::spawn(crate::metrics::record(agent.clone()));
        tokio::spawn(gateway::watch_leases(agent.clone()));
        #[cfg(target_env = "gnu")]
        tokio::spawn(crate::memory::keep_trimmed());
        agent.collection.spawn(monitoring::keep_time(agent.monitoring.clone(), Handle::current()));
        Ok(agent)
    }

    /// Whether the collection's thread still takes work. A dead master or disk is no reason for a restart; this is.
    pub async fn is_alive(&self) -> bool {
        tokio::time::timeout(ALIVE_TIMEOUT, self.collection.spawn(async {})).await.is_ok_and(|done| done.is_ok())
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.read().clone()
    }

    /// The tasks that are alive.
    pub fn tasks(&self) -> usize {
        [&self.main, &self.collection].map(|runtime| runtime.metrics().num_alive_tasks()).iter().sum()
    }

    pub fn connectors(&self) -> BTreeMap<String, Arc<RunningConnector>> {
        self.connectors.read().clone()
    }

    pub fn connector(&self, name: &str) -> Option<Arc<RunningConnector>> {
        self.connectors.read().get(name).cloned()
    }

    pub fn publishers(&self) -> BTreeMap<String, Arc<RunningPublisher>> {
        self.publishers.read().clone()
    }

    /// Those of the connectors, and then calculated signals, counters and maintenance tasks.
    pub fn devices(&self) -> Vec<Device> {
        let mut devices = self.connected_devices();
        devices.extend(self.monitoring.devices());
        devices
    }

    pub fn connected_devices(&self) -> Vec<Device> {
        self.connectors().values().flat_map(|connector| connector.recorder.devices()).collect()
    }

    /// Starts what the config adds or changes, stops what it drops, and leaves the rest running.
    pub async fn apply(self: &Arc<Self>, config: Arc<Config>) -> Result<()> {
        let renamed = self.config().agent.name != config.agent.name;
        *self.config.write() = config.clone();
        self.iodds.rescan(config.iodd_folders()).await;

        let outdated = |name: &String, running: &mut Arc<RunningPublisher>| {
            renamed || config.publishers.get(name).is_none_or(|plan| plan.settings != running.plan.settings)
        };
        let stopped: Vec<_> = self.publishers.write().extract_if(.., outdated).collect();
        join_all(stopped.iter().map(|(_, publisher)| publisher.task.stop())).await;
        // Publishers come first, so that a new one misses nothing of a new connector.
        for (name, plan) in &config.publishers {
            let start = || Arc::new(self.start_publisher(&config, name, plan));
            self.publishers.write().entry(name.clone()).or_insert_with(start);
        }

        let outdated = |name: &String, running: &mut Arc<RunningConnector>| {
            config.connectors.get(name).is_none_or(|plan| plan.settings != running.plan.settings)
        };
        let stopped: Vec<_> = self.connectors.write().extract_if(.., outdated).collect();
        stopped.iter().for_each(|(name, _)| self.monitoring.excuse(name));
        join_all(stopped.iter().map(|(_, connector)| connector.task.stop())).await;
        for (_, connector) in stopped {
            connector.recorder.set_all(&Status::new(State::Offline, "its connector was changed or removed"));
        }
        self.monitoring.configure(&config.monitoring, &config.agent.name);
        for (name, plan) in config.connectors.iter().filter(|(name, _)| self.connector(name).is_none()) {
            let running = Arc::new(self.start_connector(&config, name, plan)?);
            self.connectors.write().insert(name.clone(), running);
        }
        Ok(())
    }

    fn start_connector(&self, config: &Config, name: &str, plan: &ConnectorPlan) -> Result<RunningConnector> {
        let log = Log { store: self.store.clone(), monitoring: Some(self.monitoring.clone()) };
        let recorder = Recorder::new(name, log, plan.recordings.clone(), ConnectorMetrics::new(name)?);
        let (recorder, stop) = (Arc::new(recorder), CancellationToken::new());
        let (requests, receiver) = mpsc::channel(REQUEST_QUEUE);
        let context = Context {
            site: Site { name: name.to_owned(), allow_writes: plan.allow_writes, state_dir: config.state_dir(name) },
            sink: recorder.clone(),
            requests: receiver,
            iodds: self.iodds.subscribe(),
            stop: stop.clone(),
        };
        for (device, polled) in &plan.parameters {
            let polling =
                parameters::poll(DeviceKey::new(name, device), polled.clone(), requests.clone(), recorder.clone());
            self.collection.spawn(stop.clone().run_until_cancelled_owned(polling));
        }
        let work = supervisor::connector(plan.connector.clone(), context, recorder.clone());
        let task = Task::spawn(&self.collection, stop, work);
        Ok(RunningConnector { plan: plan.clone(), recorder, commands: plan.connector.commands(), requests, task })
    }

    fn start_publisher(self: &Arc<Self>, config: &Config, name: &str, plan: &PublisherPlan) -> RunningPublisher {
        let (host, stop) = (Arc::new(PublisherHost(Arc::downgrade(self))), CancellationToken::new());
        let feed = Feed::new(&self.store, &config.agent.name, name, plan.filter.clone(), host, stop.clone());
        let stats = feed.stats();
        let work = supervisor::publisher(name.to_owned(), plan.publisher.clone(), feed, stop.clone());
        RunningPublisher { plan: plan.clone(), stats, task: Task::spawn(&self.collection, stop, work) }
    }

    /// Stops collecting, sends what brokers take at once, and commits.
    pub async fn stop(&self) -> Result<()> {
        self.monitoring.stop();
        join_all(self.connectors().values().map(|connector| connector.task.stop())).await;
        join_all(self.publishers().values().map(|publisher| publisher.task.stop())).await;
        Ok(self.store.close().await?)
    }
}

struct PublisherHost(Weak<Agent>);

impl Host for PublisherHost {
    fn states(&self) -> Vec<Arc<Record>> {
        let devices = self.0.upgrade().map(|agent| agent.devices()).unwrap_or_default();
        devices.into_iter().flat_map(|device| [device.meta, device.status]).flatten().collect()
    }

    fn takes_commands(&self, publisher: &str) -> bool {
        self.0.upgrade().is_some_and(|agent| agent.config().caller_behind(publisher).is_some())
    }

    fn command(
        &self,
        publisher: &str,
        device: DeviceKey,
        command: Command,
        refusal: Option<&str>,
    ) -> BoxFuture<'static, CommandResult> {
        let found = self.0.upgrade().and_then(|agent| Some((agent.config().caller_behind(publisher)?, agent)));
        let refused = Err(CommandError::new(ErrorKind::Forbidden, refusal.unwrap_or("this publisher has no role")));
        match found {
            Some((caller, agent)) if refusal.is_none() => {
                return Box::pin(gateway::execute(&agent, caller, device, command));
            }
            Some((caller, agent)) => gateway::audit(&agent, &caller, &device, &command, &refused),
            None => {}
        }
        Box::pin(std::future::ready(refused))
    }
}
