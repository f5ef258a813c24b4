//! What a link asks and hears, as rumqttc's packets of MQTT 3.1.1 and 5.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use rumqttc::{
    mqttbytes::{self as bytes3, v4 as v3},
    v5::mqttbytes::{self as bytes5, v5},
};

use super::{
    Version,
    link::{Happening, Incoming, MAX_PACKET, Will},
};

pub enum Request {
    Connect { client_id: String, keep_alive: Duration, will: Option<Will>, login: Option<(String, String)> },
    Publish { topic: String, payload: Vec<u8>, acknowledged: bool, retain: bool, correlation: Option<Bytes> },
    Subscribe { filter: String, acknowledged: bool },
    Unsubscribe(String),
    Acknowledge(u16),
    Ping,
    Disconnect,
}

/// The limits that a broker of MQTT 5 may set.
#[derive(Default)]
pub struct Terms {
    pub max_packet: Option<u32>,
    pub window: Option<u16>,
    pub keep_alive: Option<u16>,
}

pub enum Heard {
    Welcome(Terms),
    /// The answer to the PUBLISH with this id.
    Answer(u16, Happening),
    /// With the id to acknowledge, which is 0 at QoS 0.
    Message(u16, Incoming),
    Pong,
    Other(Happening),
}

/// `id` is used where the packet needs one.
pub fn write(version: Version, request: Request, id: u16, out: &mut BytesMut) -> Result<(), String> {
    match version {
        Version::V3 => to_v3(request, id).write(out, MAX_PACKET).map(drop).map_err(|error| error.to_string()),
        Version::V5 => to_v5(request, id).write(out, None).map(drop).map_err(|error| error.to_string()),
    }
}

/// Takes the first packet out of the bytes, if they have all of it.
pub fn read(version: Version, bytes: &mut BytesMut) -> Result<Option<Heard>, String> {
    let garbled = |error: &dyn std::error::Error| format!("the broker's answer is no MQTT: {error}");
    match version {
        Version::V3 => match v3::Packet::read(bytes, MAX_PACKET) {
            Err(bytes3::Error::InsufficientBytes(_)) => Ok(None),
            packet => from_v3(packet.map_err(|error| garbled(&error))?).map(Some),
        },
        Version::V5 => match v5::Packet::read(bytes, Some(MAX_PACKET as u32)) {
            Err(bytes5::Error::InsufficientBytes(_)) => Ok(None),
            packet => from_v5(packet.map_err(|error| garbled(&error))?).map(Some),
        },
    }
}

fn to_v3(request: Request, pkid: u16) -> v3::Packet {
    let qos = |acknowledged| if acknowledged { bytes3::QoS::AtLeastOnce } else { bytes3::QoS::AtMostOnce };
    match request {
        Request::Connect { client_id, keep_alive, will, login } => v3::Packet::Connect(v3::Connect {
            keep_alive: keep_alive.as_secs() as u16,
            last_will: will.map(|will| v3::LastWill::new(will.topic, will.payload, qos(true), will.retain)),
            login: login.map(|(user, password)| v3::Login::new(user, password)),
            ..v3::Connect::new(client_id)
        }),
        Request::Publish { topic, payload, acknowledged, retain, .. } => v3::Packet::Publish(v3::Publish {
            dup: false,
            qos: qos(acknowledged),
            retain,
            topic,
            pkid,
            payload: payload.into(),
        }),
        Request::Subscribe { filter, acknowledged } => {
            v3::Packet::Subscribe(v3::Subscribe { pkid, ..v3::Subscribe::new(filter, qos(acknowledged)) })
        }
        Request::Unsubscribe(filter) => v3::Packet::Unsubscribe(v3::Unsubscribe { pkid, topics: vec![filter] }),
        Request::Acknowledge(id) => v3::Packet::PubAck(v3::PubAck::new(id)),
        Request::Ping => v3::Packet::PingReq,
        Request::Disconnect => v3::Packet::Disconnect,
    }
}

