//! The one HTTP connection to a master.
//!
//! A general client brings a pool and a task for each connection, and they took a third of the agent's CPU. A master
//! needs one POST at a time, which httparse is enough for.

use std::{io, sync::Arc};

use fieldtap_api::{
    Address,
    tls::{self, Stream},
};
use httparse::Status;
use rustls::ClientConfig;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::{client::Failure, trust};

/// The largest real reply, the tree of an 8-port master, has some 77 KB.
const MAX_REPLY: usize = 1 << 20;
const USUAL_REPLY: usize = 2048;

#[derive(Debug, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub body: Vec<u8>,
    keeps_open: bool,
}

pub struct Connection {
    host: String,
    port: u16,
    tls: Option<Arc<ClientConfig>>,
    /// A request up to the number of its length.
    head: String,
    idle: Option<Box<dyn Stream>>,
}

impl Connection {
    pub fn new(address: &Address, tls: Option<ClientConfig>) -> Self {
        let port = address.port.unwrap_or(if tls.is_some() { 443 } else { 80 });
        let head = format!("POST / HTTP/1.1\r\nHost: {address}\r\nContent-Type: application/json\r\nContent-Length: ");
        Self { host: address.host.clone(), port, tls: tls.map(Arc::new), head, idle: None }
    }

    async fn connect(&self) -> Result<Box<dyn Stream>, Failure> {
        tls::connect(&self.host, self.port, self.tls.clone()).await.map_err(|error| {
            let cause = error.to_string();
            cause
                .find(trust::UNTRUSTED)
                .map_or_else(|| Failure::Connect(cause.clone()), |at| Failure::Untrusted(cause[at..].to_owned()))
        })
    }

    /// If it fails or is cancelled, the connection is closed, so that a late reply is never taken for the next one.
    pub async fn post(&mut self, body: &str) -> Result<Response, Failure> {
        let lost = |error: io::Error| Failure::Lost(error.to_string());
        // Anything to read on an idle connection is its end, or a reply that was not asked for.
        let is_quiet = |stream: &dyn Stream| {
            stream.socket().try_read(&mut [0]).is_err_and(|e| e.kind() == io::ErrorKind::WouldBlock)
        };
        let mut stream = match self.idle.take().filter(|stream| is_quiet(&**stream)) {
            Some(stream) => stream,
            None => Box::pin(self.connect()).await?,
        };
        let request = [&self.head, &body.len().to_string(), "\r\n\r\n", body].concat();
        stream.write_all(request.as_bytes()).await.map_err(lost)?;
        stream.flush().await.map_err(lost)?;
        let mut bytes = Vec::with_capacity(USUAL_REPLY);
        loop {
            bytes.reserve(bytes.len().min(64 << 10));
            let has_ended = match stream.read_buf(&mut bytes).await {
                // Small servers close TLS without saying so. A reply that is cut short is no JSON.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => true,
                read => read.map_err(lost)? == 0,
            };
            match parse(&bytes, has_ended).map_err(Failure::Garbled)? {
                Some(response) => {
                    self.idle = (response.keeps_open && !has_ended).then_some(stream);
                    return Ok(response);
                }
                None if has_ended => return Err(Failure::Lost("the master has closed it".to_owned())),
                None => {}
            }
        }
    }
}

