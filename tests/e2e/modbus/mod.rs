//! The Modbus connector, and the simulated AL1340.

use fieldtap_simulator::{
    DeviceEvent, Mode, Rack, Sensor,
    modbus::{Fault, Layout, Server},
    sensors,
};
use serde_json::{Value, json};

use crate::{
    masters::{Rig, conformance_with_writes, done, failed, start, workbench},
    support::{Agent, at_24_2, peer, stdout, until},
};

const TEMPERATURE: &str = "/signals/temperature/value";

/// With slots of `LENGTH` bytes. `ODD` swaps the bytes, and reads each port by itself.
pub struct Modbus<const LENGTH: usize, const ODD: bool>(pub Server);

pub type Al1340 = Modbus<32, false>;

impl<const LENGTH: usize, const ODD: bool> Rig for Modbus<LENGTH, ODD> {
    const EVENTS: bool = true;

    async fn start(rack: &Rack) -> Self {
        Self(Server::local(rack.clone(), Layout { length: LENGTH, swap: ODD }).await.unwrap())
    }

    fn keys(&self) -> String {
        let access = if ODD { "single-port" } else { "compact" };
        format!("type = 'modbus'\naddress = '{}'\ninterval = '20ms'\naccess = '{access}'", self.0.address())
    }

    async fn set_reachable(&mut self, reachable: bool) {
        self.0.fail(Fault::Drop, if reachable { 0 } else { u64::MAX });
    }
}

conformance_with_writes!(compact, Al1340);
conformance_with_writes!(single_port_swapped, Modbus<4, true>);

async fn polls(master: &Server, count: u64) {
    let so_far = || master.traffic().reads.get(&197).copied().unwrap_or(0);
    let goal = so_far() + count;
    until("polls", async || so_far() >= goal).await;
}

async fn only_true_values(agent: &Agent, signal: &str) {
    let history = agent.history(signal).await;
    assert!(history.iter().all(|(_, value)| *value == 24.2 || value.is_null()), "{history:?}");
}

#[tokio::test]
async fn a_poll_is_one_request_and_only_the_acyclic_channel_is_written() {
    let (_rack, Modbus(master), agent) = workbench::<Al1340>("").await;
    polls(&master, 200).await;
    let traffic = master.traffic();
    let others: u64 = traffic.reads.iter().filter(|(first, _)| **first != 197).map(|(_, count)| count).sum();
    assert!(others < traffic.reads[&197] / 2, "{traffic:?}");
    assert_eq!((traffic.connections, Vec::from_iter(traffic.writes.into_keys())), (1, vec![(500, 22)]));
    assert_eq!(Vec::from_iter(traffic.commands.into_keys()), [1]);
    assert_eq!(agent.shows("press/master", "/signals/sensor_supply/value", true).await["product"], "AL1340");
}

#[tokio::test]
async fn without_the_acyclic_channel_no_register_is_written() {
    let (_rack, Modbus(master), agent) = workbench::<Al1340>("acyclic = false\nallow_writes = true").await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    let (status, message) = failed(&agent, "port1", json!({"command": "read_parameter", "index": 21})).await;
    assert!(status == 501 && message.contains("acyclic = false"), "{message}");
    assert!(master.traffic().writes.is_empty());

    done(&agent, "port3", json!({"command": "configure_port", "mode": "disabled"})).await;
    done(&agent, "port2", json!({"command": "write_output", "hex": "21"})).await;
    done(&agent, "port4", json!({"command": "write_output", "hex": "01"})).await;
    assert_eq!(Vec::from_iter(master.traffic().writes.into_keys()), [(2101, 16), (4100, 1), (9012, 6)]);
}

