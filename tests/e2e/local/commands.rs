//! The services of the SMI, through the gateway.

use fieldtap_simulator::{DeviceEvent, Rack, Sensor, sensors};
use serde_json::{Value, json};

use super::Wired;
use crate::{
    masters::{Rig, start},
    support::{Agent, at_24_2, until},
};

const WRITES: &str = "allow_writes = true\n";
const BACKED_UP: &str = "ports.1.validation = 'backup_restore'\nports.1.vendor_id = 65535\nports.1.device_id = 9001\n";

async fn done(agent: &Agent, command: Value) -> Value {
    let (status, answer) = agent.command("press/port1", command.clone()).await;
    assert_eq!(status, 200, "{command}: {answer}");
    answer
}

fn rack_with(device: Sensor) -> Rack {
    let rack = Rack::new(1);
    rack.plug(1, device);
    rack
}

fn parameter(rack: &Rack, index: u16) -> Vec<u8> {
    rack.slot(1).unwrap().device.as_mut().unwrap().read(index, 0).unwrap()
}

#[tokio::test]
async fn outputs_become_invalid_on_release_at_the_end_of_a_lease_and_when_the_agent_stops() {
    let rack = rack_with(sensors::lamp(1));
    let (_rig, mut agent) = start::<Wired>(&rack, WRITES).await;
    agent.shows("press/port1", "/status", "online").await;
    let output = || rack.slot(1).unwrap().output.clone();
    let write = json!({"command": "write_output", "hex": "10"});
    assert_eq!(output(), None);
    assert_eq!(agent.command("press/port1", json!({"command": "write_output", "hex": "1000"})).await.0, 400);

    done(&agent, write.clone()).await;
    assert_eq!(output(), Some(vec![0x10]));
    assert_eq!(done(&agent, json!({"command": "read_output"})).await["hex"], "10");
    assert_eq!(done(&agent, json!({"command": "release_output"})).await["invalidated"], true);
    assert_eq!(output(), None);

    done(&agent, json!({"command": "write_output", "hex": "10", "lease": "200ms"})).await;
    until("the lease to end", async || output().is_none()).await;

    until("the gateway to let go", async || agent.command("press/port1", write.clone()).await.0 == 200).await;
    assert_eq!(output(), Some(vec![0x10]));
    assert!(agent.process.end("TERM").await.success());
    assert_eq!(output(), None);
}

#[tokio::test]
async fn a_backup_outlasts_the_agent_and_a_sensor_replaced_meanwhile_gets_it_only_with_allow_writes() {
    let rack = rack_with(at_24_2());
    let (rig, mut agent) = start::<Wired>(&rack, &format!("{WRITES}{BACKED_UP}")).await;
    agent.shows("press/port1", "/status", "online").await;
    let first = done(&agent, json!({"command": "backup_data_storage"})).await["hex"].clone();
    let block = json!([{"index": 65, "hex": "0123"}, {"index": 24, "hex": "4F494C"}]);
    done(&agent, json!({"command": "write_parameters", "block": true, "parameters": block})).await;
    let backup = async || done(&agent, json!({"command": "backup_data_storage"})).await["hex"].clone();
    until("the upload", async || backup().await.as_str().unwrap().ends_with("004100020123")).await;

    let config = |writes: &str| format!("[connectors.press]\n{}\n{writes}{BACKED_UP}", rig.keys());
    agent.reload(&config("")).await;
    agent.process.end("TERM").await;
    rack.plug(1, sensors::thermometer(2));
    agent.restart().await;
    assert!(agent.shows("press/port1", "/status", "fault").await.to_string().contains("allow_writes"));
    assert_eq!(parameter(&rack, 24), b"***");

    agent.reload(&config(WRITES)).await;
    agent.shows("press/port1", "/status", "online").await;
    assert_eq!((parameter(&rack, 24), parameter(&rack, 65)), (b"OIL".to_vec(), vec![1, 0x23]));

    done(&agent, json!({"command": "restore_data_storage", "hex": first})).await;
    until("the older backup", async || parameter(&rack, 24) == b"***").await;
    let foreign = json!({"command": "restore_data_storage", "hex": "000000010136000002C20000"});
    assert_eq!(agent.command("press/port1", foreign).await.1["error"]["iolink_error"], 0x4039);
}

