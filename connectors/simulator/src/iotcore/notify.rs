//! Timers, events and their notifications, and the MQTT command channel (AL1301 manual, 9.2.22 to 9.2.24).

use std::{collections::BTreeMap, io, net::SocketAddr, sync::Arc, time::Duration};

use rumqttc::{AsyncClient, Event, MqttOptions, Packet, QoS};
use serde_json::{Map, Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpSocket, TcpStream},
    task::JoinSet,
    time::{Instant, sleep, timeout},
};

use super::{
    Core,
    state::{COMMAND_CHANNEL, State, Subscription},
};

const TICK: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(2);
const MAC: &str = "02-00-00-00-00-01";

/// A connection to a broker, until it is dropped.
struct Broker {
    client: AsyncClient,
    _task: JoinSet<()>,
}

impl Broker {
    /// With `topics` it answers the requests of the first on the second.
    fn join(address: SocketAddr, id: String, core: Arc<Core>, topics: Option<[String; 2]>) -> Self {
        let mut options = MqttOptions::new(id, address.ip().to_string(), address.port());
        options.set_max_packet_size(1 << 20, 1 << 20);
        let ((client, mut events), mut task) = (AsyncClient::new(options, 64), JoinSet::new());
        let own = client.clone();
        task.spawn(async move {
            loop {
                match (events.poll().await, &topics) {
                    (Ok(Event::Incoming(Packet::ConnAck(_))), Some([requests, _])) => {
                        let _ = own.try_subscribe(requests, QoS::AtMostOnce);
                    }
                    (Ok(Event::Incoming(Packet::Publish(message))), Some([_, replies])) if !core.is_cut_off() => {
                        core.traffic.lock().mqtt_requests += 1;
                        let reply = core.answer(&serde_json::from_slice(&message.payload).unwrap_or_default(), None);
                        let _ = own.try_publish(replies, QoS::AtMostOnce, false, reply.to_string());
                    }
                    (Ok(_), _) => {}
                    (Err(_), _) => sleep(TICK * 10).await,
                }
            }
        });
        Self { client, _task: task }
    }
}

struct Notifier {
    core: Arc<Core>,
    own: SocketAddr,
    fired: [Instant; 2],
    /// The mode and status of each port, as last seen.
    ports: BTreeMap<u8, [Value; 2]>,
    streams: BTreeMap<SocketAddr, TcpStream>,
    brokers: BTreeMap<SocketAddr, Broker>,
    command_channel: Option<((SocketAddr, [String; 2]), Broker)>,
}

pub async fn run(core: Arc<Core>, own: SocketAddr) {
    loop {
        core.busy.notified().await;
        let (ports, streams, brokers, command_channel) = Default::default();
        let mut notifier =
            Notifier { core: core.clone(), own, fired: [Instant::now(); 2], ports, streams, brokers, command_channel };
        while core.state.lock().is_busy() {
            for (callback, text) in notifier.tick() {
                // A master does not try again.
                let _ = timeout(PATIENCE, notifier.deliver(&callback, text)).await;
            }
            sleep(TICK).await;
        }
    }
}

impl Notifier {
    /// Gives the notifications that are due, with their callbacks.
    fn tick(&mut self) -> Vec<(String, String)> {
        let (core, mut due) = (self.core.clone(), Vec::new());
        let state = &mut *core.state.lock();
        self.tend_command_channel(state);
        state
            .subscriptions
            .retain(|subscription| subscription.socket.as_ref().is_none_or(|socket| !socket.is_closed()));
        for (point, value) in self.changes(state) {
            state.store(&point, value, false);
            state.event_number += 1;
            for subscription in state.subscriptions.iter().filter(|it| it.point == point && !core.is_cut_off()) {
                let text = self.text(state, subscription);
                core.traffic.lock().notifications += 1;
                match &subscription.socket {
                    Some(socket) => drop(socket.try_send(text)),
                    None => due.push((subscription.callback.clone(), text)),
                }
            }
            state.subscriptions.retain(|it| it.point != point || it.duration != "once");
        }
        due
    }

