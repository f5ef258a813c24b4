//! All alarms: one for each rule and each signal or device that it matches.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use fieldtap_model::{CommandError, DeviceKey, ErrorKind};

use crate::{
    alarm::{Alarm, AlarmView, Key, Note, State},
    detector::{Detector, view_of},
    effects::Effects,
    plan::Plan,
    rule::Rule,
};

#[derive(Clone, Copy, Debug)]
pub enum Action {
    Acknowledge,
    Shelve(Duration),
    Unshelve,
    /// Ends an alarm that nothing can clear any more, such as that of a sensor which was taken out.
    Forget,
}

/// Narrows an action down from all alarms of a rule.
#[derive(Clone, Debug, Default)]
pub struct Target {
    pub connector: Option<String>,
    pub device: Option<String>,
    pub signal: Option<String>,
}

impl Target {
    fn takes(&self, key: &Key) -> bool {
        self.connector.as_ref().is_none_or(|connector| *connector == key.connector)
            && self.device.as_ref().is_none_or(|device| *device == key.device)
            && (self.signal.is_none() || self.signal == key.signal)
    }
}

#[derive(Default)]
pub struct Alarms {
    pub rules: BTreeMap<String, Arc<Rule>>,
    pub detectors: Vec<Detector>,
    places: BTreeMap<Key, usize>,
    /// Those from the disk, until there are rules.
    pub restored: Vec<Alarm>,
}

/// The rule under which an alarm lives on, or why there is none.
fn successor(alarm: &Alarm, plan: &Plan) -> Result<Arc<Rule>, &'static str> {
    let (key, device) = (&alarm.key, alarm.key.device());
    let rule = plan.rules.get(&key.name).ok_or("its rule was removed")?;
    let matches =
        key.signal.as_ref().map_or(rule.pattern.matches_device(&device), |s| rule.pattern.matches(&device, s));
    if !matches || alarm.state.memory.kind != Some(rule.watch.condition(0)) {
        return Err("its rule now watches something else");
    }
    let stays = plan.may_have(&device) || (rule.exact.is_some() && rule.watch.is_of_absence());
    if stays { Ok(rule.clone()) } else { Err("its device was removed from the config") }
}

impl Alarms {
    /// Places change with it.
    pub fn configure(&mut self, plan: &Plan, fx: &mut Effects) {
        self.rules = plan.rules.clone();
        self.detectors.retain_mut(|detector| {
            let rule = successor(&detector.alarm, plan).inspect_err(|reason| detector.alarm.retire(reason, None, fx));
            rule.map(|rule| detector.set_rule(rule)).is_ok()
        });
        for mut alarm in std::mem::take(&mut self.restored) {
            match successor(&alarm, plan) {
                Ok(rule) => self.detectors.push(Detector::new(alarm, rule, fx.now.at)),
                Err(reason) => alarm.retire(reason, None, fx),
            }
        }
        self.index(fx);
    }

    fn index(&mut self, fx: &mut Effects) {
        self.places = self.detectors.iter().map(|detector| detector.alarm.key.clone()).zip(0..).collect();
        for rule in self.rules.clone().values().filter(|rule| rule.watch.is_of_absence()) {
            if let Some((device, signal)) = &rule.exact {
                self.place(rule, device, signal.as_deref(), fx);
            }
        }
    }

    pub fn find(&self, rule: &Rule, device: &DeviceKey, signal: Option<&str>) -> Option<usize> {
        self.places.get(&Key::new(&rule.name, device, signal)).copied()
    }

    /// Makes the alarm if it is new.
    pub fn place(&mut self, rule: &Arc<Rule>, device: &DeviceKey, signal: Option<&str>, fx: &mut Effects) -> usize {
        *self.places.entry(Key::new(&rule.name, device, signal)).or_insert_with_key(|key| {
            let alarm = Alarm::new(key.clone(), State::default(), fx.now.time);
            let mut detector = Detector::new(alarm, rule.clone(), fx.now.at);
            // What is here now must be missed even if it goes while the agent is down.
            if rule.watch.is_of_absence() {
                detector.alarm.save(fx);
            }
            self.detectors.push(detector);
            self.detectors.len() - 1
        })
    }

    /// Gives how many alarms it has changed. Places change with [`Action::Forget`].
    pub fn act(
        &mut self,
        (name, target): (&str, &Target),
        action: Action,
        note: &Note,
        fx: &mut Effects,
    ) -> Result<usize, CommandError> {
        let not_found = |message| Err(CommandError::new(ErrorKind::NotFound, message));
        let is_meant = |detector: &Detector| detector.alarm.key.name == name && target.takes(&detector.alarm.key);
        if !self.rules.contains_key(name) {
            return not_found(format!("there is no alarm {name:?}"));
        }
        if !self.detectors.iter().any(is_meant) {
            return not_found(format!("the rule {name:?} watches no such signal or device"));
        }
        let meant = self.detectors.iter_mut().filter(|detector| is_meant(detector)).map(|detector| &mut detector.alarm);
        Ok(match action {
            Action::Acknowledge => meant.map(|alarm| usize::from(alarm.acknowledge(note, fx))).sum(),
            Action::Unshelve => meant.map(|alarm| usize::from(alarm.unshelve(Some(note), fx))).sum(),
            Action::Shelve(time) => meant.fold(0, |count, alarm| {
                alarm.shelve(time, note, fx);
                count + 1
            }),
            Action::Forget => {
                let at = fx.now.at;
                let mut gone: Vec<_> = self.detectors.extract_if(.., |d| is_meant(d) && !d.is_live(at)).collect();
                if gone.is_empty() {
                    let message = "it is still there; only the alarm of something that is gone can be forgotten";
                    return Err(CommandError::new(ErrorKind::Conflict, message));
                }
                gone.iter_mut().for_each(|detector| detector.alarm.retire("it was forgotten", Some(note), fx));
                self.index(fx);
                gone.len()
            }
        })
    }

    /// By rule, device and signal.
    pub fn views(&self, only_open: bool) -> Vec<AlarmView> {
        let shown = self.places.values().map(|place| &self.detectors[*place]);
        let mut views: Vec<_> = shown.filter(|d| !only_open || d.alarm.needs_attention()).map(Detector::view).collect();
        if !only_open {
            let is_idle = |rule: &&Arc<Rule>| views.binary_search_by(|view| view.name.cmp(&rule.name)).is_err();
            let idle: Vec<_> = self.rules.values().filter(is_idle).map(|rule| view_of(rule)).collect();
            views.extend(idle);
            views.sort_by(|a, b| a.name.cmp(&b.name));
        }
        views
    }
}
