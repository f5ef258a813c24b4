//! Turns the news of a connection into the updates of a master, and asks each new device who it is.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::{DeviceInfo, LinkError, PortMode, Sample, Update};
use fieldtap_iodd::Revision;
use fieldtap_model::{DeviceId, Port, Timestamp, VendorId};
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::{
    PortConfig, Rack,
    call::Calls,
    events::{self, Meaning},
    mode_of,
    port::{PortView, Seen},
    settings::{FAIL_SAFE, PORT_RECORDS},
    subslot_of,
};
use crate::{
    machine::exchange::Inputs,
    session::{News, Session},
    wire::{Place, text},
};

const PRODUCT_NAME: u16 = 18;
const SERIAL_NUMBER: u16 = 21;
/// Without frames for longer than this, a device may have been swapped unseen.
const LONGEST_GAP: Duration = Duration::from_millis(600);

pub struct PortState {
    pub view: PortView,
    /// Its place among the session's submodules.
    pub submodule: Option<usize>,
    /// For a controller, as its records have them now.
    pub settings: PortConfig,
    pub takes_outputs: bool,
}

/// What the polling and the commands share.
pub struct Connection {
    pub rack: Arc<Rack>,
    pub session: Arc<Session>,
    pub calls: Calls,
    pub ports: Mutex<Vec<PortState>>,
}

impl Connection {
    pub fn new(rack: Arc<Rack>, session: Session) -> Self {
        let state = |port: &Port| {
            let submodule = session.find(rack.slot, subslot_of(*port));
            let described =
                submodule.map(|number| &session.submodules[number]).filter(|it| !it.kind.names.id.is_empty());
            let settings = described.map(|it| PortConfig::read(&it.records, rack.device.config.fail_safe_codes));
            let view = PortView::new(*port, described.map(|it| mode_of(&it.kind)));
            PortState { view, submodule, settings: settings.unwrap_or_default(), takes_outputs: false }
        };
        let (ports, session) = (Mutex::new(rack.ports.iter().map(state).collect()), Arc::new(session));
        Self { calls: Calls::new(session.clone(), rack.slot), rack, session, ports }
    }

    /// Only for a port that the master has.
    pub fn with<T>(&self, port: Port, action: impl FnOnce(&mut PortState) -> T) -> T {
        action(&mut self.ports.lock()[usize::from(port.0) - 1])
    }

    pub fn place(&self, port: Port) -> Place {
        let known = self.with(port, |state| state.submodule).map(|number| self.session.submodules[number].place);
        known.unwrap_or(Place { slot: self.rack.slot, subslot: subslot_of(port), api: super::API })
    }

    fn port_at(&self, place: Place) -> Option<Port> {
        self.rack.ports.iter().copied().find(|port| (self.rack.slot, subslot_of(*port)) == (place.slot, place.subslot))
    }

    /// An observer reads the records that the PLC has written, as far as the master serves them.
    pub async fn settings(&self, port: Port) -> PortConfig {
        if self.rack.device.is_controller() {
            return self.with(port, |state| state.settings.clone());
        }
        let mut records = Vec::new();
        for index in PORT_RECORDS.iter().map(|layout| layout.index).chain([FAIL_SAFE]) {
            records.extend(self.session.caller.read(self.place(port), index).await.map(|data| (index, data)));
        }
        PortConfig::read(&records, self.rack.device.config.fail_safe_codes)
    }

    async fn identify(&self, port: Port) -> Result<DeviceInfo, String> {
        let demanded = self.settings(port).await.demanded();
        if !self.rack.device.is_controller() {
            let configured = self.rack.configured.get(&port).and_then(|own| own.vendor_id.zip(own.device_id));
            let (vendor_id, device_id) = demanded.or(configured).unwrap_or((VendorId(0), DeviceId(0)));
            return Ok(DeviceInfo { vendor_id, device_id, revision: None, product: None, serial: None });
        }
        // The first page of direct parameters, which even a device without ISDUs has.
        let page =
            self.calls.read(port, 0, 0).await.map_err(|error| format!("the device's ids cannot be read: {error}"))?;
        let [_, _, _, _, revision, _, _, v1, v0, d2, d1, d0, ..] = page[..] else {
            return Err(format!("the device's direct parameters have only {} bytes", page.len()));
        };
        let ids = (VendorId(u16::from_be_bytes([v1, v0])), DeviceId(u32::from_be_bytes([0, d2, d1, d0])));
        if demanded.is_some_and(|demanded| demanded != ids) {
            return Err(events::WRONG_DEVICE.to_owned());
        }
        let name = async |index| Some(text(&self.calls.read(port, index, 0).await.ok()?)).filter(|it| !it.is_empty());
        Ok(DeviceInfo {
            vendor_id: ids.0,
            device_id: ids.1,
            revision: Some(if revision == 0x10 { Revision::V1_0 } else { Revision::V1_1 }),
            product: name(PRODUCT_NAME).await,
            serial: name(SERIAL_NUMBER).await,
        })
    }
}

