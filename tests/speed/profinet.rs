//! Ten simulated AL1301 with four sensors each at a cycle of 8 ms, while the history is queried.

use std::{
    process::Command,
    time::{Duration, Instant},
};

use fieldtap_simulator::{
    profinet::{Server, al1301_gsdml},
    sensors,
};

use crate::{
    measure::{cpu_time, percentile, report, seconds, thread_time},
    support::{
        Agent, file,
        namespaces::{INTERFACE, Network},
    },
};

const DEVICES: u8 = 10;
const CYCLE: Duration = Duration::from_millis(8);
const QUERY_INTERVAL: Duration = Duration::from_millis(500);

pub async fn run() {
    if !Command::new("unshare").args(["--net", "true"]).output().is_ok_and(|output| output.status.success()) {
        return report("skipped", "run it as root, or under `unshare --map-root-user --net`");
    }
    let (network, gsdml) = (Network::enter(), file(al1301_gsdml()));
    let (mut config, mut devices) = ("storage.commit_interval = '1s'\n".to_owned(), Vec::new());
    for number in 0..DEVICES {
        let (station, rack) = (network.station(10 + number), sensors::mixed_rack(4, number.into()));
        let server =
            station.within(|| Server::al1301(INTERFACE, station.address, &format!("m{number}"), rack)).unwrap();
        devices.push((server, station));
        config += &format!(
            "[connectors.m{number}]\ntype = 'profinet'\nmode = 'controller'\ninterface = '{INTERFACE}'\n\
             station = 'm{number}'\ngsdml = '{}'\ncycle = '8ms'\ninterval = '100ms'\n",
            gsdml.path().display()
        );
    }
    let agent = Agent::start(&config).await;
    for number in 0..DEVICES {
        agent.shows(&format!("m{number}/port4"), "/status", "online").await;
    }

    let pid = agent.process.id();
    let times = || [cpu_time(pid), thread_time(pid, "pn-"), thread_time(pid, "collection")];
    devices.iter().for_each(|(server, _)| drop(server.take_intervals()));
    let (before, started, mut queries) = (times(), Instant::now(), 0);
    while started.elapsed() < seconds(600) {
        let query = format!("/api/v1/history?connector=m{}&device=port1&signal=pressure", queries % u32::from(DEVICES));
        assert_eq!(agent.get(&query).await.0, 200);
        queries += 1;
        tokio::time::sleep(QUERY_INTERVAL).await;
    }
    let (after, elapsed) = (times(), started.elapsed());
    let intervals = devices.iter().flat_map(|(server, _)| server.take_intervals());
    let mut jitter: Vec<Duration> = intervals.map(|interval| interval.abs_diff(CYCLE)).collect();

    report("frames to the devices", format!("{} in {:.0} s", jitter.len(), elapsed.as_secs_f64()));
    report("history queries meanwhile", queries);
    report("watchdog trips at the devices", devices.iter().map(|(it, _)| it.traffic().watchdog_trips).sum::<u64>());
    report("connections lost", devices.iter().map(|(it, _)| it.traffic().connections - 1).sum::<u64>());
    for (number, what) in ["the whole agent", "the interface's thread", "decoding and recording"].iter().enumerate() {
        let share = (after[number] - before[number]).div_duration_f64(elapsed);
        report(&format!("CPU of {what}"), format!("{:.1} % of a core", 100.0 * share));
    }
    for (name, share) in [("median", 0.5), ("99th percentile", 0.99), ("99.9th percentile", 0.999), ("worst", 1.0)] {
        report(&format!("jitter at the devices, {name}"), format!("{} µs", percentile(&mut jitter, share).as_micros()));
    }
}