    /// The bytes of a real `portevent` and `iolinkevent` are not documented, so these give the event's number.
    fn changes(&mut self, state: &mut State) -> Vec<(String, Value)> {
        let (mut changes, opaque) = (Vec::new(), json!(format!("{:06X}", state.event_number)));
        for (number, fired) in (1..).zip(&mut self.fired) {
            let value = |point| state.values[&format!("timer[{number}]/{point}")].as_u64().unwrap_or(0);
            if fired.elapsed() + TICK / 2 >= Duration::from_millis(value("interval")) {
                *fired = Instant::now();
                changes.push((format!("timer[{number}]/counter"), json!(value("counter").wrapping_add(1))));
            }
        }
        for port in 1..=self.core.rack.ports().min(8) {
            let path = |point| format!("iolinkmaster/port[{port}]/{point}");
            let now = ["mode", "iolinkdevice/status"].map(|point| self.core.item(state, &path(point)));
            if self.ports.insert(port, now.clone()).is_some_and(|before| before != now) {
                state.pending.retain(|(at, _)| *at != port);
                changes.push((path("portevent"), opaque.clone()));
            }
            if let Some(event) = self.core.rack.slot(port).and_then(|mut slot| slot.take_event()) {
                state.pending.retain(|(at, pending)| (*at, pending.code) != (port, event.code));
                state.pending.extend((event.qualifier >> 6 == 3 && state.pending.len() < 64).then_some((port, event)));
                changes.push((path("iolinkdevice/iolinkevent"), opaque.clone()));
            }
        }
        changes
    }

    fn text(&self, state: &State, subscription: &Subscription) -> String {
        let Subscription { point, cid, callback, paths, codec, .. } = subscription;
        let items = [format!("/{point}")]
            .into_iter()
            .chain(paths.iter().cloned())
            .map(|path| (self.core.item(state, &path), path));
        let number = state.event_number.to_string();
        if codec.starts_with("csv") {
            let field = |value: &Value| match value {
                Value::Null => String::new(),
                Value::String(text) => text.clone(),
                other => other.to_string(),
            };
            let mut fields = vec![format!("/{point}/datachanged"), number];
            fields.extend(items.flat_map(|(item, _)| [field(&item["code"]), field(&item["data"])]));
            return fields.join(if codec == "csv1" { ";" } else { "," });
        }
        let payload: Map<String, Value> = items.map(|(item, path)| (path, item)).collect();
        let data = json!({"eventno": number, "srcurl": format!("{MAC}/{point}/datachanged"), "payload": payload});
        let adr = format!("/{}", callback.splitn(4, '/').nth(3).unwrap_or_default());
        json!({"code": "event", "cid": cid, "adr": adr, "data": data}).to_string()
    }

    async fn connect(&self, to: SocketAddr) -> io::Result<TcpStream> {
        let socket = if to.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.bind((self.own.ip(), 0).into())?;
        socket.connect(to).await
    }

    async fn deliver(&mut self, callback: &str, text: String) -> io::Result<()> {
        let (scheme, rest) = callback.split_once("://").unwrap_or_default();
        let (address, path) = rest.split_once('/').unwrap_or((rest, ""));
        // Real masters take no host names either.
        let address: SocketAddr = address.parse().map_err(io::Error::other)?;
        match scheme {
            "http" => {
                let (mut stream, length) = (self.connect(address).await?, text.len());
                let head = format!("POST /{path} HTTP/1.1\r\nHost: {address}\r\nContent-Type: application/json");
                stream.write_all(format!("{head}\r\nContent-Length: {length}\r\n\r\n{text}").as_bytes()).await?;
                stream.read(&mut [0; 512]).await.map(drop)
            }
            "tcp" => {
                let mut stream = match self.streams.remove(&address) {
                    Some(stream) => stream,
                    None => self.connect(address).await?,
                };
                stream.write_all(format!("{text}\r\n").as_bytes()).await?;
                self.streams.insert(address, stream);
                Ok(())
            }
            "mqtt" => {
                let join = || Broker::join(address, format!("{MAC}-{}", self.own), self.core.clone(), None);
                let broker = self.brokers.entry(address).or_insert_with(join);
                broker.client.try_publish(path, QoS::AtMostOnce, false, text).map_err(io::Error::other)
            }
            _ => Ok(()),
        }
    }

    fn tend_command_channel(&mut self, state: &State) {
        let value = |point: &str| &state.values[&format!("{COMMAND_CHANNEL}/mqttCmdChannelSetup/{point}")];
        let text = |point| value(point).as_str().unwrap_or_default().to_owned();
        let address = format!("{}:{}", text("brokerIP"), value("brokerPort")).parse().ok();
        let is_running = state.values[&format!("{COMMAND_CHANNEL}/status")] == "running";
        let wanted = address.filter(|_| is_running).map(|at| (at, ["cmdTopic", "defaultReplyTopic"].map(text)));
        if wanted.as_ref() != self.command_channel.as_ref().map(|(settings, _)| settings) {
            self.command_channel = wanted.map(|(address, topics)| {
                let broker = Broker::join(
                    address,
                    format!("{MAC}-{}-commands", self.own),
                    self.core.clone(),
                    Some(topics.clone()),
                );
                ((address, topics), broker)
            });
        }
    }
}
