//! The IoT Core connector. This file tests polling.

mod manual;
mod push;
mod services;

use fieldtap_simulator::{
    Rack, Sensor,
    iotcore::{Fault, Quirks, Server},
    sensors,
};
use serde_json::{Value, json};

use crate::{
    masters::{Rig, conformance, conformance_with_writes, start},
    support::{Agent, at_24_2, free_port, press, until},
};

/// A request of another client.
fn ask(master: &Server, adr: &str, data: Value) -> Value {
    master.ask(&json!({"code": "request", "cid": 1, "adr": adr, "data": data}))
}

fn steer(master: &Server, control: &str) {
    assert_eq!(ask(master, &format!("simulator/{control}"), json!({}))["code"], 200);
}

/// 0 is a master without quirks, 1 has several, and 2 lacks a working `getdatamulti`.
pub struct Polled<const QUIRKS: u8>(pub Server);

impl<const QUIRKS: u8> Rig for Polled<QUIRKS> {
    const DATA_STORAGE: bool = true;

    async fn start(rack: &Rack) -> Self {
        let odd = QUIRKS == 1;
        let quirks = Quirks { http10: odd, bare_keys: odd, null_data: odd, empty_multi: QUIRKS == 2 };
        Self(Server::local(rack.clone(), quirks).await.unwrap())
    }

    fn keys(&self) -> String {
        format!("type = 'iotcore'\naddress = 'http://{}/'\ninterval = '20ms'", self.0.address())
    }

    async fn set_reachable(&mut self, reachable: bool) {
        self.0.fail(Fault::Drop, if reachable { 0 } else { u64::MAX });
    }
}

conformance_with_writes!(polled, Polled<0>);
conformance_with_writes!(polled_over_http_1_0, Polled<1>);
conformance!(polled_point_by_point, Polled<2>);

#[tokio::test]
async fn eight_full_ports_are_polled_within_the_limits_of_real_masters() {
    let rack = Rack::new(8);
    for port in 1..=8 {
        rack.plug(port, sensors::thermometer(port.into()));
    }
    let (Polled(master), agent) = start::<Polled<0>>(&rack, "").await;
    until("100 polls", async || master.traffic().count("port[8]/iolinkdevice/pdin") >= 100).await;

    let traffic = master.traffic();
    assert_eq!((traffic.connections, traffic.violations), (1, 0));
    assert!(traffic.count("port[8]/iolinkdevice/serial") * 5 < traffic.count("port[8]/iolinkdevice/pdin"));
    assert!(traffic.asked.keys().all(|path| !path.contains("set") && !path.contains("write")));
    assert_eq!(agent.devices().await.iter().filter(|device| device["status"] == "online").count(), 9);
    let signals = &agent.shows("press/master", "/signals/voltage/value", 24_100).await["signals"];
    assert_eq!(
        [&signals["temperature"]["unit"], &signals["voltage"]["unit"], &signals["current"]["unit"]],
        ["°C", "mV", "mA"]
    );
}

#[tokio::test]
async fn every_fault_ends_the_values_and_collection_resumes_after_it() {
    let (_rack, master, press) = press(at_24_2()).await;
    let agent = Agent::start(&format!("{press}timeout = '500ms'")).await;
    for (fault, reason) in [
        (Fault::Silent, "did not answer within 500ms"),
        (Fault::Stall, "did not answer within 500ms"),
        (Fault::Truncate, "was lost"),
        (Fault::Garbage, "not the JSON"),
        (Fault::Flood, "longer than 1024 KiB"),
        (Fault::WrongCid, "another request"),
        (Fault::Internal, "code 500"),
    ] {
        agent.shows("press/oil", "/signals/temperature/value", 24.2).await;
        master.fail(fault, u64::MAX);
        let device = agent.shows("press/oil", "/status", "unreachable").await;
        assert!(device["reason"].as_str().unwrap().contains(reason), "{fault:?}: {device}");
        master.heal();
    }
    assert!(agent.history("press/oil/temperature").await.iter().all(|(_, value)| *value == 24.2 || value.is_null()));
}

#[tokio::test]
async fn one_bad_reply_is_counted_and_is_no_outage() {
    let (_rack, master, press) = press(at_24_2()).await;
    let agent = Agent::start(&press).await;
    agent.shows("press/oil", "/status", "online").await;
    master.fail(Fault::Garbage, 1);
    until("the count", async || agent.metric("fieldtap_connector_errors_total").await == Some(1.0)).await;
    assert!(agent.events("kind=disconnected", 0).await.is_empty());
}

#[tokio::test]
async fn a_master_that_is_down_at_the_start_delays_no_other_and_is_found_later() {
    let ((rack, _master, press), port) = (press(at_24_2()).await, free_port());
    let agent =
        Agent::start(&format!("{press}[connectors.late]\ntype = 'iotcore'\naddress = '127.0.0.1:{port}'")).await;
    agent.shows("late/master", "/status", "unreachable").await;
    agent.shows("press/oil", "/status", "online").await;
    let _late = Server::start(([127, 0, 0, 1], port).into(), rack, Quirks::default()).await.unwrap();
    agent.shows("late/port2", "/signals/temperature/value", 24.2).await;
}

#[tokio::test]
async fn a_sensor_swapped_between_two_polls_is_never_decoded_by_the_iodd_of_the_last() {
    let (rack, _master, press) = press(at_24_2()).await;
    let agent = Agent::start(&press).await;
    agent.shows("press/oil", "/status", "online").await;
    rack.plug(2, Sensor::fixed(sensors::VENDOR_ID, sensors::PRESSURE, &[0x04, 0xD2, 0, 0]));
    agent.shows("press/oil", "/signals/pressure/value", 12.34).await;
    assert!(agent.events("kind=fault", 0).await.is_empty());

    rack.plug(2, Sensor::fixed(sensors::VENDOR_ID, sensors::THERMOMETER, &[1, 2, 3]));
    until("the fault", async || {
        agent.devices().await.iter().any(|d| d["reason"].as_str().is_some_and(|r| r.contains("sent 3 bytes")))
    })
    .await;
    agent.shows("press/oil", "/status", "fault").await;
    assert!(agent.history("press/oil/temperature").await.iter().all(|(_, value)| *value == 24.2 || value.is_null()));
}

#[tokio::test]
async fn a_broken_iodd_gives_hex_until_a_good_one_is_dropped_into_the_folder() {
    let (_rack, _master, press) = press(at_24_2()).await;
    let agent =
        Agent::start_with(&press, |dir| std::fs::write(dir.join("iodd/thermometer.xml"), "<IODevice").unwrap()).await;
    agent.shows("press/oil", "/signals/pdin/value", "03C9").await;
    sensors::write_iodds(&agent.path("iodd/new")).unwrap();
    agent.shows("press/oil", "/signals/temperature/value", 24.2).await;
    assert_eq!(agent.process.output().matches("thermometer.xml: it is not well-formed").count(), 1);
}

#[tokio::test]
async fn with_on_change_a_steady_value_is_recorded_only_at_the_heartbeat_and_stays_live() {
    let (_rack, master, press) = press(at_24_2()).await;
    let agent = Agent::start(&format!("{press}on_change = true\nheartbeat = '500ms'")).await;
    until("three heartbeats", async || agent.history("press/oil/temperature").await.len() >= 3).await;
    assert!(master.traffic().count("pdin") > 3 * agent.history("press/oil/temperature").await.len() as u64);
    assert_eq!(agent.metric(r#"fieldtap_value{connector="press",device="oil",signal="temperature""#).await, Some(24.2));
}
