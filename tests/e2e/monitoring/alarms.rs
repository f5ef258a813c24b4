use std::process::Command;

use fieldtap_simulator::{DeviceEvent, modbus};
use serde_json::json;

use super::*;
use crate::support::{Mosquitto, Process, complaint, fieldtap, stdout, until};

#[tokio::test]
async fn an_alarm_and_its_acknowledgement_outlast_crashes_a_missing_sensor_and_a_backup() {
    let oil = Oil::at(700).await;
    // So that only what asks for a commit gets one.
    let mut agent = Agent::start(&format!("storage.commit_interval = '1m'\n{}{OIL_HOT}", oil.config)).await;
    assert_eq!(story(&agent, 1).await, ["raised"]);
    let raised = open_alarm(&agent, "oil-hot", "active", true).await;
    assert_eq!(raised["message"], "press/oil/temperature is 70.0 °C, above 60.5 °C");
    crash(&mut agent).await;
    open_alarm(&agent, "oil-hot", "value", 70.0).await;
    assert_eq!(
        post(&agent, "alarms/oil-hot/ack", json!({"comment": "Lüfter <b>"})).await,
        (200, json!({"changed": 1}))
    );
    oil.rack.unplug(2);
    crash(&mut agent).await;

    stdout(fieldtap().args(["backup", "copy"]).current_dir(agent.path("")));
    agent.process.end("TERM").await;
    std::fs::remove_dir_all(agent.path("data")).unwrap();
    std::fs::rename(agent.path("copy"), agent.path("data")).unwrap();
    agent.restart().await;
    agent.shows("press/oil", "/status", "offline").await;
    let alarm = open_alarm(&agent, "oil-hot", "active", true).await;
    assert_eq!((&alarm["since"], &alarm["value"]), (&raised["since"], &Value::Null));
    assert_eq!(alarm["acknowledgement"]["comment"], "Lüfter <b>");
    let series = r#"fieldtap_alarm_level{connector="press",device="oil",name="oil-hot",signal="temperature"}"#;
    assert_eq!(agent.metric(series).await, Some(2.0));

    oil.rack.plug(2, Oil::sensor(oil.tenths.clone()));
    oil.set(586, &agent).await;
    open_alarm(&agent, "oil-hot", "active", true).await;
    oil.set(585, &agent).await;
    assert_eq!(story(&agent, 3).await, ["raised", "acknowledged", "cleared"]);
    assert_eq!(
        (agent.metric(series).await, agent.get("/api/v1/alarms?state=open").await.1),
        (None, json!({"alarms": []}))
    );
}

#[tokio::test]
async fn a_spike_of_one_reading_that_the_deadband_keeps_out_of_the_history_is_an_alarm() {
    let mut polls = 0;
    let sensor = sensors::thermometer_with(1, move |_| {
        polls += 1;
        if polls == 50 { 606 } else { 600 }
    });
    let (_rack, _master, press) = press(sensor).await;
    let agent = Agent::start(&format!("{press}deadband = 5\n{}", OIL_HOT.replace("= 2", "= 0"))).await;
    assert_eq!(story(&agent, 2).await, ["raised", "cleared"]);
    assert!(agent.history("press/oil/temperature").await.iter().all(|(_, value)| *value != 60.6));
    open_alarm(&agent, "oil-hot", "acknowledged", false).await;
}

#[tokio::test]
async fn an_unplugged_sensor_is_an_alarm_and_a_restart_is_none() {
    let oil = Oil::at(200).await;
    let rules = "[alarms.away]\nsignal = 'press'\noffline = true";
    let mut agent = Agent::start(&format!("{}{rules}", oil.config)).await;
    oil.set(201, &agent).await;
    agent.reload(&format!("{}{rules}", oil.config.replace("20ms", "30ms"))).await;
    oil.set(202, &agent).await;
    agent.process.end("TERM").await;
    agent.restart().await;
    oil.set(203, &agent).await;
    oil.rack.unplug(2);
    assert_eq!(open_alarm(&agent, "away", "active", true).await["device"], "oil");
    assert_eq!(post(&agent, "alarms/away/forget", json!({"device": "master"})).await.0, 409);
    assert_eq!(post(&agent, "alarms/away/forget", json!({"device": "oil"})).await.0, 200);
    assert_eq!(story(&agent, 2).await, ["raised", "cleared"]);
}

