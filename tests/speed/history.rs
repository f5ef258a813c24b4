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

/// The shapes of the dashboards' range queries. `ALL` selects every series, and `ONE` a single one.
const RANGE_QUERIES: [&str; 12] = [
    "fieldtap_value",
    "count(fieldtap_value)",
    "ALL",
    "ONE",
    "avg_over_time(ONE[10s])",
    "min_over_time(ALL[10s])",
    "max_over_time(fieldtap_value[10s]) > bool 60",
    "max by (device) (max_over_time(ALL[15s]))",
    "60 * rate(ONE[5m])",
    "rate(ALL[1m]) / rate(ALL[1m])",
    "ALL and max_over_time(ALL[2h] @ end()) > 1",
    "avg_over_time(ALL[1m])",
];
const INSTANT_QUERIES: [&str; 5] =
    ["ONE", "ALL", "sum(ALL)", "max by (device) (ALL) * 1000", "count(ALL > 2 unless ALL == 1) or vector(0)"];

/// Unlike the sum over its threads, it includes those that have ended.
#[expect(unsafe_code, reason = "the standard library has no clock of another process")]
fn process_cpu(pid: u32) -> Duration {
    let (mut clock, mut time) = (0, libc::timespec::default());
    // SAFETY: both calls only write to the variables that they are given.
    let status = unsafe { [libc::clock_getcpuclockid(pid as i32, &mut clock), libc::clock_gettime(clock, &mut time)] };
    assert_eq!(status, [0, 0]);
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Asks both servers by turns, and reports the median time and the mean CPU time of each.
async fn race(name: &str, route: &str, form: &[(&str, String)], servers: [(&Agent, u32); 2]) {
    let (rounds, before) = (scaled(31), servers.map(|(_, pid)| process_cpu(pid)));
    let (mut times, mut series) = ([Vec::new(), Vec::new()], [0, 0]);
    for side in (0..rounds).flat_map(|_| [0, 1]) {
        let request = servers[side].0.request(Method::GET, &format!("/prometheus/api/v1/{route}")).query(form);
        let started = Instant::now();
        let body = request.send().await.unwrap().bytes().await.unwrap();
        times[side].push(started.elapsed());
        series[side] = str::from_utf8(&body).unwrap().matches(r#""metric":"#).count();
    }
    assert!(series[0] > 0 && series[0] == series[1], "{name} gave {series:?} series");
    let [own, other] = [0, 1].map(|side| {
        let cpu = (process_cpu(servers[side].1) - before[side]) / rounds;
        let [time, cpu] = [percentile(&mut times[side], 0.5), cpu].map(|time| time.as_secs_f64() * 1000.0);
        format!("{time:5.2} ms (CPU {cpu:5.2})")
    });
    report(name, format!("{own}, VictoriaMetrics {other}"));
}

/// 20 series of 72,000 samples. With a clock for each they are the worst case for our size. With several `signals`
/// to a device, the newest readings stay in the log, as they do on a running agent.
async fn baseline(signals: usize) {
    let [dir, copy, theirs] = [(); 3].map(|()| tempfile::tempdir().unwrap());
    let (start, samples, live) = (midnight(1), scaled(72_000), copy.path().join("live"));
    let (store, mut import) = (Store::open(dir.path(), LIMITS).await.unwrap(), String::new());
    let mut devices: Vec<_> = (0..20 / signals).map(|number| Walker::new(number as u64, signals)).collect();
    for step in 0..samples {
        store.append(devices.iter_mut().map(|device| device.read(start, step)), |record| {
            let Body::Reading(reading) = &record.body else { return };
            for (place, value) in reading.values.iter().enumerate() {
                let labels =
                    format!(r#"connector="c",device="{}",signal="s{place}",unit="°C""#, record.device.device());
                import += &format!("fieldtap_value{{{labels}}} {value} {}\n", record.time.micros() / 1000);
            }
        });
        if step % 10 == 9 {
            store.flush().await.unwrap();
        }
    }
    fieldtap_storage::backup(dir.path(), &live, false).await.unwrap();
    store.compact().await.unwrap();
    store.close().await.unwrap();
    let per_sample = |dir: &Path| format!("{:.2}", folder_size(dir) / f64::from(samples * 20));
    report(&format!("{} devices: bytes per sample, whole folder", devices.len()), per_sample(dir.path()));

    let ours = agent_on(if signals == 1 { dir.path() } else { &live }).await;
    let (mut rival, port) = (Agent::start("").await, free_port());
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

    let (first, servers) = (start.micros() / 1_000_000, [(&ours, ours.process.id()), (&rival, server.id())]);
    let last = first + i64::from(samples / 10);
    let query = |shape: &str| {
        let all = shape.replace("ALL", "fieldtap_value{connector=~'c',signal=~'.*'}");
        ("query", all.replace("ONE", "fieldtap_value{connector=~'c',device=~'d1',signal=~'s0'}"))
    };
    for shape in RANGE_QUERIES {
        // Over a longer range Grafana's steps are whole minutes.
        let step = if shape == "avg_over_time(ALL[1m])" { 60 } else { 10 };
        let form = [query(shape), ("start", first.to_string()), ("end", last.to_string()), ("step", step.to_string())];
        race(&format!("  {shape}"), "query_range", &form, servers).await;
    }
    for shape in INSTANT_QUERIES {
        race(&format!("  instant: {shape}"), "query", &[query(shape), ("time", last.to_string())], servers).await;
    }
    let [own, other] = servers.map(|(_, pid)| peak_mib(pid));
    report("  most memory", format!("{own:.1} MiB, VictoriaMetrics {other:.1} MiB"));
    server.end("INT").await;
    report("  bytes per sample in VictoriaMetrics, whole folder", per_sample(theirs.path()));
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
    baseline(1).await;
    baseline(4).await;
    wear().await;
    long_history().await;
}
