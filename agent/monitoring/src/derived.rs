//! The devices that the engine makes itself: calculated signals, counters and maintenance tasks.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_model::{
    Column, DeviceKey, DeviceMeta, Entry, Layout, Reading, SignalMeta, State, Status, Timestamp, Value, ValueType,
};

use crate::{
    CalculatedConfig, CounterConfig, TaskConfig, TaskView,
    alarm::Note,
    counter::{Count, Counted, Service},
    effects::{Effects, Now, Row},
    formula::{Formula, Units},
    plan::{CALCULATED, MAINTENANCE, Plan, signal_of},
};

/// A count that stands still is repeated this often, so that queries find it.
const HEARTBEAT: Duration = Duration::from_secs(60);
/// The time that an input has to come for the first time.
const PATIENCE: Duration = Duration::from_secs(30);
/// Inputs whose times are out of order by more than this have seen the clock set back.
const LARGEST_SKEW: Duration = Duration::from_secs(5);

/// A device with one signal.
struct Outlet {
    layout: Arc<Layout>,
    fault: Option<String>,
    last: Option<(Value, Timestamp, Instant)>,
}

impl Outlet {
    fn new(
        device: &DeviceKey,
        title: &Option<String>,
        unit: Option<&str>,
        time: Timestamp,
        out: &mut Vec<Entry>,
    ) -> Self {
        let (name, unit) = (signal_of(device.connector()).to_owned(), unit.filter(|unit| !unit.is_empty()));
        let signal = SignalMeta::new(title.as_deref().unwrap_or(device.device()), ValueType::Number, unit);
        let columns = vec![Column { name: name.clone(), unit: signal.unit.clone() }];
        out.push(Entry::meta(time, device, DeviceMeta { signals: [(name, signal)].into(), ..DeviceMeta::default() }));
        out.push(Entry::status(time, device, Status::ONLINE));
        Self {
            layout: Arc::new(Layout { device: device.clone(), source: String::new(), columns }),
            fault: None,
            last: None,
        }
    }

    fn set_fault(&mut self, fault: Option<&String>, time: Timestamp, out: &mut Vec<Entry>) {
        if self.fault.as_ref() != fault {
            self.fault = fault.cloned();
            let status = fault.map_or(Status::ONLINE, |reason| Status::new(State::Fault, reason));
            out.push(Entry::status(time, &self.layout.device, status));
        }
    }

    /// Times only rise, since publishers' servers refuse a sample that is not newer than the last.
    fn emit(&mut self, value: Value, mut time: Timestamp, at: Instant, out: &mut Vec<Entry>) {
        if let Some((last, last_time, _)) = &self.last {
            if value.quality().is_some() && *last == value {
                return;
            }
            if (last_time.minus(LARGEST_SKEW)..=*last_time).contains(&time) {
                time = last_time.plus(Duration::from_micros(1));
            }
        }
        self.last = Some((value.clone(), time, at));
        out.push(Entry::reading(time, Reading { layout: self.layout.clone(), values: vec![value] }));
    }

    fn emit_if_new(&mut self, value: Value, fx: &Effects, out: &mut Vec<Entry>) {
        let value = if self.fault.is_some() { Value::missing("fault") } else { value };
        if self.last.as_ref().is_none_or(|(last, _, at)| *last != value || fx.now.at - *at >= HEARTBEAT) {
            self.emit(value, fx.now.time, fx.now.at, out);
        }
    }
}

struct Counter {
    config: CounterConfig,
    count: Count,
    /// Up to when the hours are counted, while the condition is true.
    running: Option<Instant>,
}

impl Counter {
    fn accrue(&mut self, at: Instant) {
        if let Some(since) = &mut self.running {
            let micros = (at - *since).as_micros() as u64;
            self.count.total += micros;
            *since += Duration::from_micros(micros);
        }
    }

    fn take(&mut self, is_true: Option<bool>, at: Instant) {
        self.accrue(at);
        if self.count.counted == Counted::Hours {
            self.running = self.running.or(Some(at)).filter(|_| is_true == Some(true));
        } else if is_true.is_some() {
            self.count.total += u64::from(self.count.was_true == Some(false) && is_true == Some(true));
            self.count.was_true = is_true;
        }
    }
}

enum Use {
    Calculated(CalculatedConfig),
    Counter(Counter),
}

pub struct Computed {
    pub formula: Formula,
    outlet: Outlet,
    used_for: Use,
}

#[derive(Default)]
pub struct Derived {
    /// Each after those that it reads.
    pub computed: Vec<Computed>,
    tasks: BTreeMap<String, (TaskConfig, Outlet)>,
    /// When to look for inputs that have never come.
    roll_call: Option<Instant>,
    /// As they are saved. Those that leave the config are kept, since that may have been a mistake.
    pub counts: BTreeMap<String, Count>,
    pub services: BTreeMap<String, Service>,
    pub units: BTreeMap<String, Units>,
}

impl Derived {
    pub fn devices(&self) -> Vec<DeviceKey> {
        let outlets = self.computed.iter().map(|c| &c.outlet).chain(self.tasks.values().map(|(_, outlet)| outlet));
        outlets.map(|outlet| outlet.layout.device.clone()).collect()
    }

