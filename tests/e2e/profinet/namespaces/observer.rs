//! An observer beside a PLC, for which a second agent stands in.

use fieldtap_simulator::{DeviceEvent, Mode, Rack, sensors};
use serde_json::json;

use super::{Al1301, controller::reason};
use crate::{
    masters::{done, failed, start},
    support::{
        Agent, at_24_2,
        namespaces::{INTERFACE, Network},
        until,
    },
};

async fn beside_a_plc() -> (Rack, Al1301, Agent) {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2()).plug(2, at_24_2()).plug(3, sensors::lamp(1));
    rack.change(4, |slot| (slot.mode, slot.pin4) = (Mode::DigitalInput, true));
    let validated = "ports.1 = { validation = 'compatible_v11', vendor_id = 65535, device_id = 9001 }";
    let (rig, plc) = start::<Al1301>(&rack, &format!("allow_writes = true\n{validated}")).await;
    for port in 1..=4 {
        plc.shows(&format!("press/port{port}"), "/status", "online").await;
    }
    (rack, rig, plc)
}

#[tokio::test]
#[ignore = "needs network namespaces and tshark"]
async fn an_observer_reads_inputs_and_diagnoses_and_sends_nothing_but_implicit_reads() {
    let (rack, rig, plc) = beside_a_plc().await;
    done(&plc, "port3", json!({"command": "write_output", "hex": "21"})).await;
    let keys = "address = '192.0.2.010'\nallow_writes = true\nports.2 = { vendor_id = 65535, device_id = 9001 }";
    let agent = Agent::start(&format!("[connectors.press]\n{}{keys}", rig.common_keys())).await;
    for port in ["press/port1", "press/port2"] {
        agent.shows(port, "/signals/temperature/value", 24.2).await;
    }
    agent.shows("press/port3", "/signals/pdin/value", format!("01{}", "00".repeat(31))).await;
    agent.shows("press/port4", "/signals/pin4/value", true).await;
    agent.shows("press/master", "/serial", "SIM-10").await;
    assert!(done(&agent, "port3", json!({"command": "read_output"})).await["hex"].as_str().unwrap().starts_with("21"));
    assert_eq!(done(&agent, "port1", json!({"command": "port_configuration"})).await["validation"], "compatible_v11");
    for (count, qualifier) in [(1, 0xE4), (2, 0xA4)] {
        rack.change(1, |slot| slot.events.push_back(DeviceEvent { qualifier, code: 0x4210 }));
        assert_eq!(agent.events("kind=iolink_event", count).await.len(), count);
    }
    assert_eq!(rig.server.traffic().connections, 1);

    drop(plc);
    agent.shows("press/port1", "/signals/temperature/quality", "invalid").await;
    let mut capture = rig.network.capture();
    done(&agent, "master", json!({"command": "read_identification"})).await;
    for (device, command) in [
        ("port1", json!({"command": "read_parameter", "index": 18})),
        ("port3", json!({"command": "write_output", "hex": "00"})),
        ("port3", json!({"command": "configure_port", "mode": "di"})),
        ("master", json!({"command": "write_record", "index": 1, "hex": "00"})),
        ("master", json!({"command": "write_identification", "function": "x"})),
    ] {
        assert_eq!(
            failed(&agent, device, command).await,
            (501, "an observer only reads; this needs mode = \"controller\"".into())
        );
    }
    capture.assert_well_formed("pn_io.opnum == 5");
    assert_eq!(
        capture.frames(&format!("eth.src == {} && (pn_rt || udp) && !(pn_io.opnum == 5)", Network::MAC)),
        [""; 0]
    );
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn an_observer_follows_the_plcs_modules_does_not_rename_its_device_and_says_what_is_not_served() {
    let (_rack, rig, plc) = beside_a_plc().await;
    let found = format!("interface = '{INTERFACE}'\nstation = 'press'\nallow_writes = true");
    let config =
        format!("[connectors.press]\n{}{found}\n[connectors.bare]\ntype = 'profinet'\n{found}", rig.common_keys());
    let mut agent = Agent::start(&config).await;
    agent.shows("bare/sensor", "/signals/slot1_5_inputs/value", "01").await;
    agent.shows("press/port4", "/signals/pin4/value", true).await;
    let rename = json!({"command": "set_name", "name": "oven"});
    assert_eq!(failed(&agent, "master", rename).await, (409, "another controller owns this device".into()));

    done(&plc, "port4", json!({"command": "configure_port", "mode": "disabled"})).await;
    reason(&agent, "port4", "the port is disabled").await;
    until("the PLC", async || rig.server.traffic().is_running).await;

    agent.process.end("TERM").await;
    rig.server.change(|quirks| quirks.hides_inputs = true);
    agent.restart().await;
    assert_eq!(reason(&agent, "port1", "does not serve the inputs of slot 1.2 to an observer").await, "fault");
    assert_eq!(reason(&agent, "sensor", "serves no inputs to an observer").await, "fault");
    rig.server.change(|quirks| quirks.hides_inputs = false);
    agent.shows("press/port1", "/signals/temperature/value", 24.2).await;
}
