//! The binary's CPU time for one poll of the same four sensors, over Modbus TCP and over HTTP.

use std::time::Duration;

use fieldtap_simulator::{iotcore, modbus, sensors};

use crate::{
    measure::{cpu_time, report, seconds},
    support::Agent,
};

const MASTERS: u32 = 10;
const ROUNDS: u32 = 4;

async fn agent(kind: &str, addresses: impl Iterator<Item = std::net::SocketAddr>) -> Agent {
    let connector = |(n, at)| format!("connectors.m{n} = {{ type = '{kind}', address = '{at}', interval = '20ms' }}\n");
    let config: String = addresses.enumerate().map(connector).collect();
    let agent = Agent::start(&format!("storage.commit_interval = '1s'\n{config}")).await;
    agent.shows(&format!("m{}/port4", MASTERS - 1), "/status", "online").await;
    agent
}

/// The CPU time and the polls so far, for one round.
async fn round(agent: Agent, polls: impl Fn() -> u64) -> (Duration, u64) {
    let before = (cpu_time(agent.process.id()), polls());
    tokio::time::sleep(seconds(5)).await;
    (cpu_time(agent.process.id()) - before.0, polls() - before.1)
}

pub async fn run() {
    let (mut registers, mut cores) = (Vec::new(), Vec::new());
    for number in 0..MASTERS {
        registers.push(modbus::Server::local(sensors::mixed_rack(4, number), <_>::default()).await.unwrap());
        cores.push(iotcore::Server::local(sensors::mixed_rack(4, number), <_>::default()).await.unwrap());
    }
    let modbus_polls = || registers.iter().filter_map(|master| master.traffic().reads.get(&197).copied()).sum();
    let http_polls = || cores.iter().map(|master| master.traffic().count("port[1]/iolinkdevice/pdin")).sum();
    // In turns, so that both meet the same noise.
    let mut totals = [(Duration::ZERO, 0); 2];
    for _ in 0..ROUNDS {
        let rounds = [
            round(agent("modbus", registers.iter().map(modbus::Server::address)).await, modbus_polls).await,
            round(agent("iotcore", cores.iter().map(iotcore::Server::address)).await, http_polls).await,
        ];
        for (total, (time, polls)) in totals.iter_mut().zip(rounds) {
            *total = (total.0 + time, total.1 + polls);
        }
    }
    let [modbus, http] = totals.map(|(time, polls)| time.as_secs_f64() * 1e6 / polls as f64);
    report("CPU per Modbus poll, decoded and stored", format!("{modbus:.0} µs"));
    report("CPU per HTTP poll, decoded and stored", format!("{http:.0} µs"));
    report("Modbus to HTTP", format!("{:.2}", modbus / http));
}
