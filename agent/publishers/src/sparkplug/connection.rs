//! The node's side of one MQTT connection: sequence numbers, round trips, and what hosts say.

use std::time::Duration;

use fieldtap_model::Timestamp;
use futures_util::StreamExt;
use prost::Message;
use serde::Deserialize;
use tokio::time::timeout;

use super::{
    Sparkplug, Topics,
    payload::{DataType, Datum, Metric, Payload, asks_for_rebirth, millis},
};
use crate::mqtt::link::{HEADER, Happening, Happenings, Incoming, Link, Will};

/// A broker that does not answer in this time counts as lost.
pub const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Deserialize)]
struct HostState {
    online: bool,
    timestamp: u64,
}

pub struct Connection {
    link: Link,
    happenings: Happenings,
    pub topics: Topics,
    pub max_packet: usize,
    bd_seq: u8,
    seq: u8,
    state_topic: Option<String>,
    /// The time in the primary host's newest `online`.
    host_since: u64,
    /// Also true without a primary host.
    pub host_is_online: bool,
    /// The primary host was online during this connection, and then was not.
    pub host_has_left: bool,
    pub wants_rebirth: bool,
}

fn bd_seq_metric(bd_seq: u8) -> Metric {
    Metric::new(Timestamp::now(), Some(Datum::Long(bd_seq.into()))).declared("bdSeq", DataType::Int64)
}

fn death(bd_seq: u8, time: Option<Timestamp>) -> Vec<u8> {
    Payload { timestamp: time.map(millis), metrics: vec![bd_seq_metric(bd_seq)], seq: None }.encode_to_vec()
}

impl Connection {
    /// Connects and subscribes. A connection that the broker accepts uses up the `bd_seq`.
    pub async fn open(sparkplug: &Sparkplug, client_id: &str, topics: Topics, bd_seq: &mut u8) -> Result<Self, String> {
        let config = &sparkplug.config;
        let will = Will { topic: topics.node("NDEATH"), payload: death(*bd_seq, None), retain: false };
        let (link, happenings) = Link::open_with(&sparkplug.server, config.version, client_id, Some(will));
        let mut this = Self {
            link,
            happenings,
            topics,
            max_packet: 0,
            bd_seq: *bd_seq,
            seq: 0,
            state_topic: config.primary_host.as_ref().map(|host| format!("spBv1.0/STATE/{host}")),
            host_since: 0,
            host_is_online: config.primary_host.is_none(),
            host_has_left: false,
            wants_rebirth: false,
        };
        this.until(|happening| matches!(happening, Happening::Connected { .. })).await?;
        *bd_seq = bd_seq.wrapping_add(1);
        for topic in [Some(this.topics.node("NCMD")), this.state_topic.clone()].into_iter().flatten() {
            this.link.subscribe_at_least_once(&topic)?;
            if let Happening::Subscribed(false) = this.until(|h| matches!(h, Happening::Subscribed(_))).await? {
                return Err(format!("the broker refuses the subscription to {topic}"));
            }
        }
        Ok(this)
    }

    /// Nothing is lost if the wait is cancelled.
    pub async fn listen(&mut self) -> Result<Happening, String> {
        let happening = self.happenings.next().await.ok_or("the connection has ended")??;
        match &happening {
            Happening::Connected { max_packet } => self.max_packet = *max_packet,
            Happening::Message(message) => self.hear(message),
            _ => {}
        }
        Ok(happening)
    }

    fn hear(&mut self, message: &Incoming) {
        if self.state_topic.as_ref() != Some(&message.topic) {
            self.wants_rebirth |= asks_for_rebirth(&message.payload);
            return;
        }
        match serde_json::from_slice::<HostState>(&message.payload) {
            // The late will of a host's earlier connection.
            Ok(state) if state.timestamp < self.host_since => {}
            Ok(HostState { online: true, timestamp }) => {
                // A host that has connected anew knows no aliases.
                self.wants_rebirth |= timestamp > self.host_since;
                (self.host_is_online, self.host_since) = (true, timestamp);
            }
            Ok(_) => self.host_has_left |= std::mem::take(&mut self.host_is_online),
            Err(error) => tracing::warn!("{} is no STATE of Sparkplug 3.0: {error}", message.topic),
        }
    }

    async fn until(&mut self, wanted: fn(&Happening) -> bool) -> Result<Happening, String> {
        let wait = async {
            loop {
                let happening = self.listen().await?;
                if wanted(&happening) {
                    return Ok(happening);
                }
            }
        };
        timeout(PATIENCE, wait).await.map_err(|_| "the broker has stopped answering")?
    }

    /// Returns once the broker has read all that was sent before: it works through a connection in order.
    ///
    /// Sparkplug forbids QoS 1 for data. To leave a topic that was never joined needs no right, and no host sees it.
    pub async fn round_trip(&mut self) -> Result<(), String> {
        self.link.unsubscribe(&self.topics.node("NDATA"))?;
        self.until(|happening| matches!(happening, Happening::Unsubscribed)).await.map(drop)
    }

    pub async fn was_closed_by_broker(&mut self) -> bool {
        self.link.was_closed_by_broker().await
    }

    /// The payload of the next message. One that is not sent leaves no gap in the sequence.
    pub fn encode(&self, time: Timestamp, metrics: Vec<Metric>) -> Vec<u8> {
        Payload { timestamp: Some(millis(time)), metrics, seq: Some(self.seq.into()) }.encode_to_vec()
    }

    pub fn fits(&self, topic: &str, payload: &[u8]) -> bool {
        HEADER + topic.len() + payload.len() <= self.max_packet
    }

    pub fn send(&mut self, topic: String, payload: Vec<u8>) -> Result<(), String> {
        self.seq = self.seq.wrapping_add(1);
        self.link.publish(topic, payload, false, false)
    }

    pub fn send_birth(&mut self, metrics: impl IntoIterator<Item = Metric>) -> Result<(), String> {
        (self.seq, self.wants_rebirth) = (0, false);
        let metrics = [bd_seq_metric(self.bd_seq)].into_iter().chain(metrics).collect();
        self.send(self.topics.node("NBIRTH"), self.encode(Timestamp::now(), metrics))
    }

    /// A broker drops the last will of a client that leaves in good order, so the death is sent first.
    pub async fn close(&mut self) -> Result<(), String> {
        self.link.publish(self.topics.node("NDEATH"), death(self.bd_seq, Some(Timestamp::now())), true, false)?;
        self.until(|happening| matches!(happening, Happening::Acknowledged(_) | Happening::Refused(..))).await?;
        self.link.disconnect()?;
        self.until(|happening| matches!(happening, Happening::Closed)).await.map(drop)
    }
}
