//! What the web UI sets and follows, through its routes.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Agent, at_24_2, eventually, fieldtap, free_port, press, stdout};

async fn call(agent: &Agent, token: &str, method: Method, path: &str, body: Value) -> (u16, Value) {
    Agent::send(agent.request(method, &format!("/api/v1/settings/{path}")).bearer_auth(token).json(&body)).await
}

async fn put(agent: &Agent, path: &str, body: Value) -> (u16, Value) {
    call(agent, "admin-token", Method::PUT, path, body).await
}

#[tokio::test]
async fn a_token_gives_no_program_no_file_and_no_right_to_write() {
    let (_rack, master, press) = press(at_24_2()).await;
    let agent =
        Agent::start(&format!("clients.fitter = {{ token = 'fitter', role = 'device-superuser' }}\n{press}")).await;
    let (address, broker) = (master.address().to_string(), format!("mqtt://127.0.0.1:{}", free_port()));
    let own_file = agent.path("fieldtap.toml");
    for (section, table, key) in [
        ("connectors", json!({"type": "exec", "command": ["true"]}), "type"),
        ("connectors", json!({"type": "local", "ports": {"1": {"phy": "uart", "path": own_file}}}), "type"),
        ("connectors", json!({"type": "iotcore", "address": address, "allow_writes": true}), "allow_writes"),
        (
            "connectors",
            json!({"type": "iotcore", "address": address, "ports": {"1": {"layout": own_file}}}),
            "ports.1.layout",
        ),
        (
            "publishers",
            json!({"type": "mqtt", "url": broker, "username": "u", "password_file": own_file}),
            "password_file",
        ),
        ("publishers", json!({"type": "mqtt", "url": broker, "ca_file": own_file}), "ca_file"),
        ("publishers", json!({"type": "mqtt", "url": broker, "role": "master-superuser"}), "role"),
    ] {
        let (status, answer) = put(&agent, &format!("{section}/new"), table.clone()).await;
        assert_eq!((status, &answer["error"]["key"]), (400, &json!(key)), "{table}: {answer}");
        assert_eq!(answer["error"]["message"], "this can only be set in the config file");
        let tested = call(&agent, "admin-token", Method::POST, &format!("{section}/new/test"), table).await;
        assert!(matches!(tested.0, 400 | 404), "{tested:?}");
    }
    let plain = json!({"type": "iotcore", "address": address});
    assert_eq!(put(&agent, "clients/new", json!({"token": "x", "role": "master-superuser"})).await.0, 404);
    assert_eq!(put(&agent, "connectors/press", plain.clone()).await.0, 409);
    assert_eq!(call(&agent, "fitter", Method::PUT, "connectors/new", plain.clone()).await.0, 403);
    assert_eq!(Agent::send(agent.request(Method::PUT, "/api/v1/settings/connectors/new").json(&plain)).await.0, 401);
    assert_eq!(agent.get("/api/v1/settings/connectors").await.1["entries"][0]["settings"], json!({"type": "iotcore"}));
}

#[tokio::test]
async fn settings_outlast_a_crash_hide_their_secrets_and_never_keep_the_agent_from_starting() {
    let (_rack, master, press) = press(at_24_2()).await;
    let mut agent = Agent::start("").await;
    let connector = json!({"type": "iotcore", "address": master.address().to_string(), "interval": "20ms"});
    let publisher = json!({"type": "mqtt", "url": format!("mqtt://127.0.0.1:{}", free_port()), "username": "u", "password": "s3cret"});
    assert_eq!(put(&agent, "connectors/press", connector).await.0, 200);
    assert_eq!(put(&agent, "publishers/cloud", publisher).await.0, 200);
    assert_eq!(put(&agent, "plant/Press 1", json!({"line": "A", "devices": ["press"]})).await.0, 200);
    agent.events("kind=command&search=CLOUD", 1).await;
    agent.process.end("KILL").await;
    agent.restart().await;
    agent.shows("press/port2", "/place", json!({"site": null, "line": "A", "machine": "Press 1"})).await;
    let listed = call(&agent, "admin-token", Method::GET, "publishers", json!({})).await.1["entries"].to_string();
    assert!(listed.contains("cloud") && !(listed + &agent.text("/api/v1/events").await).contains("s3cret"));
    assert_eq!(agent.get("/api/v1/events?search=section").await.1["events"], json!([]), "only values are searched");

    agent.reload(&press).await;
    agent.shows("press/oil", "/status", "online").await;
    let entries = agent.get("/api/v1/settings/connectors").await.1["entries"].clone();
    assert_eq!(entries[1]["problem"], "the config file has one of this name");
    assert_eq!(call(&agent, "admin-token", Method::DELETE, "connectors/press", json!({})).await.0, 200);
    stdout(fieldtap().args(["backup", "--config"]).arg(agent.path("fieldtap.toml")).arg(agent.path("copy")));
    assert!(std::fs::read_to_string(agent.path("copy/setup/settings.json")).unwrap().contains("Press 1"));

    agent.process.end("TERM").await;
    std::fs::write(agent.path("data/setup/settings.json"), "{\"version\": 1, \"sec").unwrap();
    agent.restart().await;
    agent.shows("press/oil", "/status", "online").await;
    let (status, answer) = put(&agent, "plant/other", json!({"devices": ["press"]})).await;
    assert!(status == 409 && answer.to_string().contains("is damaged"), "{answer}");
}

#[tokio::test]
async fn the_live_stream_gives_changes_and_ends_when_the_config_does() {
    let (rack, _master, press) = press(at_24_2()).await;
    let agent = Agent::start(&press).await;
    agent.shows("press/oil", "/signals/temperature/value", 24.2).await;
    let mut stream = agent.request(Method::GET, "/api/v1/live").send().await.unwrap();
    let mut text = Vec::new();
    let mut next = async || {
        while !text.windows(2).any(|two| two == b"\n\n") {
            text.extend(stream.chunk().await.unwrap()?);
        }
        let frame: Vec<u8> = text.drain(..text.windows(2).position(|two| two == b"\n\n").unwrap() + 2).collect();
        Some(serde_json::from_slice::<Value>(frame.strip_prefix(b"data: ").unwrap()).unwrap())
    };
    let oil =
        |frame: &Value, list: &str| frame[list].as_array().unwrap().iter().find(|one| one["device"] == "oil").cloned();
    assert_eq!(oil(&next().await.unwrap(), "devices").unwrap()["signals"]["temperature"]["unit"], "°C");
    let reading = eventually("a reading", async || oil(&next().await.unwrap(), "readings")).await;
    assert_eq!(reading["values"]["temperature"], 24.2);
    rack.unplug(2);
    let device = eventually("the new status", async || oil(&next().await.unwrap(), "devices")).await;
    assert_eq!((&device["status"], &device["signals"]["temperature"]["value"]), (&json!("offline"), &Value::Null));
    agent.reload("").await;
    eventually("the end", async || next().await.is_none().then_some(())).await;
}
