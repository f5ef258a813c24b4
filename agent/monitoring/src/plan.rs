//! The sections of the config, checked against each other.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use fieldtap_model::{DeviceKey, SignalPattern};

use crate::{
    AlarmConfig, CalculatedConfig, CounterConfig, Refusal, Routing, TaskConfig,
    formula::Formula,
    rule::{self, Rule, Watch},
};

pub const CALCULATED: &str = "calculated";
pub const COUNTERS: &str = "counters";
pub const MAINTENANCE: &str = "maintenance";
/// The connectors under which the engine's own signals appear. They are named as their sections.
pub const CONNECTORS: [&str; 3] = [CALCULATED, COUNTERS, MAINTENANCE];
const LARGEST_COUNT: f64 = 1e12;

/// The one signal of a device under one of [`CONNECTORS`].
pub fn signal_of(connector: &str) -> &'static str {
    if connector == MAINTENANCE { "remaining" } else { "value" }
}

#[derive(Default)]
pub struct Sections {
    pub connectors: BTreeSet<String>,
    pub alarms: BTreeMap<String, AlarmConfig>,
    pub calculated: BTreeMap<String, CalculatedConfig>,
    pub counters: BTreeMap<String, CounterConfig>,
    pub maintenance: BTreeMap<String, TaskConfig>,
    pub notifications: BTreeMap<String, Routing>,
}

/// What is wrong with the key of `[section.name]`, or with that section itself where the key is empty.
#[derive(Debug)]
pub struct Fault {
    pub section: &'static str,
    pub name: String,
    pub key: &'static str,
    pub reason: String,
}

fn within<T>(section: &'static str, name: &str, check: impl FnOnce() -> Result<T, Refusal>) -> Result<T, Fault> {
    let is_signal = CONNECTORS.contains(&section);
    let checked = if is_signal && (name.contains(['/', '*']) || name.trim() != name) {
        Err(("", "the name becomes part of a signal's, so it cannot have / or *, or spaces at its ends".to_owned()))
    } else {
        check()
    };
    checked.map_err(|(key, reason)| Fault { section, name: name.to_owned(), key, reason })
}

#[derive(Default)]
pub struct Plan {
    pub(crate) sections: Sections,
    pub(crate) rules: BTreeMap<String, Arc<Rule>>,
    /// Of calculated signals and counters, each after those that it reads.
    pub(crate) formulas: Vec<(DeviceKey, Formula)>,
}

impl Plan {
    pub fn new(sections: Sections) -> Result<Self, Fault> {
        let (mut rules, mut formulas) = (BTreeMap::new(), BTreeMap::new());
        if let Some(name) = CONNECTORS.into_iter().find(|name| sections.connectors.contains(*name)) {
            within("connectors", name, || Err(("", format!("this name is reserved for the signals of [{name}]"))))?;
        }
        for (name, config) in &sections.alarms {
            rules.insert(name.clone(), Arc::new(within("alarms", name, || config.rule(name))?));
        }
        for (name, config) in &sections.calculated {
            let formula =
                || config.check().and(Formula::new(&config.expression, &config.inputs, config.unit.as_deref()));
            formulas.insert(DeviceKey::new(CALCULATED, name), within(CALCULATED, name, formula)?);
        }
        for (name, config) in &sections.counters {
            formulas.insert(DeviceKey::new(COUNTERS, name), within(COUNTERS, name, || counter(config))?);
        }
        for (name, config) in &sections.maintenance {
            rules.insert(name.clone(), Arc::new(within(MAINTENANCE, name, || task(name, config, &sections))?));
        }
        for (name, routing) in &sections.notifications {
            // A mistyped name would show only when its mail fails to come.
            let is_unknown = |alarm: &&String| !alarm.contains('*') && !rules.contains_key(*alarm);
            if let Some(alarm) = routing.alarms.iter().flatten().find(is_unknown) {
                within("notifications", name, || Err(("alarms", format!("there is no rule or task {alarm:?}"))))?;
            }
        }
        let mut plan = Self { sections, rules, formulas: Vec::new() };
        plan.formulas = plan.ordered(formulas)?;
        Ok(plan)
    }

