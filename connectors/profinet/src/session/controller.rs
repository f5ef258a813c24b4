//! The start-up and release of an application relation, and what its alarms call for.

use std::{collections::VecDeque, sync::atomic::Ordering, time::Duration};

use fieldtap_api::LinkError;
use fieldtap_model::{CommandError, ErrorKind, Event, Severity, hex};
use parking_lot::Mutex;
use serde_json::json;
use tokio::time::timeout;

use super::{Absence, Finding, News, Session};
use crate::{
    config::OnPlug,
    gsdml::Submodule,
    machine::{call::Failure, exchange::Happening},
    net::{
        bus::{Bus, Link, Report},
        caller::Caller,
    },
    wire::{
        Uuid,
        alarm::Alarm,
        connect::{Control, Difference, Granted, Layout, Mismatch, Request},
        diagnosis::Diagnosis,
        rpc::Operation,
        status::OWNED,
    },
};

/// Devices may start their own parts before they are ready.
const READY_TIMEOUT: Duration = Duration::from_secs(30);
/// Within the time that the agent gives a connector to stop.
const RELEASE_TIMEOUT: Duration = Duration::from_millis(1500);

type Records = Vec<(u16, Vec<u8>)>;

pub struct Relation {
    link: Link,
    control: Control,
    /// Of each submodule, as they are now.
    records: Mutex<Vec<Records>>,
}

async fn write_records(caller: &Caller, submodule: &Submodule) -> Result<(), String> {
    for (index, data) in &submodule.records {
        let written = caller.write(submodule.place, *index, data).await;
        written.map_err(|failure| format!("{}, parameter record {index}: {failure}", submodule.place))?;
    }
    Ok(())
}

async fn send(caller: &Caller, control: Control) -> Result<(), Failure> {
    let operation = if control.kind == Control::RELEASE { Operation::Release } else { Operation::Control };
    caller.call(operation, |_| control.encode()).await.map(drop)
}

impl Session {
    pub(super) async fn take_over(&mut self, relation: Uuid) -> Result<(), String> {
        let interface = self.device.interface().map_err(|error| error.message)?;
        let bus = Bus::on(interface, self.device.config.priority).await?;
        let request = Request { relation, number: bus.next_number(), mac: bus.mac, timing: self.device.timing };
        let expected: Vec<_> = self.submodules.iter().map(Submodule::expected).collect();
        let answer = self.caller.call(Operation::Connect, |_| request.encode(&expected)).await.map_err(|failure| {
            let hint = if failure == Failure::Silent { "; has this computer an address in its network?" } else { "" };
            format!("{failure}{hint}")
        })?;
        let parsed = Granted::parse(&answer).zip(Difference::parse_all(&answer));
        let (granted, differences) = parsed.ok_or_else(|| Failure::Garbled.to_string())?;
        let (link, mut reports) = bus.attach(request, granted, Layout::new(&expected));
        let control = Control { kind: Control::PARAMETERS_END, relation, session: request.number, alarm_sequence: 0 };
        let records = Mutex::new(self.submodules.iter().map(|it| it.records.clone()).collect());
        self.relation = Some(Relation { link, control, records });
        if differences.iter().any(|difference| difference.state == Mismatch::Locked) {
            return Err(OWNED.to_owned());
        }

        let mut ready = VecDeque::new();
        self.on_differences(&differences, &mut ready);
        for submodule in self.submodules.iter().filter(|it| self.absence(it.place).is_none()) {
            write_records(&self.caller, submodule).await?;
        }
        send(&self.caller, control).await.map_err(|failure| format!("at the end of the parameters, {failure}"))?;
        let mut early = Vec::new();
        let readiness = async {
            loop {
                match reports.recv().await {
                    Some(Report::Happened(_, Happening::Ready(differences))) => return Ok(differences),
                    Some(Report::Happened(_, Happening::Ended(reason))) => return Err(reason),
                    Some(Report::Happened(_, Happening::Alarm(alarm))) if early.len() < 64 => early.push(alarm),
                    Some(_) => {}
                    None => return Err("the connection has ended".to_owned()),
                }
            }
        };
        let not_ready = "the device does not report that it is ready; does a firewall block UDP port 34964?";
        let differences = timeout(READY_TIMEOUT, readiness).await.map_err(|_| not_ready)??;
        self.on_differences(&differences, &mut ready);
        self.inbox.get_mut().reports = Some(reports);
        self.get_acquainted().await?;
        early.iter().for_each(|alarm| self.on_alarm(alarm, &mut ready));
        self.inbox.get_mut().ready.extend(ready);
        Ok(())
    }

    /// Frees the device for another controller.
    pub async fn close(&self) {
        self.tasks.lock().abort_all();
        if let Some(relation) = self.relation.as_ref().filter(|_| !self.is_over.swap(true, Ordering::Relaxed)) {
            // If this fails, the end of the link aborts the relation.
            let release = send(&self.caller, Control { kind: Control::RELEASE, ..relation.control });
            let _ = timeout(RELEASE_TIMEOUT, release).await;
        }
    }

    /// Ends when they are on the wire. `None` makes them invalid.
    pub async fn set_output(&self, submodule: usize, data: Option<&[u8]>) -> Result<(), CommandError> {
        let Some(relation) = &self.relation else { return self.must_own() };
        let (Submodule { place, kind, .. }, mut data) = (&self.submodules[submodule], data.map(<[u8]>::to_vec));
        if let Some(data) = &mut data {
            let (has, given) = (kind.output_length(), data.len());
            if given > has {
                return Err(CommandError::invalid(format!(
                    "the module in {place} has {has} bytes of outputs, not {given}"
                )));
            }
            if self.absence(*place).is_some() {
                return Err(CommandError::unavailable(format!("{place} does not have the expected module")));
            }
            data.resize(has, 0);
        }
        match data.clone() {
            Some(data) => self.outputs.lock().insert(submodule, data),
            None => self.outputs.lock().remove(&submodule),
        };
        let lost = || CommandError::new(ErrorKind::OutcomeUnknown, "the connection has ended, and all outputs with it");
        relation.link.set_output(submodule, data).await.then_some(()).ok_or_else(lost)
    }

