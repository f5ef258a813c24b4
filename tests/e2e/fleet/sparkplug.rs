//! The Sparkplug publisher, against a real `mosquitto` and a primary host built on `pysparkplug`.

use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    publishers::{Receiver, conformance},
    support::{Agent, Mosquitto, Process, at_24_2, counting, eventually, peer, press, stdout, until},
};

const OIL: &str = "DDATA/edge/press:oil";

pub struct Scada<const V5: bool> {
    broker: Mosquitto,
    host: Option<Process>,
    earlier: Vec<Value>,
    dir: TempDir,
}

impl<const V5: bool> Scada<V5> {
    fn start_host(&mut self) {
        let (mut python, port) = (peer("sparkplug"), self.broker.port.to_string());
        self.host = Some(Process::start(python.args(["sparkplug_host.py", &port]), &self.dir.path().join("host")));
    }

    fn kill_host(&mut self) {
        self.earlier = self.messages();
        self.host = None;
    }

    fn output(&self) -> String {
        let output = self.host.as_ref().map(Process::output).unwrap_or_default();
        assert!(!output.contains("Traceback"), "the host objects");
        output
    }

    fn messages(&self) -> Vec<Value> {
        self.earlier.iter().cloned().chain(self.output().lines().filter_map(|line| line.parse().ok())).collect()
    }

    /// The metrics of each message on a topic of the group.
    fn on(&self, topic: &str) -> Vec<Value> {
        let topic = format!("spBv1.0/fieldtap/{topic}");
        self.messages().into_iter().filter(|m| m["topic"] == *topic).map(|m| m["metrics"].clone()).collect()
    }

    async fn nth(&self, topic: &str, index: usize) -> Value {
        eventually(&format!("message {index} on {topic}"), async || self.on(topic).get(index).cloned()).await
    }

    fn publish(&self, topic: &str, text: &str) {
        stdout(self.broker.client("mosquitto_pub").args(["-t", topic, "-m", text]));
    }
}

impl<const V5: bool> Receiver for Scada<V5> {
    /// A birth is more compact than a `meta`, so the limit is lower.
    fn new(picky: bool) -> Self {
        let broker = Mosquitto::new(if picky { "max_packet_size 500" } else { "" });
        Self { broker, host: None, earlier: Vec::new(), dir: tempfile::tempdir().unwrap() }
    }

    fn section(&self) -> String {
        let (port, version) = (self.broker.port, if V5 { "version = 5" } else { "" });
        format!("[publishers.out]\ntype = 'sparkplug'\nurl = '127.0.0.1:{port}'\nprimary_host = 'scada'\n{version}\n")
    }

    async fn up(&mut self) {
        self.broker.up().await;
        self.start_host();
    }

    async fn hang(&mut self) {
        self.broker.hang();
    }

    fn down(&mut self) {
        self.broker.down();
        // The host may still have to print what the broker has handed on.
        for _ in (0..1000).take_while(|_| !self.output().ends_with("closed\n")) {
            std::thread::sleep(Duration::from_millis(20));
        }
        self.kill_host();
    }

    /// Sparkplug has no ids: a reading is known by its time and value.
    async fn readings(&self) -> Vec<Value> {
        let reading = |metrics: &Value| {
            let (time, value) = (&metrics.get("temperature")?["time"], &metrics["temperature"]["value"]);
            Some(json!({"id": [time, value], "time": time, "values": {"temperature": value}}))
        };
        self.on(OIL).iter().filter_map(reading).collect()
    }
}

conformance!(version_3, Scada<false>);
conformance!(version_5, Scada<true>);

#[tokio::test]
#[ignore = "needs mosquitto and pysparkplug; tests/run installs them"]
async fn births_and_deaths_follow_the_sensor_the_agent_and_a_rebirth_command() {
    let (mut scada, (rack, _master, press)) = (Scada::<false>::new(false), press(at_24_2()).await);
    scada.up().await;
    let mut agent = Agent::start(&(press + &scada.section())).await;
    let births = || scada.on("DBIRTH/edge/press:oil");
    assert_eq!(scada.nth(OIL, 0).await["temperature"]["value"], 24.2);

    scada.publish("spBv1.0/fieldtap/NCMD/edge", "no protobuf");
    scada.publish("spBv1.0/STATE/scada", r#"{"online":false,"timestamp":1}"#);
    let before = births().len();
    scada.publish("rebirth", "spBv1.0/fieldtap/NCMD/edge");
    assert_eq!(scada.nth("NBIRTH/edge", 1).await["bdSeq"]["value"], 0);
    let current = async || births().split_off(before).into_iter().find(|b| b["temperature"]["value"] == 24.2);
    let birth = eventually("a birth with values", current).await;
    assert_eq!((&birth["temperature"]["engUnit"], &birth["out1"]["type"]), (&json!("°C"), &json!("BOOLEAN")));
    assert_eq!(birth["Properties/Serial"]["value"], "9001-0001");

    rack.unplug(2);
    scada.nth("DDEATH/edge/press:oil", 0).await;
    let last = &scada.on(OIL).pop().unwrap()["temperature"];
    assert_eq!((&last["null"], &last["reason"]), (&json!(true), &json!("offline")));
    let tells = |metrics: &Value| metrics["Event"]["value"].as_str().unwrap().contains("disconnected");
    until("the event", async || scada.on("NDATA/edge").iter().any(tells)).await;

    assert!(scada.on("NDEATH/edge").is_empty());
    agent.process.end("KILL").await;
    assert_eq!(scada.nth("NDEATH/edge", 0).await["bdSeq"]["value"], 0);
    agent.restart().await;
    scada.nth("NBIRTH/edge", 2).await;
    assert!(agent.process.end("TERM").await.success());
    scada.nth("NDEATH/edge", 1).await;
}

#[tokio::test]
#[ignore = "needs mosquitto and pysparkplug; tests/run installs them"]
async fn what_the_primary_host_missed_comes_as_historical_under_the_next_bd_seq() {
    let (mut scada, (_rack, _master, press)) = (Scada::<false>::new(false), press(counting()).await);
    scada.up().await;
    let agent = Agent::start(&(press + &scada.section())).await;
    scada.nth(OIL, 0).await;
    scada.kill_host();
    until("the node to leave", async || agent.process.output().contains("the primary host is offline")).await;
    let backlog = async || agent.metric("fieldtap_publisher_backlog_records").await.unwrap();
    until("a backlog", async || backlog().await >= 40.0).await;

    scada.earlier.clear();
    scada.start_host();
    assert_eq!(scada.nth("NBIRTH/edge", 0).await["bdSeq"]["value"], 1);
    let flags = || scada.on(OIL).iter().map(|m| m["temperature"]["historical"] == true).collect::<Vec<_>>();
    until("live data", async || flags().contains(&false)).await;
    let flags = flags();
    assert!(flags[..10] == [true; 10] && flags.is_sorted_by(|earlier, later| earlier >= later), "{flags:?}");
    let births = scada.on("DBIRTH/edge/press:oil");
    assert_eq!(births[0]["temperature"]["null"], true);
    assert_eq!(births.last().unwrap()["temperature"]["null"], false);
}
