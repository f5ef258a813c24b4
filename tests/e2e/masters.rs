//! The conformance suite for masters: whatever the interface, a rack looks the same through the agent.

use fieldtap_simulator::{Mode, Rack, Sensor, sensors};
use serde_json::{Value, json};

use crate::support::{Agent, at_24_2, until};

/// A simulated master that serves a rack over one interface.
pub trait Rig: Sized {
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
