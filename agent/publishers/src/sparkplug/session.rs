//! One life of the node: turns records into messages, and moves the cursor after each round trip.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_model::{Body, DeviceKey, Record, State, Timestamp};

use super::{
    Sparkplug, Topics,
    connection::{Connection, PATIENCE},
    device::{Aliases, Device},
    payload::{DataType, Datum, Metric, REBIRTH},
};
use crate::{
    Feed,
    feed::{Batch, payload},
    mqtt::{link::WINDOW, suspects::Suspects},
    topic::Dialect,
};

const HOST_LEFT: &str = "the primary host is offline";
/// A birth over which the broker has closed this many connections in a row is not tried for `BAN`.
const STRIKES: u8 = 3;
const BAN: Duration = Duration::from_secs(600);

/// What outlasts a connection.
#[derive(Default)]
pub struct Memory {
    bd_seq: u8,
    aliases: Aliases,
    devices: BTreeMap<DeviceKey, Device>,
    suspects: Suspects,
    failed_births: HashMap<DeviceKey, (u8, Instant)>,
}

struct Session<'a> {
    feed: &'a mut Feed,
    memory: &'a mut Memory,
    connection: Connection,
    /// Records up to this position were in the log before the node's birth.
    backlog_end: u64,
    is_live: bool,
    /// Sent since the last round trip, with topic and size.
    unconfirmed: Vec<(Arc<Record>, String, usize)>,
}

pub async fn run(sparkplug: &Sparkplug, feed: &mut Feed, memory: &mut Memory) -> Result<(), String> {
    let config = &sparkplug.config;
    let default_id = || format!("fieldtap-{}-{}", feed.agent, feed.name).replace(char::is_control, "_");
    let client_id = config.client_id.clone().unwrap_or_else(default_id);
    let node = config.node.clone().unwrap_or_else(|| Dialect::Mqtt.escape(&feed.agent));
    let topics = Topics { group: config.group.clone(), node };
    let mut connection = Connection::open(sparkplug, &client_id, topics, &mut memory.bd_seq).await?;

    if let Some(host) = config.primary_host.as_ref().filter(|_| !connection.host_is_online) {
        tracing::info!("publisher {}: waits for the primary host {host}", feed.name);
    }
    let stopping = feed.stopping();
    while !connection.host_is_online {
        let Some(heard) = stopping.run_until_cancelled(connection.listen()).await else { return Ok(()) };
        heard?;
    }

    let present: HashSet<_> = feed.host.states().iter().map(|record| record.device.clone()).collect();
    memory.devices.retain(|key, _| present.contains(key));
    let backlog_end = feed.backlog_end();
    let mut session = Session { feed, memory, connection, backlog_end, is_live: false, unconfirmed: Vec::new() };
    let result = session.publish(&sparkplug.server.address()).await;
    if result.is_ok() || session.connection.host_has_left {
        session.connection.close().await?;
    }
    result
}

