//! One connection to a broker, alike for MQTT 3.1.1 and 5. It is never resumed: the log's cursor does that.

use std::sync::atomic::{AtomicUsize, Ordering};

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use tokio::sync::mpsc;

use super::{
    Version,
    control::Control,
    packets::Request,
    wire::{KEEP_ALIVE, Wire},
};
use crate::broker::{OFFLINE, Server};

/// The most messages that wait for their acknowledgement.
pub const WINDOW: u16 = 128;
/// The most that fieldtap sends or takes in one packet.
pub const MAX_PACKET: usize = 1 << 20;
/// The most bytes that a PUBLISH adds to its topic and payload.
pub const HEADER: usize = 10;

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

pub struct Will {
    pub topic: String,
    pub payload: Vec<u8>,
    pub retain: bool,
}

/// What is asked of it is queued, and goes out while its [`Happenings`] are being read.
pub struct Link {
    control: Control,
    /// The bytes of all its messages.
    volume: AtomicUsize,
    requests: mpsc::Sender<Request>,
}

/// A stream, so that a wait for it can be cancelled in mid-write.
pub type Happenings = BoxStream<'static, Result<Happening, String>>;

impl Link {
    pub fn open(server: &Server, version: Version, client_id: &str, will_topic: Option<&str>) -> (Self, Happenings) {
        let will = will_topic.map(|topic| Will { topic: topic.to_owned(), payload: OFFLINE.into(), retain: true });
        Self::open_with(server, version, client_id, will)
    }

    pub fn open_with(server: &Server, version: Version, client_id: &str, will: Option<Will>) -> (Self, Happenings) {
        let (requests, receiver) = mpsc::channel(usize::from(WINDOW) * 2);
        let control = Control { server: server.clone(), version, client_id: client_id.to_owned() };
        let (link, server) = (Self { control, volume: AtomicUsize::new(0), requests }, server.clone());
        let connect = Request::Connect {
            client_id: client_id.to_owned(),
            keep_alive: KEEP_ALIVE,
            will,
            login: server.credentials(),
        };
        let asked = link.ask(connect);
        let open = async move {
            asked?;
            let wire = Box::new(Wire::open(&server, version, receiver).await?);
            Ok::<_, String>(stream::unfold(wire, async |mut wire| Some((wire.next().await, wire))))
        };
        (link, stream::once(open).try_flatten().boxed())
    }

    /// After the connection was closed: whether the broker did that, and not the way to it.
    pub async fn was_closed_by_broker(&self) -> bool {
        self.control.carries(self.volume.load(Ordering::Relaxed)).await
    }

    fn ask(&self, request: Request) -> Result<(), String> {
        self.requests.try_send(request).map_err(|_| "too many messages wait for the broker".to_owned())
    }

    pub fn publish(&self, topic: String, payload: Vec<u8>, acknowledged: bool, retain: bool) -> Result<(), String> {
        self.volume.fetch_add(HEADER + topic.len() + payload.len(), Ordering::Relaxed);
        self.ask(Request::Publish { topic, payload, acknowledged, retain, correlation: None })
    }

    /// At QoS 0, so that no command comes twice.
    pub fn subscribe(&self, filter: &str) -> Result<(), String> {
        self.ask(Request::Subscribe { filter: filter.to_owned(), acknowledged: false })
    }

    pub fn subscribe_at_least_once(&self, filter: &str) -> Result<(), String> {
        self.ask(Request::Subscribe { filter: filter.to_owned(), acknowledged: true })
    }

    /// A broker answers this even where there was no such subscription.
    pub fn unsubscribe(&self, filter: &str) -> Result<(), String> {
        self.ask(Request::Unsubscribe(filter.to_owned()))
    }

    /// Whether a message keeps its retain flag on its way to those who are already subscribed.
    pub fn shows_retain_flag(&self) -> bool {
        self.control.version == Version::V5
    }

    pub fn reply(&self, topic: String, payload: Vec<u8>, correlation: Option<Bytes>) -> Result<(), String> {
        self.ask(Request::Publish { topic, payload, acknowledged: true, retain: false, correlation })
    }

    pub fn disconnect(&self) -> Result<(), String> {
        self.ask(Request::Disconnect)
    }
}
