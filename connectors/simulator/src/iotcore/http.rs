//! The master's small HTTP server. It is written by hand, since no library misbehaves on request.

use std::{io, sync::Arc, time::Duration};

use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::JoinSet,
    time::timeout,
};

use super::{Core, Fault, control};

/// Real masters drop connections beyond about this many.
const MAX_CONNECTIONS: usize = 3;
const MAX_REQUEST: usize = 64 << 10;
const IDLE: Duration = Duration::from_secs(60);

pub async fn serve(listener: TcpListener, core: Arc<Core>) {
    let mut connections = JoinSet::new();
    while let Ok((stream, _)) = listener.accept().await {
        while connections.try_join_next().is_some() {}
        let mut traffic = core.traffic.lock();
        traffic.connections += 1;
        traffic.most_open_connections = traffic.most_open_connections.max(connections.len() + 1);
        if connections.len() < MAX_CONNECTIONS && stream.set_nodelay(true).is_ok() {
            connections.spawn(converse(stream, core.clone()));
        }
    }
}

/// The JSON of the next request, which is null where it cannot be read. A GET becomes the POST that it stands for.
async fn next_request(stream: &mut TcpStream, buffer: &mut Vec<u8>) -> io::Result<Value> {
    loop {
        let mut headers = [httparse::EMPTY_HEADER; 32];
        let mut head = httparse::Request::new(&mut headers);
        if let httparse::Status::Complete(start) = head.parse(buffer).map_err(io::Error::other)? {
            let header = head.headers.iter().find(|header| header.name.eq_ignore_ascii_case("content-length"));
            let length: usize = header.and_then(|h| str::from_utf8(h.value).ok()?.parse().ok()).unwrap_or(0);
            if let Some(body) = buffer.get(start..start.saturating_add(length)) {
                let request = match head.method {
                    Some("GET") => json!({"code": "request", "cid": -1, "adr": head.path}),
                    _ => serde_json::from_slice(body).unwrap_or_default(),
                };
                buffer.drain(..start + length);
                return Ok(request);
            }
        }
        buffer.reserve(4096);
        if buffer.len() > MAX_REQUEST || timeout(IDLE, stream.read_buf(buffer)).await?? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
}

async fn converse(mut stream: TcpStream, core: Arc<Core>) -> io::Result<()> {
    let mut buffer = Vec::new();
    loop {
        let request = next_request(&mut stream, &mut buffer).await?;
        let steered = control::answer(&core, &request);
        let fault = if steered.is_none() { core.take_fault() } else { None };
        let body = match fault {
            Some(Fault::Drop) => return Ok(()),
            Some(Fault::Silent) => continue,
            Some(Fault::Flood) => return flood(&mut stream).await,
            Some(Fault::Garbage) => "<html>It works!</html>".to_owned(),
            Some(Fault::Internal) => json!({"cid": request["cid"], "code": 500}).to_string(),
            _ => {
                let mut reply = steered.unwrap_or_else(|| core.answer(&request));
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

async fn flood(stream: &mut TcpStream) -> io::Result<()> {
    stream.write_all(b"HTTP/1.0 200 OK\r\n\r\n").await?;
    loop {
        timeout(IDLE, stream.write_all(&[b'['; 4096])).await??;
    }
}

impl Core {
    fn take_fault(&self) -> Option<Fault> {
        let mut fault = self.fault.lock();
        let (kind, left) = fault.as_mut()?;
        *left = left.checked_sub(1)?;
        Some(*kind)
    }
}
