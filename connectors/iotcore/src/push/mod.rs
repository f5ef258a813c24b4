//! The modes in which the master sends its data by itself (manual, 9.2.22 to 9.2.24).
//!
//! `route` opens the way, `lease` subscribes, and this module turns what arrives into updates.

mod channels;
mod events;
pub(crate) mod inbox;
mod lease;
pub(crate) mod listener;
pub(crate) mod notification;
mod route;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use fieldtap_api::{LinkError, MasterInfo, MasterResult, Site, Update};
use fieldtap_model::{CommandError, Event, Port, Severity, Timestamp};
use serde_json::json;
use tokio::{
    sync::mpsc,
    task::JoinSet,
    time::{Instant, timeout, timeout_at},
};

use self::{
    events::Pending,
    inbox::{Arrival, Inbox},
    lease::Lease,
    notification::Notification,
    route::Route,
};
use crate::{
    Config, Mode,
    client::{Client, Failure},
    poller::Poller,
    ports,
    reply::Item,
};

const SHORTEST_SILENCE: Duration = Duration::from_secs(5);
/// These enclose the data of a notification. They show that it is whole, in which order it is, and whose it is.
const MARKS: [&str; 2] = ["/deviceinfo/productcode", "/deviceinfo/serialnumber"];

#[derive(Clone, Copy, PartialEq)]
enum Topic {
    Timer,
    PortEvent(Port),
    IoLinkEvent(Port),
}

struct Subscription {
    topic: Topic,
    point: String,
    paths: Vec<String>,
    last_number: Option<u64>,
}

pub struct Push {
    /// They hold the sockets, and end when this is dropped.
    tasks: JoinSet<()>,
    inbox: Inbox,
    arrivals: mpsc::Receiver<Arrival>,
    lease: Lease,
    subscriber: Arc<Client>,
    subscriptions: Vec<Subscription>,
    callback: String,
    /// The values of [`MARKS`].
    marks: [Option<String>; 2],
    pending: BTreeMap<Port, Pending>,
    silence: Duration,
    /// `None` before the first reading.
    deadline: Option<Instant>,
}

impl Push {
    pub async fn start(
        config: &Config,
        site: &Site,
        client: &Arc<Client>,
        info: &MasterInfo,
    ) -> Result<Self, LinkError> {
        let name = route::own_name(site).await.map_err(LinkError)?;
        let ((inbox, arrivals), mut tasks) = (Inbox::new(), JoinSet::new());
        let opening =
            timeout(client.timeout.max(SHORTEST_SILENCE), route::open(config, &name, inbox.clone(), &mut tasks));
        let too_slow = "the WebSocket, broker or name server did not answer in time";
        let route = opening.await.unwrap_or_else(|_| Err(too_slow.to_owned())).map_err(LinkError)?;
        let mut push = Self {
            tasks,
            inbox,
            arrivals,
            lease: Lease::new(&name),
            subscriber: if config.mode == Mode::WebSocket { Arc::new(Client::new(config)?) } else { client.clone() },
            subscriptions: Vec::new(),
            callback: route.callback.replace(&name, "…"),
            marks: [info.identity.product.clone(), info.identity.serial.clone()],
            pending: BTreeMap::new(),
            silence: (config.interval.0 * 3).max(SHORTEST_SILENCE),
            deadline: None,
        };
        if let Err(error) = push.subscribe(config, client, route, &info.ports).await {
            push.stop(client).await;
            return Err(LinkError(format!("cannot subscribe at {}: {error}", config.address)));
        }
        Ok(push)
    }

    async fn subscribe(&mut self, config: &Config, client: &Client, route: Route, ports: &[Port]) -> MasterResult<()> {
        let timer = self.lease.timer(client, config.timer, config.interval.0).await?;
        match route.broker {
            None => self.subscriber.route(route.channel).await,
            // In security mode each request carries the password, which the broker must not see.
            Some(_) if !config.command_channel || config.is_secure() => {}
            Some(broker) if self.lease.command_channel(client, broker).await? => {
                client.route(route.channel).await;
                await_command_channel(client).await?;
            }
            Some(_) => {
                self.inbox.problem("another client has the master's MQTT command channel; using HTTP".to_owned())
            }
        }
        let mut request = json!({"callback": route.callback, "duration": "uptime"});
        if config.mode == Mode::Csv {
            request["codec"] = json!(config.codec);
        }
        let data = ports.iter().flat_map(|port| ports::PUSHED.map(|point| ports::path(*port, point)));
        let paths: Vec<String> = [MARKS[0].to_owned()].into_iter().chain(data).chain([MARKS[1].to_owned()]).collect();
        if !self.lease.subscribe(&self.subscriber, &timer, &request, &paths).await? {
            return Err(CommandError::unavailable(
                "it refuses; check its access rights and firmware, or use mode = \"poll\"",
            ));
        }
        self.subscriptions.push(Subscription { topic: Topic::Timer, point: timer, paths, last_number: None });
        for &port in ports {
            for (topic, point) in
                [(Topic::PortEvent(port), "portevent"), (Topic::IoLinkEvent(port), "iolinkdevice/iolinkevent")]
            {
                let point = ports::path(port, point);
                let paths = vec![point.clone()];
                if self.lease.subscribe(&self.subscriber, &point, &request, &paths).await? {
                    self.subscriptions.push(Subscription { topic, point, paths, last_number: None });
                } else {
                    self.inbox.problem(format!("the master refuses a subscription to {point}"));
                }
            }
        }
        Ok(())
    }

