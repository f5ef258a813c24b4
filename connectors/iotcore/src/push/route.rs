//! Opens the way on which notifications come, and works out how the master must address it.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket},
    time::Duration,
};

use fieldtap_api::{Address, Site};
use fieldtap_model::hex;
use tokio::{net::TcpListener, task::JoinSet};

use super::{channels, inbox::Inbox, listener::Listener};
use crate::{Config, Mode, client::Channel};

pub struct Route {
    pub callback: String,
    pub channel: Option<Channel>,
    /// The broker, as the master reaches it.
    pub broker: Option<SocketAddr>,
}

/// A name that no other client has or can guess. It is kept, so that what a crash left on the master is known as ours.
pub async fn own_name(site: &Site) -> Result<String, String> {
    let (file, mut id) = (site.state_dir.join("subscriber"), [0; 6]);
    let kept = tokio::fs::read_to_string(&file).await.ok().and_then(|text| hex::decode(&text).ok()?.try_into().ok());
    if let Some(kept) = kept {
        id = kept;
    } else {
        getrandom::fill(&mut id).map_err(|error| error.to_string())?;
        // A full disk must not stop the collection.
        let _ = fieldtap_api::replace_file(file, hex::encode(&id).into()).await;
    }
    Ok(format!("ftiotcore/{}", hex::encode(&id)))
}

/// IPv4 first, since masters have no other.
async fn resolve(address: &Address, default_port: u16) -> Result<SocketAddr, String> {
    let found = tokio::net::lookup_host(address.with_default_port(default_port)).await;
    let first = found.ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    first.ok_or_else(|| format!("cannot find the IP address of {}", address.host))
}

/// Our address on the way to the master. Connecting a UDP socket sends nothing.
fn own_ip(master: SocketAddr) -> Result<IpAddr, String> {
    let any: IpAddr = if master.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    let own = UdpSocket::bind((any, 0)).and_then(|socket| socket.connect(master).and_then(|()| socket.local_addr()));
    own.map(|own| own.ip()).map_err(|error| format!("there is no route to {master}: {error}"))
}

/// How the master reaches what we know as `local`. It takes no host names.
async fn as_seen_by(master: SocketAddr, local: SocketAddr, config: &Config) -> Result<SocketAddr, String> {
    match &config.callback_address {
        Some(told) => resolve(told, local.port()).await,
        None if local.ip().is_unspecified() || (local.ip().is_loopback() && !master.ip().is_loopback()) => {
            Ok((own_ip(master)?, local.port()).into())
        }
        None => Ok(local),
    }
}

pub async fn open(config: &Config, name: &str, inbox: Inbox, tasks: &mut JoinSet<()>) -> Result<Route, String> {
    let master = resolve(&config.address, 80).await?;
    if config.mode == Mode::WebSocket {
        let channel = Some(channels::websocket(master, inbox, tasks).await?);
        return Ok(Route { callback: format!("ws:///{name}"), channel, broker: None });
    }
    if let Some(broker) = &config.broker {
        let broker = resolve(broker, 1883).await?;
        let channel = Some(channels::mqtt(broker, name, inbox, tasks).await?);
        let broker = as_seen_by(master, broker, config).await?;
        return Ok(Route { callback: format!("mqtt://{broker}/{name}/event"), channel, broker: Some(broker) });
    }
    let told_port = config.callback_address.as_ref().and_then(|told| told.port);
    let listen = config.callback_listen.unwrap_or((own_ip(master)?, told_port.unwrap_or(0)).into());
    let cannot = |error| format!("cannot listen for callbacks on {listen}: {error}; check callback_listen");
    let socket = TcpListener::bind(listen).await.map_err(cannot)?;
    let own = as_seen_by(master, socket.local_addr().map_err(cannot)?, config).await?;
    let path = (config.mode == Mode::Http).then(|| format!("/{name}"));
    let callback = format!("{}://{own}/{name}", if path.is_some() { "http" } else { "tcp" });
    let masters = [master.ip()].into_iter().chain(config.callback_from).collect();
    let idle = (config.interval.0 * 3).max(Duration::from_secs(3600));
    tasks.spawn(Listener { inbox, masters, path, idle }.serve(socket));
    Ok(Route { callback, channel: None, broker: None })
}
