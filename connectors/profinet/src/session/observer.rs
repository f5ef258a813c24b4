//! Reads a device without a connection, which leaves its controller alone.

use std::{sync::Arc, time::Duration};

use fieldtap_api::LinkError;
use fieldtap_model::Timestamp;
use tokio::{
    sync::mpsc,
    time::{Instant, MissedTickBehavior, interval},
};

use super::{Absence, News, Session};
use crate::{
    Device,
    gsdml::{Submodule, SubmoduleType},
    machine::{
        call::Failure,
        exchange::{INVALID, Inputs, UNAVAILABLE},
    },
    net::caller::Caller,
    wire::{
        Place,
        diagnosis::Diagnosis,
        record::{self, Plugged},
    },
};

/// For the diagnoses, and for the modules, which the controller may change.
const LOOK_INTERVAL: Duration = Duration::from_secs(2);
const MOST_APIS: usize = 16;
const MOST_SUBMODULES: usize = 256;
/// From here on, subslots are the Ethernet interface and its ports.
const SYSTEM_SUBSLOTS: u16 = 0x8000;

/// `None` if the device does not list them.
async fn plugged(caller: &Caller, planned_apis: &[u32]) -> Result<Option<Vec<Plugged>>, Failure> {
    let mut apis = match caller.read_as(Place::DEVICE, record::APIS, record::apis).await {
        Err(Failure::Refused(_)) => [&[0], planned_apis].concat(),
        apis => apis?,
    };
    apis.sort_unstable();
    apis.dedup();
    let mut all = Vec::new();
    for api in apis.into_iter().take(MOST_APIS) {
        match caller.read_as(Place { api, ..Place::DEVICE }, record::MODULES, |data| record::modules(data, api)).await {
            Err(Failure::Refused(status)) if !status.is_busy() => {}
            found => all.extend(found?),
        }
    }
    all.sort();
    all.dedup();
    all.truncate(MOST_SUBMODULES);
    Ok(Some(all).filter(|all| !all.is_empty()))
}

async fn read_inputs(caller: &Caller, place: Place) -> Result<(Vec<u8>, bool), Failure> {
    caller.read_as(place, record::INPUTS, |data| record::inputs(data).map(|(data, good)| (data.to_vec(), good))).await
}

impl Session {
    pub(super) async fn observe(&mut self) -> Result<(), String> {
        let has_diagnoses = self.get_acquainted().await?;
        let apis: Vec<u32> = self.submodules.iter().map(|it| it.place.api).collect();
        let plugged = plugged(&self.caller, &apis).await.map_err(|failure| failure.to_string())?;
        match &plugged {
            Some(plugged) => self.submodules = plugged.iter().map(|it| self.describe(*it)).collect(),
            None => self.notes.push("the device does not list its modules, so those in the config are assumed".into()),
        }
        if !has_diagnoses {
            self.notes.push("the device does not serve its diagnoses to an observer".to_owned());
        }
        let (mut lengths, mut unserved) = (Vec::new(), Vec::new());
        for Submodule { place, kind, .. } in &mut self.submodules {
            let is_described = !kind.names.id.is_empty();
            let may_have_inputs = if is_described { kind.input_length() > 0 } else { place.subslot < SYSTEM_SUBSLOTS };
            let answer = if may_have_inputs { Some(read_inputs(&self.caller, *place).await) } else { None };
            let is_refused = matches!(answer, Some(Err(_)));
            match answer {
                Some(Ok((data, _))) if !is_described => {
                    *kind = Arc::new(SubmoduleType::undescribed(place.api, kind.ident, data.len()));
                }
                Some(Err(Failure::Refused(status))) if is_described && status.is_not_served() => {
                    let reason = format!("the device does not serve the inputs of {place} to an observer: {status}");
                    self.absent.lock().insert(*place, Absence::Fault(reason));
                }
                Some(Err(failure @ (Failure::Silent | Failure::Unsent(_)))) => return Err(failure.to_string()),
                _ => {}
            }
            let is_read = kind.input_length() > 0 && !self.absent.lock().contains_key(place);
            unserved.extend((is_refused && !is_read).then_some(*place));
            lengths.push((*place, is_read.then(|| kind.input_length())));
        }
        let (caller, device, news) = (self.caller.clone(), self.device.clone(), self.to_inbox.clone());
        self.tasks.lock().spawn(async move {
            let poller = Poller { caller, device, news, lengths, unserved, apis, plugged, has_diagnoses };
            let Err(reason) = poller.run().await;
            let _ = poller.news.send(Err(LinkError(reason))).await;
        });
        Ok(())
    }