#[tokio::test]
async fn every_length_and_byte_order_is_followed_and_a_short_slot_is_reported() {
    let rack = Rack::new(4);
    rack.plug(3, Sensor::fixed(sensors::VENDOR_ID, sensors::PRESSURE, &[0x04, 0xD2, 0, 0])).plug(4, at_24_2());
    let (Modbus(master), agent) = start::<Modbus<2, false>>(&rack, "allow_writes = true").await;
    let short = agent.shows("press/port3", "/status", "fault").await;
    assert!(short["reason"].as_str().unwrap().contains("raise the master's process data length"), "{short}");
    assert_eq!(failed(&agent, "port4", json!({"command": "write_output", "hex": "010203"})).await.0, 400);

    for (length, swap) in [2, 4, 8, 16, 32].into_iter().flat_map(|length| [(length, true), (length, false)]) {
        let change = json!({"command": "configure_master", "process_data_length": length, "byte_swap": swap});
        done(&agent, "master", change).await;
        let read = done(&agent, "master", json!({"command": "master_configuration"})).await;
        assert_eq!(read, json!({"process_data_length": length, "byte_swap": swap, "access_rights": "keep"}));
        polls(&master, 3).await;
        agent.shows("press/port4", TEMPERATURE, 24.2).await;
    }
    agent.shows("press/port3", "/signals/pressure/value", 12.34).await;
    agent.events("kind=layout_changed", 10).await;
    only_true_values(&agent, "press/port4/temperature").await;
}

#[tokio::test]
async fn diagnostics_and_events_are_not_repeated_after_an_outage() {
    let (rack, Modbus(master), agent) = workbench::<Al1340>("").await;
    let events = [DeviceEvent { qualifier: 0xF4, code: 0x5000 }, DeviceEvent { qualifier: 0x5C, code: 0xFF21 }];
    rack.change(1, |slot| slot.events.extend(events)).change(2, |slot| slot.short_circuit = true);
    agent.shows("press/port2", "/status", "fault").await;
    let listed = agent.events("kind=iolink_event", 2).await;
    assert_eq!([&listed[0]["severity"], &listed[1]["data"]["source"]], ["error", "master"]);
    assert_eq!(done(&agent, "port2", json!({"command": "port_diagnostics"})).await["short_circuit"], true);

    master.fail(Fault::Drop, u64::MAX);
    agent.shows("press/port1", "/status", "unreachable").await;
    master.heal();
    agent.shows("press/port1", "/status", "online").await;
    rack.change(2, |slot| slot.short_circuit = false);
    let flags = agent.events("kind=diagnostic", 2).await;
    assert_eq!(flags.iter().map(|event| &event["data"]["active"]).collect::<Vec<_>>(), [true, false]);
    assert_eq!(agent.events("kind=iolink_event", 0).await.len(), 2);
}

#[tokio::test]
async fn every_fault_ends_the_values_and_collection_resumes_after_it() {
    let (_rack, Modbus(master), agent) = workbench::<Al1340>("timeout = '1s'").await;
    master.fail(Fault::Garbage, 1);
    until("the count", async || agent.metric("fieldtap_connector_errors_total").await >= Some(1.0)).await;
    for (fault, reason) in [
        (Fault::Silent, "did not answer within 1s"),
        (Fault::Truncate, "was lost"),
        (Fault::Garbage, "not Modbus TCP"),
        (Fault::WrongTransaction, "another request"),
        (Fault::Short, "wrong number of registers"),
        (Fault::Failure, "exception 4"),
    ] {
        agent.shows("press/port1", TEMPERATURE, 24.2).await;
        master.fail(fault, u64::MAX);
        let device = agent.shows("press/port1", "/status", "unreachable").await;
        assert!(device["reason"].as_str().unwrap().contains(reason), "{fault:?}: {device}");
        master.heal();
    }
    only_true_values(&agent, "press/port1/temperature").await;
}

#[tokio::test]
async fn an_unconfirmed_write_has_an_unknown_outcome_and_is_not_repeated() {
    let (_rack, Modbus(master), agent) = workbench::<Al1340>("allow_writes = true").await;
    master.fail(Fault::Unconfirmed, 1);
    assert_eq!(failed(&agent, "port2", json!({"command": "write_output", "hex": "21"})).await.0, 504);
    polls(&master, 5).await;
    assert_eq!(master.traffic().writes[&(2101, 16)], 1);
}

