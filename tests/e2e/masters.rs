//! The conformance suite for masters: whatever the interface, a rack looks the same through the agent.

use fieldtap_simulator::{DeviceEvent, Mode, Rack, Sensor, sensors};
use serde_json::{Value, json};

use crate::support::{Agent, at_24_2, until};

/// A simulated master that serves a rack over one interface.
pub trait Rig: Sized {
    /// Whether the interface reaches the ports' data storage.
    const DATA_STORAGE: bool = false;
    /// Whether the interface tells of IO-Link events.
    const EVENTS: bool = false;

    async fn start(rack: &Rack) -> Self;
    /// The keys of the connector `press`.
    fn keys(&self) -> String;
    /// Cuts the link to the master, or mends it.
    async fn set_reachable(&mut self, reachable: bool);
}

macro_rules! conformance {
    ($name:ident, $rig:ty) => {
        mod $name {
            use super::*;

            $crate::masters::conformance!(@tests $rig,
                devices_in_every_mode_are_found_and_decoded,
                unplugged_swapped_and_unreachable_are_told_apart,
                bad_process_data_gives_no_number_and_says_why,
                the_unit_is_read_from_the_device_or_said_to_be_assumed
            );
        }
    };
    (@tests $rig:ty, $($test:ident),*) => {$(
        #[tokio::test]
        async fn $test() {
            $crate::masters::$test::<$rig>().await;
        }
    )*};
}
pub(crate) use conformance;

