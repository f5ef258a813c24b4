//! Takes the master's callbacks: HTTP requests, or CSV over TCP.

use std::{io, net::IpAddr, time::Duration};

use bytes::{Buf, BytesMut};
use rumqttc::mqttbytes::{self, QoS, v4};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpListener,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::inbox::{Inbox, LONGEST_NOTIFICATION};

/// A master may keep a connection for each of its 17 subscriptions.
const MAX_CONNECTIONS: usize = 32;
const PATIENCE: Duration = Duration::from_secs(5);
/// The manual names no end for a line of CSV, so a pause ends it too.
const PAUSE: Duration = Duration::from_millis(200);
const MQTT_CONNECT: u8 = 0x10;

#[derive(Clone)]
pub struct Listener {
    pub inbox: Inbox,
    pub masters: Vec<IpAddr>,
    /// The path of HTTP callbacks. `None` for CSV.
    pub path: Option<String>,
    /// How long a connection may be quiet between two notifications.
    pub idle: Duration,
}

pub trait Stream: AsyncRead + AsyncWrite + Unpin {}

impl<S: AsyncRead + AsyncWrite + Unpin> Stream for S {}

struct Connection<S> {
    stream: S,
    buffer: BytesMut,
}

impl<S: Stream> Connection<S> {
    /// False at the end of the stream, or after a silence.
    async fn fill(&mut self, patience: Duration) -> io::Result<bool> {
        if self.buffer.len() > LONGEST_NOTIFICATION {
            return Err(io::Error::other("it is longer than 64 KiB"));
        }
        self.buffer.reserve(4096);
        Ok(matches!(timeout(patience, self.stream.read_buf(&mut self.buffer)).await, Ok(Ok(1..))))
    }

    async fn more(&mut self) -> io::Result<()> {
        if self.fill(PATIENCE).await? { Ok(()) } else { Err(io::Error::other("it is cut short")) }
    }

    async fn send(&mut self, bytes: &[u8]) {
        // A master need not wait for the answer.
        let _ = timeout(PATIENCE, self.stream.write_all(bytes)).await;
    }

    async fn answer(&mut self, status: &str) {
        self.send(format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n").as_bytes()).await;
    }
}

impl Listener {
    pub async fn serve(self, socket: TcpListener) {
        let (mut of_master, mut of_strangers) = (JoinSet::new(), JoinSet::new());
        loop {
            let Ok((stream, peer)) = socket.accept().await else {
                sleep(PAUSE).await;
                continue;
            };
            let is_master = self.masters.contains(&peer.ip().to_canonical());
            if !is_master {
                self.inbox.problem(format!(
                    "a callback from {} was refused; if NAT makes that the master's address, set it as callback_from",
                    peer.ip()
                ));
            }
            let connections = if is_master { &mut of_master } else { &mut of_strangers };
            while connections.try_join_next().is_some() {}
            if connections.len() < MAX_CONNECTIONS {
                connections.spawn(self.clone().converse(stream, is_master));
            }
        }
    }

    pub async fn converse(self, stream: impl Stream, is_master: bool) {
        let mut connection = Connection { stream, buffer: BytesMut::new() };
        if !connection.fill(if is_master { self.idle } else { PATIENCE }).await.unwrap_or(false) {
            return;
        }
        let result = match &self.path {
            Some(_) if !is_master => return connection.answer("403 Forbidden").await,
            None if !is_master => return,
            Some(path) => self.http(&mut connection, path).await,
            None if connection.buffer.first() == Some(&MQTT_CONNECT) => self.mqtt(&mut connection).await,
            None => self.lines(&mut connection).await,
        };
        if let Err(error) = result {
            self.inbox.problem(format!("a callback was refused: {error}"));
            if self.path.is_some() {
                connection
                    .answer(if error.kind() == io::ErrorKind::PermissionDenied {
                        "403 Forbidden"
                    } else {
                        "400 Bad Request"
                    })
                    .await;
            }
        }
    }

