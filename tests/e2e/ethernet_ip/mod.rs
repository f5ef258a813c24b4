//! EtherNet/IP against the simulated adapter on loopback. `namespaces` has the independent peers.

mod namespaces;

use fieldtap_simulator::{
    ethernet_ip::{Adapter, Settings},
    vision::{CommandWord, Part},
};
use serde_json::{Value, json};

use crate::{
    inspection::{
        column, data, done,
        fieldbus::{self, Bus, SENSOR},
        refused,
    },
    support::{Agent, fieldtap, stdout, until},
};

/// Tests share the loopback interface, so none takes port 2222, and a loaded machine needs a long watchdog.
const SCANNER: &str = "mode = 'scanner'\nlocal_port = 0\nwatchdog = '10s'\npriority = 0\n";
const EDS: &str = include_str!("../../../connectors/ethernet-ip/src/tests/sample.eds");

fn section(address: impl std::fmt::Display, keys: &str) -> String {
    format!("[connectors.camera]\ntype = 'ethernet-ip'\naddress = '{address}'\n{keys}")
}

async fn connect(adapter: &Adapter, keys: &str) -> Agent {
    let prepare = |dir: &std::path::Path| std::fs::write(dir.join("sensor.eds"), EDS).unwrap();
    Agent::start_with(&section(adapter.address(), keys), prepare).await
}

async fn online(settings: Settings, keys: &str) -> (Adapter, Agent) {
    let adapter = Adapter::local(settings).await.unwrap();
    let agent = connect(&adapter, keys).await;
    agent.shows(SENSOR, "/status", "online").await;
    (adapter, agent)
}

async fn assert_unreachable(agent: &Agent, words: &str) {
    let device = agent.shows(SENSOR, "/status", "unreachable").await;
    assert!(device["reason"].as_str().unwrap().contains(words), "{device}");
}

async fn inspect(adapter: &Adapter, agent: &Agent, code: &str, count: u32) {
    adapter.sensor().inspect(Part::good(code));
    agent.shows(SENSOR, "/signals/total_count/value", count).await;
}

impl Bus for Adapter {
    async fn start(owns: bool, keys: &str) -> (Self, CommandWord, Agent) {
        let keys = format!("{}{keys}", if owns { SCANNER } else { "" });
        let (adapter, agent) = online(Settings { output_size: 40, ..Settings::default() }, &keys).await;
        let sensor = adapter.sensor();
        (adapter, sensor, agent)
    }
}

macro_rules! vision_tests {
    ($($test:ident),*) => {$(
        #[tokio::test]
        async fn $test() {
            fieldbus::$test::<Adapter>().await;
        }
    )*};
}

vision_tests!(
    an_observer_reports_each_result_once_and_counts_those_it_missed,
    an_owner_without_allow_writes_reports_results_and_gives_no_command,
    every_command_works,
    a_long_result_comes_in_segments_or_is_told_to_be_cut_short,
    a_layout_from_a_file_is_read_in_the_order_of_the_bus
);

#[tokio::test]
async fn an_observer_works_beside_the_owner_and_a_second_scanner_is_told_why_not() {
    let (adapter, plc) = online(Settings::default(), &format!("{SCANNER}allow_writes = true")).await;
    let (observer, second) = (connect(&adapter, "allow_writes = true").await, connect(&adapter, SCANNER).await);
    assert_unreachable(&second, "another controller owns this device").await;
    plc.shows(SENSOR, "/signals/application/value", 1).await;
    observer.shows(SENSOR, "/status", "online").await;
    until("the end of the handshake", async || adapter.sensor().is_idle()).await;
    inspect(&adapter, &observer, "BOTH", 1).await;
    assert_eq!(data(&plc, "vision_result", 1).await[0]["codes"], json!(["BOTH"]));
    assert_eq!(done(&observer, SENSOR, json!({"command": "get_identity"})).await["owned"], true);
    refused(&observer, SENSOR, json!({"command": "trigger"}), "only listens").await;
    assert_eq!(adapter.traffic().opened, 1);
}

#[tokio::test]
async fn an_observer_repeats_no_result_after_an_outage_or_a_restart() {
    let (adapter, mut agent) = online(Settings::default(), "timeout = '1s'").await;
    inspect(&adapter, &agent, "A", 1).await;
    adapter.set_silent(true);
    agent.shows(SENSOR, "/signals/passed/quality", "unreachable").await;
    adapter.sensor().inspect_all(["LOST", "B"].map(Part::good));
    adapter.set_silent(false);
    agent.shows(SENSOR, "/signals/total_count/value", 2).await;
    agent.process.end("TERM").await;
    agent.restart().await;
    agent.shows(SENSOR, "/signals/total_count/value", 0).await;
    inspect(&adapter, &agent, "C", 1).await;
    assert_eq!(column(&data(&agent, "vision_result", 3).await, "codes"), json!([["A"], ["B"], ["C"]]));
    assert_eq!(column(&data(&agent, "vision_missed", 1).await, "count"), json!([1]));
}

