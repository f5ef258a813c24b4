//! The two ways that carry both requests and notifications: a WebSocket (manual, 9.2.23) and a broker (9.2.24).

use std::{net::SocketAddr, time::Duration};

use futures_util::{SinkExt, StreamExt};
use rumqttc::{AsyncClient, Event, MqttOptions, NetworkOptions, Packet, QoS};
use tokio::{net::TcpStream, sync::mpsc, task::JoinSet};
use tokio_tungstenite::tungstenite::{Message, protocol::WebSocketConfig};

use super::inbox::Inbox;
use crate::client::Channel;

/// The reply to `gettree` is the longest.
const LONGEST_MESSAGE: usize = 1 << 20;

fn channel() -> (Channel, mpsc::Receiver<String>, mpsc::Sender<Vec<u8>>) {
    let ((requests, outgoing), (incoming, replies)) = (mpsc::channel(1), mpsc::channel(8));
    (Channel { requests, replies }, outgoing, incoming)
}

pub async fn websocket(master: SocketAddr, inbox: Inbox, tasks: &mut JoinSet<()>) -> Result<Channel, String> {
    let failed = |error: &dyn std::error::Error| format!("cannot open a WebSocket to {master}: {error}");
    let stream = TcpStream::connect(master).await.map_err(|e| failed(&e))?;
    stream.set_nodelay(true).map_err(|e| failed(&e))?;
    let limit = Some(LONGEST_MESSAGE);
    let limits = WebSocketConfig::default().read_buffer_size(8 << 10).max_message_size(limit).max_frame_size(limit);
    let opened = tokio_tungstenite::client_async_with_config(format!("ws://{master}/websocket"), stream, Some(limits));
    let (mut socket, _) = opened.await.map_err(|e| failed(&e))?;
    let (channel, mut outgoing, incoming) = channel();
    tasks.spawn(async move {
        loop {
            tokio::select! {
                Some(request) = outgoing.recv() => if socket.send(Message::text(request)).await.is_err() { break },
                message = socket.next() => match message {
                    Some(Ok(message @ (Message::Text(_) | Message::Binary(_)))) => {
                        inbox.message_or_reply(message.into_data().to_vec(), &incoming);
                    }
                    Some(Ok(_)) => {}
                    _ => break,
                },
            }
        }
        inbox.end(format!("the WebSocket to {master} was lost"));
    });
    Ok(channel)
}

/// Requests go to `ROOT/command`; replies and notifications come on `ROOT/reply` and `ROOT/event`.
pub async fn mqtt(broker: SocketAddr, root: &str, inbox: Inbox, tasks: &mut JoinSet<()>) -> Result<Channel, String> {
    let mut options = MqttOptions::new(root.replace('/', "-"), broker.ip().to_string(), broker.port());
    options.set_keep_alive(Duration::from_secs(10)).set_max_packet_size(LONGEST_MESSAGE, LONGEST_MESSAGE);
    let (client, mut events) = AsyncClient::new(options, 4);
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    events.set_network_options(network);
    let failed = move |error: &dyn std::error::Error| format!("no connection to the broker {broker}: {error}");
    for leaf in ["reply", "event"] {
        client.try_subscribe(format!("{root}/{leaf}"), QoS::AtMostOnce).map_err(|e| failed(&e))?;
    }
    for _ in 0..2 {
        while !matches!(events.poll().await.map_err(|e| failed(&e))?, Event::Incoming(Packet::SubAck(_))) {}
    }
    let ((channel, mut outgoing, incoming), topic) = (channel(), format!("{root}/command"));
    tasks.spawn(async move {
        // At QoS 0, so that neither we nor the broker ever repeat a write.
        let send = async {
            while let Some(request) = outgoing.recv().await {
                let _ = client.publish(&topic, QoS::AtMostOnce, false, request).await;
            }
            std::future::pending().await
        };
        let receive = async {
            loop {
                match events.poll().await {
                    Ok(Event::Incoming(Packet::Publish(message))) if !message.retain => {
                        inbox.message_or_reply(message.payload.to_vec(), &incoming);
                    }
                    Ok(_) => {}
                    Err(error) => return inbox.end(failed(&error)),
                }
            }
        };
        tokio::select! { () = send => {}, () = receive => {} }
    });
    Ok(channel)
}