#[tokio::test]
async fn the_fail_safe_takes_over_when_the_agent_has_gone() {
    let (rack, _master, agent) = workbench::<Al1340>("allow_writes = true").await;
    done(&agent, "port2", json!({"command": "set_fail_safe", "iolink": "pattern", "hex": "3001"})).await;
    done(&agent, "port4", json!({"command": "set_fail_safe", "digital": "set"})).await;
    let read = done(&agent, "port2", json!({"command": "fail_safe"})).await;
    assert_eq!(read, json!({"iolink": "pattern", "digital": "reset"}));
    assert_eq!(failed(&agent, "port2", json!({"command": "set_fail_safe", "iolink": "pattern"})).await.0, 400);
    done(&agent, "port2", json!({"command": "write_output", "hex": "10"})).await;
    drop(agent);
    until("the fail-safe", async || rack.slot(4).unwrap().pin4).await;
    assert_eq!(rack.slot(2).unwrap().output.as_ref().unwrap()[..3], [0x30, 0x01, 0]);
}

#[tokio::test]
async fn the_master_is_identified_restarted_and_reset() {
    let (rack, Modbus(master), agent) = workbench::<Al1340>("allow_writes = true").await;
    let texts = done(&agent, "master", json!({"command": "device_identification"})).await;
    assert_eq!([&texts["product_code"], &texts["application_name"]], ["1340", "MODBUS IO-Link Master"]);
    assert_eq!(failed(&agent, "port1", json!({"command": "reboot"})).await.0, 400);
    done(&agent, "master", json!({"command": "reboot"})).await;
    until("a new connection", async || master.traffic().connections > 1).await;
    done(&agent, "master", json!({"command": "factory_reset"})).await;
    agent.shows("press/port4", "/status", "offline").await;
    assert_eq!(rack.slot(4).unwrap().mode, Mode::IoLink);
    let commands = master.traffic().commands;
    assert_eq!((commands[&0x40], commands[&0x50]), (1, 1));
    only_true_values(&agent, "press/port1/temperature").await;
}

#[tokio::test]
#[ignore = "needs pymodbus"]
async fn pymodbus_sees_the_register_map_of_the_manual() {
    let rack = Rack::new(4);
    rack.plug(1, sensors::lamp(1)).plug(3, sensors::lamp(2));
    rack.plug(
        2,
        Sensor::fixed(310, 0x12_3456, &[3, 0xC9, 1]).with_event(DeviceEvent { qualifier: 0xE4, code: 0x4210 }),
    );
    rack.change(2, |slot| slot.pin2 = true).change(4, |slot| slot.mode = Mode::DigitalOutput);
    let master = Server::local(rack, Layout { length: 4, swap: false }).await.unwrap();
    let port = master.address().port().to_string();
    let seen = tokio::task::spawn_blocking(move || stdout(peer("pymodbus").args(["al1340.py", &port]))).await.unwrap();
    let compact = [0x0200, 3, 0x0808, 0, 0, 0x03C9, 0x0100, 0, 0, 0, 0];
    let expected = json!({
        "configuration": [0x0301, 0, 0x0300, 0, 0, 0, 0, 0],
        "diagnostics": [1, 310, 0x12, 0x3456, 0xE4, 0x4210],
        "compact": compact,
        "input_registers": compact,
        "single": [0x0100, 1, 0x03C9, 0x0100],
        "beyond": 2,
        "coils": 1,
        "too_long": 2,
        "code": "1340",
        "outputs": [0, 0x0102, 0x0304, 0x0506, 0x0708, 0, 0, 0, 0],
        "read_write": [8],
        "response": [2, 18, 0, 0x0142, 0, 3, 0x5349, 0x4D00, 0],
    });
    assert_eq!(seen.parse::<Value>().unwrap(), expected);
}
