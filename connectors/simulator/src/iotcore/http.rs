//! The master's small HTTP server. It is written by hand, since no library misbehaves on request.

use std::{io, sync::Arc, time::Duration};

use futures_util::{SinkExt, StreamExt};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpListener,
    sync::mpsc,
    task::JoinSet,
    time::timeout,
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Message, handshake::derive_accept_key, protocol::Role},
};

use super::{Core, Fault, control};

/// Real masters drop connections beyond about this many.
const MAX_CONNECTIONS: usize = 3;
const MAX_REQUEST: usize = 64 << 10;
const IDLE: Duration = Duration::from_secs(60);

trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

enum Request {
    Json(Value),
    /// With the key that accepts it.
    WebSocket(String),
}

pub async fn serve(listener: TcpListener, core: Arc<Core>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        let mut traffic = core.traffic.lock();
        traffic.connections += 1;
        traffic.most_open_connections = traffic.most_open_connections.max(connections.len() + 1);
        if connections.len() < MAX_CONNECTIONS && stream.set_nodelay(true).is_ok() {
            let core = core.clone();
            connections.spawn(async move {
                match &core.tls {
                    Some(tls) => converse(timeout(IDLE, tls.accept(stream)).await??, &core).await,
                    None => converse(stream, &core).await,
                }
            });
        }
    }
}

/// The JSON of the next request, which is null where it cannot be read. A GET becomes the POST that it stands for.
async fn next_request(stream: &mut impl Stream, buffer: &mut Vec<u8>) -> io::Result<Request> {
    loop {
        let mut headers = [httparse::EMPTY_HEADER; 32];
        let mut head = httparse::Request::new(&mut headers);
        if let httparse::Status::Complete(start) = head.parse(buffer).map_err(io::Error::other)? {
            let named = |name| head.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
            if let Some(key) = named("sec-websocket-key").filter(|_| head.path == Some("/websocket")) {
                return Ok(Request::WebSocket(derive_accept_key(key.value)));
            }
            let header = named("content-length");
            let length: usize = header.and_then(|h| str::from_utf8(h.value).ok()?.parse().ok()).unwrap_or(0);
            if let Some(body) = buffer.get(start..start.saturating_add(length)) {
                let request = match head.method {
                    Some("GET") => json!({"code": "request", "cid": -1, "adr": head.path}),
                    _ => serde_json::from_slice(body).unwrap_or_default(),
                };
                buffer.drain(..start + length);
                return Ok(Request::Json(request));
            }
        }
        buffer.reserve(4096);
        if buffer.len() > MAX_REQUEST || timeout(IDLE, stream.read_buf(buffer)).await?? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
}

async fn converse(mut stream: impl Stream, core: &Core) -> io::Result<()> {
    let mut buffer = Vec::new();
    loop {
        let request = match next_request(&mut stream, &mut buffer).await? {
            Request::Json(request) => request,
            Request::WebSocket(_) if core.tls.is_some() => return Ok(()),
            Request::WebSocket(key) => return websocket(stream, &key, core).await,
        };
        let steered = control::answer(core, &request);
        let fault = if steered.is_none() { core.take_fault(&request) } else { None };
        let body = match fault {
            Some(Fault::Drop) => return Ok(()),
            Some(Fault::Silent) => continue,
            Some(Fault::Flood) => return flood(&mut stream).await,
            Some(Fault::Garbage) => "<html>It works!</html>".to_owned(),
            Some(Fault::Internal) => json!({"cid": request["cid"], "code": 500}).to_string(),
            _ => {
                let mut reply = steered.unwrap_or_else(|| core.answer(&request, None));
                if fault == Some(Fault::Unconfirmed) {
                    return Ok(());
                }
                if fault == Some(Fault::WrongCid) {
                    reply["cid"] = json!(request["cid"].as_i64().unwrap_or(0).wrapping_add(7));
                }
                reply.to_string()
            }
        };
        let version = if core.quirks.http10 { "1.0" } else { "1.1" };
        let length = body.len();
        let reply = format!(
            "HTTP/{version} 200 OK\r\nContent-Type: application/json\r\nContent-Length: {length}\r\n\r\n{body}"
        );
        let withheld = if matches!(fault, Some(Fault::Stall | Fault::Truncate)) { length / 2 } else { 0 };
        timeout(IDLE, stream.write_all(&reply.as_bytes()[..reply.len() - withheld])).await??;
        if fault == Some(Fault::Truncate) || (core.quirks.http10 && fault != Some(Fault::Stall)) {
            return Ok(());
        }
    }
}

async fn websocket(mut stream: impl Stream, key: &str, core: &Core) -> io::Result<()> {
    let head = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept";
    stream.write_all(format!("{head}: {key}\r\n\r\n").as_bytes()).await?;
    let mut socket = WebSocketStream::from_raw_socket(stream, Role::Server, None).await;
    let (sender, mut notifications) = mpsc::channel(64);
    loop {
        let text = tokio::select! {
            Some(text) = notifications.recv() => text,
            message = socket.next() => match message {
                Some(Ok(Message::Text(text))) => {
                    core.answer(&serde_json::from_str(&text).unwrap_or_default(), Some(&sender)).to_string()
                }
                Some(Ok(_)) => continue,
                _ => return Ok(()),
            },
        };
        timeout(IDLE, socket.send(Message::text(text))).await?.map_err(io::Error::other)?;
    }
}

async fn flood(stream: &mut impl Stream) -> io::Result<()> {
    stream.write_all(b"HTTP/1.0 200 OK\r\n\r\n").await?;
    loop {
        timeout(IDLE, stream.write_all(&[b'['; 4096])).await??;
    }
}

impl Core {
    /// Whether the master is as good as unplugged.
    pub(super) fn is_cut_off(&self) -> bool {
        matches!(*self.fault.lock(), Some((Fault::Drop | Fault::Silent, 1..)))
    }

    fn take_fault(&self, request: &Value) -> Option<Fault> {
        let writes = request["adr"].as_str().is_some_and(|adr| adr.ends_with("/setdata") || adr.contains("write"));
        let mut fault = self.fault.lock();
        let (kind, left) = fault.as_mut().filter(|(kind, _)| writes || *kind != Fault::Unconfirmed)?;
        *left = left.checked_sub(1)?;
        Some(*kind)
    }
}
