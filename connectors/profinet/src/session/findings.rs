//! The diagnoses that are pending, so that each is reported once when it comes and once when it goes.

use std::collections::BTreeMap;

use fieldtap_api::EventMode;
use fieldtap_model::{Event, Severity, hex};
use serde_json::{Value as Json, json};

use crate::{
    gsdml::Gsdml,
    wire::{
        Place,
        alarm::Alarm,
        diagnosis::{Cause, Diagnosis, Trend, WHOLE_SUBMODULE, standard_text},
    },
};

const MOST_PENDING: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub diagnosis: Diagnosis,
    pub mode: EventMode,
}

impl Finding {
    /// One that an alarm of another type carries, and that does not last.
    pub fn single(diagnosis: Diagnosis) -> Option<Self> {
        matches!(diagnosis.cause, Cause::Channel { .. }).then_some(Self { diagnosis, mode: EventMode::Single })
    }

    pub fn severity(&self) -> Severity {
        if self.diagnosis.is_warning || self.mode == EventMode::Single { Severity::Warning } else { Severity::Error }
    }

    pub fn data(&self, gsdml: Option<&Gsdml>) -> Json {
        let Diagnosis { place, cause, details, .. } = &self.diagnosis;
        let active = (self.mode != EventMode::Single).then_some(self.mode == EventMode::Appears);
        let mut data = json!({"active": active, "text": null, "slot": place.slot, "subslot": place.subslot});
        match *cause {
            Cause::Channel { channel, error_type, extended_type } => {
                let own = |key| Some(gsdml?.diagnosis_texts.get(&(error_type, key))?.as_str());
                data["text"] = json!(own(extended_type).or_else(|| own(None)).or_else(|| standard_text(error_type)));
                data["channel"] = json!((channel != WHOLE_SUBMODULE).then_some(channel));
                data["error_type"] = format!("0x{error_type:04X}").into();
                data["extended_type"] = json!(extended_type.map(|code| format!("0x{code:04X}")));
            }
            Cause::Vendor(format) => data["format"] = format!("0x{format:04X}").into(),
        }
        data["hex"] = hex::encode(details).into();
        data
    }

    pub fn event(&self, gsdml: Option<&Gsdml>) -> Event {
        let severity = if self.mode == EventMode::Disappears { Severity::Info } else { self.severity() };
        Event::new("diagnostic", severity, self.data(gsdml))
    }
}

#[derive(Debug, Default)]
pub struct Pending(BTreeMap<(Place, Cause), Diagnosis>);

impl Pending {
    pub fn at(&self, place: Place) -> impl Iterator<Item = &Cause> {
        self.0.keys().filter(move |(at, _)| *at == place).map(|(_, cause)| cause)
    }

    fn add(&mut self, diagnosis: Diagnosis, news: &mut Vec<Finding>) {
        let key = (diagnosis.place, diagnosis.cause.clone());
        if !self.0.contains_key(&key) {
            news.push(Finding { diagnosis: diagnosis.clone(), mode: EventMode::Appears });
        }
        if self.0.len() < MOST_PENDING {
            self.0.insert(key, diagnosis);
        }
    }

    fn remove(&mut self, is_gone: impl Fn(&Diagnosis) -> bool, news: &mut Vec<Finding>) {
        let gone = self.0.extract_if(.., |_, diagnosis| is_gone(diagnosis));
        news.extend(gone.map(|(_, diagnosis)| Finding { diagnosis, mode: EventMode::Disappears }));
    }

    /// Takes all that the device has now.
    pub fn replace(&mut self, all: Vec<Diagnosis>) -> Vec<Finding> {
        let mut news = Vec::new();
        self.remove(|old| !all.iter().any(|it| (it.place, &it.cause) == (old.place, &old.cause)), &mut news);
        all.into_iter().for_each(|diagnosis| self.add(diagnosis, &mut news));
        news
    }

    pub fn on_alarm(&mut self, alarm: &Alarm, diagnoses: Vec<Diagnosis>) -> Vec<Finding> {
        let (mut news, is_gone) = (Vec::new(), alarm.kind == Alarm::DIAGNOSIS_GONE);
        if diagnoses.is_empty() && is_gone {
            self.remove(|old| old.place == alarm.place, &mut news);
        }
        for new in diagnoses {
            match (new.trend, &new.cause) {
                (Trend::AllDisappear, Cause::Channel { channel, .. }) => {
                    let is_on_it = |old: &Cause| matches!(old, Cause::Channel { channel: own, .. } if own == channel);
                    let covers = |old: &Diagnosis| *channel == WHOLE_SUBMODULE || is_on_it(&old.cause);
                    self.remove(|old| old.place == new.place && covers(old), &mut news);
                }
                (Trend::Appears, Cause::Channel { .. }) if !is_gone => self.add(new, &mut news),
                (Trend::Appears, Cause::Vendor(_)) if !is_gone && alarm.has_vendor_diagnosis() => {
                    self.add(new, &mut news)
                }
                _ => self.remove(|old| (old.place, &old.cause) == (new.place, &new.cause), &mut news),
            }
        }
        news
    }
}
