//! On a network of its own, with the standard's ports, independent peers and tshark.

use fieldtap_simulator::ethernet_ip::{Adapter, Settings};
use serde_json::{Value, json};

use super::{SENSOR, assert_unreachable, done, section};
use crate::support::{
    Agent, Process, fieldtap,
    namespaces::{Network, Station},
    peer, stdout, until,
};

const SCANNER: &str = "mode = 'scanner'\nallow_writes = true\nwatchdog = '5s'\npriority = 0\n";

async fn simulated(station: &Station) -> Adapter {
    station.run(Adapter::start((station.address, 44_818).into(), 2222, Settings::default())).await.unwrap()
}

/// Also has a simulated sensor as `beside`, which shares port 2222.
async fn exchange_with_cm_ethernetip(arguments: &[&str]) -> crate::support::namespaces::Capture {
    let (network, dir) = (Network::enter(), tempfile::tempdir().unwrap());
    let (station, other, capture) = (network.station(2), network.station(3), network.capture());
    let mut python = peer("cm-ethernetip");
    python.args(["ethernetip_adapter.py", &station.address.to_string()]).args(arguments);
    let mut adapter = station.within(|| Process::start(&mut python, &dir.path().join("log")));
    adapter.word_after("adapter is ").await;
    let sensor = simulated(&other).await;

    let beside = section(other.address, SCANNER).replace("camera", "beside");
    let observer = section(station.address, "interval = '200ms'\n").replace("camera", "observer");
    let mut agent = Agent::start(&(section(station.address, SCANNER) + &beside + &observer)).await;
    assert_eq!(agent.shows(SENSOR, "/signals/pdin/value", "00".repeat(450)).await["product"], "Echo");
    for round in 1..=3 {
        let hex: String = (0..450).map(|at| format!("{:02X}", (at * round) as u8)).collect();
        done(&agent, SENSOR, json!({"command": "write_output", "hex": hex})).await;
        agent.shows(SENSOR, "/signals/pdin/value", &*hex).await;
        agent.shows("observer/sensor", "/signals/pdin/value", hex).await;
    }
    agent.shows("beside/sensor", "/status", "online").await;
    assert_eq!(done(&agent, "beside/sensor", json!({"command": "trigger"})).await["codes"], json!(["TRIGGERED"]));
    agent.process.end("TERM").await;
    until("the Forward_Close", async || adapter.output().contains("connection removed")).await;
    assert_eq!(sensor.traffic().closed, 1);
    capture
}

#[tokio::test]
#[ignore = "needs network namespaces, cm-ethernetip and tshark"]
async fn the_scanner_exchanges_class_1_data_with_an_independent_adapter_in_frames_that_tshark_accepts() {
    let mut capture = exchange_with_cm_ethernetip(&[]).await;
    capture.assert_well_formed("cipio");
    assert_eq!(capture.frames("ip.src == 192.0.2.2 && cip.service == 0xce && cip.genstat == 0").len(), 1);
}

#[tokio::test]
#[ignore = "needs network namespaces, cm-ethernetip and tshark"]
async fn packets_with_a_priority_tag_are_taken_too() {
    let mut capture = exchange_with_cm_ethernetip(&[Network::MAC]).await;
    // The system takes the tag off before the capture sees it, but only the tagged packets have no checksum.
    assert_eq!(capture.frames("ip.src == 192.0.2.2 && cipio && udp.checksum != 0"), [""; 0]);
}

#[tokio::test]
#[ignore = "needs network namespaces, ethernetip and tshark"]
async fn an_independent_scanner_drives_the_simulated_sensor() {
    let network = Network::enter();
    let (station, mut capture) = (network.station(2), network.capture());
    let adapter = simulated(&station).await;
    let mut python = peer("ethernetip");
    python.args(["ethernetip_scanner.py", &station.address.to_string()]);
    let seen: Value = tokio::task::spawn_blocking(move || stdout(&mut python)).await.unwrap().parse().unwrap();
    let reply = "0020000001000000 0100 0900 545249474745524544".replace(' ', "");
    let expected =
        json!({"udp": "O2I500 (simulated)", "tcp": 322, "wrong_size": 0x0128, "open": 0, "reply": reply, "close": 0});
    assert_eq!((seen, adapter.traffic().closed), (expected, 1));
    capture.assert_well_formed("cipio");
}

#[tokio::test]
#[ignore = "needs network namespaces and tshark"]
async fn discover_asks_only_the_given_addresses() {
    let network = Network::enter();
    let (inside, outside, mut capture) = (network.station(2), network.station(9), network.capture());
    let _adapters = (simulated(&inside).await, simulated(&outside).await);
    let search = || stdout(fieldtap().args(["discover", "--timeout", "2s", "192.0.2.2-3"]));
    let found = tokio::task::spawn_blocking(search).await.unwrap();
    assert!(found.lines().count() == 1 && found.starts_with("192.0.2.2 ") && found.contains("ethernet-ip"), "{found}");
    capture.assert_well_formed("enip");
    assert_eq!(capture.frames("ip.src == 192.0.2.1 && enip && ip.dst != 192.0.2.2"), [""; 0]);
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn a_taken_port_is_named_and_a_pulled_cable_is_survived() {
    let network = Network::enter();
    let station = network.station(2);
    let (_adapter, rival) = (simulated(&station).await, std::net::UdpSocket::bind((Network::ADDRESS, 2222)).unwrap());
    let agent = Agent::start(&section(station.address, &SCANNER.replace("5s", "2s"))).await;
    assert_unreachable(&agent, "another program has UDP port 192.0.2.1:2222").await;
    drop(rival);
    agent.shows(SENSOR, "/status", "online").await;
    station.set_plugged(false);
    assert_unreachable(&agent, "no packet came").await;
    station.set_plugged(true);
    agent.shows(SENSOR, "/status", "online").await;
    assert_eq!(done(&agent, SENSOR, json!({"command": "trigger"})).await["passed"], true);
}