#[tokio::test]
async fn an_event_of_a_device_is_an_alarm_until_it_disappears() {
    let rack = Rack::new(4);
    rack.plug(1, sensors::thermometer(1));
    let master = modbus::Server::local(rack.clone(), modbus::Layout { length: 16, swap: false }).await.unwrap();
    let pump = format!("connectors.pump = {{ type = 'modbus', address = '{}', interval = '20ms' }}", master.address());
    let agent = Agent::start(&format!("{pump}\nalarms.hot = {{ signal = '*/*', event = '0x4210' }}")).await;
    agent.shows("pump/port1", "/status", "online").await;
    for (qualifier, is_active) in [(0xE4, true), (0xA4, false)] {
        rack.change(1, |slot| slot.events.push_back(DeviceEvent { qualifier, code: 0x4210 }));
        assert_eq!(open_alarm(&agent, "hot", "active", is_active).await["value"], "0x4210");
    }
}

#[tokio::test]
async fn changes_need_a_role_and_are_audited_and_mistakes_are_named() {
    let oil = Oil::at(700).await;
    let config = format!("clients.eye = {{ token = 'eye', role = 'monitoring' }}\n{}{OIL_HOT}", oil.config);
    let agent = Agent::start(&config).await;
    open_alarm(&agent, "oil-hot", "active", true).await;
    let ack = || agent.request(Method::POST, "/api/v1/alarms/oil-hot/ack");
    assert_eq!([Agent::send(ack()).await.0, Agent::send(ack().bearer_auth("eye")).await.0], [401, 403]);
    for (path, body, status, cause) in [
        ("alarms/oil-cold/ack", json!({}), 404, "no alarm"),
        ("alarms/oil-hot/ack", json!({"device": "air"}), 404, "no such signal"),
        ("alarms/oil-hot/ack", json!({"devise": "air"}), 400, "devise"),
        ("alarms/oil-hot/ack", json!({"comment": "x".repeat(1001)}), 400, "1000 characters"),
        ("alarms/oil-hot/shelve", json!({}), 400, "for how long"),
        ("alarms/oil-hot/shelve", json!({"for": 2}), 400, "length of time"),
        ("counters/n/reset", json!([]), 400, "JSON object"),
    ] {
        let (found, answer) = post(&agent, path, body).await;
        assert!(found == status && answer["error"]["message"].as_str().unwrap().contains(cause), "{path}: {answer}");
    }
    assert_eq!(post(&agent, "alarms/oil-hot/shelve", json!({"for": "2h", "device": "oil"})).await.0, 200);
    agent.reload(&format!("{config}description = 'Check the fan'")).await;
    assert!(open_alarm(&agent, "oil-hot", "description", "Check the fan").await["shelved_until"].is_string());
    assert_eq!(post(&agent, "alarms/oil-hot/unshelve", json!({})).await.1["changed"], 1);
    assert_eq!(Agent::send(ack().bearer_auth("admin-token")).await.1["changed"], 1);
    assert_eq!(story(&agent, 4).await, ["raised", "shelved", "unshelved", "acknowledged"]);
    let audit = agent.events("kind=command", 12).await;
    let brief = |at: usize| ["client", "command", "outcome"].map(|key| audit[at]["data"][key].clone());
    assert_eq!([brief(1), brief(9)], [["eye", "acknowledge_alarm", "forbidden"], ["admin", "shelve_alarm", "done"]]);
}

