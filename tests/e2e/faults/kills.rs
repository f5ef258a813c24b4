//! Kills at random moments: while the agent starts, runs under load, and stops.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use fieldtap_simulator::sensors;
use fieldtap_storage::Store;
use serde_json::Value;
use tokio::time::{sleep, timeout};

use super::{at_length, backlog::LIMITS, launch, listening, seeded, short_or_long};
use crate::support::{Agent, Mosquitto, counting, free_port, press, until};

const OIL: &str = "press/oil/temperature";

/// The messages of the master that are in the log. A publisher that never connected has kept them all there.
async fn committed(agent: &Agent) -> Vec<Value> {
    let store = Store::open(&agent.path("data"), LIMITS).await.unwrap();
    let (mut follower, mut messages, count) = (store.follow("witness"), Vec::new(), store.progress("witness").backlog);
    while (messages.len() as u64) < count {
        let records = timeout(Duration::from_secs(60), follower.next()).await.unwrap().unwrap();
        messages.extend(records.iter().map(|record| serde_json::to_string(record).unwrap().parse::<Value>().unwrap()));
    }
    store.close().await.unwrap();
    messages.retain(|message| message["connector"] == "press");
    messages
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn the_store_opens_and_every_committed_record_reaches_the_broker_with_its_id() {
    let (mut rng, broker, (rack, _master, press)) = (seeded(), Mosquitto::start("").await, press(counting()).await);
    for port in [1, 3, 4] {
        rack.plug(port, sensors::vibration(port.into()));
    }
    // A small store is compacted often.
    let (kills, size) = short_or_long((8, "4MiB"), (200, "16MiB"));
    let publisher = |name, port| format!("publishers.{name} = {{ type = 'mqtt', url = '127.0.0.1:{port}' }}\n");
    let config =
        format!("storage.max_size = '{size}'\n{}{}", publisher("out", broker.port), publisher("witness", free_port()));
    let mut agent = Agent::start(&format!("{config}{}", press.replace("20ms", "10ms"))).await;
    until("a commit", async || !agent.history(OIL).await.is_empty()).await;
    let mut seen = Vec::new();
    agent.process.end("KILL").await;
    for kill in 1..kills {
        launch(&mut agent, &[]);
        if kill % 4 == 0 {
            sleep(Duration::from_millis(rng.u64(..300))).await;
        } else {
            listening(&mut agent).await;
            agent.shows("press/oil", "/status", "online").await;
            sleep(Duration::from_millis(rng.u64(..1000))).await;
            assert_eq!(agent.metric("fieldtap_storage_errors_total").await, Some(0.0));
            seen.extend(agent.history_in(OIL, "from=now-2s").await);
            if kill % 4 == 1 {
                agent.process.signal("TERM");
            }
            sleep(Duration::from_millis(rng.u64(..100))).await;
        }
        agent.process.end("KILL").await;
    }
    agent.restart().await;
    agent.reload(&config).await;
    let backlog = r#"fieldtap_publisher_backlog_records{publisher="out"}"#;
    at_length("the backlog", async || agent.metric(backlog).await == Some(0.0)).await;
    assert!(agent.process.end("TERM").await.success());
    agent.restart().await;
    let (history, system) = (agent.history_in(OIL, "from=0").await, agent.get("/api/v1/system").await.1);
    assert!(system["storage"]["damaged"] == 0 && system["storage"]["set_aside"] == 0, "{system}");
    assert!(agent.process.end("TERM").await.success());

    let committed = committed(&agent).await;
    let oil = committed.iter().filter(|message| message["device"] == "oil" && message["values"].is_object());
    let logged: Vec<_> =
        oil.map(|m| (m["time"].as_str().unwrap().to_owned(), m["values"]["temperature"].clone())).collect();
    assert!(history == logged, "the history has {} points, and the log {}", history.len(), logged.len());
    assert!(seen.iter().collect::<HashSet<_>>().is_subset(&logged.iter().collect()), "a committed reading is gone");

    let last = &committed.last().unwrap()["id"];
    at_length("the last record", async || broker.messages().iter().any(|(_, message)| message["id"] == *last)).await;
    let (messages, mut first_arrivals) = (broker.messages(), HashMap::new());
    for (at, (_, message)) in messages.iter().enumerate().filter(|(_, (_, message))| message["connector"] == "press") {
        assert_eq!(first_arrivals.entry(&message["id"]).or_insert((at, message)).1, message, "an id was used twice");
    }
    let arrival = |message: &Value| first_arrivals.get(&message["id"]).filter(|(_, arrived)| *arrived == message);
    assert!(
        committed
            .iter()
            .map(|message| arrival(message).unwrap_or_else(|| panic!("{message} is missing")).0)
            .is_sorted()
    );
    println!("{kills} kills: {} records committed, {} messages at the broker", committed.len(), messages.len());
}
