//! One connection to a device, as its controller or as an observer. Both give the same news.

mod controller;
mod findings;
mod observer;
pub mod services;

use std::{
    collections::{BTreeMap, VecDeque},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use fieldtap_api::LinkError;
use fieldtap_model::{CommandError, DeviceId, Event, Identity, SignalMeta, Timestamp, Value, ValueType, VendorId};
use parking_lot::Mutex;
use tokio::{sync::mpsc, task::JoinSet};

use self::controller::Relation;
pub use self::findings::{Finding, Pending};
use crate::{
    Device,
    gsdml::Submodule,
    machine::{
        call::Failure,
        exchange::{Happening, Inputs, Statistics},
    },
    net::{bus::Report, caller::Caller},
    wire::{
        Place,
        dcp::Station,
        diagnosis::Diagnosis,
        record::{self, Im0},
    },
};

pub enum News {
    /// In the order of [`Session::submodules`].
    Inputs(Timestamp, Inputs),
    Finding(Finding),
    Event(Place, Event),
    /// In the order of [`Session::health_signals`].
    Health(Vec<Value>),
    Polled {
        duration: Duration,
        missed: u64,
    },
    Problem(String),
}

/// Why a submodule has no data.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Absence {
    Pulled,
    Fault(String),
}

/// Where news come from: the interface's thread for a controller, and tasks of its own for both.
struct Inbox {
    reports: Option<mpsc::Receiver<Report>>,
    from_tasks: mpsc::Receiver<Result<News, LinkError>>,
    ready: VecDeque<News>,
    end: Option<LinkError>,
}

pub struct Session {
    pub device: Arc<Device>,
    pub identity: Identity,
    pub submodules: Vec<Submodule>,
    pub caller: Arc<Caller>,
    /// What a user should know about this connection.
    pub notes: Vec<String>,
    station: Station,
    /// `None` for an observer.
    relation: Option<Relation>,
    absent: Mutex<BTreeMap<Place, Absence>>,
    outputs: Mutex<BTreeMap<usize, Vec<u8>>>,
    inbox: tokio::sync::Mutex<Inbox>,
    to_inbox: mpsc::Sender<Result<News, LinkError>>,
    tasks: Mutex<JoinSet<()>>,
    /// Held by a command that ends the connection, so that it is answered first.
    last_word: tokio::sync::Mutex<()>,
    is_over: AtomicBool,
}

impl Session {
    /// `plan` is what a controller expects. An observer asks the device, and falls back on it.
    pub async fn open(device: &Arc<Device>, plan: Vec<Submodule>) -> Result<Self, LinkError> {
        let located = device.located.lock().take();
        let station = located.unwrap_or_else(|| Err(LinkError("the device was not looked for".to_owned())))?;
        let address = station.address.ok_or_else(|| LinkError("the device has no IP address".to_owned()))?;
        let at = |reason: String| LinkError(format!("{address}: {reason}"));
        let relation = device.is_controller().then(crate::wire::random_uuid);
        let caller = Caller::new(&station, address, relation, device.config.timeout.0).await;
        let (to_inbox, from_tasks) = mpsc::channel(64);
        let mut session = Self {
            identity: Identity {
                vendor_id: Some(VendorId(station.vendor_id)),
                device_id: Some(DeviceId(station.device_id.into())),
                vendor: device.gsdml().and_then(|gsdml| gsdml.vendor.clone()),
                product: Some(station.product.clone()).filter(|product| !product.is_empty()),
                ..Identity::default()
            },
            device: device.clone(),
            submodules: plan,
            caller: Arc::new(caller.map_err(|failure| at(failure.to_string()))?),
            notes: Vec::new(),
            station,
            relation: None,
            absent: Mutex::default(),
            outputs: Mutex::default(),
            inbox: Inbox { reports: None, from_tasks, ready: VecDeque::new(), end: None }.into(),
            to_inbox,
            tasks: Mutex::default(),
            last_word: <_>::default(),
            is_over: AtomicBool::new(false),
        };
        let started = match relation {
            Some(relation) => session.take_over(relation).await,
            None => session.observe().await,
        };
        if let Err(reason) = started {
            session.close().await;
            return Err(at(reason));
        }
        Ok(session)
    }

    /// Reads I&M0 and the diagnoses, which a device need not serve. Gives whether it serves the latter.
    async fn get_acquainted(&mut self) -> Result<bool, String> {
        let optional =
            |failure| if matches!(failure, Failure::Refused(_) | Failure::Garbled) { Ok(()) } else { Err(failure) };
        match self.caller.read_as(Place::DEVICE, record::IM0, Im0::parse).await {
            Ok(im0) => im0.fill(&mut self.identity),
            Err(failure) => optional(failure).map_err(|failure| failure.to_string())?,
        }
        let all = self.caller.read_as(Place::DEVICE, record::DIAGNOSIS, Diagnosis::parse_record).await;
        let ready = &mut self.inbox.get_mut().ready;
        // Those of a device that does not list them come again as alarms, if they last.
        if all.is_ok() || self.device.is_controller() {
            let findings = self.device.pending.lock().replace(all.clone().unwrap_or_default());
            ready.extend(findings.into_iter().map(News::Finding));
        }
        Ok(all.is_ok())
    }