fn to_v5(request: Request, pkid: u16) -> v5::Packet {
    let qos = |acknowledged| if acknowledged { bytes5::QoS::AtLeastOnce } else { bytes5::QoS::AtMostOnce };
    match request {
        Request::Connect { client_id, keep_alive, will, login } => {
            let properties =
                v5::ConnectProperties { max_packet_size: Some(MAX_PACKET as u32), ..v5::ConnectProperties::new() };
            v5::Packet::Connect(
                v5::Connect {
                    keep_alive: keep_alive.as_secs() as u16,
                    client_id,
                    clean_start: true,
                    properties: Some(properties),
                },
                will.map(|will| v5::LastWill::new(will.topic, will.payload, qos(true), will.retain, None)),
                login.map(|(user, password)| v5::Login::new(user, password)),
            )
        }
        Request::Publish { topic, payload, acknowledged, retain, correlation } => v5::Packet::Publish(v5::Publish {
            dup: false,
            qos: qos(acknowledged),
            retain,
            topic: topic.into(),
            pkid,
            payload: payload.into(),
            properties: correlation
                .map(|data| v5::PublishProperties { correlation_data: Some(data), ..Default::default() }),
        }),
        Request::Subscribe { filter, acknowledged } => {
            let filter = v5::Filter { preserve_retain: true, ..v5::Filter::new(filter, qos(acknowledged)) };
            v5::Packet::Subscribe(v5::Subscribe { pkid, ..v5::Subscribe::new(filter, None) })
        }
        Request::Unsubscribe(filter) => {
            v5::Packet::Unsubscribe(v5::Unsubscribe { pkid, ..v5::Unsubscribe::new(filter, None) })
        }
        Request::Acknowledge(id) => v5::Packet::PubAck(v5::PubAck::new(id, None)),
        Request::Ping => v5::Packet::PingReq(v5::PingReq),
        Request::Disconnect => {
            v5::Packet::Disconnect(v5::Disconnect::new(v5::DisconnectReasonCode::NormalDisconnection))
        }
    }
}

fn refusal(code: impl std::fmt::Debug) -> String {
    format!("the broker refuses the connection: {code:?}")
}

const UNASKED: &str = "the broker has sent a packet that was not asked for";

fn from_v3(packet: v3::Packet) -> Result<Heard, String> {
    Ok(match packet {
        v3::Packet::ConnAck(ack) if ack.code == v3::ConnectReturnCode::Success => Heard::Welcome(Terms::default()),
        v3::Packet::ConnAck(ack) => return Err(refusal(ack.code)),
        v3::Packet::PubAck(ack) => Heard::Answer(ack.pkid, Happening::Acknowledged(ack.pkid)),
        v3::Packet::SubAck(ack) => {
            Heard::Other(Happening::Subscribed(!ack.return_codes.contains(&v3::SubscribeReasonCode::Failure)))
        }
        v3::Packet::UnsubAck(_) => Heard::Other(Happening::Unsubscribed),
        v3::Packet::Publish(v3::Publish { topic, payload, retain, pkid, .. }) => {
            Heard::Message(pkid, Incoming { topic, payload, retained: retain, ..Incoming::default() })
        }
        v3::Packet::PingResp => Heard::Pong,
        _ => return Err(UNASKED.to_owned()),
    })
}

fn from_v5(packet: v5::Packet) -> Result<Heard, String> {
    Ok(match packet {
        v5::Packet::ConnAck(ack) if ack.code == v5::ConnectReturnCode::Success => {
            Heard::Welcome(ack.properties.map_or_else(Terms::default, |set| Terms {
                max_packet: set.max_packet_size,
                window: set.receive_max,
                keep_alive: set.server_keep_alive,
            }))
        }
        v5::Packet::ConnAck(ack) => return Err(refusal(ack.code)),
        v5::Packet::PubAck(v5::PubAck { pkid, reason, .. }) => Heard::Answer(
            pkid,
            match reason {
                v5::PubAckReason::Success | v5::PubAckReason::NoMatchingSubscribers => Happening::Acknowledged(pkid),
                // This passes, so the message is sent again over the next connection.
                v5::PubAckReason::QuotaExceeded => Happening::Throttled,
                reason => Happening::Refused(pkid, format!("the broker answers {reason:?}")),
            },
        ),
        v5::Packet::SubAck(ack) => {
            Heard::Other(Happening::Subscribed(matches!(ack.return_codes[..], [v5::SubscribeReasonCode::Success(_)])))
        }
        v5::Packet::UnsubAck(_) => Heard::Other(Happening::Unsubscribed),
        v5::Packet::Publish(message) => {
            let properties = message.properties.unwrap_or_default();
            Heard::Message(
                message.pkid,
                Incoming {
                    topic: String::from_utf8_lossy(&message.topic).into_owned(),
                    payload: message.payload,
                    retained: message.retain,
                    expired: properties.message_expiry_interval == Some(0),
                    reply_to: properties.response_topic,
                    correlation: properties.correlation_data,
                },
            )
        }
        v5::Packet::PingResp(_) => Heard::Pong,
        v5::Packet::Disconnect(end) => return Err(format!("the broker ends the connection: {:?}", end.reason_code)),
        _ => return Err(UNASKED.to_owned()),
    })
}
