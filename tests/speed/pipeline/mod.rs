//! From simulated masters to a real mosquitto: fieldtap, which also stores everything, beside the floor and its rivals.

pub mod floor;
mod plant;
pub mod rivals;

use std::{
    process::Command,
    time::{Duration, Instant},
};

use fieldtap_model::Timestamp;
use fieldtap_storage::Store;

use self::plant::{Figures, Interface, Plant, VALUES, count_json};
use crate::{
    log::{LIMITS, Walker},
    measure::{process_figure, report, scaled, seconds},
    support::{Agent, Process},
};

const MASTERS: u32 = 25;
const INTERFACES: [(&str, Interface); 2] = [("HTTP", Interface::Http), ("Modbus", Interface::Modbus)];

async fn missed_polls(agent: &Agent) -> f64 {
    let metrics = agent.text("/metrics").await;
    let counts = metrics.lines().filter(|line| line.starts_with("fieldtap_missed_polls_total"));
    counts.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
}

async fn fieldtap(plant: &Plant, label: &str) -> Figures {
    let agent = Agent::start(&plant.config()).await;
    tokio::time::sleep(seconds(5)).await;
    let missed = missed_polls(&agent).await;
    let figures = plant.measure(agent.process.id(), seconds(30), count_json).await;
    let (missed, threads) =
        (missed_polls(&agent).await - missed, process_figure(agent.process.id(), "status", "Threads"));
    report(label, format!("{figures}, {missed} missed polls, {threads} threads"));
    figures
}

async fn floor(plant: &Plant, label: &str) -> Figures {
    let (dir, mut command) = (tempfile::tempdir().unwrap(), Command::new(std::env::current_exe().unwrap()));
    command.args([floor::ARGUMENT, plant.interface.kind(), &format!("127.0.0.1:{}", plant.broker.port)]);
    let process = Process::start(command.args(plant.masters.iter().map(ToString::to_string)), &dir.path().join("log"));
    let figures = plant.measure(process.id(), seconds(15), |_| (VALUES, None)).await;
    report(label, &figures);
    figures
}

/// fieldtap and the floor, under the load of 25 masters.
pub async fn run() {
    for (name, interface) in INTERFACES {
        let plant = Plant::start(interface, MASTERS).await;
        let own = fieldtap(&plant, &format!("{name}: fieldtap")).await;
        let least = floor(&plant, &format!("{name}: the floor")).await;
        report(
            &format!("{name}: fieldtap's CPU to the floor's"),
            format!("{:.2}", own.micros_per_value / least.micros_per_value),
        );
    }
}

/// Ten times that load.
pub async fn tenfold() {
    for (name, interface) in INTERFACES {
        fieldtap(&Plant::start(interface, 10 * MASTERS).await, name).await;
    }
}

/// From the start of the process to its first value at the subscriber, after a kill, with 90 days of 100 devices.
pub async fn start() {
    const STEPS_A_DAY: u32 = 864_000;
    /// Five minutes, in steps of 100 ms.
    const PAUSE: usize = 3000;
    let (dir, days) = (tempfile::tempdir().unwrap(), scaled(90));
    let (store, first) =
        (Store::open(dir.path(), LIMITS).await.unwrap(), Timestamp::now().minus(Duration::from_hours(24) * days));
    let mut devices: Vec<_> = (0..100).map(|number| Walker::new(number, VALUES)).collect();
    for day in 0..days {
        for step in (day * STEPS_A_DAY..(day + 1) * STEPS_A_DAY).step_by(PAUSE) {
            store.append(devices.iter_mut().map(|device| device.read(first, step)), drop);
        }
        store.flush().await.unwrap();
    }
    report("the history", format!("{} million values", store.health().records * VALUES as u64 / 1_000_000));
    store.close().await.unwrap();
    let plant = Plant::start(Interface::Http, MASTERS).await;
    let mut agent = Agent::start(&format!("agent.data_dir = {:?}\n{}", dir.path(), plant.config())).await;
    let mut worst = Duration::ZERO;
    for _ in 0..3 {
        tokio::time::sleep(seconds(5)).await;
        agent.process.end("KILL").await;
        // What it sends again from before the kill does not count.
        let killed = format!("\"time\":\"{}", Timestamp::now());
        let is_new = move |text: &str| text.find("\"time\":").is_some_and(|at| text[at..] > *killed);
        let first_value = plant
            .listen(move |message| {
                (count_json(message).0 > 0 && is_new(str::from_utf8(&message.payload).ok()?)).then(Instant::now)
            })
            .await;
        let started = Instant::now();
        agent.restart().await;
        worst = worst.max(first_value.await.unwrap() - started);
    }
    report("from the start to the first new value, worst of three", format!("{worst:.0?}"));
}
