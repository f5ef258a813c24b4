//! The binary between 25 simulated masters and a real mosquitto: 8,000 values a second, stored and sent at QoS 1.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use fieldtap_simulator::{
    Device, Rack, Sensor,
    iotcore::{Quirks, Server},
    sensors,
};
use rumqttc::{Client, Event, MqttOptions, Packet, QoS};

use crate::{
    measure::{cpu_time, peak_mib, percentile, report, seconds},
    support::{Agent, Mosquitto},
};

const MASTERS: u16 = 25;

/// When each stamp left its master.
type Sent = Arc<Mutex<HashMap<u64, Instant>>>;

/// A vibration sensor whose speed is a stamp, by which the subscriber knows the reading.
fn stamped(number: u32, sent: Sent, stamps: Arc<Mutex<u16>>) -> Sensor {
    let mut plain = sensors::vibration(number);
    Sensor::new(plain.identity(), move |now, _| {
        let (mut data, mut stamp) = (plain.input(now)?, stamps.lock().unwrap());
        *stamp = stamp.wrapping_add(1);
        data[10..12].copy_from_slice(&stamp.to_be_bytes());
        sent.lock().unwrap().insert((*stamp).into(), Instant::now());
        Some(data)
    })
}

/// The delay of each reading that arrives in this time.
fn subscribe(port: u16, sent: &Sent, time: Duration) -> Vec<Duration> {
    let (client, mut connection) = Client::new(MqttOptions::new("bench", "127.0.0.1", port), 8);
    client.subscribe("fieldtap/+/+/+/data", QoS::AtMostOnce).unwrap();
    let (started, mut delays) = (Instant::now(), Vec::new());
    while started.elapsed() < time {
        let Event::Incoming(Packet::Publish(message)) = connection.recv().unwrap().unwrap() else { continue };
        let arrived = Instant::now();
        let stamp = serde_json::from_slice::<serde_json::Value>(&message.payload).unwrap()["values"]["speed"].as_u64();
        delays.extend(stamp.map(|stamp| arrived - sent.lock().unwrap()[&stamp]));
    }
    delays
}

pub async fn run() {
    let (sent, stamps, mut masters) = (Sent::default(), Arc::new(Mutex::new(0)), Vec::new());
    let broker = Mosquitto::start_unobserved().await;
    let mut config = format!("publishers.out = {{ type = 'mqtt', url = '127.0.0.1:{}' }}\n", broker.port);
    for number in 0..MASTERS {
        let rack = Rack::new(4);
        for port in 1..=4 {
            rack.plug(port, stamped(u32::from(number) * 4 + u32::from(port), sent.clone(), stamps.clone()));
        }
        let master = Server::local(rack, Quirks::default()).await.unwrap();
        let address = master.address();
        config +=
            &format!("connectors.m{number} = {{ type = 'iotcore', address = '{address}', interval = '100ms' }}\n");
        masters.push(master);
    }
    let agent = Agent::start(&format!("storage.commit_interval = '1s'\n{config}")).await;
    tokio::time::sleep(seconds(5)).await;

    let (pid, port, time) = (agent.process.id(), broker.port, seconds(40));
    let cpu = cpu_time(pid);
    let mut delays = tokio::task::spawn_blocking(move || subscribe(port, &sent, time)).await.unwrap();
    let (cpu, values) = (cpu_time(pid) - cpu, delays.len() as f64 * 8.0);
    report("values per second at the subscriber", format!("{:.0}", values / time.as_secs_f64()));
    report("CPU per value", format!("{:.2} µs", cpu.as_secs_f64() * 1e6 / values));
    report("peak resident memory", format!("{:.1} MiB", peak_mib(pid)));
    for share in [0.5, 0.99] {
        report(
            &format!("from the master to the subscriber, {} %", share * 100.0),
            format!("{:.2?}", percentile(&mut delays, share)),
        );
    }
}
