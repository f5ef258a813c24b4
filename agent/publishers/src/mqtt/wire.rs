//! The socket of a link.
//!
//! rumqttc's event loop makes a system call and wakes the broker for each message, which costs more than all else that
//! the agent does with a reading. This one uses its packets, and writes all that is waiting at once.

use std::{collections::VecDeque, time::Duration};

use bytes::BytesMut;
use fieldtap_api::tls::{self, Stream};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    sync::mpsc,
    time::{Instant, Interval, MissedTickBehavior, interval_at, timeout},
};

use super::{
    Version,
    link::{Happening, MAX_PACKET, WINDOW},
    packets::{self, Heard, Request},
};
use crate::broker::Server;

pub const KEEP_ALIVE: Duration = Duration::from_secs(10);
/// For the connection with its CONNACK, and for one write.
const PATIENCE: Duration = Duration::from_secs(10);
/// Small enough for a slow link to take it in that time.
const WRITE_SIZE: usize = 16 << 10;

pub struct Wire {
    version: Version,
    stream: Box<dyn Stream>,
    requests: mpsc::Receiver<Request>,
    /// Taken from `requests`, and not yet written.
    next: Option<Request>,
    incoming: BytesMut,
    outgoing: BytesMut,
    happenings: VecDeque<Happening>,
    last_id: u16,
    /// The ids of the messages that wait for their answer, and the most that may.
    unanswered: VecDeque<u16>,
    window: usize,
    pings: Interval,
    awaits_pong: bool,
}

fn pings(period: Duration) -> Interval {
    let mut pings = interval_at(Instant::now() + period, period);
    pings.set_missed_tick_behavior(MissedTickBehavior::Delay);
    pings
}

impl Wire {
    /// The first of the `requests` is the CONNECT.
    pub async fn open(server: &Server, version: Version, requests: mpsc::Receiver<Request>) -> Result<Self, String> {
        let open = async {
            let stream = tls::connect(&server.host, server.port, server.tls.clone()).await;
            let mut wire = Self {
                version,
                stream: stream.map_err(|error| format!("cannot connect: {error}"))?,
                requests,
                next: None,
                incoming: BytesMut::new(),
                outgoing: BytesMut::new(),
                happenings: VecDeque::new(),
                last_id: 0,
                unanswered: VecDeque::new(),
                window: WINDOW.into(),
                pings: pings(KEEP_ALIVE),
                awaits_pong: false,
            };
            match wire.next().await? {
                connected @ Happening::Connected { .. } => wire.happenings.push_front(connected),
                _ => return Err("it does not answer as a broker".to_owned()),
            }
            Ok(wire)
        };
        timeout(PATIENCE, open).await.map_err(|_| format!("no answer within {PATIENCE:?}"))?
    }

    /// It must not be cancelled, since it may be in mid-write.
    pub async fn next(&mut self) -> Result<Happening, String> {
        loop {
            if let Some(happening) = self.happenings.pop_front() {
                return Ok(happening);
            }
            if let Some(heard) = packets::read(self.version, &mut self.incoming)? {
                self.hear(heard)?;
                continue;
            }
            self.gather()?;
            if !self.outgoing.is_empty() {
                self.write().await?;
                continue;
            }
            self.incoming.reserve(1024);
            tokio::select! {
                biased;
                read = self.stream.read_buf(&mut self.incoming) => match read {
                    Ok(0) => return Err("the broker has closed the connection".to_owned()),
                    Ok(_) => {}
                    Err(error) => return Err(format!("the connection to the broker is lost: {error}")),
                },
                _ = self.pings.tick() => {
                    if std::mem::replace(&mut self.awaits_pong, true) {
                        return Err("the broker has stopped answering".to_owned());
                    }
                    packets::write(self.version, Request::Ping, 0, &mut self.outgoing)?;
                }
                Some(request) = self.requests.recv(), if self.next.is_none() => self.next = Some(request),
            }
        }
    }

    fn hear(&mut self, heard: Heard) -> Result<(), String> {
        // On a slow link the pong waits behind the messages, and any answer shows that the broker is there.
        self.awaits_pong = false;
        self.happenings.push_back(match heard {
            Heard::Welcome(terms) => {
                self.window = terms.window.map_or(WINDOW, |most| most.clamp(1, WINDOW)).into();
                if let Some(seconds @ 1..) = terms.keep_alive {
                    self.pings = pings(KEEP_ALIVE.min(Duration::from_secs(seconds.into())));
                }
                Happening::Connected {
                    max_packet: terms.max_packet.map_or(MAX_PACKET, |most| MAX_PACKET.min(most as usize)),
                }
            }
            Heard::Answer(id, answer) => {
                let place = self.unanswered.iter().position(|open| *open == id);
                self.unanswered.remove(place.ok_or("the broker acknowledges a message that was not sent")?);
                answer
            }
            Heard::Message(id, message) => {
                if id != 0 {
                    packets::write(self.version, Request::Acknowledge(id), 0, &mut self.outgoing)?;
                }
                Happening::Message(message)
            }
            Heard::Pong => return Ok(()),
            Heard::Other(happening) => happening,
        });
        Ok(())
    }

    fn free_id(&mut self) -> u16 {
        loop {
            self.last_id = self.last_id % u16::MAX + 1;
            if !self.unanswered.contains(&self.last_id) {
                return self.last_id;
            }
        }
    }

    /// Encodes the requests that are waiting, as far as the window lets it.
    fn gather(&mut self) -> Result<(), String> {
        while self.outgoing.len() < WRITE_SIZE
            && let Some(request) = self.next.take().or_else(|| self.requests.try_recv().ok())
        {
            let id = if matches!(request, Request::Publish { acknowledged: false, .. }) { 0 } else { self.free_id() };
            match request {
                Request::Publish { acknowledged: true, .. } if self.unanswered.len() >= self.window => {
                    self.next = Some(request);
                    break;
                }
                Request::Publish { acknowledged, .. } => {
                    self.unanswered.extend(acknowledged.then_some(id));
                    self.happenings.push_back(Happening::Written(id));
                }
                Request::Disconnect => self.happenings.push_back(Happening::Closed),
                _ => {}
            }
            packets::write(self.version, request, id, &mut self.outgoing)?;
        }
        Ok(())
    }

    async fn write(&mut self) -> Result<(), String> {
        let lost = |error| format!("the connection to the broker is lost: {error}");
        let stalled = |_| "the broker takes no more data".to_owned();
        while !self.outgoing.is_empty() {
            if timeout(PATIENCE, self.stream.write_buf(&mut self.outgoing)).await.map_err(stalled)?.map_err(lost)? == 0
            {
                return Err(lost(std::io::ErrorKind::WriteZero.into()));
            }
        }
        timeout(PATIENCE, self.stream.flush()).await.map_err(stalled)?.map_err(lost)
    }
}