    /// Whether the config has this device, or at least its connector.
    pub(crate) fn may_have(&self, device: &DeviceKey) -> bool {
        match device.connector() {
            CALCULATED => self.sections.calculated.contains_key(device.device()),
            COUNTERS => self.sections.counters.contains_key(device.device()),
            MAINTENANCE => self.sections.maintenance.contains_key(device.device()),
            connector => self.sections.connectors.contains(connector),
        }
    }

    /// The device whose formula gives the values of this one.
    fn source(&self, device: &DeviceKey) -> DeviceKey {
        let task = self.sections.maintenance.get(device.device()).filter(|_| device.connector() == MAINTENANCE);
        task.map_or(device.clone(), |task| DeviceKey::new(COUNTERS, &task.counter))
    }

    fn ordered(&self, mut rest: BTreeMap<DeviceKey, Formula>) -> Result<Vec<(DeviceKey, Formula)>, Fault> {
        let fault = |device: &DeviceKey, reason| {
            let section = if device.connector() == COUNTERS { COUNTERS } else { CALCULATED };
            Err(Fault { section, name: device.device().to_owned(), key: "inputs", reason })
        };
        for (device, formula) in &rest {
            for input in formula.inputs.iter().filter(|input| CONNECTORS.contains(&input.device.connector())) {
                if !self.may_have(&input.device) || input.signal != signal_of(input.device.connector()) {
                    return fault(device, format!("there is no signal {}/{}", input.device, input.signal));
                }
            }
        }
        let mut ordered = Vec::new();
        while let Some(first) = rest.keys().next() {
            // Follows the inputs down to a formula that waits for none, and takes all on the way that are then ready.
            let mut path = vec![first.clone()];
            while let Some(device) = path.last() {
                let inputs = rest.get(device).into_iter().flat_map(|formula| &formula.inputs);
                match inputs.map(|input| self.source(&input.device)).find(|source| rest.contains_key(source)) {
                    Some(source) if path.contains(&source) => {
                        let cycle: Vec<_> =
                            path.iter().skip_while(|d| **d != source).map(DeviceKey::to_string).collect();
                        return fault(&source, format!("it depends on itself: {} → {source}", cycle.join(" → ")));
                    }
                    Some(source) => path.push(source),
                    None => ordered.extend(path.pop().and_then(|device| rest.remove_entry(&device))),
                }
            }
        }
        Ok(ordered)
    }
}

fn counter(config: &CounterConfig) -> Result<Formula, Refusal> {
    if config.start.is_some_and(|start| !(0.0..=LARGEST_COUNT).contains(&start.0)) {
        return Err(("start", format!("it must be from 0 to {LARGEST_COUNT}")));
    }
    rule::description(&config.description)?;
    Formula::new(&config.expression, &config.inputs, None)
}

fn task(name: &str, config: &TaskConfig, sections: &Sections) -> Result<Rule, Refusal> {
    let Some(counter) = sections.counters.get(&config.counter) else {
        return Err(("counter", format!("there is no [counters.{}]", config.counter)));
    };
    if counter.count.steps(config.every) < 1 || config.every.0 > LARGEST_COUNT {
        return Err(("every", format!("it must be at least 1 edge or 0.001 hours, and at most {LARGEST_COUNT}")));
    }
    if sections.alarms.contains_key(name) {
        return Err(("", format!("a task that is due is an alarm of its name, and [alarms.{name}] has that name")));
    }
    Ok(Rule {
        name: name.to_owned(),
        pattern: SignalPattern::try_from(format!("{MAINTENANCE}/{name}")).map_err(|reason| ("", reason))?,
        exact: None,
        watch: Watch::Maintenance,
        hysteresis: 0.0,
        unit: None,
        delay: Duration::ZERO,
        level: config.level,
        description: rule::description(&config.description)?,
    })
}