    fn describe(&self, Plugged { place, module_ident, ident }: Plugged) -> Submodule {
        let known = self.device.access_point().and_then(|it| it.submodule_type(module_ident, ident, place.subslot));
        let kind = known.cloned().unwrap_or_else(|| Arc::new(SubmoduleType::undescribed(place.api, ident, 0)));
        Submodule { place, module_ident, kind, records: Vec::new() }
    }
}

struct Poller {
    caller: Arc<Caller>,
    device: Arc<Device>,
    news: mpsc::Sender<Result<News, LinkError>>,
    /// Of each submodule's inputs, if they are read.
    lengths: Vec<(Place, Option<usize>)>,
    unserved: Vec<Place>,
    apis: Vec<u32>,
    plugged: Option<Vec<Plugged>>,
    has_diagnoses: bool,
}

impl Poller {
    async fn tell(&self, news: News) {
        // The session ends this task when it goes.
        let _ = self.news.send(Ok(news)).await;
    }

    async fn run(&self) -> Result<std::convert::Infallible, String> {
        let (mut polls, mut looks) = (interval(self.device.interval), interval(LOOK_INTERVAL));
        polls.set_missed_tick_behavior(MissedTickBehavior::Skip);
        looks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        looks.reset();
        let (mut last, mut retries) = (None, self.unserved.iter().cycle());
        loop {
            tokio::select! {
                due = polls.tick() => {
                    let periods = last.replace(due).map(|last| (due - last).div_duration_f64(self.device.interval));
                    self.poll((periods.unwrap_or(1.0).round() as u64).saturating_sub(1)).await?;
                }
                _ = looks.tick() => self.look(retries.next()).await?,
            }
        }
    }

    async fn poll(&self, missed: u64) -> Result<(), String> {
        let (started, mut inputs) = (Instant::now(), Inputs::default());
        for (place, length) in &self.lengths {
            let Some(length) = length else {
                inputs.push(Err(UNAVAILABLE));
                continue;
            };
            match read_inputs(&self.caller, *place).await {
                Ok((data, true)) if data.len() == *length => inputs.push(Ok(&data)),
                Ok((_, false)) => inputs.push(Err(INVALID)),
                Ok((data, true)) => {
                    inputs.push(Err(INVALID));
                    self.tell(News::Problem(format!("{place} sent {} bytes, not {length}", data.len()))).await;
                }
                Err(failure @ (Failure::Refused(_) | Failure::Garbled)) => {
                    inputs.push(Err(UNAVAILABLE));
                    self.tell(News::Problem(format!("reading the inputs of {place}: {failure}"))).await;
                }
                Err(failure) => return Err(failure.to_string()),
            }
        }
        self.tell(News::Inputs(Timestamp::now(), inputs)).await;
        self.tell(News::Polled { duration: started.elapsed(), missed }).await;
        Ok(())
    }

    /// A device may serve inputs only once its controller has connected, so it is asked again for those of `retry`.
    async fn look(&self, retry: Option<&Place>) -> Result<(), String> {
        if let Some(place) = retry
            && read_inputs(&self.caller, *place).await.is_ok()
        {
            return Err(format!("the connection starts anew, since the device now serves the inputs of {place}"));
        }
        match plugged(&self.caller, &self.apis).await {
            Ok(now) if now != self.plugged => return Err("the device's modules have changed".to_owned()),
            Ok(_) | Err(Failure::Refused(_)) => {}
            Err(failure) => return Err(failure.to_string()),
        }
        if !self.has_diagnoses {
            return Ok(());
        }
        match self.caller.read_as(Place::DEVICE, record::DIAGNOSIS, Diagnosis::parse_record).await {
            Ok(all) => {
                let findings = self.device.pending.lock().replace(all);
                for finding in findings {
                    self.tell(News::Finding(finding)).await;
                }
            }
            Err(failure) => self.tell(News::Problem(format!("reading the diagnoses: {failure}"))).await,
        }
        Ok(())
    }
}