    /// Afterwards no formula has inputs.
    pub fn configure(&mut self, plan: &Plan, fx: &mut Effects) -> Vec<Entry> {
        self.save_counts(fx);
        fx.output.removed.extend(self.devices().into_iter().filter(|device| !plan.may_have(device)));
        let (mut out, time) = (Vec::new(), fx.now.time);
        self.computed.clear();
        self.roll_call = Some(fx.now.at + PATIENCE);
        for (device, formula) in &plan.formulas {
            let (mut formula, name) = (formula.clone(), device.device());
            formula.recall(self.units.get(&device.to_string()));
            formula.due = Some(time);
            let calculated = plan.sections.calculated.get(name).filter(|_| device.connector() == CALCULATED);
            let (outlet, used_for) = if let Some(config) = calculated {
                let outlet = Outlet::new(device, &config.description, config.unit.as_deref(), time, &mut out);
                (outlet, Use::Calculated(config.clone()))
            } else if let Some(config) = plan.sections.counters.get(name) {
                let known = self.counts.get(name).filter(|count| count.counted == config.count).cloned();
                let count = known.unwrap_or(Count { counted: config.count, ..Count::default() });
                let outlet = Outlet::new(device, &config.description, config.count.unit(), time, &mut out);
                (outlet, Use::Counter(Counter { config: config.clone(), count, running: None }))
            } else {
                continue;
            };
            self.computed.push(Computed { formula, outlet, used_for });
        }
        self.save_counts(fx);
        self.tasks.clear();
        for (name, config) in &plan.sections.maintenance {
            let Some(count) = self.counts.get(&config.counter) else { continue };
            let outlet = Outlet::new(
                &DeviceKey::new(MAINTENANCE, name),
                &config.description,
                count.counted.unit(),
                time,
                &mut out,
            );
            self.tasks.insert(name.clone(), (config.clone(), outlet));
            let fits =
                |s: &Service| s.counter == config.counter && s.counted == count.counted && s.total <= count.total;
            if !self.services.get(name).is_some_and(fits) {
                self.service(name, None, fx);
            }
        }
        out
    }

    pub fn set_unit(&mut self, place: usize, input: usize, unit: &Option<String>, fx: &mut Effects) {
        let Computed { formula, outlet, .. } = &mut self.computed[place];
        if formula.set_unit(input, unit) {
            let device = outlet.layout.device.to_string();
            fx.output.save(&Row::Units(device.clone()), &formula.units);
            self.units.insert(device, formula.units.clone());
        }
    }

    /// Gives whether it was time to, so that formulas may be due.
    pub fn call_roll(&mut self, now: Now) -> bool {
        let is_time = self.roll_call.take_if(|at| *at <= now.at).is_some();
        if is_time {
            self.computed.iter_mut().for_each(|computed| computed.formula.miss_unknown_inputs(now.time));
        }
        is_time
    }

    /// Works one formula out, if an input has come.
    pub fn evaluate(&mut self, place: usize, at: Instant) -> Vec<Entry> {
        let (Computed { formula, outlet, used_for }, mut out) = (&mut self.computed[place], Vec::new());
        let Some(time) = formula.due.take() else { return out };
        outlet.set_fault(formula.fault(), time, &mut out);
        match (used_for, formula.evaluate()) {
            (Use::Calculated(config), result) => {
                outlet.emit(result.map_or_else(Value::missing, |result| config.value(result)), time, at, &mut out);
            }
            (Use::Counter(counter), result) => counter.take(result.ok().map(|result| result != 0.0), at),
        }
        out
    }

    fn save_counts(&mut self, fx: &mut Effects) {
        for computed in &mut self.computed {
            let (Use::Counter(counter), name) = (&mut computed.used_for, computed.outlet.layout.device.device()) else {
                continue;
            };
            counter.accrue(fx.now.at);
            if self.counts.get(name) != Some(&counter.count) {
                fx.output.save(&Row::Counter(name.to_owned()), &counter.count);
                self.counts.insert(name.to_owned(), counter.count.clone());
            }
        }
    }

    /// Saves the counts, and gives the readings of counters and tasks that are due.
    pub fn count(&mut self, fx: &mut Effects) -> Vec<Entry> {
        self.save_counts(fx);
        let mut out = Vec::new();
        for Computed { outlet, used_for, .. } in &mut self.computed {
            if let Use::Counter(counter) = used_for {
                outlet.emit_if_new(counter.count.value(counter.config.start), fx, &mut out);
            }
        }
        for (name, (config, outlet)) in &mut self.tasks {
            if let Some((service, count)) = self.services.get(name).zip(self.counts.get(&config.counter)) {
                outlet.emit_if_new(service.view(name, config, count).remaining, fx, &mut out);
            }
        }
        out
    }

    /// Starts a task's interval anew. `None` if there is no such task.
    pub fn service(&mut self, name: &str, note: Option<&Note>, fx: &mut Effects) -> Option<()> {
        self.save_counts(fx);
        let counter = self.tasks.get(name)?.0.counter.clone();
        let Count { counted, total, .. } = *self.counts.get(&counter)?;
        let service = Service { counter, counted, total, note: note.cloned() };
        fx.output.save(&Row::Task(name.to_owned()), &service);
        self.services.insert(name.to_owned(), service);
        Some(())
    }

    /// Gives the value that the counter had.
    pub fn reset(&mut self, name: &str, at: Instant) -> Option<Value> {
        self.computed.iter_mut().find_map(|computed| match &mut computed.used_for {
            Use::Counter(counter) if computed.outlet.layout.device.device() == name => {
                counter.accrue(at);
                let before = counter.count.value(counter.config.start);
                counter.count.reset_at = Some(counter.count.total);
                Some(before)
            }
            _ => None,
        })
    }

    pub fn tasks(&self) -> Vec<TaskView> {
        let view = |(name, (config, _)): (&String, &(TaskConfig, Outlet))| {
            Some(self.services.get(name)?.view(name, config, self.counts.get(&config.counter)?))
        };
        self.tasks.iter().filter_map(view).collect()
    }
}
