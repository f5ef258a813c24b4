//! How soon the web UI is usable on a plant of 400 devices.

use fieldtap_simulator::{
    iotcore::{Quirks, Server},
    sensors,
};

use crate::{
    measure::report,
    support::{Agent, browse, until},
};

const MASTERS: u32 = 100;

pub async fn run() {
    let (mut masters, mut config) =
        (Vec::new(), String::from("alarms.warm = { signal = 'm1*/*/temperature', above = 30 }\n"));
    for number in 0..MASTERS {
        let master = Server::local(sensors::mixed_rack(4, number), Quirks::default()).await.unwrap();
        config += &format!("connectors.m{number} = {{ type = 'iotcore', address = '{}' }}\n", master.address());
        config += &format!("plant.m{number} = {{ line = 'Line {}', devices = ['m{number}'] }}\n", number / 10);
        masters.push(master);
    }
    let agent = Agent::start(&config).await;
    let online =
        async || agent.devices().await.iter().filter(|d| d["status"] == "online" && d["port"].is_u64()).count();
    until("all devices", async || online().await == 4 * MASTERS as usize).await;
    for line in browse("speed", &[&agent.url]).await.lines() {
        let (what, figure) = line.split_once(": ").unwrap();
        report(what, figure);
    }
}