impl Session<'_> {
    async fn publish(&mut self, server: &str) -> Result<(), String> {
        self.node_birth().await?;
        self.feed.connected(server);
        loop {
            if self.connection.host_has_left {
                return Err(HOST_LEFT.to_owned());
            }
            if self.connection.wants_rebirth {
                self.node_birth().await?;
                self.device_births().await?;
                continue;
            }
            tokio::select! {
                heard = self.connection.listen() => drop(heard?),
                batch = self.feed.next() => match batch.map_err(|error| error.0)? {
                    Some(batch) => self.batch(batch).await?,
                    None => return Ok(()),
                },
            }
        }
    }

    async fn node_birth(&mut self) -> Result<(), String> {
        let now = Timestamp::now();
        self.memory.devices.values_mut().for_each(|device| device.is_born = false);
        self.connection.send_birth([
            Metric::new(now, Some(Datum::Boolean(false))).declared(REBIRTH, DataType::Boolean),
            Metric { alias: Some(Aliases::EVENT), ..Metric::new(now, None) }.declared("Event", DataType::String),
        ])?;
        self.connection.round_trip().await
    }

    async fn device_births(&mut self) -> Result<(), String> {
        let due = self.memory.devices.iter().filter(|(_, device)| device.needs_birth());
        for key in due.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.device_birth(&key).await?;
        }
        Ok(())
    }

    /// Whether hosts know the device's metrics. A birth travels alone, so that a refusal can be told from an outage.
    async fn device_birth(&mut self, key: &DeviceKey) -> Result<bool, String> {
        let Some(device) = self.memory.devices.get(key).filter(|device| device.needs_birth()) else { return Ok(true) };
        let failures = self.memory.failed_births.get(key).filter(|(_, at)| at.elapsed() < BAN);
        let strikes = failures.map_or(0, |(strikes, _)| *strikes);
        if strikes >= STRIKES {
            return Ok(false);
        }
        let topic = self.connection.topics.device("DBIRTH", key);
        let payload = self.connection.encode(Timestamp::now(), device.birth(self.is_live));
        if !self.connection.fits(&topic, &payload) {
            return Ok(false);
        }
        self.confirm().await?;
        self.connection.send(topic, payload)?;
        let sent_at = Instant::now();
        if let Err(reason) = self.connection.round_trip().await {
            let is_refused = is_refusal(sent_at) && self.connection.was_closed_by_broker().await;
            self.memory.failed_births.insert(key.clone(), (if is_refused { strikes + 1 } else { 0 }, Instant::now()));
            return Err(reason);
        }
        self.memory.failed_births.remove(key);
        let device = self.memory.devices.entry(key.clone()).or_default();
        (device.is_born, device.is_declared) = (true, true);
        Ok(true)
    }

    async fn batch(&mut self, batch: Batch) -> Result<(), String> {
        for record in batch.records {
            if record.id.seq > self.backlog_end {
                self.go_live();
            }
            let is_careful = self.memory.suspects.is_careful_with(record.id);
            self.record(record).await?;
            if is_careful || self.unconfirmed.len() >= usize::from(WINDOW) {
                self.confirm().await?;
            }
        }
        self.confirm().await?;
        self.feed.ack(batch.through);
        if batch.through >= self.backlog_end {
            self.go_live();
        }
        self.device_births().await
    }

    /// Historical values leave a host's live tags alone, so the devices are born again with their newest.
    fn go_live(&mut self) {
        if !std::mem::replace(&mut self.is_live, true) {
            self.memory.devices.values_mut().for_each(|device| device.is_declared = false);
        }
    }

    async fn record(&mut self, record: Arc<Record>) -> Result<(), String> {
        let (key, Memory { devices, aliases, .. }) = (&record.device, &mut *self.memory);
        let device = devices.entry(key.clone()).or_default();
        let (topic, mut metrics) = match &record.body {
            Body::Meta(meta) => {
                device.describe(record.time, meta, |signal| self.feed.takes_signal(key, signal), aliases);
                return Ok(());
            }
            Body::Status(status) => {
                device.is_gone = matches!(status.state, State::Offline | State::Unreachable);
                if !device.is_gone {
                    return Ok(());
                }
                device.forget_values();
                if !std::mem::take(&mut device.is_born) {
                    return Ok(());
                }
                (self.connection.topics.device("DDEATH", key), Vec::new())
            }
            Body::Event(_) => {
                let json = Datum::Text(String::from_utf8_lossy(&payload(&record)).into_owned());
                let metric = Metric { alias: Some(Aliases::EVENT), ..Metric::new(record.time, Some(json)) };
                (self.connection.topics.node("NDATA"), vec![metric])
            }
            Body::Reading(reading) => {
                // The death has said already that there are no values.
                device.is_gone &= reading.values.iter().all(|value| value.quality().is_some());
                if device.is_gone {
                    return Ok(());
                }
                let metrics = device.read(record.time, reading, aliases);
                if !self.device_birth(key).await? {
                    let reason = "the broker does not take its DBIRTH; check its size limit and access rules";
                    self.feed.refused(&record, reason);
                    return Ok(());
                }
                (self.connection.topics.device("DDATA", key), metrics)
            }
        };
        metrics.iter_mut().for_each(|metric| metric.is_historical = !self.is_live);
        // A death has no metric that could say when it happened.
        let time = if metrics.is_empty() { record.time } else { Timestamp::now() };
        let payload = self.connection.encode(time, metrics);
        if !self.connection.fits(&topic, &payload) {
            self.feed.refused(&record, &format!("it exceeds the limit of {} bytes", self.connection.max_packet));
        } else if self.memory.suspects.is_refused(record.id, &topic, payload.len()) {
            self.memory.suspects.delivered(record.id);
            self.feed
                .refused(&record, "the broker closes the connection over it; check its size limit and access rules");
        } else {
            self.unconfirmed.push((record, topic.clone(), payload.len()));
            self.connection.send(topic, payload)?;
        }
        Ok(())
    }

    /// Moves the cursor over what was sent, once the broker has shown that it has it.
    async fn confirm(&mut self) -> Result<(), String> {
        let (sent, sent_at) = (std::mem::take(&mut self.unconfirmed), Instant::now());
        let Some((last, topic, size)) = sent.last() else { return Ok(()) };
        if let Err(reason) = self.connection.round_trip().await {
            match sent.len() {
                _ if !is_refusal(sent_at) => {}
                1 if !self.connection.was_closed_by_broker().await => self.memory.suspects.acquit(),
                1 => self.memory.suspects.closed_over(last.id, topic.clone(), *size),
                _ => self.memory.suspects.closed_over_many(last.id.seq),
            }
            return Err(reason);
        }
        if self.connection.host_has_left {
            return Err(HOST_LEFT.to_owned());
        }
        for (record, ..) in &sent {
            self.memory.suspects.delivered(record.id);
            self.feed.sent();
        }
        self.feed.ack(last.id.seq);
        Ok(())
    }
}

/// A refusal comes at once. A link that dies takes its time.
fn is_refusal(sent_at: Instant) -> bool {
    sent_at.elapsed() < PATIENCE / 3
}
