//! One connection to a master: hands its updates to the ports, and the ports' entries to the sink.

use std::{collections::BTreeMap, pin::pin, sync::Arc, time::Duration};

use fieldtap_api::{Context, LinkError, Master, Request, Update};
use fieldtap_model::{CommandError, DeviceKey, DeviceMeta, Entry, ErrorKind, Port, State, Status, Timestamp};
use futures_util::{StreamExt, stream};
use tokio::time::MissedTickBehavior;

use crate::{
    MasterConnector, PortSettings, commands,
    jobs::{Lane, Shared},
    port::PortState,
    report::Reporter,
};

/// Makes the master and the configured ports visible, even if the master has never answered.
pub fn report_unreachable(connector: &MasterConnector, context: &Context, error: &LinkError) {
    let status = Status::new(State::Unreachable, &error.0);
    let names = connector.ports.values().map(|port| port.name.as_str()).chain([DeviceKey::MASTER]);
    let entry = |name| Entry::status(Timestamp::now(), &DeviceKey::new(&context.site.name, name), status.clone());
    context.sink.submit(&mut names.map(entry).collect());
}

struct Session<'a> {
    connector: &'a MasterConnector,
    shared: Shared,
    own: Reporter,
    own_lane: Lane,
    ports: BTreeMap<Port, PortState>,
}

pub async fn run(connector: &MasterConnector, master: Arc<dyn Master>, context: &mut Context) -> Result<(), LinkError> {
    let mut session = Session::new(connector, master.clone(), context);
    let mut updates = pin!(stream::repeat(()).then(|()| master.next()));
    let mut ticks = tokio::time::interval(Duration::from_secs(1));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut stop = pin!(context.stop.cancelled());
    loop {
        context.sink.submit(&mut session.shared.entries);
        tokio::select! {
            () = &mut stop => return Ok(()),
            Some(updates) = updates.next() => updates?.into_iter().for_each(|update| session.update(update)),
            Some(done) = session.shared.jobs.next() => {
                if let Some(done) = done && let Some(port) = session.ports.get_mut(&done.port) {
                    port.finish(done, &mut session.shared);
                }
            }
            Some(request) = context.requests.recv() => session.request(request),
            _ = ticks.tick() => {
                let library = context.iodds.borrow().clone();
                let changed = !Arc::ptr_eq(&library, &session.shared.library);
                session.shared.library = library;
                session.ports.values_mut().for_each(|port| port.tick(changed, &mut session.shared));
            }
        }
    }
}

impl<'a> Session<'a> {
    fn new(connector: &'a MasterConnector, master: Arc<dyn Master>, context: &Context) -> Self {
        let (info, name, now) = (master.info(), &context.site.name, Timestamp::now());
        let meta = DeviceMeta { identity: info.identity.clone(), ..DeviceMeta::default() };
        let mut own = Reporter::new(DeviceKey::new(name, DeviceKey::MASTER), meta);
        let mut entries = Vec::new();
        own.describe(info.health.clone(), Vec::new());
        own.announce(now, &mut entries);
        own.status(now, Status::ONLINE, &mut entries);
        for (port, settings) in connector.ports.iter().filter(|(port, _)| !info.ports.contains(port)) {
            let reason = format!("the master has no port {port}; it has {}", info.ports.len());
            entries.push(Entry::status(now, &DeviceKey::new(name, &settings.name), Status::new(State::Fault, reason)));
        }
        let state = |port: &Port| {
            let settings = connector.ports.get(port).cloned().unwrap_or_else(|| PortSettings::default_for(*port));
            (*port, PortState::new(name, *port, settings, master.recording_interval()))
        };
        let ports = info.ports.iter().map(state).collect();
        let shared = Shared {
            master,
            jobs: Default::default(),
            entries,
            library: context.iodds.borrow().clone(),
            drivers: connector.drivers.clone(),
            sink: context.sink.clone(),
            allow_writes: context.site.allow_writes,
        };
        Self { connector, shared, own, own_lane: Lane::default(), ports }
    }

    fn update(&mut self, update: Update) {
        let shared = &mut self.shared;
        let mut on_port = |port, action: &mut dyn FnMut(&mut PortState)| self.ports.get_mut(&port).map(action);
        match update {
            Update::Status(port, status) => drop(on_port(port, &mut |state| state.set_status(&status, shared))),
            Update::Unreachable(port, why) => drop(on_port(port, &mut |state| state.set_unreachable(&why, shared))),
            Update::Sample(port, sample) => drop(on_port(port, &mut |state| state.sample(&sample, shared))),
            Update::Event(port, event) => drop(on_port(port, &mut |state| state.event(&event, shared))),
            Update::Notice(port, event) => {
                let key = port.and_then(|port| self.ports.get(&port)).map_or(&self.own.key, PortState::key);
                shared.entries.push(Entry::event(Timestamp::now(), key, event));
            }
            Update::Health(time, values) => self.own.reading(time, values, &mut shared.entries),
            Update::Polled { duration, missed } => shared.sink.polled(duration, missed),
            Update::Problem(text) => shared.sink.problem(&text),
        }
    }

    fn request(&mut self, request: Request) {
        let name = request.command.name.as_str();
        let for_driver = self.connector.driver_commands().any(|spec| spec.name == name);
        match self.ports.values_mut().find(|port| port.key().device() == request.device) {
            Some(port) if for_driver => port.driver_command(request, &mut self.shared),
            Some(port) => port.command(request, &mut self.shared),
            None if request.device != DeviceKey::MASTER => {
                let message = format!("this master has no device {:?}", request.device);
                request.answer(Err(CommandError::new(ErrorKind::NotFound, message)));
            }
            None if self.own_lane.is_full() => request.answer(Err(commands::busy())),
            None => {
                let (lane, master) = (self.own_lane.clone(), self.shared.master.clone());
                self.shared.jobs.push(Box::pin(async move {
                    let _turn = lane.enter().await;
                    if !request.reply.is_closed() {
                        let result = commands::on_master(&*master, &request.command).await;
                        request.answer(result);
                    }
                    None
                }));
            }
        }
    }
}
