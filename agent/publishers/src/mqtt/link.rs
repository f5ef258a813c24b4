//! One connection through rumqttc, alike for MQTT 3.1.1 and 5.
//!
//! Each connection gets a fresh client. rumqttc's own reconnection drops accepted messages without a word.

use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt};
use rumqttc::{
    NetworkOptions, Outgoing, TlsConfiguration, Transport,
    v5::{
        self,
        mqttbytes::v5::{self as packets, PubAckReason},
    },
};

use super::Version;
use crate::broker::{OFFLINE, Server};

/// The most messages that wait for their acknowledgement.
pub const WINDOW: u16 = 128;
/// The most that fieldtap sends or takes in one packet.
pub const MAX_PACKET: usize = 1 << 20;
/// The most bytes that a PUBLISH adds to its topic and payload.
pub const HEADER: usize = 10;
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const CONNECT_SECONDS: u64 = 10;

pub enum Happening {
    Connected {
        max_packet: usize,
    },
    /// The oldest queued message went out under this packet id, which is 0 at QoS 0.
    Written(u16),
    Acknowledged(u16),
    Refused(u16, String),
    Throttled,
    /// With whether the broker grants it.
    Subscribed(bool),
    Unsubscribed,
    Message(Incoming),
    Closed,
    Other,
}

#[derive(Default)]
pub struct Incoming {
    pub topic: String,
    pub payload: Bytes,
    pub retained: bool,
    pub expired: bool,
    pub reply_to: Option<String>,
    pub correlation: Option<Bytes>,
}

pub struct Will<'a> {
    pub topic: &'a str,
    pub payload: Vec<u8>,
    pub retain: bool,
}

pub enum Link {
    V3(rumqttc::AsyncClient),
    V5(v5::AsyncClient),
}

/// A stream, because rumqttc's `poll` must not be cancelled in mid-write.
pub type Happenings = BoxStream<'static, Result<Happening, String>>;

impl Link {
    pub fn open(server: &Server, version: Version, client_id: &str, will_topic: Option<&str>) -> (Self, Happenings) {
        let will = will_topic.map(|topic| Will { topic, payload: OFFLINE.into(), retain: true });
        Self::open_with(server, version, client_id, will)
    }

    pub fn open_with(server: &Server, version: Version, client_id: &str, will: Option<Will>) -> (Self, Happenings) {
        let transport = server.tls.clone().map_or(Transport::Tcp, |tls| Transport::Tls(TlsConfiguration::Rustls(tls)));
        let mut network = NetworkOptions::new();
        network.set_tcp_nodelay(true);
        network.set_connection_timeout(CONNECT_SECONDS);
        let capacity = usize::from(WINDOW) * 2;
        match version {
            Version::V3 => {
                let mut options = rumqttc::MqttOptions::new(client_id, &server.host, server.port);
                options.set_transport(transport).set_keep_alive(KEEP_ALIVE).set_inflight(WINDOW);
                options.set_max_packet_size(MAX_PACKET, MAX_PACKET);
                if let Some(Will { topic, payload, retain }) = will {
                    options.set_last_will(rumqttc::LastWill::new(topic, payload, rumqttc::QoS::AtLeastOnce, retain));
                }
                if let Some((user, password)) = server.credentials() {
                    options.set_credentials(user, password);
                }
                let (client, mut events) = rumqttc::AsyncClient::new(options, capacity);
                events.set_network_options(network);
                let poll = async |mut events: rumqttc::EventLoop| Some((from_v3(events.poll().await), events));
                (Self::V3(client), stream::unfold(events, poll).boxed())
            }
            Version::V5 => {
                let mut options = v5::MqttOptions::new(client_id, &server.host, server.port);
                options.set_transport(transport).set_keep_alive(KEEP_ALIVE).set_outgoing_inflight_upper_limit(WINDOW);
                options.set_network_options(network).set_connection_timeout(CONNECT_SECONDS);
                options.set_max_packet_size(Some(MAX_PACKET as u32));
                if let Some(Will { topic, payload, retain }) = will {
                    options.set_last_will(packets::LastWill::new(
                        topic,
                        payload,
                        v5::mqttbytes::QoS::AtLeastOnce,
                        retain,
                        None,
                    ));
                }
                if let Some((user, password)) = server.credentials() {
                    options.set_credentials(user, password);
                }
                let (client, events) = v5::AsyncClient::new(options, capacity);
                let poll = async |mut events: v5::EventLoop| Some((from_v5(events.poll().await), events));
                (Self::V5(client), stream::unfold(events, poll).boxed())
            }
        }
    }

    /// Queues a message.
    pub fn publish(&self, topic: String, payload: Vec<u8>, acknowledged: bool, retain: bool) -> Result<(), String> {
        match self {
            Self::V3(client) => {
                let qos = if acknowledged { rumqttc::QoS::AtLeastOnce } else { rumqttc::QoS::AtMostOnce };
                client.try_publish(topic, qos, retain, payload).map_err(|error| error.to_string())
            }
            Self::V5(client) => {
                let qos = if acknowledged { v5::mqttbytes::QoS::AtLeastOnce } else { v5::mqttbytes::QoS::AtMostOnce };
                client.try_publish(topic, qos, retain, payload).map_err(|error| error.to_string())
            }
        }
    }

