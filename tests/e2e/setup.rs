//! Getting started: discovery, a first config, and IODDs.

use axum::{Json, Router, routing::get};
use fieldtap_simulator::sensors;
use reqwest::Method;
use serde_json::json;

use crate::support::{Agent, at_24_2, complaint, fieldtap, press, stdout};

fn without_iodds(dir: &std::path::Path) {
    std::fs::remove_dir_all(dir.join("iodd")).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn discover_finds_a_master_and_init_writes_a_valid_config_and_lists_missing_iodds() {
    let (dir, (rack, master, _)) = (tempfile::tempdir().unwrap(), press(at_24_2()).await);
    rack.plug(1, fieldtap_simulator::Sensor::fixed(sensors::VENDOR_ID, 4711, &[0]));
    let address = master.address().to_string();
    let found = stdout(fieldtap().args(["discover", &format!("127.0.0.1-3:{}", master.address().port())]));
    assert!(found.lines().count() == 1 && found.starts_with(&address) && found.contains("SIM-4"), "{found}");

    sensors::write_iodds(&dir.path().join("iodd")).unwrap();
    let said = stdout(fieldtap().current_dir(&dir).args(["init", &address]));
    assert!(said.contains("vendor 65535, device 4711") && !said.contains("9001"), "{said}");
    assert!(stdout(fieldtap().current_dir(&dir).arg("check")).contains("connector sim_4: iotcore, reads only"));
    assert!(complaint(fieldtap().current_dir(&dir).args(["init", &address])).contains("--force"));
    assert!(master.traffic().asked.keys().all(|path| !path.contains("set") && !path.contains("write")));
}

#[tokio::test(flavor = "multi_thread")]
async fn discover_finds_a_vision_sensor() {
    let camera = fieldtap_simulator::vision::Server::local().await.unwrap();
    let found =
        stdout(fieldtap().args(["discover", "--json", "--timeout", "3s", &camera.search_address().to_string()]));
    assert_eq!(found.parse::<serde_json::Value>().unwrap()["devices"][0]["type"], "pcic");
}

#[tokio::test]
async fn an_uploaded_iodd_is_used_at_once_and_after_a_restart() {
    let (_rack, _master, press) = press(at_24_2()).await;
    let mut agent = Agent::start_with(&press, without_iodds).await;
    agent.shows("press/oil", "/signals/pdin/value", "03C9").await;
    assert_eq!(agent.get("/api/v1/iodds").await.1["missing"], json!([{"vendor_id": 65535, "device_id": 9001}]));

    let upload = |body: &'static str| agent.request(Method::POST, "/api/v1/iodds").body(body);
    assert_eq!(Agent::send(upload(sensors::IODDS[0].1)).await.0, 401);
    assert_eq!(Agent::send(upload("<IODevice").bearer_auth("admin-token")).await.0, 400);
    assert_eq!(
        Agent::send(upload(sensors::IODDS[0].1).bearer_auth("admin-token")).await.1["iodds"][0]["device_id"],
        9001
    );
    agent.shows("press/oil", "/signals/temperature/value", 24.2).await;
    agent.process.end("TERM").await;
    agent.restart().await;
    agent.shows("press/oil", "/signals/temperature/value", 24.2).await;
}

#[tokio::test]
async fn a_missing_iodd_is_fetched_by_its_ids_only_once_that_is_switched_on() {
    let listed = |device, id, date| json!({"vendorId": 65535, "deviceId": device, "ioddId": id, "ioLinkRev": "1.1", "uploadDate": date});
    let listing = json!({"content": [listed(9001, 6, 1), listed(9001, 7, 2), listed(90010, 8, 3)], "last": true});
    let finder = Router::new()
        .route("/api/drivers", get(async move || Json(listing)))
        .route("/api/vendors/65535/iodds/7/files/zip/rated", get(async || sensors::IODDS[0].1));
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("iodd_finder.url = 'http://{}/api'", listener.local_addr().unwrap());

    let (_rack, _master, press) = press(at_24_2()).await;
    let agent = Agent::start_with(&format!("{url}\n{press}"), without_iodds).await;
    agent.shows("press/oil", "/signals/pdin/value", "03C9").await;
    assert!(tokio::time::timeout(std::time::Duration::from_millis(2500), listener.accept()).await.is_err());
    tokio::spawn(axum::serve(listener, finder).into_future());
    agent.reload(&format!("{url}\niodd_finder.enabled = true\n{press}")).await;
    agent.shows("press/oil", "/signals/temperature/value", 24.2).await;
}