#[test]
fn check_names_the_key_and_the_reason_of_what_is_impossible() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let mail = "notifications.m = { type = 'email', from = 'a@b', to = 'c@d', server = 'smtp+plain://localhost'";
    for (config, expected) in [
        ("alarms.a = { signal = 'a/b/c', above = '1,200' }", "alarms.a.above: \"1,200\" is ambiguous"),
        ("alarms.a = { signal = 'a/b/c', above = nan }", "alarms.a.above: it must be a finite number"),
        ("alarms.a = { signal = 'a/b/c', abvoe = 1 }", "did you mean `above`?"),
        ("alarms.a = { signal = 'a/b/c', above = 1, below = 2 }", "alarms.a.below: 2 must be less than `above`"),
        ("calculated.a = { expression = 'x *', inputs.x = 'a/b/c' }", "calculated.a.expression: a number or an input"),
        ("calculated.a = { expression = 'x', inputs.x = 'calculated/a/value' }", "depends on itself"),
        (&format!("{mail}, username = 'u', password = 'p' }}"), "notifications.m.server: passwords"),
        (&format!("{mail} }}").replace("'c@d'", r#""c@d\r\nBcc: e@f""#), "notifications.m.to:"),
        ("notifications.w = { type = 'webhook', url = 'localhost/hook' }", "notifications.w.url: write it as"),
    ] {
        std::fs::write(&file, config).unwrap();
        let found = complaint(fieldtap().args(["check", "--config"]).arg(file.path()));
        assert!(found.contains(expected), "{found}");
    }
}

#[tokio::test]
async fn limits_are_suggested_from_the_history() {
    let oil = Oil::at(400).await;
    let agent = Agent::start(&oil.config).await;
    oil.set(440, &agent).await;
    oil.set(400, &agent).await;
    let path = "/api/v1/limits?connector=press&device=oil&signal=temperature";
    let limits = eventually("limits", async || Some(agent.get(path).await.1).filter(|l| l["warn_below"] == 39.0)).await;
    assert_eq!(json!([limits["unit"], limits["warn_above"], limits["above"]]), json!(["°C", 45.0, 47.0]));
    assert_eq!(agent.get(&format!("{path}&to=now-1d")).await.0, 422);
    assert_eq!(agent.get(&format!("{path}s")).await.0, 404);
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn while_the_disk_takes_nothing_alarms_are_raised_and_published_and_later_stored() {
    let (oil, broker) = (Oil::at(200).await, Mosquitto::start("").await);
    let publisher = format!("publishers.out = {{ type = 'mqtt', url = '127.0.0.1:{}' }}", broker.port);
    let mut agent = Agent::start(&format!("{publisher}\n{}{OIL_HOT}", oil.config)).await;
    agent.process.end("TERM").await;
    // With the signal ignored, a write beyond the limit fails as on a full disk.
    let mut shell = Command::new("sh");
    shell.args(["-c", "trap '' XFSZ; exec \"$0\" run", env!("CARGO_BIN_EXE_fieldtap")]).current_dir(agent.path(""));
    agent.process = Process::start(&mut shell, &agent.path("log"));
    agent.url = agent.process.word_after("listens on ").await;
    let pid = agent.process.id().to_string();
    let limit_files = |size: &str| stdout(Command::new("prlimit").args(["--pid", &pid, &format!("--fsize={size}:")]));

    limit_files("4096");
    until("a failing disk", async || agent.metric("fieldtap_storage_healthy").await == Some(0.0)).await;
    oil.set(700, &agent).await;
    let is_alarm = |(topic, event): &(String, Value)| topic.ends_with("/oil/event") && event["kind"] == "alarm";
    until("the alarm at the broker", async || broker.messages().iter().any(is_alarm)).await;
    let (status, answer) = post(&agent, "alarms/oil-hot/ack", json!({})).await;
    assert!(status == 503 && answer.to_string().contains("not stored"), "{answer}");

    limit_files("unlimited");
    assert_eq!(story(&agent, 2).await, ["raised", "acknowledged"]);
    crash(&mut agent).await;
    open_alarm(&agent, "oil-hot", "acknowledged", true).await;
}
