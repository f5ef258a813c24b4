//! The controller of a simulated AL1301.

use fieldtap_simulator::{
    DeviceEvent, Mode, Rack,
    profinet::{Noise, Server, al1301_gsdml},
};
use serde_json::{Value, json};

use super::Al1301;
use crate::{
    masters::{Rig, done, failed, start, workbench},
    support::{Agent, at_24_2, eventually, fieldtap, file, namespaces::INTERFACE, until},
};

const TEMPERATURE: &str = "/signals/temperature/value";

pub async fn reason(agent: &Agent, device: &str, words: &str) -> Value {
    let fits =
        |it: &Value| it["device"] == device && it["reason"].as_str().is_some_and(|reason| reason.contains(words));
    eventually(words, async || agent.devices().await.into_iter().find(fits)).await["status"].clone()
}

#[tokio::test]
#[ignore = "needs network namespaces and tshark"]
async fn a_whole_connection_is_well_formed_and_is_released_at_the_end() {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2());
    let rig = Al1301::start(&rack).await;
    let mut capture = rig.network.capture();
    let more = "allow_writes = true\nports.2.module = 'IO-Link 2I + PQI'\nports.3.mode = 'disabled'";
    let mut agent = Agent::start(&format!("[connectors.press]\n{}\n{more}", rig.keys())).await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    let master = agent.shows("press/master", "/product", "AL1301").await;
    assert_eq!([&master["serial"], &master["firmware"]], ["SIM-10", "V1.2.3"]);
    assert_eq!(rig.server.traffic().written_records[..5], [(2, 0xB100), (2, 300), (3, 0xB100), (5, 0xB100), (5, 300)]);

    done(&agent, "master", json!({"command": "write_identification", "location": "Hall 2", "date": "2026-03-02"}))
        .await;
    done(&agent, "master", json!({"command": "write_identification", "function": "Press"})).await;
    let read = done(&agent, "master", json!({"command": "read_identification"})).await;
    assert_eq!(
        ["function", "location", "date", "descriptor"].map(|key| &read[key]),
        ["Press", "Hall 2", "2026-03-02", ""]
    );
    assert_eq!(
        done(&agent, "master", json!({"command": "read_identification", "slot": 1})).await["profile_id"],
        0x4E01
    );
    assert_eq!(failed(&agent, "master", json!({"command": "write_identification", "function": "Öl"})).await.0, 400);
    let long: String = (0..3500).map(|at| format!("{:02X}", at % 251)).collect();
    done(&agent, "master", json!({"command": "write_record", "index": 1, "hex": long})).await;
    assert_eq!(done(&agent, "master", json!({"command": "read_record", "index": 1})).await["hex"], long);
    let (status, refusal) = failed(&agent, "port1", json!({"command": "read_record", "index": 2})).await;
    assert!(status == 422 && refusal.contains("does not serve this record"), "{refusal}");
    done(&agent, "master", json!({"command": "flash"})).await;

    rig.server.set_plugged(1, 2, false);
    agent.shows("press/port1", "/status", "offline").await;
    rig.server.set_plugged(1, 2, true);
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    until("acknowledgements", async || rig.server.traffic().acknowledged_alarms == 2).await;
    let alarms = agent.events("kind=profinet_alarm", 2).await;
    assert_eq!([&alarms[0]["data"]["type"], &alarms[1]["data"]["type"]], ["pull", "plug"]);

    assert!(agent.process.end("TERM").await.success());
    let traffic = rig.server.traffic();
    assert_eq!([traffic.connections, traffic.releases, traffic.flashes, traffic.watchdog_trips], [1, 1, 1, 0]);
    capture.assert_well_formed("pn_io.opnum == 3");
    assert_eq!(capture.frames("pn_io.opnum == 0 && pn_io.api == 0x4e01 && pn_io.number_of_apis == 2").len(), 1);
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn foreign_repeated_short_and_late_frames_are_dropped_and_counted() {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2());
    let (rig, agent) = start::<Al1301>(&rack, "").await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    let kinds =
        [(Noise::Foreign, "foreign"), (Noise::Repeated, "repeated"), (Noise::Short, "short"), (Noise::Late, "late")];
    for (count, (noise, name)) in (1..).zip(kinds) {
        rig.server.change(|quirks| (quirks.noise, quirks.untagged) = (vec![noise; count], count % 2 == 0));
        agent.shows("press/master", &format!("/signals/{name}_frames/value"), count).await;
    }
    assert!(agent.history("press/port1/temperature").await.iter().all(|(_, value)| *value == 24.2));
    assert_eq!((rig.server.traffic().connections, agent.events("kind=disconnected", 0).await.len()), (1, 0));
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn the_masters_codes_and_the_devices_events_are_told_apart() {
    let (rack, _rig, agent) = workbench::<Al1301>("").await;
    rack.change(2, |slot| slot.short_circuit = true);
    assert_eq!(reason(&agent, "port2", "short circuit").await, "fault");
    let pending = done(&agent, "master", json!({"command": "read_diagnosis"})).await;
    assert_eq!(pending["diagnoses"][0]["extended_type"], "0x001E");
    rack.change(2, |slot| slot.short_circuit = false);
    agent.shows("press/port2", "/status", "online").await;
    let events = [(0x5C, 0x32), (0x54, 0x8CA1)].map(|(qualifier, code)| DeviceEvent { qualifier, code });
    rack.change(1, |slot| slot.events.extend(events));

    let event = &agent.events("kind=iolink_event", 1).await[0]["data"];
    assert_eq!([&event["code"], &event["mode"], &event["source"]], ["0x8CA1", "single", "device"]);
    let all = agent.events("kind=diagnostic", 3).await;
    let seen: Value =
        all.iter().map(|it| json!([it["device"], it["data"]["name"], it["data"]["active"], it["severity"]])).collect();
    let expected = json!([
        ["port2", "short_circuit", true, "error"],
        ["port2", "short_circuit", false, "info"],
        ["port1", "data_storage_restored", null, "info"],
    ]);
    assert_eq!(seen, expected);
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn outputs_end_with_their_owner_or_device_and_changed_settings_outlast_the_agent() {
    let (rack, rig, mut agent) = workbench::<Al1301>("allow_writes = true").await;
    let output = |port| rack.slot(port).unwrap().output.as_ref().map(|data| data[0]);
    done(&agent, "port2", json!({"command": "set_fail_safe", "iolink": "pattern", "hex": "13"})).await;
    for port in ["port2", "port3"] {
        done(&agent, port, json!({"command": "write_output", "hex": "21"})).await;
    }
    until("the outputs", async || [output(2), output(3)] == [Some(0x21); 2]).await;
    let (status, refusal) = failed(&agent, "port4", json!({"command": "configure_port", "mode": "di"})).await;
    assert!(status == 409 && refusal.contains("release them first"), "{refusal}");

    rack.unplug(3);
    agent.shows("press/port3", "/status", "offline").await;
    let status = json!({"command": "port_status"});
    until("invalid outputs", async || done(&agent, "port3", status.clone()).await["outputs_valid"] == false).await;
    assert_eq!(done(&agent, "port2", status).await["outputs_valid"], true);
    assert_eq!(done(&agent, "port2", json!({"command": "release_output"})).await["invalidated"], true);
    until("the fail-safe", async || output(2) == Some(0x13)).await;
    done(&agent, "port4", json!({"command": "configure_port", "mode": "disabled"})).await;
    reason(&agent, "port4", "the port is disabled").await;

    agent.process.end("KILL").await;
    until("the device's watchdog", async || rig.server.traffic().watchdog_trips == 1).await;
    rack.change(4, |slot| slot.mode = Mode::IoLink);
    agent.restart().await;
    agent.shows("press/port2", "/status", "online").await;
    let kept = done(&agent, "port2", json!({"command": "fail_safe"})).await;
    assert!(kept["iolink"] == "pattern" && kept["hex"].as_str().unwrap().starts_with("1300"), "{kept}");
    assert_eq!(rack.slot(4).unwrap().mode, Mode::Disabled);
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn devices_share_an_interface_and_each_refusal_is_put_in_words() {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2());
    let (rig, agent) = start::<Al1301>(&rack, "").await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    let station = rig.network.station(11);
    let _second = station.within(|| Server::al1301(INTERFACE, station.address, "oven", Rack::new(4))).unwrap();
    let unknown_module = file(al1301_gsdml().replace("0x53010000", "0x77000000"));
    let other_device = file(al1301_gsdml().replace("DeviceID=\"0xFFFF\"", "DeviceID=\"0x0001\""));
    let with = |gsdml: &tempfile::NamedTempFile| {
        rig.controller_keys().replace(rig.gsdml.path().to_str().unwrap(), gsdml.path().to_str().unwrap())
    };
    let sections = [
        ("press", rig.keys()),
        ("oven", with(&unknown_module) + "station = 'oven'\nports.2.mode = 'di'\nrt_class = 1"),
        ("rival", rig.keys()),
        ("other", with(&other_device) + "station = 'press'"),
        ("absent", rig.controller_keys() + "station = 'kiln'"),
        ("nowhere", rig.keys().replace(INTERFACE, "eth9")),
    ];
    agent.reload(&sections.map(|(name, keys)| format!("[connectors.{name}]\n{keys}\n")).concat()).await;
    for words in [
        "another controller owns this device",
        "the GSDML is for vendor 0x0136 and device 0x0001, and the device named \"press\" is 0x0136 and 0xFFFF",
        "no device named \"kiln\" answers on eth0",
        "this computer has no network interface \"eth9\"",
    ] {
        assert_eq!(reason(&agent, "master", words).await, "unreachable");
    }
    assert_eq!(reason(&agent, "port2", "slot 1.3 is empty, and should have \"DI + PQI\"").await, "fault");
    assert_eq!(agent.events("kind=module_difference", 1).await[0]["data"]["state"], "missing");
    agent.shows("oven/port1", "/status", "offline").await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    assert_eq!(rig.server.traffic().connections, 1);

    let mut powerless = std::process::Command::new("setpriv");
    powerless.args(["--bounding-set", "-net_raw", "--inh-caps", "-net_raw"]).arg(fieldtap().get_program());
    let said = crate::support::complaint(powerless.args(["discover", "--interface", INTERFACE]));
    assert!(said.contains("CAP_NET_RAW is missing"), "{said}");
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn the_settings_for_unconfirmed_details_reach_the_wire() {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2());
    let (rig, agent) = start::<Al1301>(&rack, "iol_call_fi_index = 98").await;
    reason(&agent, "port1", "the master does not understand the call; check the `iol_call` settings").await;
    let with = |more: &str| format!("[connectors.press]\n{}\n{more}", rig.keys());
    agent.reload(&with("iol_call_target = 'port'")).await;
    reason(&agent, "port1", "does not serve this record").await;

    agent.reload(&with("on_plug = 'reconnect'\nevent_error_types = []")).await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    rack.change(1, |slot| slot.events.push_back(DeviceEvent { qualifier: 0xE4, code: 0x4210 }));
    assert_eq!(agent.events("kind=diagnostic", 1).await[0]["data"]["extended_type"], "0x4210");
    let before = rig.server.traffic().connections;
    rig.server.set_plugged(1, 2, true);
    until("a new connection", async || rig.server.traffic().connections > before).await;
    agent.shows("press/port2", "/status", "offline").await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    assert_eq!(agent.events("kind=diagnostic", 1).await.len(), 1);
}
