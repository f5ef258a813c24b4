//! An agent with a sensor, a broker and an alarm, for the faults of its disk and its clock.

use std::{any::Any, path::Path};

use reqwest::Method;
use serde_json::{Value, json};

use super::{
    proxy::{Link, Proxy},
    short_or_long,
};
use crate::support::{Agent, Mosquitto, counting, eventually, press, until};

const ALARM: &str = "alarms.running = { signal = 'press/oil/temperature', above = -100 }";

/// A time and a temperature.
pub type Point = (String, Value);

pub struct Site {
    pub agent: Agent,
    broker: Mosquitto,
    link: Proxy,
    _master: Box<dyn Any>,
}

impl Site {
    /// `more` has dotted keys. A backlog grows until [`Self::connect`].
    pub async fn start(data_dir: &Path, more: &str) -> Self {
        let (broker, (_, master, press)) = (Mosquitto::start("").await, press(counting()).await);
        // Each look at the broker parses all its messages, on the thread that also runs the master.
        let press = press.replace("20ms", short_or_long("20ms", "200ms")) + "timeout = '30s'";
        let publisher = format!("publishers.out = {{ type = 'mqtt', url = '127.0.0.1:{}' }}", broker.port);
        let (link, publisher) = Proxy::before(&publisher).await;
        link.set(Link::Cut);
        let agent =
            Agent::start(&format!("agent.data_dir = {data_dir:?}\n{more}\n{ALARM}\n{publisher}\n{press}")).await;
        Self { agent, broker, link, _master: Box::new(master) }
    }

    pub fn connect(&self) {
        self.link.set(Link::Good);
    }

    /// Of all times. It is empty while it cannot be read.
    pub async fn history(&self) -> Vec<Point> {
        self.agent.history_in("press/oil/temperature", "from=0&to=9999999999").await
    }

    pub async fn more_committed(&self) -> Vec<Point> {
        let before = self.history().await.len();
        eventually("more readings", async || Some(self.history().await).filter(|now| now.len() > before + 10)).await
    }

    pub fn published(&self) -> Vec<Point> {
        let readings = self.broker.messages().into_iter().filter(|(topic, _)| topic.ends_with("/press/oil/data"));
        readings.map(|(_, m)| (m["time"].as_str().unwrap().to_owned(), m["values"]["temperature"].clone())).collect()
    }

    /// Waits for readings from the agent's present run.
    pub async fn publishes_live(&self) -> Vec<Point> {
        let started = self.agent.get("/api/v1/system").await.1["started"].as_str().unwrap().to_owned();
        let live = || self.published().into_iter().filter(|(time, _)| *time >= started).collect::<Vec<_>>();
        let before = live().len();
        eventually("live readings", async || Some(live()).filter(|now| now.len() > before + 10)).await
    }

    pub async fn has_published(&self, points: &[Point]) {
        until("the readings at the broker", async || contains(&self.published(), points)).await;
    }

    pub async fn has_stored(&self, points: &[Point]) {
        until("the readings in the history", async || contains(&self.history().await, points)).await;
    }

    /// The data of an event that the broker has got.
    pub async fn told(&self, kind: &str) -> Value {
        let event = || self.broker.messages().into_iter().map(|(_, message)| message).find(|m| m["kind"] == kind);
        eventually(kind, async || event()).await["data"].take()
    }

    pub async fn storage(&self) -> Value {
        self.agent.get("/api/v1/system").await.1["storage"].take()
    }

    pub async fn is_acknowledged(&self) -> bool {
        let open = async || self.agent.get("/api/v1/alarms?state=open").await.1["alarms"][0]["acknowledged"].as_bool();
        eventually("the alarm", open).await
    }

    pub async fn acknowledge(&self) {
        assert!(!self.is_acknowledged().await);
        let request = self.agent.request(Method::POST, "/api/v1/alarms/running/ack").bearer_auth("admin-token");
        assert_eq!(Agent::send(request.json(&json!({}))).await.0, 200);
    }
}

fn contains(all: &[Point], wanted: &[Point]) -> bool {
    let all: std::collections::HashSet<_> = all.iter().collect();
    wanted.iter().all(|point| all.contains(point))
}
