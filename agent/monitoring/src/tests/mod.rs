//! The engine under virtual time.

mod alarms;
mod derived;
mod notices;
mod properties;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_model::{
    Body, Column, DeviceKey, Entry, Layout, Reading, Record, RecordId, State, Status, Timestamp, Value,
};
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use crate::{Action, Engine, Fault, Note, Now, Plan, Sections, Target};

const TICK: Duration = Duration::from_millis(200);
const HOUR: i64 = 3_600_000_000;

pub fn seeded() -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config { rng_seed, failure_persistence: None, ..Default::default() }
}

/// Its one connector is `c`, unless the config lists `connectors`.
fn plan(config: &Json) -> Result<Plan, Fault> {
    fn part<T: DeserializeOwned + Default>(section: &Json) -> T {
        serde_json::from_value::<Option<T>>(section.clone()).unwrap().unwrap_or_default()
    }
    Plan::new(Sections {
        connectors: part(config.get("connectors").unwrap_or(&json!(["c"]))),
        alarms: part(&config["alarms"]),
        calculated: part(&config["calculated"]),
        counters: part(&config["counters"]),
        maintenance: part(&config["maintenance"]),
        notifications: part(&config["notifications"]),
    })
}

fn refusal(config: Json) -> String {
    let Fault { section, name, key, reason } = plan(&config).err().unwrap();
    format!("{section}.{name}.{key}: {reason}")
}

/// An engine with its clock, its disk, and all that it has put out.
struct Rig {
    engine: Engine,
    config: Json,
    now: Now,
    disk: BTreeMap<String, String>,
    events: Vec<Json>,
    derived: Vec<Entry>,
}

impl Rig {
    fn new(config: Json) -> Self {
        let now = Now { at: Instant::now(), time: Timestamp::from_micros(500_000 * HOUR) };
        let engine = Engine::new(now, []).0;
        let mut rig = Self { engine, config, now, disk: BTreeMap::new(), events: Vec::new(), derived: Vec::new() };
        rig.reload(|_| {});
        rig
    }

    /// With the one rule `r`, which watches `c/d/x` unless it says otherwise.
    fn with_rule(mut rule: Json) -> Self {
        rule.as_object_mut().unwrap().entry("signal").or_insert("c/d/x".into());
        Self::new(json!({"alarms": {"r": rule}}))
    }

    fn drive<T>(&mut self, work: impl FnOnce(&mut Engine) -> T) -> T {
        let result = work(self.engine.at(self.now));
        let output = self.engine.take_output().unwrap_or_default();
        for (key, value) in output.saved {
            match value {
                Some(value) => self.disk.insert(key, value),
                None => self.disk.remove(&key),
            };
        }
        let data = |entry: Entry| if let Body::Event(event) = entry.body { event.data } else { panic!() };
        self.events.extend(output.events.into_iter().map(data));
        self.derived.extend(output.derived);
        result
    }

    fn reload(&mut self, change: impl FnOnce(&mut Json)) -> &mut Self {
        change(&mut self.config);
        let plan = plan(&self.config).unwrap();
        self.drive(|engine| engine.configure(&plan));
        self
    }

    fn crash(&mut self) -> &mut Self {
        let damaged;
        (self.engine, damaged) = Engine::new(self.now, self.disk.clone());
        assert_eq!(damaged, [""; 0]);
        self.reload(|_| {})
    }

    fn wait(&mut self, seconds: u32) -> &mut Self {
        for _ in 0..seconds * 5 {
            self.now = Now { at: self.now.at + TICK, time: self.now.time.plus(TICK) };
            self.drive(Engine::tick);
        }
        self
    }

    fn set_clock(&mut self, hours: i64) -> &mut Self {
        self.now.time = Timestamp::from_micros(self.now.time.micros() + hours * HOUR);
        self
    }

    /// Entries that come together, each for a device of `c`.
    fn submit(&mut self, bodies: Vec<(&str, Body)>) -> &mut Self {
        for (device, body) in bodies {
            let entry = Entry { time: self.now.time, device: DeviceKey::new("c", device), body };
            self.drive(|engine| engine.observe(&Arc::new(Record::new(RecordId { run: 1, seq: 1 }, entry))));
        }
        self.drive(Engine::settle);
        self
    }

    /// A value of `c/d/x` in bar. NaN stands for none.
    fn value(&mut self, number: f64) -> &mut Self {
        self.submit(vec![reading("d", number, "bar")])
    }

    fn status(&mut self, device: &str, state: State) -> &mut Self {
        self.submit(vec![(device, Body::Status(Status { state, reason: None }))])
    }

    fn note(&self) -> Note {
        Note { client: "shift".into(), time: self.now.time, comment: Some("seen".into()) }
    }

    fn act(&mut self, action: Action) -> &mut Self {
        let note = self.note();
        self.drive(|engine| engine.act("r", &Target::default(), action, &note)).unwrap();
        self
    }

    /// The events since the last call, as `state level, …`.
    fn story(&mut self) -> String {
        let words = |data: &Json| format!("{} {}", data["state"], data["level"]).replace('"', "");
        std::mem::take(&mut self.events).iter().map(words).collect::<Vec<_>>().join(", ")
    }

    fn alarm(&self) -> Json {
        json!(self.engine.alarms(false)[0])
    }
}

fn reading<'a>(device: &'a str, number: f64, unit: &str) -> (&'a str, Body) {
    let columns = vec![Column { name: "x".into(), unit: Some(unit.into()) }];
    let layout = Arc::new(Layout { device: DeviceKey::new("c", device), source: String::new(), columns });
    let value = if number.is_nan() { Value::missing("offline") } else { Value::Float64(number) };
    (device, Body::Reading(Reading { layout, values: vec![value] }))
}