    pub async fn stop(&mut self, client: &Client) {
        client.route(None).await;
        self.lease.give_back(client, &self.subscriber).await;
        self.tasks.shutdown().await;
    }

    pub async fn next(&mut self, client: &Client, poller: &mut Poller) -> Result<Vec<Update>, LinkError> {
        let Some(deadline) = self.deadline else {
            // The first notification may be an hour away.
            let updates = poller.next(client).await;
            self.deadline = Some(Instant::now() + self.silence);
            return updates;
        };
        let mut updates = Vec::new();
        match timeout_at(deadline, self.arrivals.recv()).await {
            Ok(Some(Arrival::Message(time, bytes))) => {
                self.take(client, poller, time, &bytes, &mut updates).await.map_err(|e| client.link_error(e))?;
            }
            Ok(Some(Arrival::Problem(text))) => updates.push(Update::Problem(text)),
            Ok(Some(Arrival::End(reason))) => return Err(LinkError(reason)),
            Ok(None) | Err(_) => return Err(self.silent()),
        }
        if let dropped @ 1.. = self.inbox.take_dropped() {
            updates.push(Update::Problem(format!("{dropped} notifications came too fast and were dropped")));
        }
        Ok(updates)
    }

    fn silent(&self) -> LinkError {
        LinkError(format!(
            "the master has pushed nothing for {:?}; if it has not restarted, check that it can reach {} \
             (a firewall? behind NAT, set callback_address)",
            self.silence, self.callback
        ))
    }

    /// The topic and the items of a notification that is ours, whole and new.
    fn accept(&mut self, bytes: &[u8]) -> Result<(Topic, Vec<Item>), &'static str> {
        let notification = Notification::parse(bytes).ok_or("it is cut short, or not from an IoT Core")?;
        let subscription = self.subscriptions.iter_mut().find(|known| notification.is_from(&known.point));
        let subscription = subscription.ok_or("it is for no subscription of ours")?;
        let mut items = notification.items(&subscription.paths).ok_or("it lacks data points")?;
        if subscription.topic == Topic::Timer {
            let ends = |items: &[Item]| [items.first(), items.last()].map(|mark| mark.and_then(Item::name));
            // The manual's CSV example lists its values in reverse.
            if ends(&items) != self.marks {
                items.reverse();
            }
            if ends(&items) != self.marks {
                return Err("it is cut short, or from another master");
            }
        }
        if notification.number.is_some() && notification.number <= subscription.last_number {
            return Err("it is repeated or out of order");
        }
        subscription.last_number = notification.number;
        Ok((subscription.topic, items))
    }

    async fn take(
        &mut self,
        client: &Client,
        poller: &mut Poller,
        time: Timestamp,
        bytes: &[u8],
        updates: &mut Vec<Update>,
    ) -> Result<(), Failure> {
        match self.accept(bytes) {
            Err(why) => updates.push(Update::Problem(format!("a notification was dropped: {why}"))),
            Ok((Topic::Timer, items)) => {
                self.deadline = Some(Instant::now() + self.silence);
                poller.pushed(client, (time, &items[1..items.len() - 1]), updates).await?;
            }
            Ok((Topic::PortEvent(port), items)) => {
                self.pending.remove(&port);
                let event = Event::new("port_event", Severity::Info, json!({"raw": items[0].data}));
                updates.push(Update::Notice(Some(port), event));
                poller.identify(client, updates).await?;
            }
            Ok((Topic::IoLinkEvent(port), items)) => {
                updates.extend(self.pending.entry(port).or_default().explain(client, port, time, &items[0].data).await);
            }
        }
        Ok(())
    }
}

/// The master takes a moment to join the broker, and misses what is sent before.
async fn await_command_channel(client: &Client) -> MasterResult<()> {
    for patience in [200, 300, 500, 1000, 3000, 5000].map(Duration::from_millis) {
        if !matches!(client.query("/getidentity", &json!({}), patience).await, Err(Failure::Timeout(_))) {
            return Ok(());
        }
    }
    Err(CommandError::unavailable(
        "it does not answer through the broker; check that it can reach it, without a password",
    ))
}
