//! ListIdentity over UDP.

use std::{
    collections::BTreeMap,
    io,
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use tokio::net::UdpSocket;

use crate::wire::{
    encapsulation::{LIST_IDENTITY, Message},
    identity::Identity,
};

/// Asks each of these IPv4 addresses on its own, and gives those that answer within `timeout`. It sends no broadcast.
pub async fn discover(targets: &[SocketAddr], timeout: Duration) -> io::Result<BTreeMap<SocketAddr, Identity>> {
    let is_local = targets.iter().all(|target| target.ip().is_loopback());
    let socket = UdpSocket::bind((if is_local { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED }, 0)).await?;
    let request = Message { command: LIST_IDENTITY, ..Message::default() }.encode();
    for target in targets {
        // One without a route, or a broadcast address, must not keep the others from being asked.
        let _ = socket.send_to(&request, target).await;
    }
    let (mut found, mut bytes) = (BTreeMap::new(), [0; 1024]);
    let listen = async {
        while found.len() < targets.len()
            && let Ok((length, sender)) = socket.recv_from(&mut bytes).await
        {
            let reply = Message::parse(&bytes[..length]).filter(|reply| reply.command == LIST_IDENTITY);
            let identity = reply.and_then(|reply| Identity::parse(reply.payload));
            found.extend(identity.filter(|_| targets.contains(&sender)).map(|identity| (sender, identity)));
        }
    };
    // Most addresses never answer.
    let _ = tokio::time::timeout(timeout, listen).await;
    Ok(found)
}
