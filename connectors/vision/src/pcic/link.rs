//! One socket, with one command under way at a time.

use std::time::Duration;

use bytes::Bytes;
use fieldtap_api::LinkError;
use fieldtap_model::Span;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::{Instant, timeout, timeout_at},
};

use super::{
    Config,
    frame::{self, Expect, Framer, MAX_MESSAGE, Message},
    request,
};
use crate::order::Order;

const DEFAULT_PORT: u16 = 50010;
/// Below the gateway's timeout. It also ends the wait for a sensor that sends results and answers nothing.
pub const LONGEST_COMMAND: Duration = Duration::from_secs(25);
const FIRST_TICKET: u16 = 1000;
const LAST_TICKET: u16 = 9999;

/// A command that waits for its reply.
pub struct Sent {
    ticket: u16,
    at: Instant,
    /// How long the sensor may be silent.
    patience: Duration,
    order: Order,
}

pub enum Received {
    Reply(Bytes),
    Other(Message),
}

pub struct Link {
    pub framer: Framer,
    stream: TcpStream,
    address: String,
    timeout: Duration,
    ticket: u16,
}

impl Link {
    pub async fn connect(config: &Config) -> Result<Self, LinkError> {
        let address = config.address.with_default_port(DEFAULT_PORT);
        let stream = match timeout(config.timeout.0, TcpStream::connect(&address)).await {
            Ok(Ok(stream)) => stream.set_nodelay(true).map(|()| stream),
            Ok(Err(error)) => Err(error),
            Err(elapsed) => Err(elapsed.into()),
        };
        let stream = stream.map_err(|error| LinkError(format!("cannot connect to {address}: {error}")))?;
        Ok(Self {
            framer: Framer::new(config.protocol),
            stream,
            address,
            timeout: config.timeout.0,
            ticket: LAST_TICKET,
        })
    }

    pub fn error(&self, reason: impl std::fmt::Display) -> LinkError {
        LinkError(format!("{}: {reason}", self.address))
    }

    pub async fn send(&mut self, order: &Order) -> Result<Sent, LinkError> {
        let content = request::encode(order).map_err(|error| self.error(error))?;
        self.ticket = if self.ticket == LAST_TICKET { FIRST_TICKET } else { self.ticket + 1 };
        let bytes = frame::encode(self.framer.protocol, self.ticket, &content);
        let written = timeout(self.timeout, self.stream.write_all(&bytes)).await;
        written.unwrap_or_else(|elapsed| Err(elapsed.into())).map_err(|error| self.error(error))?;
        let is_slow = matches!(
            order,
            Order::ActivateApplication { .. } | Order::Teach {} | Order::Trigger {} | Order::SetFocus { .. }
        );
        let patience = if is_slow { self.timeout.max(LONGEST_COMMAND) } else { self.timeout };
        Ok(Sent { ticket: self.ticket, at: Instant::now(), patience, order: order.clone() })
    }

    /// The next message while no command is under way. Nothing is lost if it is cancelled.
    pub async fn next(&mut self) -> Result<Message, LinkError> {
        loop {
            if let Some(message) = self.framer.next(Expect::Plain).map_err(|reason| self.error(reason))? {
                return Ok(message);
            }
            self.read().await?;
        }
    }

    /// The reply, or a message that comes before it.
    pub async fn receive(&mut self, sent: &Sent) -> Result<Received, LinkError> {
        let message = loop {
            if let Some(message) = self.framer.next(request::expect(&sent.order)).map_err(|why| self.error(why))? {
                break message;
            }
            let latest = sent.at + sent.patience.max(LONGEST_COMMAND);
            if Instant::now() > latest {
                return Err(self.error("the sensor goes on sending, and does not answer"));
            }
            let read = timeout_at(latest.min(Instant::now() + sent.patience), self.read()).await;
            read.map_err(|_| self.error(format!("the sensor did not answer within {}", Span(sent.patience))))??;
        };
        let is_reply = match (message.ticket, &message.content) {
            (Some(ticket), _) => ticket == sent.ticket,
            // Without tickets, only its form tells a reply from a result.
            (None, Ok(content)) => {
                matches!(&content[..], b"!" | b"?") || request::decode(&sent.order, content).is_some()
            }
            (None, Err(_)) => false,
        };
        match message.content {
            Ok(content) if is_reply => Ok(Received::Reply(content)),
            Err(length) if is_reply => {
                Err(self.error(format!("a reply has {length} bytes; the limit is {MAX_MESSAGE}")))
            }
            _ => Ok(Received::Other(message)),
        }
    }

    async fn read(&mut self) -> Result<(), LinkError> {
        tokio::task::yield_now().await;
        let read = self.stream.read_buf(&mut self.framer.room()).await;
        match read {
            Ok(0) => Err(self.error("the sensor closed the connection")),
            Ok(_) => Ok(()),
            Err(error) => Err(self.error(error)),
        }
    }
}
