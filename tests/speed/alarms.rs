//! What 1,000 rules cost at 8,000 values a second, stored and sent at QoS 1.
//!
//! Two agents poll the same 25 masters at the same time, one with the rules and one without, so both meet the same
//! noise. Halfway they swap, which cancels what one process has over the other.

use fieldtap_simulator::{
    Rack,
    iotcore::{Quirks, Server},
    sensors,
};

use crate::{
    measure::{cpu_time, report, seconds},
    support::{Agent, Mosquitto},
};

const MASTERS: u32 = 25;

/// Ten for each of the 100 devices, of every kind. None is passed.
fn rules() -> String {
    let limits = "below = -9, warn_below = -5, warn_above = 5000, above = 9000, hysteresis = 1, for = '5s'";
    let watched = ["velocity", "acceleration_peak", "acceleration_rms", "crest_factor", "temperature", "speed"];
    let others = [
        ("/temperature", "rate_above = 50"),
        ("/velocity", "no_data = '30s'"),
        ("", "offline = true"),
        ("", "event = '*'"),
    ];
    let all =
        watched.map(|name| (format!("/{name}"), limits)).into_iter().chain(others.map(|(s, c)| (s.to_owned(), c)));
    let mut config = String::new();
    for (number, (signal, condition)) in all.enumerate() {
        for (master, port) in (0..MASTERS).flat_map(|master| (1..=4).map(move |port| (master, port))) {
            let signal = format!("m{master}/port{port}{signal}");
            config += &format!("alarms.r{number}-{master}-{port} = {{ signal = '{signal}', {condition} }}\n");
        }
    }
    config
}

/// The seconds of CPU and the records so far. A sensor's reading has eight values.
async fn usage(agent: &Agent) -> [f64; 2] {
    [cpu_time(agent.process.id()).as_secs_f64(), agent.metric("fieldtap_storage_records_total").await.unwrap()]
}

pub async fn run() {
    let (mut plant, mut masters) = ("storage.commit_interval = '1s'\n".to_owned(), Vec::new());
    for number in 0..MASTERS {
        let rack = Rack::new(4);
        for port in 1..=4 {
            rack.plug(port, sensors::vibration(number * 4 + u32::from(port)));
        }
        let master = Server::local(rack, Quirks::default()).await.unwrap();
        let address = master.address();
        plant += &format!("connectors.m{number} = {{ type = 'iotcore', address = '{address}', interval = '100ms' }}\n");
        masters.push(master);
    }
    let mut agents = Vec::new();
    for _ in 0..2 {
        let broker = Mosquitto::start_unobserved().await;
        let config = format!("{plant}publishers.out = {{ type = 'mqtt', url = '127.0.0.1:{}' }}\n", broker.port);
        agents.push((Agent::start(&config).await, config, broker));
    }

    let (time, mut used) = (seconds(30), [[0.0; 2]; 2]);
    for [without, with] in [[0, 1], [1, 0]].map(|order| order.map(|place| &agents[place])) {
        without.0.reload(&without.1).await;
        with.0.reload(&format!("{}{}", with.1, rules())).await;
        tokio::time::sleep(seconds(5)).await;
        let before = [usage(&without.0).await, usage(&with.0).await];
        tokio::time::sleep(time).await;
        for ((sum, before), agent) in used.iter_mut().zip(before).zip([&without.0, &with.0]) {
            let after = usage(agent).await;
            *sum = [0, 1].map(|at| sum[at] + after[at] - before[at]);
        }
        let (_, listed) = with.0.get("/api/v1/alarms").await;
        assert_eq!(
            listed["alarms"].as_array().unwrap().iter().filter(|alarm| alarm["device"].is_string()).count(),
            1000
        );
    }
    for (name, [cpu, records]) in ["without rules", "with 1,000 rules"].into_iter().zip(used) {
        let rate = records / (2.0 * time.as_secs_f64());
        report(&format!("CPU per reading {name}"), format!("{:.1} µs, at {rate:.0} a second", cpu * 1e6 / records));
    }
    let [without, with] = used.map(|[cpu, records]| cpu / records);
    report("added by the rules", format!("{:+.1} %", (with / without - 1.0) * 100.0));
}
