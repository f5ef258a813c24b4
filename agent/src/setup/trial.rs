//! Tries a connector for a moment, and records nothing.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use fieldtap_api::{Context, Sink, Site};
use fieldtap_model::{Body, DeviceKey, Entry};
use parking_lot::Mutex;
use serde_json::{Value as Json, json};
use tokio::{
    sync::mpsc,
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::{agent::Agent, connectors::ConnectorPlan, supervisor::STOP_TIMEOUT};

const LONGEST: Duration = Duration::from_secs(10);
/// The trial ends when no further device has shown up for this long.
const SETTLED: Duration = Duration::from_millis(1200);

#[derive(Default)]
struct Findings(Mutex<(BTreeMap<DeviceKey, Json>, Option<Instant>)>);

impl Sink for Findings {
    fn submit(&self, entries: &mut Vec<Entry>) {
        let (devices, last_news) = &mut *self.0.lock();
        for entry in entries.drain(..) {
            let news = match &entry.body {
                Body::Status(status) => json!(status),
                Body::Meta(meta) => json!(meta),
                Body::Reading(_) | Body::Event(_) => continue,
            };
            let device = devices.entry(entry.device.clone()).or_insert_with(|| {
                *last_news = Some(Instant::now());
                json!({"device": entry.device.device()})
            });
            if let (Json::Object(device), Json::Object(news)) = (device, news) {
                device.extend(news);
            }
        }
    }

    fn store_image(&self, _: &'static str, _: Vec<u8>) -> Option<String> {
        None
    }

    fn polled(&self, _: Duration, _: u64) {}

    fn problem(&self, _: &str) {}
}

/// The devices that it finds, or why it cannot connect.
pub async fn run(agent: &Agent, name: &str, plan: &ConnectorPlan) -> Result<Vec<Json>, String> {
    let scratch = tempfile::tempdir_in(&agent.config().agent.data_dir).map_err(|error| error.to_string())?;
    let (findings, stop, (_open, requests)) =
        (Arc::new(Findings::default()), CancellationToken::new(), mpsc::channel(1));
    let mut context = Context {
        site: Site { name: name.to_owned(), allow_writes: false, state_dir: scratch.path().to_owned() },
        sink: findings.clone(),
        requests,
        iodds: agent.iodds.subscribe(),
        stop: stop.clone(),
    };
    let mut running = plan.connector.run(&mut context);
    let settled = async {
        while findings.0.lock().1.is_none_or(|last_news| last_news.elapsed() < SETTLED) {
            sleep(SETTLED / 10).await;
        }
    };
    let failure = tokio::select! {
        result = &mut running => Some(result),
        _ = timeout(LONGEST, settled) => None,
    };
    let devices: Vec<Json> = findings.0.lock().0.values().cloned().collect();
    match failure {
        Some(result) => result.map_err(|error| error.0)?,
        None => {
            stop.cancel();
            let _ = timeout(STOP_TIMEOUT, running).await;
        }
    }
    if devices.is_empty() { Err(format!("nothing answered within {} s", LONGEST.as_secs())) } else { Ok(devices) }
}
