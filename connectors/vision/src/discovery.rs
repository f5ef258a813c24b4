//! The search for sensors over UDP, as ifm's own clients do it. All numbers are big-endian.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use serde::Serialize;
use tokio::{net::UdpSocket, time::Instant};

/// Where sensors listen for the search.
pub const DISCOVERY_PORT: u16 = 3321;
/// One bit away from the telegram that gives a sensor another IP address.
const SEARCH: [u8; 4] = [0x10, 0x20, 0xEF, 0xCF];
const REPLY: [u8; 4] = [0x19, 0x11, 0x19, 0x81];
const REPLY_LENGTH: usize = 360;
const MOST_SENSORS: usize = 4096;

/// A sensor that answered. The answer does not tell its PCIC port, which is 50010 from the factory.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Found {
    pub address: Ipv4Addr,
    pub mac: String,
    /// The article number, such as `O2D522`, where its host name starts with one.
    pub product: Option<String>,
    /// The name that its user gave it.
    pub name: String,
    /// It finds itself in another subnet than the asker, so that TCP will not reach it.
    pub wrong_subnet: bool,
}

fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(field.split(|byte| *byte == 0).next().unwrap_or_default()).into_owned()
}

pub fn parse(reply: &[u8]) -> Option<Found> {
    let reply = reply.first_chunk::<REPLY_LENGTH>().filter(|reply| reply.starts_with(&REPLY))?;
    let is_article = |name: &&[u8]| name.iter().all(u8::is_ascii_alphanumeric) && name[5].is_ascii_digit();
    Some(Found {
        address: Ipv4Addr::new(reply[4], reply[5], reply[6], reply[7]),
        mac: reply[32..38].iter().map(|byte| format!("{byte:02X}")).collect::<Vec<_>>().join(":"),
        product: Some(&reply[40..46]).filter(is_article).map(|article| text(article).to_uppercase()),
        name: text(&reply[104..]),
        wrong_subnet: reply[39] & 1 != 0,
    })
}

/// Asks these IPv4 addresses, which may be broadcast addresses, and gives all that answer within `timeout`.
///
/// It fails only if no target could be asked.
pub async fn discover(targets: &[SocketAddr], timeout: Duration) -> io::Result<Vec<Found>> {
    let is_local = targets.iter().all(|target| target.ip().is_loopback());
    let socket = UdpSocket::bind((if is_local { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED }, 0)).await?;
    socket.set_broadcast(true)?;
    let search = [&SEARCH[..], &socket.local_addr()?.port().to_be_bytes(), &[0, 0]].concat();
    let mut sent = Vec::new();
    for target in targets {
        sent.push(socket.send_to(&search, target).await);
    }
    let mut found: Vec<Found> = Vec::new();
    if !sent.iter().any(Result::is_ok) {
        return sent.pop().transpose().map(|_| found);
    }
    let (deadline, mut reply) = (Instant::now() + timeout, [0; 1024]);
    while Instant::now() < deadline
        && found.len() < MOST_SENSORS
        && let Ok(received) = tokio::time::timeout_at(deadline, socket.recv(&mut reply)).await
    {
        // Windows reports here that one of the targets has the port closed.
        let sensor = received.ok().and_then(|length| parse(&reply[..length]));
        found.extend(sensor.filter(|sensor| !found.contains(sensor)));
    }
    found.sort_by_key(|sensor| sensor.address);
    Ok(found)
}
