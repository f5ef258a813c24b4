use serde_json::{Value, json};

use super::{ADMIN, NONE, Tour};
use crate::{
    masters::Rig,
    support::{at_24_2, until},
};

fn column(rows: &Value, key: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[key].clone()).collect()
}

fn manual(validation: &str, device_id: u32) -> Value {
    json!({"mode": "IOLINK_MANUAL", "validationAndBackup": validation, "vendorId": 65535, "deviceId": device_id})
}

pub async fn masters_and_ports_are_numbered_named_and_configured(tour: &mut Tour) {
    assert_eq!(column(&tour.get("/masters").await, "masterNumber"), json!([1, 2, 3]));
    tour.post("/masters/3/identification", json!({"applicationSpecificTag": "Store"})).await;
    let tag = json!({"command": "get_data", "path": "devicetag/applicationtag"});
    assert_eq!(tour.agent.command("store/master", tag).await.1["value"], "Store");
    assert_eq!(tour.get("/masters/3/identification").await["applicationSpecificTag"], "Store");
    tour.post("/masters/3/ports/1/configuration", json!({"mode": "DIGITAL_INPUT"})).await;
    assert_eq!(tour.get("/masters/3/ports/1/configuration").await["mode"], "DIGITAL_INPUT");
    assert_eq!(tour.get("/masters/1/capabilities").await["numberOfPorts"], 6);
    assert_eq!(tour.get("/masters/2/identification").await["productName"], "AL1340");
    assert_eq!(tour.get("/masters/2/ports/1/capabilities").await["portType"], "CLASS_A");
    let ports = tour.get("/masters/1/ports").await;
    let states = [
        "DEVICE_ONLINE",
        "DEVICE_ONLINE",
        "DIGITAL_OUTPUT_C/Q",
        "DIGITAL_INPUT_C/Q",
        "DEVICE_ONLINE",
        "COMMUNICATION_LOST",
    ];
    assert_eq!(column(&ports, "statusInfo"), json!(states));
    assert_eq!([&ports[0]["deviceAlias"], &ports[1]["deviceAlias"]], ["oil", "master1port2"], "two are named lamp");
    let status = tour.get("/masters/1/ports/1/status").await;
    assert_eq!((&status["ioLinkRevision"], &status["masterCycleTime"]["value"]), (&json!("1.1"), &json!(5.0)));

    let path = "/masters/1/ports/1/configuration";
    let mut wanted = manual("TYPE_COMPATIBLE_DEVICE_V1.1", 9002);
    wanted["cycleTime"] = json!({"value": 6.3, "unit": "ms"});
    (wanted["iqConfiguration"], wanted["deviceAlias"]) = ("DIGITAL_INPUT".into(), "Oil 1".into());
    tour.post(path, wanted.clone()).await;
    tour.post("/masters/1/identification", json!({"locationTag": "Hall 3"})).await;
    tour.agent.process.end("TERM").await;
    tour.agent.restart().await;
    tour.agent.shows("cabinet/oil", "/status", "fault").await;
    tour.agent.shows("press/port1", "/status", "online").await;
    assert_eq!(tour.get(path).await, wanted);
    assert_eq!(tour.get("/masters/1/identification").await["locationTag"], "Hall 3");
    assert_eq!(tour.get("/devices").await[0], json!({"deviceAlias": "Oil 1", "masterNumber": 1, "portNumber": 1}));
    assert_eq!(tour.get("/masters/1/ports/1/status").await["statusInfo"], "INCORRECT_DEVICE");
    assert_eq!(tour.get("/devices/Oil%201/identification").await["deviceId"], 9001);
    tour.post(path, json!({"mode": "IOLINK_AUTOSTART"})).await;
    tour.agent.shows("cabinet/oil", "/status", "online").await;
    assert_eq!(tour.get("/masters/2/ports/1/configuration").await["mode"], "IOLINK_AUTOSTART");

    let post = "POST /masters/1/ports/2/configuration";
    let cases = [
        ("GET /masters/4/ports", NONE, 302),
        ("GET /masters/1/ports/7/status", NONE, 303),
        ("POST /masters/2/ports/1/configuration", json!({"mode": "DEACTIVATED"}), 150),
        ("POST /masters/1/identification", json!({"locationTag": "x".repeat(33)}), 206),
        (post, "{".into(), 201),
        (post, json!({"mod": "DEACTIVATED"}), 202),
        (post, json!({"vendorId": "310"}), 203),
        (post, json!({"mode": "OFF"}), 204),
        (post, json!({"vendorId": 65536}), 205),
        (post, json!({"mode": "DEACTIVATED", "deviceAlias": "Oil 1"}), 207),
        (post, json!({"deviceAlias": "master9port9"}), 207),
        (post, NONE, 208),
        (post, json!({"mode": "IOLINK_MANUAL"}), 701),
        (post, json!({"cycleTime": {"value": 0.1, "unit": "ms"}}), 702),
        (post, json!({"mode": "DIGITAL_INPUT", "validationAndBackup": "NO_DEVICE_CHECK"}), 703),
    ];
    tour.refuses(ADMIN, &cases).await;
    let changes = [json!({"mode": "DEACTIVATED"}), json!({"deviceAlias": "mine"})].map(|change| (post, change, 150));
    tour.refuses(Some("plc"), &changes).await;
    tour.refuses(None, &changes).await;
    assert_eq!(tour.get("/masters/1/ports/2/configuration").await["mode"], "IOLINK_AUTOSTART");

    tour.remote.set_reachable(false).await;
    tour.agent.shows("press/port1", "/status", "unreachable").await;
    assert_eq!(column(&tour.get("/masters/2/ports").await, "statusInfo"), json!(vec!["NOT_AVAILABLE"; 4]));
    tour.refuses(None, &[("GET /devices/master2port1/processdata/value", NONE, 308)]).await;
}

pub async fn data_storage_is_carried_from_port_to_port(tour: &mut Tour) {
    let (from, to) = ("/masters/1/ports/1/datastorage", "/masters/1/ports/6/datastorage");
    let (empty, keeping) = (json!({"header": {}, "content": ""}), manual("TYPE_COMPATIBLE_DEVICE_V1.1_RESTORE", 9001));
    assert_eq!(tour.get(from).await, empty);
    tour.post("/devices/oil/identification", json!({"applicationSpecificTag": "Sump"})).await;
    tour.post("/masters/1/ports/1/configuration", keeping.clone()).await;
    until("a backup", async || tour.get(from).await != empty).await;
    let backup = tour.get(from).await;
    assert_eq!(backup["header"], json!({"vendorId": 65535, "deviceId": 9001, "ioLinkRevision": "1.1"}));

    let garbled = json!({"header": backup["header"], "content": "?"});
    tour.refuses(ADMIN, &[(&format!("POST {to}"), backup.clone(), 401), (&format!("POST {from}"), garbled, 202)]).await;
    tour.post("/masters/1/ports/6/configuration", keeping).await;
    tour.post(to, empty).await;
    tour.post(to, backup).await;
    tour.rack.plug(6, at_24_2());
    tour.agent.shows("cabinet/port6", "/status", "online").await;
    assert_eq!(tour.parameter(6, 24), b"Sump");
    tour.refuses(None, &[("GET /masters/2/ports/1/datastorage", NONE, 103)]).await;
}