/// `None` while more must come.
pub fn parse(mut bytes: &[u8], has_ended: bool) -> Result<Option<Response>, String> {
    let (no_http, too_long) = (|| "it is not HTTP".to_owned(), || format!("it is longer than {} KiB", MAX_REPLY >> 10));
    if bytes.len() > MAX_REPLY {
        return Err(too_long());
    }
    loop {
        let mut headers = [httparse::EMPTY_HEADER; 48];
        let mut head = httparse::Response::new(&mut headers);
        let Status::Complete(start) = head.parse(bytes).map_err(|_| no_http())? else { return Ok(None) };
        let (status, rest) = (head.code.unwrap_or_default(), &bytes[start..]);
        if status < 200 {
            bytes = rest;
            continue;
        }
        let header =
            |name| head.headers.iter().find(|h| h.name.eq_ignore_ascii_case(name)).map(|h| h.value.trim_ascii());
        let says = |name, word: &str| header(name).is_some_and(|value| value.eq_ignore_ascii_case(word.as_bytes()));
        let whole = match header("content-length") {
            _ if says("transfer-encoding", "chunked") => unchunk(rest).map_err(|_| no_http())?,
            Some(length) => match str::from_utf8(length).ok().and_then(|text| text.parse().ok()).ok_or_else(no_http)? {
                length @ ..=MAX_REPLY => rest.split_at_checked(length).map(|(body, more)| (body.to_vec(), more)),
                _ => return Err(too_long()),
            },
            None => has_ended.then(|| (rest.to_vec(), &[][..])),
        };
        let stays =
            if head.version == Some(1) { !says("connection", "close") } else { says("connection", "keep-alive") };
        return Ok(whole.map(|(body, more)| Response { status, body, keeps_open: stays && more.is_empty() }));
    }
}

/// The body, and what follows it.
type Unchunked<'a> = Option<(Vec<u8>, &'a [u8])>;

fn unchunk(mut rest: &[u8]) -> Result<Unchunked<'_>, httparse::InvalidChunkSize> {
    let mut body = Vec::new();
    while let Status::Complete((start, size)) = httparse::parse_chunk_size(rest)? {
        if size == 0 {
            let trailers =
                httparse::parse_headers(&rest[start..], &mut [httparse::EMPTY_HEADER; 8]).map(|status| match status {
                    Status::Complete((length, _)) => Some(length),
                    Status::Partial => None,
                });
            return Ok(trailers.map_err(|_| httparse::InvalidChunkSize)?.map(|length| (body, &rest[start + length..])));
        }
        let Some((chunk, after)) = rest[start..].split_at_checked(size.try_into().unwrap_or(usize::MAX)) else { break };
        body.extend_from_slice(chunk);
        rest = match after {
            [b'\r', b'\n', after @ ..] => after,
            [] | [b'\r'] => break,
            _ => return Err(httparse::InvalidChunkSize),
        };
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    /// Each with whether it ends with its connection, and whether that can be used again.
    const REPLIES: [(&str, bool, bool); 6] = [
        ("HTTP/1.1 200 OK\r\nContent-Length: 7\r\n\r\n{\"a\":1}", false, true),
        (
            "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200\r\ncontent-length:7\r\nConnection: Close\r\n\r\n{\"a\":1}",
            false,
            false,
        ),
        ("HTTP/1.0 200 OK\nContent-Length: 7\n\n{\"a\":1}", false, false),
        ("HTTP/1.0 200 OK\r\n\r\n{\"a\":1}", true, false),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n3\r\n{\"a\r\n4;x\r\n\":1}\r\n0\r\n\r\n", false, true),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n7\r\n{\"a\":1}\r\n0\r\nA: b\r\n\r\n", false, true),
    ];

    #[test]
    fn a_reply_counts_in_every_framing_and_only_when_it_is_whole() {
        for (reply, has_ended, keeps_open) in REPLIES {
            let expected = Response { status: 200, body: br#"{"a":1}"#.to_vec(), keeps_open };
            assert_eq!(parse(reply.as_bytes(), has_ended), Ok(Some(expected)), "{reply}");
            assert!((0..reply.len()).all(|cut| parse(&reply.as_bytes()[..cut], false) == Ok(None)), "{reply}");
            let twice = parse(reply.repeat(2).as_bytes(), has_ended).unwrap().unwrap();
            assert!(!twice.keeps_open, "what follows a reply must not pass for the next one");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_reply_gives_no_more_than_it_has(which in 0..REPLIES.len(), at in 0..90usize, noise in "[0-9fF\r\n:; -]{1,18}") {
            let mut reply = REPLIES[which].0.to_owned();
            reply.insert_str(at.min(reply.len()), &noise);
            prop_assert!(parse(reply.as_bytes(), true).ok().flatten().is_none_or(|response| response.body.len() < reply.len()));
        }
    }
}
