//! A session over TCP, for explicit messages.

use std::{
    io::ErrorKind,
    net::{IpAddr, SocketAddr},
    time::Duration,
};

use fieldtap_api::{Address, LinkError};
use fieldtap_model::Span;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
    time::timeout,
};

use crate::wire::{
    PORT,
    cip::{Reply, Request},
    encapsulation::{self, HEADER, Message},
    identity::Identity,
};

const FOREIGN: &str = "its answer is not EtherNet/IP";

struct Session {
    stream: TcpStream,
    handle: u32,
    context: u64,
}

impl Session {
    async fn open(device: SocketAddr) -> Result<Self, String> {
        let stream = TcpStream::connect(device).await.map_err(|error| match error.kind() {
            ErrorKind::ConnectionRefused => format!("{error}; is EtherNet/IP switched on in the device?"),
            _ => error.to_string(),
        })?;
        stream.set_nodelay(true).map_err(|error| error.to_string())?;
        let mut session = Self { stream, handle: 0, context: 0 };
        session.handle = session.ask(encapsulation::REGISTER_SESSION, &encapsulation::REGISTRATION).await?.0;
        Ok(session)
    }

    /// Devices close a session that is idle, also while its class 1 connection runs.
    fn is_open(&self) -> bool {
        self.stream.try_read(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    /// Gives the handle and the payload of the reply.
    async fn ask(&mut self, command: u16, payload: &[u8]) -> Result<(u32, Vec<u8>), String> {
        let broken = |error: std::io::Error| match error.kind() {
            ErrorKind::UnexpectedEof => "the device closed the connection".to_owned(),
            _ => error.to_string(),
        };
        // In ListIdentity the context would be read as a delay.
        let context = if command == encapsulation::SEND_RR_DATA { self.context + 1 } else { 0 };
        self.context = self.context.max(context);
        let request = Message { command, session: self.handle, status: 0, context, payload };
        self.stream.write_all(&request.encode()).await.map_err(broken)?;
        loop {
            let mut header = [0; HEADER];
            self.stream.read_exact(&mut header).await.map_err(broken)?;
            if ![command, encapsulation::NOP].map(u16::to_le_bytes).contains(&[header[0], header[1]]) {
                return Err(FOREIGN.to_owned());
            }
            let mut bytes = header.to_vec();
            bytes.resize(Message::length(&header), 0);
            self.stream.read_exact(&mut bytes[HEADER..]).await.map_err(broken)?;
            match Message::parse(&bytes).ok_or(FOREIGN)? {
                Message { command: encapsulation::NOP, .. } => {}
                Message { status: status @ 1.., .. } => return Err(encapsulation::status_text(status)),
                reply if reply.context != context => return Err("it answered another request".to_owned()),
                reply => return Ok((reply.session, reply.payload.to_vec())),
            }
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let farewell =
            Message { command: encapsulation::UNREGISTER_SESSION, session: self.handle, ..Message::default() };
        // Closing the socket ends the session too.
        let _ = self.stream.try_write(&farewell.encode());
    }
}

pub struct Client {
    pub device: SocketAddr,
    /// Our address on the way to the device.
    pub local: IpAddr,
    timeout: Duration,
    /// It is taken out for a request, so that one that fails or is cancelled leaves no half of a reply behind.
    session: Option<Session>,
}

async fn within<T>(
    limit: Duration,
    place: impl std::fmt::Display,
    work: impl Future<Output = Result<T, String>>,
) -> Result<T, LinkError> {
    let result = timeout(limit, work).await.unwrap_or_else(|_| Err(format!("no answer within {}", Span(limit))));
    result.map_err(|reason| LinkError(format!("{place}: {reason}")))
}

impl Client {
    pub async fn connect(address: &Address, timeout: Duration) -> Result<Self, LinkError> {
        let place = address.with_default_port(PORT);
        within(timeout, &place, async {
            let mut found = tokio::net::lookup_host(&place).await.map_err(|error| error.to_string())?;
            let device = found.find(SocketAddr::is_ipv4).ok_or("EtherNet/IP needs an IPv4 address")?;
            let session = Session::open(device).await?;
            let local = session.stream.local_addr().map_err(|error| error.to_string())?.ip();
            Ok(Self { device, local, timeout, session: Some(session) })
        })
        .await
    }

    async fn ask<T>(
        &mut self,
        command: u16,
        payload: &[u8],
        parse: impl Fn(&[u8]) -> Option<T>,
    ) -> Result<T, LinkError> {
        within(self.timeout, self.device, async {
            let mut session = match self.session.take().filter(Session::is_open) {
                Some(session) => session,
                None => Session::open(self.device).await?,
            };
            let reply = parse(&session.ask(command, payload).await?.1).ok_or("its reply is malformed")?;
            self.session = Some(session);
            Ok(reply)
        })
        .await
    }

    pub async fn identity(&mut self) -> Result<Identity, LinkError> {
        self.ask(encapsulation::LIST_IDENTITY, &[], Identity::parse).await
    }

    /// A refusal is a reply, and no error.
    pub async fn request(&mut self, request: &Request) -> Result<Reply, LinkError> {
        let parse = |payload: &[u8]| Reply::parse(payload).filter(|reply| reply.service == request.service);
        self.ask(encapsulation::SEND_RR_DATA, &request.encode(), parse).await
    }

    pub fn error(&self, reason: impl std::fmt::Display) -> LinkError {
        LinkError(format!("{}: {reason}", self.device))
    }
}