#[tokio::test]
async fn a_commands_settings_outlast_a_restart_until_the_config_changes() {
    let rack = rack_with(at_24_2());
    let (rig, mut agent) = start::<Wired>(&rack, WRITES).await;
    agent.shows("press/port1", "/status", "online").await;
    let wrong = json!({"command": "configure_port", "validation": "compatible_v11", "vendor_id": 310, "device_id": 1});
    done(&agent, wrong).await;
    agent.shows("press/port1", "/status", "fault").await;
    assert_eq!(done(&agent, json!({"command": "port_status"})).await["pending_events"], json!([0x1802]));

    agent.process.end("KILL").await;
    agent.restart().await;
    assert!(agent.shows("press/port1", "/status", "fault").await.to_string().contains("expects 310"));
    agent.reload(&format!("[connectors.press]\n{}\nports.1.cycle_time = '10ms'", rig.keys())).await;
    agent.shows("press/port1", "/status", "online").await;
    let status = done(&agent, json!({"command": "port_status"})).await;
    assert_eq!(json!([status["cycle_time_us"], status["input_length"], status["revision"]]), json!([10_000, 2, "1.1"]));
}

#[tokio::test]
async fn power_pin_2_and_the_switching_modes_reach_their_pins() {
    let rack = rack_with(at_24_2().with_event(DeviceEvent { qualifier: 0xE4, code: 0x4210 }));
    let rig = Wired::start(&rack).await;
    let (power, pin2) = (rig.file("power", 1), rig.file("pin2", 1));
    std::fs::write(&power, "0").unwrap();
    let agent =
        Agent::start(&format!("[connectors.press]\n{}{WRITES}ports.1.power_gpio = {power:?}", rig.keys())).await;
    let level = |file| std::fs::read(file).unwrap()[0] == b'1';
    agent.shows("press/port1", "/status", "online").await;
    let event = &agent.events("kind=iolink_event", 1).await[0]["data"];
    assert_eq!(json!([event["code"], event["mode"], event["source"]]), json!(["0x4210", "appears", "device"]));

    for (on, status) in [(false, "offline"), (true, "online")] {
        done(&agent, json!({"command": "port_power", "on": on})).await;
        assert_eq!(level(&power), on);
        agent.shows("press/port1", "/status", status).await;
    }
    assert_eq!(agent.command("press/port1", json!({"command": "write_pin2", "on": true})).await.0, 400);
    done(&agent, json!({"command": "configure_port", "mode": "do", "pin2": "do"})).await;
    done(&agent, json!({"command": "write_pin2", "on": true})).await;
    assert!(level(&pin2) && done(&agent, json!({"command": "read_pin2_output"})).await["on"] == true);
    agent.shows("press/port1", "/signals/pin4/value", false).await;
    done(&agent, json!({"command": "write_output", "hex": "01"})).await;
    agent.shows("press/port1", "/signals/pin4/value", true).await;
    done(&agent, json!({"command": "release_output"})).await;
    until("pin 2 to fall", async || !level(&pin2)).await;
    agent.shows("press/port1", "/signals/pin4/value", false).await;
}

#[tokio::test]
async fn a_switch_that_closes_for_one_cycle_is_recorded_whatever_the_interval() {
    let mut cycle = 0u16;
    let identity = fieldtap_simulator::Device::identity(&at_24_2());
    let device = Sensor::new(identity, move |_, _| {
        cycle = (cycle + 1) % 1000;
        Some((cycle << 2 | u16::from(cycle == 50)).to_be_bytes().to_vec())
    });
    let rig = Wired::start(&rack_with(device.with_parameter(64, &[0]))).await;
    let agent = Agent::start(&format!("[connectors.press]\n{}", rig.keys().replace("'20ms'", "'1h'"))).await;
    until("the pulse", async || agent.history("press/port1/out1").await.len() >= 3).await;
    let values = async |signal| agent.history(signal).await.into_iter().map(|point| point.1).collect::<Vec<_>>();
    assert_eq!(values("press/port1/out1").await[..3], [false, true, false]);
    assert_eq!(values("press/port1/temperature").await[1..3], [5.0, 5.1]);
}