    /// For outputs whose device has gone, so that its successor does not get them.
    pub fn forget_output(&self, submodule: usize) {
        let mut outputs = self.outputs.lock();
        if outputs.contains_key(&submodule)
            && self.relation.as_ref().is_some_and(|it| it.link.try_invalidate(submodule))
        {
            outputs.remove(&submodule);
        }
    }

    /// Writes the parameter records of a submodule that differ from those it has.
    pub async fn change_records(&self, submodule: usize, records: &Records) -> Result<(), Failure> {
        let Some(relation) = &self.relation else { return Ok(()) };
        for (number, (index, data)) in records.iter().enumerate() {
            if relation.records.lock()[submodule].get(number).is_some_and(|(_, old)| old != data) {
                self.caller.write(self.submodules[submodule].place, *index, data).await?;
                relation.records.lock()[submodule][number].1.clone_from(data);
            }
        }
        Ok(())
    }

    pub(super) fn on_differences(&self, differences: &[Difference], news: &mut VecDeque<News>) {
        for difference in differences {
            for Submodule { place, kind, .. } in self.submodules.iter().filter(|it| difference.covers(it.place)) {
                let (name, real_ident) = (&kind.names.name, format!("0x{:08X}", difference.real_ident));
                let text = match difference.state {
                    Mismatch::Missing => format!("{place} is empty, and should have {name:?}"),
                    Mismatch::Wrong => format!("{place} has the ident number {real_ident}, and should have {name:?}"),
                    Mismatch::Substitute => format!("in {place}, the ident number {real_ident} stands in for {name:?}"),
                    Mismatch::Locked => format!("another controller owns {place}"),
                };
                let absence = (difference.state != Mismatch::Substitute).then(|| Absence::Fault(text.clone()));
                if absence.is_some_and(|absence| self.absent.lock().insert(*place, absence).is_some()) {
                    continue;
                }
                let data = json!({
                    "slot": place.slot, "subslot": place.subslot, "state": difference.state, "real_ident": real_ident,
                    "text": text,
                });
                news.push_back(News::Event(*place, Event::new("module_difference", Severity::Warning, data)));
            }
        }
    }

    pub(super) fn on_alarm(&self, alarm: &Alarm, news: &mut VecDeque<News>) {
        let (place, diagnoses) = (alarm.place, Diagnosis::parse_item(alarm.place, &alarm.item));
        let is_diagnosis = [Alarm::DIAGNOSIS, Alarm::DIAGNOSIS_GONE, Alarm::PORT_CHANGE].contains(&alarm.kind);
        if let Some(diagnoses) =
            diagnoses.clone().filter(|all| is_diagnosis && (alarm.item.is_empty() || !all.is_empty()))
        {
            return news.extend(self.device.pending.lock().on_alarm(alarm, diagnoses).into_iter().map(News::Finding));
        }
        let once: Vec<_> = diagnoses.into_iter().flatten().filter_map(Finding::single).collect();
        if once.is_empty() {
            let data = json!({"type": alarm.name(), "slot": place.slot, "subslot": place.subslot, "hex": hex::encode(&alarm.item)});
            news.push_back(News::Event(place, Event::new("profinet_alarm", Severity::Info, data)));
        }
        news.extend(once.into_iter().map(News::Finding));
        // A pull of subslot 0 is that of the whole module.
        let is_whole = alarm.kind == Alarm::MODULE_PULL || place.subslot == 0;
        for (number, submodule) in self.submodules.iter().enumerate().filter(|(_, it)| it.place.slot == place.slot) {
            let wrong = || format!("{place} has the ident number 0x{:08X}, which is not the expected one", alarm.ident);
            match alarm.kind {
                _ if !is_whole && submodule.place.subslot != place.subslot => {}
                Alarm::PULL | Alarm::MODULE_PULL => drop(self.absent.lock().insert(submodule.place, Absence::Pulled)),
                Alarm::WRONG_PLUG => drop(self.absent.lock().insert(submodule.place, Absence::Fault(wrong()))),
                Alarm::PLUG | Alarm::RELEASED => self.on_plug(number, alarm.sequence()),
                _ => {}
            }
        }
    }

    /// The device keeps the submodule's data invalid until it has its parameters.
    fn on_plug(&self, number: usize, alarm_sequence: u16) {
        let Some(relation) = &self.relation else { return };
        let submodule =
            Submodule { records: relation.records.lock()[number].clone(), ..self.submodules[number].clone() };
        let control = Control { kind: Control::PLUG_PARAMETERS_END, alarm_sequence, ..relation.control };
        let (caller, to_inbox, on_plug) = (self.caller.clone(), self.to_inbox.clone(), self.device.config.on_plug);
        self.absent.lock().remove(&submodule.place);
        let mut tasks = self.tasks.lock();
        while tasks.try_join_next().is_some() {}
        // A device that floods them gets a new connection.
        let is_wanted = on_plug == OnPlug::Parameterize && tasks.len() < self.submodules.len();
        tasks.spawn(async move {
            if !is_wanted || write_records(&caller, &submodule).await.is_err() || send(&caller, control).await.is_err()
            {
                let reason = format!("the connection starts anew, since {} was plugged", submodule.place);
                let _ = to_inbox.send(Err(LinkError(reason))).await;
            }
        });
    }
}
