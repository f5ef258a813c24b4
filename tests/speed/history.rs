//! The size of the history beside a real VictoriaMetrics, what it writes to the disk, and the speed of its queries.

use std::{
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use fieldtap_model::{Body, Timestamp};
use fieldtap_storage::Store;
use reqwest::Method;

use crate::{
    log::{LIMITS, Walker},
    measure::{peak_mib, percentile, process_figure, report, scaled},
    support::{Agent, Process, free_port, until},
};

const DAY: Duration = Duration::from_secs(86_400);

fn folder_size(dir: &Path) -> f64 {
    let size = |entry: std::fs::DirEntry| {
        if entry.path().is_dir() {
            folder_size(&entry.path())
        } else {
            entry.metadata().map_or(0.0, |m| m.len() as f64)
        }
    };
    dir.read_dir().into_iter().flatten().flatten().map(size).sum()
}

fn midnight(days_ago: u32) -> Timestamp {
    let now = Timestamp::now().micros();
    Timestamp::from_micros(now - now % DAY.as_micros() as i64).minus(DAY * days_ago)
}

async fn median_time(agent: &Agent, path: &str) -> Duration {
    let mut times = Vec::new();
    for _ in 0..21 {
        let started = Instant::now();
        let body = agent.text(path).await;
        times.push(started.elapsed());
        assert!(body.len() > 100 && !body.contains("error"), "{path}: {body}");
    }
    percentile(&mut times, 0.5)
}

async fn agent_on(dir: &Path) -> Agent {
    Agent::start(&format!("agent.data_dir = {dir:?}\nstorage.retention = '1000d'")).await
}

/// 20 series of 72,000 samples, each with a clock of its own, which is the worst case for us.
async fn baseline() {
    let (dir, theirs, start, samples) =
        (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap(), midnight(1), scaled(72_000));
    let (store, mut import) = (Store::open(dir.path(), LIMITS).await.unwrap(), String::new());
    let mut devices: Vec<_> = (0..20).map(|number| Walker::new(number, 1)).collect();
    for step in 0..samples {
        store.append(devices.iter_mut().map(|device| device.read(start, step)), |record| {
            let Body::Reading(reading) = &record.body else { return };
            let labels = format!(r#"connector="c",device="{}",signal="s0",unit="°C""#, record.device.device());
            import += &format!("fieldtap_value{{{labels}}} {} {}\n", reading.values[0], record.time.micros() / 1000);
        });
        if step % 10 == 9 {
            store.flush().await.unwrap();
        }
    }
    store.compact().await.unwrap();
    store.close().await.unwrap();
    let per_sample = |dir: &Path| format!("{:.2}", folder_size(dir) / f64::from(samples * 20));
    report("bytes per sample, whole folder", per_sample(dir.path()));

    let (ours, mut rival, port) = (agent_on(dir.path()).await, Agent::start("").await, free_port());
    let mut command = Command::new("victoria-metrics");
    command
        .arg(format!("-storageDataPath={}", theirs.path().display()))
        .arg(format!("-httpListenAddr=127.0.0.1:{port}"));
    let mut server = Process::start(command.arg("-search.disableCache"), &rival.path("rival"));
    until("VictoriaMetrics", async || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
    rival.url = format!("http://127.0.0.1:{port}");
    assert_eq!(Agent::send(rival.request(Method::POST, "/api/v1/import/prometheus").body(import)).await.0, 204);
    for route in ["force_flush", "force_flush", "force_merge"] {
        tokio::time::sleep(Duration::from_secs(2)).await;
        rival.text(&format!("/internal/{route}")).await;
    }
    tokio::time::sleep(Duration::from_secs(3)).await;
    let first = start.micros() / 1_000_000;
    for query in [
        "fieldtap_value",
        "count(fieldtap_value)",
        "avg_over_time(fieldtap_value{device='d1'}[10s])",
        "max_over_time(fieldtap_value[10s]) > bool 60",
        "60 * rate(fieldtap_value{device='d1'}[5m])",
    ] {
        let path = format!(
            "/prometheus/api/v1/query_range?query={query}&start={first}&end={}&step=10",
            first + i64::from(samples / 10)
        );
        let (own, other) = (median_time(&ours, &path).await, median_time(&rival, &path).await);
        report(query, format!("{own:.1?}, VictoriaMetrics {other:.1?}"));
    }
    server.end("INT").await;
    report("bytes per sample in VictoriaMetrics, whole folder", per_sample(theirs.path()));
}

/// An hour's commits at 1,000 values a second, with a publisher that keeps up, and their compaction.
async fn wear() {
    let (dir, seconds) = (tempfile::tempdir().unwrap(), scaled(3600));
    let store = Store::open(dir.path(), LIMITS).await.unwrap();
    let (mut follower, mut devices) =
        (store.follow("out"), (0..125).map(|number| Walker::new(number, 8)).collect::<Vec<_>>());
    let (written, start) = (|| process_figure(std::process::id(), "io", "write_bytes"), midnight(1));
    let before = written();
    for second in 0..seconds {
        store.append(devices.iter_mut().map(|device| device.read(start, second * 10)), drop);
        let read = follower.next().await.unwrap();
        follower.ack(read.last().unwrap().id.seq);
        store.flush().await.unwrap();
    }
    store.close().await.unwrap();
    report(
        "written per day at 1,000 values a second",
        format!("{:.2} GB", (written() - before) / f64::from(seconds) * 86_400.0 / 1e9),
    );
}

/// One signal at 10 Hz, for a tenth of a year and for a year.
async fn long_history() {
    let (dir, days, mut device, mut step) =
        (tempfile::tempdir().unwrap(), if crate::measure::is_full() { 365 } else { 2u32 }, Walker::new(0, 1), 0);
    let start = midnight(days);
    for until_day in [days.div_ceil(10), days] {
        let store = Store::open(dir.path(), LIMITS).await.unwrap();
        while step < until_day * 864_000 {
            store.append((step..step + 24_000).map(|step| device.read(start, step)), drop);
            store.flush().await.unwrap();
            step += 24_000;
        }
        store.close().await.unwrap();
        let started = Instant::now();
        let mut agent = agent_on(dir.path()).await;
        let figures = format!("starts in {:.0?}, with {:.1} MiB", started.elapsed(), peak_mib(agent.process.id()));
        report(&format!("with {until_day} days of history"), figures);
        for span in [1, until_day] {
            let (to, step) = (start.plus(DAY * until_day), (DAY * span / 1000).as_millis());
            let path = format!(
                "/api/v1/history?connector=c&device=d0&signal=s0&from={}&to={to}&step={step}ms",
                to.minus(DAY * span)
            );
            report(
                &format!("  {span} days as 1,000 points, over HTTP"),
                format!("{:.1?}", median_time(&agent, &path).await),
            );
        }
        agent.process.end("TERM").await;
    }
}

pub async fn run() {
    baseline().await;
    wear().await;
    long_history().await;
}