    /// The counts of dropped frames, which only a controller has.
    pub fn health_signals(&self) -> Vec<(String, SignalMeta)> {
        let signals = [
            ("foreign_frames", "Frames that belong to no connection", None),
            ("repeated_frames", "Frames that came twice", None),
            ("short_frames", "Frames that were cut short", None),
            ("late_frames", "Frames that came after a newer one", None),
            ("missed_frames", "Frames that were lost", None),
            ("send_delay", "Longest delay of an output frame in the last second", Some("µs")),
        ];
        let signal =
            |(name, title, unit): (&str, _, _)| (name.to_owned(), SignalMeta::new(title, ValueType::Number, unit));
        signals.into_iter().filter(|_| self.relation.is_some()).map(signal).collect()
    }

    /// It may be cancelled at any time.
    pub async fn next(&self) -> Result<News, LinkError> {
        let Inbox { reports, from_tasks, ready, end } = &mut *self.inbox.lock().await;
        let ended = loop {
            if let Some(news) = ready.pop_front() {
                return Ok(news);
            }
            if let Some(end) = end.clone() {
                break end;
            }
            let report = tokio::select! {
                            Some(report) = async { Some(reports.as_mut()?.recv().await) } => report,
                            Some(news) = from_tasks.recv() => match news {
                                Ok(news) => return Ok(news),
                                Err(error) => {
            *end = Some(error);
            continue;
            }
                            },
                        };
            match report {
                Some(Report::Happened(time, Happening::Inputs(inputs))) => return Ok(News::Inputs(time, inputs)),
                Some(Report::Happened(_, Happening::Alarm(alarm))) => self.on_alarm(&alarm, ready),
                Some(Report::Happened(_, Happening::Ready(differences))) => self.on_differences(&differences, ready),
                Some(Report::Statistics(statistics)) => return Ok(health(statistics)),
                Some(Report::Happened(_, Happening::Ended(reason))) => *end = Some(self.lost(reason)),
                None => *end = Some(self.lost("the connection has ended".to_owned())),
            }
        };
        drop(self.last_word.lock().await);
        Err(ended)
    }

    fn lost(&self, reason: String) -> LinkError {
        self.is_over.store(true, Ordering::Relaxed);
        LinkError(reason)
    }

    /// Makes [`Self::next`] fail, so that the agent connects again.
    pub async fn restart(&self, reason: &str) {
        let _ = self.to_inbox.send(Err(LinkError(format!("the connection starts anew, since {reason}")))).await;
    }

    pub fn absence(&self, place: Place) -> Option<Absence> {
        self.absent.lock().get(&place).cloned()
    }

    /// Its place in [`Self::submodules`].
    pub fn find(&self, slot: u16, subslot: u16) -> Option<usize> {
        self.submodules.iter().position(|it| (it.place.slot, it.place.subslot) == (slot, subslot))
    }

    pub fn must_own(&self) -> Result<(), CommandError> {
        let refusal = || CommandError::unsupported("an observer only reads; this needs mode = \"controller\"");
        self.relation.as_ref().map(drop).ok_or_else(refusal)
    }

    /// The outputs that this connection has made valid.
    pub fn own_output(&self, submodule: usize) -> Option<Vec<u8>> {
        self.outputs.lock().get(&submodule).cloned()
    }

    /// With whether they are valid. An observer gives those of the PLC.
    pub async fn read_output(&self, submodule: usize) -> Result<(Vec<u8>, bool), CommandError> {
        let Submodule { place, kind, .. } = &self.submodules[submodule];
        if self.relation.is_none() {
            let parse = |data: &[u8]| record::outputs(data).map(|(data, is_valid)| (data.to_vec(), is_valid));
            return self.caller.read_as(*place, record::OUTPUTS, parse).await.map_err(Failure::of_read);
        }
        Ok(self.own_output(submodule).map_or_else(|| (vec![0; kind.output_length()], false), |data| (data, true)))
    }
}

fn health(statistics: Statistics) -> News {
    let Statistics { foreign, repeated, short, late, missed, send_delay } = statistics;
    let counts = [foreign, repeated, short, late, missed, send_delay.as_micros() as u64];
    News::Health(counts.map(|count| Value::integer(count as i64)).into())
}