    /// At QoS 0, so that no command comes twice.
    pub fn subscribe(&self, filter: &str) -> Result<(), String> {
        match self {
            Self::V3(client) => {
                client.try_subscribe(filter, rumqttc::QoS::AtMostOnce).map_err(|error| error.to_string())
            }
            Self::V5(client) => {
                let filter = packets::Filter {
                    preserve_retain: true,
                    ..packets::Filter::new(filter, v5::mqttbytes::QoS::AtMostOnce)
                };
                client.try_subscribe_many([filter]).map_err(|error| error.to_string())
            }
        }
    }

    pub fn subscribe_at_least_once(&self, filter: &str) -> Result<(), String> {
        match self {
            Self::V3(client) => {
                client.try_subscribe(filter, rumqttc::QoS::AtLeastOnce).map_err(|error| error.to_string())
            }
            Self::V5(client) => {
                client.try_subscribe(filter, v5::mqttbytes::QoS::AtLeastOnce).map_err(|error| error.to_string())
            }
        }
    }

    /// A broker answers this even where there was no such subscription.
    pub fn unsubscribe(&self, filter: &str) -> Result<(), String> {
        match self {
            Self::V3(client) => client.try_unsubscribe(filter).map_err(|error| error.to_string()),
            Self::V5(client) => client.try_unsubscribe(filter).map_err(|error| error.to_string()),
        }
    }

    /// Whether a message keeps its retain flag on its way to those who are already subscribed.
    pub fn shows_retain_flag(&self) -> bool {
        matches!(self, Self::V5(_))
    }

    pub fn reply(&self, topic: String, payload: Vec<u8>, correlation_data: Option<Bytes>) -> Result<(), String> {
        let Self::V5(client) = self else { return self.publish(topic, payload, true, false) };
        let properties = packets::PublishProperties { correlation_data, ..Default::default() };
        let queued =
            client.try_publish_with_properties(topic, v5::mqttbytes::QoS::AtLeastOnce, false, payload, properties);
        queued.map_err(|error| error.to_string())
    }

    pub fn disconnect(&self) -> Result<(), String> {
        match self {
            Self::V3(client) => client.try_disconnect().map_err(|error| error.to_string()),
            Self::V5(client) => client.try_disconnect().map_err(|error| error.to_string()),
        }
    }
}

fn from_outgoing(outgoing: Outgoing) -> Happening {
    match outgoing {
        Outgoing::Publish(id) => Happening::Written(id),
        Outgoing::Disconnect => Happening::Closed,
        _ => Happening::Other,
    }
}

fn from_v3(event: Result<rumqttc::Event, rumqttc::ConnectionError>) -> Result<Happening, String> {
    use rumqttc::{Event, Packet};
    Ok(match event.map_err(|error| error.to_string())? {
        Event::Outgoing(outgoing) => from_outgoing(outgoing),
        Event::Incoming(Packet::ConnAck(_)) => Happening::Connected { max_packet: MAX_PACKET },
        Event::Incoming(Packet::UnsubAck(_)) => Happening::Unsubscribed,
        Event::Incoming(Packet::PubAck(ack)) => Happening::Acknowledged(ack.pkid),
        Event::Incoming(Packet::SubAck(ack)) => {
            Happening::Subscribed(!ack.return_codes.contains(&rumqttc::SubscribeReasonCode::Failure))
        }
        Event::Incoming(Packet::Publish(rumqttc::Publish { topic, payload, retain, .. })) => {
            Happening::Message(Incoming { topic, payload, retained: retain, ..Incoming::default() })
        }
        Event::Incoming(_) => Happening::Other,
    })
}

fn from_v5(event: Result<v5::Event, v5::ConnectionError>) -> Result<Happening, String> {
    use packets::Packet;
    use v5::Event;
    Ok(match event.map_err(|error| error.to_string())? {
        Event::Outgoing(outgoing) => from_outgoing(outgoing),
        Event::Incoming(Packet::ConnAck(ack)) => {
            let limit = ack.properties.and_then(|properties| properties.max_packet_size);
            Happening::Connected { max_packet: limit.map_or(MAX_PACKET, |limit| MAX_PACKET.min(limit as usize)) }
        }
        Event::Incoming(Packet::SubAck(ack)) => {
            Happening::Subscribed(matches!(ack.return_codes[..], [packets::SubscribeReasonCode::Success(_)]))
        }
        Event::Incoming(Packet::Publish(message)) => {
            let properties = message.properties.unwrap_or_default();
            Happening::Message(Incoming {
                topic: String::from_utf8_lossy(&message.topic).into_owned(),
                payload: message.payload,
                retained: message.retain,
                expired: properties.message_expiry_interval == Some(0),
                reply_to: properties.response_topic,
                correlation: properties.correlation_data,
            })
        }
        Event::Incoming(Packet::UnsubAck(_)) => Happening::Unsubscribed,
        Event::Incoming(Packet::PubAck(ack)) => match ack.reason {
            PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Happening::Acknowledged(ack.pkid),
            // This passes, so the message is sent again over the next connection.
            PubAckReason::QuotaExceeded => Happening::Throttled,
            reason => Happening::Refused(ack.pkid, format!("the broker answers {reason:?}")),
        },
        Event::Incoming(_) => Happening::Other,
    })
}