    async fn http(&self, connection: &mut Connection<impl Stream>, path: &str) -> io::Result<()> {
        let (start, length) = loop {
            let mut headers = [httparse::EMPTY_HEADER; 32];
            let mut head = httparse::Request::new(&mut headers);
            if let httparse::Status::Complete(start) = head.parse(&connection.buffer).map_err(io::Error::other)? {
                if head.path != Some(path) {
                    return Err(io::Error::new(io::ErrorKind::PermissionDenied, "it is not for our subscription"));
                }
                let header = head.headers.iter().find(|header| header.name.eq_ignore_ascii_case("content-length"));
                let length = header.and_then(|header| str::from_utf8(header.value).ok()?.trim().parse::<usize>().ok());
                let length = length.filter(|length| *length <= LONGEST_NOTIFICATION);
                break (start, length.ok_or_else(|| io::Error::other("it has no Content-Length of up to 64 KiB"))?);
            }
            connection.more().await?;
        };
        connection.buffer.advance(start);
        while connection.buffer.len() < length {
            connection.more().await?;
        }
        self.inbox.message(connection.buffer[..length].to_vec());
        connection.answer("200 OK").await;
        Ok(())
    }

    async fn lines(&self, connection: &mut Connection<impl Stream>) -> io::Result<()> {
        loop {
            let end = connection.buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r' | 0));
            if end.is_none() && connection.fill(PAUSE).await? {
                continue;
            }
            let line = connection.buffer.split_to(end.map_or(connection.buffer.len(), |end| end + 1));
            let line = &line[..end.unwrap_or(line.len())];
            if !line.is_empty() {
                self.inbox.message(line.to_vec());
            }
            if connection.buffer.is_empty() && !connection.fill(self.idle).await? {
                return Ok(());
            }
        }
    }

    /// The manual's CSV example goes to port 1883 and a topic, so a master may take us for a broker.
    async fn mqtt(&self, connection: &mut Connection<impl Stream>) -> io::Result<()> {
        loop {
            let answer = match v4::Packet::read(&mut connection.buffer, LONGEST_NOTIFICATION) {
                Ok(v4::Packet::Connect(_)) => {
                    v4::Packet::ConnAck(v4::ConnAck::new(v4::ConnectReturnCode::Success, false))
                }
                Ok(v4::Packet::PingReq) => v4::Packet::PingResp,
                Ok(v4::Packet::PubRel(release)) => v4::Packet::PubComp(v4::PubComp::new(release.pkid)),
                Ok(v4::Packet::Publish(message)) => {
                    self.inbox.message(message.payload.to_vec());
                    match message.qos {
                        QoS::AtMostOnce => continue,
                        QoS::AtLeastOnce => v4::Packet::PubAck(v4::PubAck::new(message.pkid)),
                        QoS::ExactlyOnce => v4::Packet::PubRec(v4::PubRec::new(message.pkid)),
                    }
                }
                Err(mqttbytes::Error::InsufficientBytes(_)) if connection.fill(self.idle).await? => continue,
                Ok(_) | Err(mqttbytes::Error::InsufficientBytes(_)) => return Ok(()),
                Err(error) => return Err(io::Error::other(error)),
            };
            let mut bytes = BytesMut::new();
            answer.write(&mut bytes, LONGEST_NOTIFICATION).map_err(io::Error::other)?;
            connection.send(&bytes).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{super::inbox::Arrival, *};

    #[tokio::test]
    async fn csv_is_taken_whatever_ends_its_lines_and_also_inside_mqtt() {
        let connect = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x0a\x00\x01m";
        let in_mqtt = [&connect[..], b"\x30\x06\x00\x01ta,1", b"\x32\x08\x00\x01t\x00\x07b,2"].concat();
        for sent in [&b"a,1\r\nb,2\r\n"[..], b"a,1\0b,2", &in_mqtt] {
            let (socket, (inbox, mut arrivals)) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Inbox::new());
            let address = socket.local_addr().unwrap();
            tokio::spawn(Listener { inbox, masters: vec![address.ip()], path: None, idle: PATIENCE }.serve(socket));
            let mut master = tokio::net::TcpStream::connect(address).await.unwrap();
            master.write_all(sent).await.unwrap();
            for expected in [b"a,1", b"b,2"] {
                let arrival = timeout(PATIENCE * 8, arrivals.recv()).await.unwrap();
                assert!(matches!(arrival, Some(Arrival::Message(_, line)) if line == expected));
            }
        }
    }
}
