//! Ten simulated sensors over class 1 at 8 ms, each with ten parts a second, while the history is queried.

use std::time::{Duration, Instant};

use fieldtap_simulator::{
    ethernet_ip::{Adapter, Settings},
    vision::Part,
};
use serde_json::json;

use crate::{
    measure::{cpu_time, is_full, percentile, report},
    support::{Agent, until},
};

const DEVICES: usize = 10;
const INTERVAL: Duration = Duration::from_millis(8);
const PARTS: Duration = Duration::from_millis(100);
const QUERIES: Duration = Duration::from_millis(200);

async fn repeat(period: Duration, length: Duration, mut work: impl AsyncFnMut(usize)) -> usize {
    let (started, mut rounds) = (Instant::now(), 0);
    while started.elapsed() < length {
        work(rounds).await;
        rounds += 1;
        tokio::time::sleep(period).await;
    }
    rounds
}

pub async fn run() {
    // A debug build is not to run with real-time priority.
    let (length, priority) = if is_full() { (Duration::from_secs(600), 40) } else { (Duration::from_secs(5), 0) };
    let (mut adapters, mut config) = (Vec::new(), "storage.commit_interval = '1s'\n".to_owned());
    for number in 0..DEVICES {
        let adapter = Adapter::local(Settings::default()).await.unwrap();
        config += &format!(
            "[connectors.c{number}]\ntype = 'ethernet-ip'\naddress = '{}'\nmode = 'scanner'\ninterval = '8ms'\n\
             allow_writes = true\nlocal_port = 0\npriority = {priority}\n",
            adapter.address()
        );
        adapters.push(adapter);
    }
    let agent = Agent::start(&config).await;
    for (number, adapter) in adapters.iter().enumerate() {
        agent.shows(&format!("c{number}/sensor"), "/signals/application/value", 1).await;
        until("the end of the handshake", async || adapter.sensor().is_idle()).await;
    }
    adapters.iter().for_each(|adapter| drop(adapter.take_gaps()));

    let (started, before) = (Instant::now(), cpu_time(agent.process.id()));
    let parts = repeat(PARTS, length, async |round| {
        adapters.iter().for_each(|adapter| adapter.sensor().inspect(Part::good(format!("SN-{round:08}"))));
    });
    let queries = repeat(QUERIES, length, async |round| {
        let query = format!("/api/v1/history?connector=c{}&device=sensor&signal=total_count", round % DEVICES);
        assert!(agent.text(&query).await.contains("points"));
    });
    let (parts, queries) = tokio::join!(parts, queries);
    let load = (cpu_time(agent.process.id()) - before).div_duration_f64(started.elapsed());
    let mut jitter: Vec<Duration> =
        adapters.iter().flat_map(Adapter::take_gaps).map(|gap| gap.abs_diff(INTERVAL)).collect();

    let (mut results, mut worst_delay) = (0, 0);
    for device in agent.devices().await {
        results += device["signals"]["total_count"]["value"].as_u64().unwrap_or(0);
        let name = format!("{}/sensor", device["connector"].as_str().unwrap());
        let connection = agent.command(&name, json!({"command": "get_connection"})).await.1;
        worst_delay = worst_delay.max(connection["packets"]["worst_delay_us"].as_u64().unwrap_or(0));
    }
    let trips = agent.events("kind=disconnected", 0).await.len();
    let device_trips: usize = adapters.iter().map(|adapter| adapter.traffic().timed_out).sum();
    report(&format!("{DEVICES} devices at {INTERVAL:?} for {length:?}: packets sent"), jitter.len());
    report("watchdog trips at 512 ms, ours and the devices'", format!("{trips}, {device_trips}"));
    report("results, of the parts inspected", format!("{results} of {}", parts * DEVICES));
    report(
        &format!("CPU of the whole agent, with {queries} history queries"),
        format!("{:.1} % of a core", load * 100.0),
    );
    let [median, high, worst] = [0.5, 0.99, 1.0].map(|share| percentile(&mut jitter, share));
    report("jitter as the devices see it: median, 99 %, worst", format!("{median:.0?}, {high:.0?}, {worst:.0?}"));
    report("worst delay of a packet, as the agent sees it", format!("{worst_delay} µs"));
}