#[tokio::test]
async fn a_scanner_stays_idle_drops_stray_packets_and_closes_even_after_its_session_was_closed() {
    let (adapter, mut agent) = online(Settings::default(), SCANNER).await;
    adapter.send_strays();
    until("four problems", async || agent.metric("fieldtap_connector_errors_total").await >= Some(4.0)).await;
    inspect(&adapter, &agent, "REAL", 1).await;
    let connection = done(&agent, SENSOR, json!({"command": "get_connection"})).await;
    assert_eq!(connection["packets"]["dropped"], json!({"foreign": 1, "repeated": 1, "late": 1, "malformed": 1}));
    assert_eq!(connection["input"], json!({"assembly": 101, "size": 450, "interval": "20ms"}));
    assert_eq!(column(&data(&agent, "vision_result", 1).await, "codes"), json!([["REAL"]]));

    until("our packets", async || adapter.traffic().idle_packets > 0).await;
    adapter.close_sessions();
    assert!(agent.process.end("TERM").await.success());
    let traffic = adapter.traffic();
    assert_eq!((traffic.opened, traffic.closed, traffic.run_packets), (1, 1, 0));
}

#[tokio::test]
async fn a_scanner_notices_silence_and_connects_again() {
    let (adapter, agent) = online(Settings::default(), &SCANNER.replace("10s", "2s")).await;
    inspect(&adapter, &agent, "A", 1).await;
    adapter.set_silent(true);
    assert_unreachable(&agent, "no packet came for 2s 560ms").await;
    adapter.set_silent(false);
    agent.shows(SENSOR, "/status", "online").await;
    inspect(&adapter, &agent, "B", 2).await;
    assert_eq!(column(&data(&agent, "vision_result", 2).await, "codes"), json!([["A"], ["B"]]));
}

#[tokio::test]
async fn sizes_come_from_the_config_or_an_eds_file_where_the_device_does_not_tell() {
    let adapter = Adapter::local(Settings { readable: false, ..Settings::default() }).await.unwrap();
    for (keys, words) in [
        ("", "set `output_size` or `eds`"),
        ("output_size = 8\ninput_size = 16", "the device expects 452 bytes"),
        ("eds = 'sensor.eds'\nconfig_assembly = 300", "another `config_assembly`"),
    ] {
        assert_unreachable(&connect(&adapter, &format!("{SCANNER}{keys}")).await, words).await;
    }
    assert_unreachable(&connect(&adapter, "").await, "cannot read assembly 101").await;
    for keys in ["eds = 'sensor.eds'", "output_size = 8\ninput_size = 450"] {
        let mut agent = connect(&adapter, &format!("{SCANNER}{keys}")).await;
        agent.shows(SENSOR, "/status", "online").await;
        agent.process.end("TERM").await;
    }
    let other = Adapter::local(Settings { vendor_id: 0xFFFF, ..Settings::default() }).await.unwrap();
    assert_unreachable(&connect(&other, "eds = 'sensor.eds'").await, "the EDS file is for product 1 of vendor 322")
        .await;
}

#[tokio::test]
async fn attributes_are_read_and_set_in_both_modes() {
    for mode in ["", SCANNER] {
        let (_adapter, agent) = online(Settings::default(), &format!("{mode}allow_writes = true")).await;
        let name = |command: &str| json!({"command": command, "class": 0xF5, "instance": 1, "attribute": 6});
        let mut set = name("set_attribute");
        set["hex"] = "0200 4142".into();
        done(&agent, SENSOR, set).await;
        assert_eq!(done(&agent, SENSOR, name("get_attribute")).await, json!({"hex": "02004142"}));
        let all = done(&agent, SENSOR, json!({"command": "get_attribute", "class": 1, "instance": 1})).await;
        assert!(all["hex"].as_str().unwrap().starts_with("42012B00"), "{all}");
        let absent = json!({"command": "get_attribute", "class": 1, "instance": 1, "attribute": 999});
        assert_eq!(refused(&agent, SENSOR, absent, "the device has no such attribute").await, 422);
    }
}

#[tokio::test]
async fn another_device_gets_no_command_word_and_an_object_sensor_no_made_up_code() {
    let other = Settings { vendor_id: 0xFFFF, input_size: 16, ..Settings::default() };
    let (adapter, agent) = online(other, &format!("{SCANNER}allow_writes = true")).await;
    agent.shows(SENSOR, "/signals/pdin/value", "00".repeat(16)).await;
    until("our packets", async || adapter.traffic().idle_packets > 2).await;
    assert_eq!(adapter.traffic().run_packets, 0);
    refused(&agent, SENSOR, json!({"command": "write_output", "hex": "00"}), "expects 8 bytes").await;
    done(&agent, SENSOR, json!({"command": "write_output", "hex": "0000010203040506"})).await;
    until("the outputs", async || adapter.traffic().output == [0, 0, 1, 2, 3, 4, 5, 6]).await;
    let idle = adapter.traffic().idle_packets;
    done(&agent, SENSOR, json!({"command": "release_output"})).await;
    until("idle outputs", async || adapter.traffic().idle_packets > idle).await;

    let (adapter, agent) = online(Settings { product: "O2D522", ..Settings::default() }, "").await;
    adapter.sensor().send_raw(&[1, 0, 1, 0, 0, 0]);
    let result = &data(&agent, "vision_result", 1).await[0];
    assert_eq!((&result["passed"], &result["codes"]), (&json!(true), &json!([])));
}

#[tokio::test(flavor = "multi_thread")]
async fn discover_finds_an_adapter() {
    let adapter = Adapter::local(Settings::default()).await.unwrap();
    let address = adapter.address().to_string();
    let found: Value = stdout(fieldtap().args(["discover", "--json", "--timeout", "3s", &address])).parse().unwrap();
    let summary = "O2I500 (simulated), vendor 322, serial 12345678";
    assert_eq!(found["devices"], json!([{"address": address, "type": "ethernet-ip", "summary": summary}]));
}