pub struct Watch {
    connection: Arc<Connection>,
    questions: JoinSet<(Port, u64, Result<DeviceInfo, String>)>,
    last_inputs: Option<Timestamp>,
    notes: Vec<String>,
}

impl Watch {
    pub fn new(connection: Arc<Connection>) -> Self {
        Self { notes: connection.session.notes.clone(), connection, questions: JoinSet::new(), last_inputs: None }
    }

    pub async fn next(&mut self) -> Result<Vec<Update>, LinkError> {
        let (connection, mut updates) =
            (self.connection.clone(), Vec::from_iter(self.notes.drain(..).map(Update::Problem)));
        let news = tokio::select! {
            news = connection.session.next() => news?,
            Some(Ok((port, question, answer))) = self.questions.join_next() => {
                if answer.as_ref().is_ok_and(|device| device.vendor_id == VendorId(0)) {
                    updates.push(Update::Problem(format!(
                        "an observer cannot ask the device on port {port} who it is; set the port's vendor_id and device_id"
                    )));
                }
                connection.with(port, |state| state.view.identified(question, answer, Instant::now(), &mut updates));
                return Ok(updates);
            }
        };
        match news {
            News::Inputs(time, inputs) => self.take(time, &inputs, &mut updates),
            News::Finding(finding) => {
                let port = connection.port_at(finding.diagnosis.place);
                updates.push(events::update(&finding, port, &connection.rack.device));
            }
            News::Event(place, event) => updates.push(Update::Notice(connection.port_at(place), event)),
            News::Health(values) => updates.push(Update::Health(Timestamp::now(), values)),
            News::Polled { duration, missed } => updates.push(Update::Polled { duration, missed }),
            News::Problem(text) => updates.push(Update::Problem(text)),
        }
        Ok(updates)
    }

    fn take(&mut self, time: Timestamp, inputs: &Inputs, updates: &mut Vec<Update>) {
        let (Connection { session, ports, .. }, now) = (&*self.connection, Instant::now());
        let is_controller = session.device.is_controller();
        let follows_gap =
            self.last_inputs.replace(time).is_some_and(|last| last.plus(LONGEST_GAP) < time) && is_controller;
        for state in ports.lock().iter_mut() {
            let mut seen = Seen { time, data: Err(Sample::UNAVAILABLE), absence: None, fault: None, driven: None };
            if let Some(number) = state.submodule {
                let place = session.submodules[number].place;
                let fault = |cause| Meaning::of(cause, &session.device.config.event_error_types).fault();
                (seen.data, seen.absence) = (inputs.get(number), session.absence(place));
                seen.fault = session.device.pending.lock().at(place).find_map(fault);
                state.takes_outputs = inputs.takes_outputs(number);
                seen.driven = match state.view.mode {
                    Some(PortMode::Do) if !is_controller => Some(Err(Sample::UNAVAILABLE)),
                    Some(PortMode::Do) => session.own_output(number).map(|data| Ok(data.first() == Some(&1))),
                    _ => None,
                };
            }
            if let Some(number) = state.submodule.filter(|_| state.view.lacks_device()) {
                session.forget_output(number);
            }
            if follows_gap {
                state.view.doubt();
            }
            if let Some(question) = state.view.take(seen, now, updates) {
                // A contact that bounces must not pile questions up.
                if self.questions.len() >= 4 * usize::from(super::MOST_PORTS) {
                    state.view.doubt();
                    continue;
                }
                let (connection, port) = (self.connection.clone(), state.view.port);
                self.questions.spawn(async move { (port, question, connection.identify(port).await) });
            }
        }
    }
}
