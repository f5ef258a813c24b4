//! The backlog of a long outage at 1,000 values a second, written at full speed and then sent by the agent.

use std::{path::Path, sync::Arc, time::Duration};

use fieldtap_model::{Column, DeviceKey, Entry, Layout, Reading, Timestamp, Value};
use fieldtap_storage::{Limits, Store};
use tokio::time::Instant;

use super::{at_length, seeded, short_or_long, status};
use crate::support::{Agent, Mosquitto, at_24_2, press, until};

pub const LIMITS: Limits = Limits {
    retention: Duration::from_secs(1 << 30),
    rollup_retention: Duration::from_secs(1 << 30),
    max_size: 10 << 30,
    max_image_size: 0,
    commit_interval: Duration::from_secs(1),
};
/// With eight values each, and one reading a second.
const DEVICES: u64 = 125;
const SLACK_KIB: u64 = 8 << 10;

async fn write(dir: &Path, seconds: u64) {
    let (mut rng, store) = (seeded(), Store::open(dir, LIMITS).await.unwrap());
    let (_cursor, start) = (store.follow("out"), Timestamp::now().minus(Duration::from_secs(seconds)));
    let device = |number| {
        let columns = (0..8).map(|n| Column { name: format!("s{n}"), unit: Some("bar".into()) }).collect();
        let layout = Layout { device: DeviceKey::new("line", &format!("d{number}")), source: String::new(), columns };
        (Arc::new(layout), [500; 8])
    };
    let mut devices: Vec<_> = (0..DEVICES).map(device).collect();
    for second in 0..seconds {
        let readings = devices.iter_mut().map(|(layout, tenths)| {
            *tenths = tenths.map(|tenths| tenths + rng.i64(-1..=1));
            let values = tenths.map(|digits| Value::Decimal { digits, scale: 1 }).into();
            Entry::reading(start.plus(Duration::from_secs(second)), Reading { layout: layout.clone(), values })
        });
        store.append(readings, drop);
        if second % 20 == 0 {
            store.flush().await.unwrap();
        }
    }
    store.close().await.unwrap();
    println!("{} records take {} MiB", seconds * DEVICES, store.health().size >> 20);
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn a_backlog_is_sent_whole_with_flat_memory_while_collection_goes_on() {
    let (seconds, dir) = (short_or_long(160, 86_400), tempfile::tempdir().unwrap());
    write(dir.path(), seconds).await;
    let (broker, (_rack, _master, press)) = (Mosquitto::start_unobserved().await, press(at_24_2()).await);
    let config = format!("publishers.out = {{ type = 'mqtt', url = '127.0.0.1:{}' }}\n{press}", broker.port);
    let collects = async |agent: &Agent| {
        until("readings", async || agent.history("press/oil/temperature").await.len() > 10).await;
    };
    let without_backlog = {
        let agent = Agent::start(&config).await;
        collects(&agent).await;
        agent.metric("fieldtap_tasks").await;
        status(&agent, "RssAnon")
    };

    let (agent, started) =
        (Agent::start(&format!("agent.data_dir = {:?}\n{config}", dir.path())).await, Instant::now());
    let (records, mut peaks) = ((seconds * DEVICES) as f64, [0; 40]);
    let sent = async || agent.metric("fieldtap_publisher_sent_records_total").await.unwrap();
    for (step, peak) in (1..).zip(&mut peaks) {
        at_length("more of the backlog", async || {
            *peak = status(&agent, "RssAnon").max(*peak);
            sent().await >= records * f64::from(step) / 40.0
        })
        .await;
    }
    let quarters: Vec<_> = peaks.chunks(10).map(|quarter| *quarter.iter().max().unwrap()).collect();
    println!(
        "sent in {:?}; KiB of memory in each quarter: {quarters:?}, and {without_backlog} without a backlog",
        started.elapsed()
    );
    println!("at most {} KiB resident", status(&agent, "VmHWM"));
    assert!(quarters.iter().all(|peak| *peak < without_backlog + SLACK_KIB));
    at_length("the rest", async || agent.metric("fieldtap_publisher_backlog_records").await < Some(10.0)).await;
    collects(&agent).await;
    for name in ["publisher_dropped_records", "publisher_refused_records", "storage_damaged"] {
        assert_eq!(agent.metric(&format!("fieldtap_{name}_total")).await, Some(0.0));
    }
}
