//! Alarms, calculated signals, counters, maintenance and notifications, in the built binary.

mod alarms;
mod counters;
mod notifications;

use std::sync::{
    Arc,
    atomic::{AtomicI16, Ordering},
};

use fieldtap_simulator::{Rack, Sensor, iotcore::Server, sensors};
use reqwest::Method;
use serde_json::Value;

use crate::support::{Agent, eventually, press};

const OIL_HOT: &str = "[alarms.oil-hot]\nsignal = 'press/*/temperature'\nabove = '60,5'\nhysteresis = 2\n";

/// The thermometer `press/oil`, whose temperature the test sets.
struct Oil {
    tenths: Arc<AtomicI16>,
    rack: Rack,
    _master: Server,
    config: String,
}

impl Oil {
    async fn at(tenths: i16) -> Self {
        let tenths = Arc::new(AtomicI16::new(tenths));
        let (rack, _master, config) = press(Self::sensor(tenths.clone())).await;
        Self { tenths, rack, _master, config }
    }

    fn sensor(tenths: Arc<AtomicI16>) -> Sensor {
        sensors::thermometer_with(1, move |_| tenths.load(Ordering::Relaxed))
    }

    /// Returns when the agent has read it.
    async fn set(&self, tenths: i16, agent: &Agent) {
        self.tenths.store(tenths, Ordering::Relaxed);
        agent.shows("press/oil", "/signals/temperature/value", f64::from(tenths) / 10.0).await;
    }
}

async fn post(agent: &Agent, path: &str, body: Value) -> (u16, Value) {
    Agent::send(agent.request(Method::POST, &format!("/api/v1/{path}")).bearer_auth("admin-token").json(&body)).await
}

/// Waits until an open alarm of this name has `expected` under `key`.
async fn open_alarm(agent: &Agent, name: &str, key: &str, expected: impl Into<Value>) -> Value {
    let expected = expected.into();
    eventually(&format!("the alarm {name} with {key} = {expected}"), async || {
        let (_, open) = agent.get("/api/v1/alarms?state=open").await;
        open["alarms"].as_array()?.iter().find(|alarm| alarm["name"] == name && alarm[key] == expected).cloned()
    })
    .await
}

/// The `state` of each alarm event, once there are so many.
async fn story(agent: &Agent, count: usize) -> Vec<Value> {
    agent.events("kind=alarm", count).await.iter().map(|event| event["data"]["state"].clone()).collect()
}

async fn crash(agent: &mut Agent) {
    agent.process.end("KILL").await;
    agent.restart().await;
}
