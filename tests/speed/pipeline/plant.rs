//! The load: simulated masters with four devices of eight values each, a broker, and a subscriber that measures.

use std::{
    net::SocketAddr,
    sync::{
        LazyLock,
        atomic::{AtomicU16, AtomicU64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use fieldtap_simulator::{Device, Rack, Sensor, iotcore, modbus, sensors};
use rumqttc::{Client, Event, MqttOptions, Packet, Publish, QoS};

use crate::{
    measure::{cpu_time, peak_mib, percentile},
    support::Mosquitto,
};

pub const INTERVAL: Duration = Duration::from_millis(100);
pub const DEVICES: u8 = 4;
pub const VALUES: usize = 8;

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
static STAMP: AtomicU16 = AtomicU16::new(0);
/// When each stamp left its master, in nanoseconds since [`START`].
static SENT: [AtomicU64; 1 << 16] = [const { AtomicU64::new(0) }; 1 << 16];

#[derive(Clone, Copy, PartialEq)]
pub enum Interface {
    Http,
    Modbus,
}

impl Interface {
    /// The connector's `type`.
    pub fn kind(self) -> &'static str {
        if self == Self::Http { "iotcore" } else { "modbus" }
    }
}

/// A vibration sensor whose speed is a stamp, by which the subscriber knows the reading.
fn stamped(number: u32) -> Sensor {
    let mut plain = sensors::vibration(number);
    Sensor::new(plain.identity(), move |now, _| {
        let (mut data, stamp) = (plain.input(now)?, STAMP.fetch_add(1, Relaxed));
        data[10..12].copy_from_slice(&stamp.to_be_bytes());
        SENT[usize::from(stamp)].store(START.elapsed().as_nanos() as u64, Relaxed);
        Some(data)
    })
}

/// How many values a message has, and its stamp if it has one.
pub type Count = fn(&Publish) -> (usize, Option<u16>);

/// For a JSON object of a device's values.
pub fn count_json(message: &Publish) -> (usize, Option<u16>) {
    let speed = str::from_utf8(&message.payload).ok().and_then(|text| Some(text.split_once("\"speed\":")?.1));
    let stamp = speed.and_then(|rest| rest.split([',', '}']).next()?.parse().ok());
    (stamp.map_or(0, |_| VALUES), stamp)
}

pub struct Figures {
    pub values_per_second: f64,
    pub micros_per_value: f64,
    pub peak_mib: f64,
    /// The median and the 99th percentile, from the master's reply to the subscriber.
    pub delays: Option<[Duration; 2]>,
}

impl std::fmt::Display for Figures {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "{:.0} values/s, {:.2} µs each, {:.1} MiB",
            self.values_per_second, self.micros_per_value, self.peak_mib
        )?;
        self.delays.map_or(Ok(()), |[median, most]| write!(f, ", delay {median:.2?}, 99 % within {most:.2?}"))
    }
}

pub struct Plant {
    pub interface: Interface,
    pub masters: Vec<SocketAddr>,
    pub broker: Mosquitto,
    _servers: Vec<Box<dyn Send>>,
}

impl Plant {
    pub async fn start(interface: Interface, count: u32) -> Self {
        let (mut masters, mut servers) = (Vec::new(), Vec::<Box<dyn Send>>::new());
        for number in 0..count {
            let rack = Rack::new(DEVICES);
            for port in 1..=DEVICES {
                rack.plug(port, stamped(number * u32::from(DEVICES) + u32::from(port)));
            }
            if interface == Interface::Http {
                let server = iotcore::Server::local(rack, <_>::default()).await.unwrap();
                masters.push(server.address());
                servers.push(Box::new(server));
            } else {
                let server = modbus::Server::local(rack, modbus::Layout { length: 16, swap: false }).await.unwrap();
                masters.push(server.address());
                servers.push(Box::new(server));
            }
        }
        Self { interface, masters, broker: Mosquitto::start_unobserved().await, _servers: servers }
    }

    /// What fieldtap needs to store all of it and to send it at QoS 1.
    pub fn config(&self) -> String {
        let (kind, port) = (self.interface.kind(), self.broker.port);
        let connector =
            |(n, at)| format!("connectors.m{n} = {{ type = '{kind}', address = '{at}', interval = '{INTERVAL:?}' }}\n");
        let connectors: String = self.masters.iter().enumerate().map(connector).collect();
        format!(
            "storage.commit_interval = '1s'\npublishers.out = {{ type = 'mqtt', url = '127.0.0.1:{port}' }}\n{connectors}"
        )
    }

    /// Hands each message to `take` until that gives a result. It is subscribed when this returns.
    pub async fn listen<T: Send + 'static>(
        &self,
        mut take: impl FnMut(&Publish) -> Option<T> + Send + 'static,
    ) -> tokio::task::JoinHandle<T> {
        let (port, (subscribed, is_subscribed)) = (self.broker.port, tokio::sync::oneshot::channel());
        let listening = tokio::task::spawn_blocking(move || {
            let (client, mut connection) = Client::new(MqttOptions::new("bench", "127.0.0.1", port), 8);
            let mut subscribed = Some(subscribed);
            client.subscribe("#", QoS::AtMostOnce).unwrap();
            loop {
                match connection.recv_timeout(Duration::from_secs(30)).expect("nothing is published").unwrap() {
                    Event::Incoming(Packet::SubAck(_)) => subscribed.take().unwrap().send(()).unwrap(),
                    Event::Incoming(Packet::Publish(message)) if !message.retain => {
                        if let Some(result) = take(&message) {
                            return result;
                        }
                    }
                    _ => {}
                }
            }
        });
        is_subscribed.await.unwrap();
        listening
    }

    /// Only values that reach the subscriber count.
    pub async fn measure(&self, pid: u32, time: Duration, count: Count) -> Figures {
        let (mut start, mut values, mut delays) = (None, 0, Vec::new());
        let take = move |message: &Publish| {
            let (arrived, (more, stamp)) = (START.elapsed(), count(message));
            let (started, cpu) = *start.get_or_insert_with(|| (arrived, cpu_time(pid)));
            if arrived - started >= time {
                return Some(Figures {
                    values_per_second: values as f64 / (arrived - started).as_secs_f64(),
                    micros_per_value: (cpu_time(pid) - cpu).as_secs_f64() * 1e6 / values as f64,
                    peak_mib: peak_mib(pid),
                    delays: (!delays.is_empty()).then(|| [0.5, 0.99].map(|share| percentile(&mut delays, share))),
                });
            }
            values += more;
            let sent = stamp.map(|stamp| Duration::from_nanos(SENT[usize::from(stamp)].load(Relaxed)));
            delays.extend(sent.map(|sent| arrived.saturating_sub(sent)));
            None
        };
        self.listen(take).await.await.unwrap()
    }
}