/// The whole suite, for a master whose rack shows what was written. Attributes go on each test.
macro_rules! conformance_with_writes {
    ($(#[$attribute:meta])* $name:ident, $rig:ty) => {
        mod $name {
            use super::*;

            $crate::masters::conformance_with_writes!(@tests [$(#[$attribute])*] $rig,
                devices_in_every_mode_are_found_and_decoded
                unplugged_swapped_and_unreachable_are_told_apart
                bad_process_data_gives_no_number_and_says_why
                the_unit_is_read_from_the_device_or_said_to_be_assumed
                parameters_and_outputs_are_written_to_their_port_alone
                ports_are_configured_and_their_data_storage_is_cloned
                nothing_is_written_without_allow_writes
                events_come_once_where_the_interface_has_them
            );
        }
    };
    (@tests [$(#[$attribute:meta])*] $rig:ty, $test:ident $($rest:ident)*) => {
        #[tokio::test]
        $(#[$attribute])*
        async fn $test() {
            $crate::masters::$test::<$rig>().await;
        }
        $crate::masters::conformance_with_writes!(@tests [$(#[$attribute])*] $rig, $($rest)*);
    };
    (@tests $attributes:tt $rig:ty,) => {};
}
pub(crate) use conformance_with_writes;

const TEMPERATURE: &str = "/signals/temperature/value";

/// `more` has further keys of the connector, and further sections.
pub async fn start<R: Rig>(rack: &Rack, more: &str) -> (R, Agent) {
    let rig = R::start(rack).await;
    let agent = Agent::start(&format!("[connectors.press]\n{}\n{more}", rig.keys())).await;
    (rig, agent)
}

pub async fn devices_in_every_mode_are_found_and_decoded<R: Rig>() {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2()).change(1, |slot| slot.pin2 = true);
    rack.change(2, |slot| (slot.mode, slot.pin4) = (Mode::DigitalInput, true));
    rack.change(3, |slot| slot.mode = Mode::DigitalOutput);
    let (_rig, agent) = start::<R>(&rack, "").await;

    let sensor = agent.shows("press/port1", TEMPERATURE, 24.2).await;
    let identity = ["status", "vendor_id", "device_id", "product", "serial"].map(|key| sensor[key].clone());
    assert_eq!(json!(identity), json!(["online", 65535, 9001, "SIM-T", "9001-0001"]));
    assert_eq!(sensor["signals"]["temperature"]["unit"], "°C");
    agent.shows("press/port1", "/signals/pin2/value", true).await;
    agent.shows("press/port2", "/signals/pin4/value", true).await;
    agent.shows("press/port3", "/signals/pin4/value", false).await;
    agent.shows("press/port4", "/status", "offline").await;
    agent.shows("press/master", "/status", "online").await;

    let read = async |index| agent.command("press/port1", json!({"command": "read_parameter", "index": index})).await;
    assert_eq!(read(18).await.1["hex"], "53494D2D54");
    let (status, refusal) = read(4711).await;
    assert_eq!((status, &refusal["error"]["iolink_error"]), (422, &json!(0x8011)));
}

pub async fn unplugged_swapped_and_unreachable_are_told_apart<R: Rig>() {
    let rack = Rack::new(4);
    let (mut rig, agent) = start::<R>(&rack, "").await;
    agent.shows("press/port1", "/status", "offline").await;
    rack.plug(1, at_24_2());
    agent.shows("press/port1", TEMPERATURE, 24.2).await;

    rack.unplug(1);
    assert_eq!(agent.shows("press/port1", "/status", "offline").await.pointer(TEMPERATURE), Some(&Value::Null));
    assert!(!agent.text("/metrics").await.contains(r#"device="port1",signal="#));

    rack.plug(1, Sensor::fixed(sensors::VENDOR_ID, sensors::PRESSURE, &[0x04, 0xD2, 0, 0]));
    let swapped = agent.shows("press/port1", "/signals/pressure/value", 12.34).await;
    assert_eq!(swapped.pointer(TEMPERATURE), None);

    rig.set_reachable(false).await;
    agent.shows("press/port1", "/signals/pressure/quality", "unreachable").await;
    agent.shows("press/port1", "/status", "unreachable").await;
    rig.set_reachable(true).await;
    agent.shows("press/port1", "/signals/pressure/value", 12.34).await;

    let ends = agent.events("device=port1&kind=disconnected", 2).await;
    assert_eq!([&ends[0]["data"]["status"], &ends[1]["data"]["status"]], ["offline", "unreachable"]);
    assert!(agent.history("press/port1/temperature").await.iter().all(|(_, value)| *value == 24.2 || value.is_null()));
}

pub async fn bad_process_data_gives_no_number_and_says_why<R: Rig>() {
    let rack = Rack::new(4);
    rack.plug(1, sensors::thermometer_with(1, |_| 8184));
    rack.plug(2, Sensor::new(fieldtap_simulator::Device::identity(&at_24_2()), |_, _| None));
    rack.plug(3, Sensor::fixed(sensors::VENDOR_ID, 4711, &[0xAB, 0xCD]));
    let (_rig, agent) = start::<R>(&rack, "").await;

    agent.shows("press/port1", "/signals/temperature/quality", "OL").await;
    agent.shows("press/port1", "/signals/out1/value", true).await;
    agent.shows("press/port2", "/signals/temperature/quality", "invalid").await;
    until("hex", async || agent.history("press/port3/pdin").await.len() > 3).await;
    assert!(agent.history("press/port3/pdin").await[0].1.as_str().unwrap().starts_with("ABCD"));
    assert_eq!(agent.process.output().matches("no usable IODD for vendor 65535 and device 4711").count(), 1);
}

pub async fn the_unit_is_read_from_the_device_or_said_to_be_assumed<R: Rig>() {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2().with_parameter(64, &[1]));
    rack.plug(2, Sensor::fixed(sensors::VENDOR_ID, sensors::THERMOMETER, &[0x03, 0xC9]));
    let (_rig, agent) = start::<R>(&rack, "").await;

    let read = agent.shows("press/port1", TEMPERATURE, 75.56).await;
    assert_eq!((&read["signals"]["temperature"]["unit"], &read["notes"]), (&json!("°F"), &json!([])));
    let assumed = agent.shows("press/port2", TEMPERATURE, 24.2).await;
    assert!(assumed["notes"][0].as_str().unwrap().contains("default of 0 is assumed"));
    until("history", async || !agent.history("press/port1/temperature").await.is_empty()).await;
    assert_eq!(agent.history("press/port1/temperature").await[0].1, 75.56);
}

/// The answer to a command that must succeed.
pub async fn done(agent: &Agent, device: &str, command: Value) -> Value {
    let (status, answer) = agent.command(&format!("press/{device}"), command.clone()).await;
    assert_eq!(status, 200, "{command}: {answer}");
    answer
}

/// The HTTP status and the message of a command that must fail.
pub async fn failed(agent: &Agent, device: &str, command: Value) -> (u16, String) {
    let (status, answer) = agent.command(&format!("press/{device}"), command.clone()).await;
    (status, answer["error"]["message"].as_str().unwrap_or_else(|| panic!("{command}: {answer}")).to_owned())
}

fn parameter(rack: &Rack, port: u8, index: u16) -> Vec<u8> {
    rack.slot(port).unwrap().device.as_mut().unwrap().read(index, 0).unwrap()
}

/// A thermometer, two lamps and a digital output.
pub async fn workbench<R: Rig>(more: &str) -> (Rack, R, Agent) {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2()).plug(2, sensors::lamp(1)).plug(3, sensors::lamp(2));
    rack.change(4, |slot| slot.mode = Mode::DigitalOutput);
    let (rig, agent) = start::<R>(&rack, more).await;
    for port in 1..=4 {
        agent.shows(&format!("press/port{port}"), "/status", "online").await;
    }
    (rack, rig, agent)
}

pub async fn parameters_and_outputs_are_written_to_their_port_alone<R: Rig>() {
    let (rack, _rig, agent) = workbench::<R>("allow_writes = true").await;
    done(&agent, "port1", json!({"command": "write_parameter", "index": 24, "hex": "4F696C"})).await;
    assert_eq!((parameter(&rack, 1, 24), parameter(&rack, 2, 24)), (b"Oil".into(), b"***".into()));
    done(&agent, "port2", json!({"command": "write_parameter", "name": "Brightness", "value": 55})).await;
    assert_eq!((parameter(&rack, 2, 64), parameter(&rack, 3, 64)), (vec![55], vec![80]));
    assert_eq!(done(&agent, "port2", json!({"command": "read_parameter", "name": "Brightness"})).await["value"], 55);
    let (status, refusal) =
        agent.command("press/port1", json!({"command": "write_parameter", "index": 21, "hex": "00"})).await;
    assert_eq!((status, &refusal["error"]["iolink_error"]), (422, &json!(0x8023)));

    done(&agent, "port2", json!({"command": "write_output", "hex": "21"})).await;
    agent.shows("press/port2", "/signals/lit/value", true).await;
    assert_eq!(done(&agent, "port2", json!({"command": "read_output"})).await["hex"], "21");
    done(&agent, "port4", json!({"command": "write_output", "hex": "01"})).await;
    agent.shows("press/port4", "/signals/pin4/value", true).await;
    assert_eq!(done(&agent, "port4", json!({"command": "read_output"})).await["hex"], "01");
    assert_eq!(rack.slot(3).unwrap().output, None);

    rack.unplug(3);
    agent.shows("press/port3", "/status", "offline").await;
    assert_eq!(failed(&agent, "port3", json!({"command": "write_output", "hex": "21"})).await.0, 503);
}

pub async fn ports_are_configured_and_their_data_storage_is_cloned<R: Rig>() {
    let (rack, _rig, agent) = workbench::<R>("allow_writes = true").await;
    done(&agent, "port3", json!({"command": "configure_port", "mode": "di"})).await;
    agent.shows("press/port3", "/signals/pin4/value", false).await;
    let modes = [1, 2, 3, 4].map(|port| rack.slot(port).unwrap().mode);
    assert_eq!(modes, [Mode::IoLink, Mode::IoLink, Mode::DigitalInput, Mode::DigitalOutput]);

    let mut change = json!({"validation": "restore", "vendor_id": 310, "device_id": 0x12_3456, "cycle_time_us": 8000});
    let expected = change.as_object().unwrap().clone();
    change["command"] = json!("configure_port");
    done(&agent, "port1", change).await;
    let read = done(&agent, "port1", json!({"command": "port_configuration"})).await;
    assert!(expected.iter().all(|(key, value)| read[key] == *value) && read["mode"] == "iolink", "{read}");
    assert!(agent.shows("press/port1", "/status", "fault").await["reason"].as_str().unwrap().contains("validation"));
    done(&agent, "port1", json!({"command": "configure_port", "validation": "none"})).await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;

    if !R::DATA_STORAGE {
        return assert_eq!(failed(&agent, "port1", json!({"command": "backup_data_storage"})).await.0, 501);
    }
    let stored: Vec<u8> = (0..550).map(|at| (at % 251) as u8).collect();
    rack.change(1, |slot| slot.data_storage = stored.clone());
    let backup = done(&agent, "port1", json!({"command": "backup_data_storage"})).await;
    done(&agent, "port2", json!({"command": "restore_data_storage", "hex": backup["hex"]})).await;
    assert_eq!(rack.slot(2).unwrap().data_storage, stored);
}

pub async fn nothing_is_written_without_allow_writes<R: Rig>() {
    let (rack, _rig, agent) = workbench::<R>("").await;
    for (device, command) in [
        ("port2", json!({"command": "write_parameter", "index": 64, "hex": "01"})),
        ("port2", json!({"command": "write_output", "hex": "21"})),
        ("port2", json!({"command": "configure_port", "mode": "di"})),
        ("port2", json!({"command": "restore_data_storage", "hex": "01"})),
        ("master", json!({"command": "factory_reset"})),
    ] {
        assert_eq!(failed(&agent, device, command).await.0, 403);
    }
    assert_eq!(parameter(&rack, 2, 64), [80]);
    let slot = rack.slot(2).unwrap();
    assert_eq!((slot.mode, &slot.output, slot.data_storage.len()), (Mode::IoLink, &None, 0));
}

pub async fn events_come_once_where_the_interface_has_them<R: Rig>() {
    let (rack, _rig, agent) = workbench::<R>("").await;
    let steps = [(0xE4, "appears"), (0xA4, "disappears"), (0xE4, "appears")];
    for (count, (qualifier, _)) in steps.iter().enumerate() {
        rack.change(1, |slot| slot.events.push_back(DeviceEvent { qualifier: *qualifier, code: 0x4210 }));
        agent.events("kind=iolink_event", if R::EVENTS { count + 1 } else { 0 }).await;
    }
    let readings = agent.history("press/port1/temperature").await.len();
    until("more readings", async || agent.history("press/port1/temperature").await.len() > readings + 1).await;
    let events = agent.events("kind=iolink_event", 0).await;
    let seen: Vec<_> = events.iter().map(|e| json!([e["device"], e["data"]["code"], e["data"]["mode"]])).collect();
    let expected = steps.iter().filter(|_| R::EVENTS).map(|(_, mode)| json!(["port1", "0x4210", mode]));
    assert_eq!(seen, expected.collect::<Vec<_>>());
}
