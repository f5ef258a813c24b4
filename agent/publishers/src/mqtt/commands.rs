//! Takes commands over a connection of their own, so that no answer waits behind a backlog.

use std::{collections::VecDeque, convert::Infallible, time::Duration};

use fieldtap_api::Backoff;
use futures_util::{FutureExt, StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep, sleep_until};

use super::{
    Mqtt,
    link::{Happening, Incoming, Link},
};
use crate::commands::{CONCURRENCY, Commands};

const RETAINED: &str = "a retained command is never run; send it without the retain flag";
const EXPIRED: &str = "the command has expired";
const BUSY: &str = "too many commands are waiting; try again later";
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_WAITING: usize = 64;

pub async fn serve(mqtt: &Mqtt, commands: Option<Commands>, client_id: &str) -> Infallible {
    let Some(commands) = commands else { return std::future::pending().await };
    let (mut backoff, mut logged) = (Backoff::default(), String::new());
    loop {
        let Err(reason) = connection(mqtt, &commands, client_id).await;
        if reason != logged {
            tracing::warn!("cannot take commands from {}: {reason}", mqtt.server.address());
            logged = reason;
        }
        sleep(backoff.next_wait()).await;
    }
}

/// Finds out whether commands were sent with the retain flag, which MQTT 3.1.1 clears for those already subscribed.
///
/// A repeated subscription makes the broker send what it retains, and the answer to a second one marks the end of that.
#[derive(Default)]
struct Probe {
    /// The commands that the running probe is for, each with whether it has turned out retained.
    testing: Vec<(Incoming, bool)>,
    waiting: VecDeque<Incoming>,
    /// The subscriptions that the broker has yet to confirm, and by when.
    open: Option<(u8, Instant)>,
}

impl Probe {
    fn start(&mut self, link: &Link, filter: &str) -> Result<(), String> {
        self.testing = self.waiting.drain(..).map(|message| (message, false)).collect();
        self.open = Some((2, Instant::now() + PROBE_TIMEOUT));
        link.subscribe(filter)?;
        link.subscribe(&format!("{filter}/none"))
    }

    fn note_retained(&mut self, retained: &Incoming) {
        for (message, is_retained) in &mut self.testing {
            *is_retained |= (&message.topic, &message.payload) == (&retained.topic, &retained.payload);
        }
    }
}

async fn connection(mqtt: &Mqtt, commands: &Commands, client_id: &str) -> Result<Infallible, String> {
    let (link, mut happenings) = Link::open(&mqtt.server, mqtt.config.version, &format!("{client_id}-commands"), None);
    let (filter, mut probe, mut running) = (commands.filter(), Probe::default(), FuturesUnordered::new());
    let start = |message: Incoming, refusal| {
        commands.start(&message.topic, &message.payload, refusal).map(move |answer| (message, answer))
    };
    let mut is_first_probe = true;
    loop {
        let deadline = probe.open.map(|(_, deadline)| deadline);
        let happening = tokio::select! {
            Some(happening) = happenings.next() => happening?,
            Some((message, answer)) = running.next() => {
                let Incoming { topic, reply_to, correlation, .. } = message;
                link.reply(commands.reply_topic(&topic, reply_to.as_deref()), answer, correlation)?;
                continue;
            }
            () = sleep_until(deadline.unwrap_or_else(Instant::now)), if deadline.is_some() => {
                return Err("the broker does not confirm the subscription".to_owned());
            }
        };
        let load = running.len() + probe.testing.len() + probe.waiting.len();
        match happening {
            Happening::Connected { .. } => probe.start(&link, &filter)?,
            // An empty message clears a retained one.
            Happening::Message(message) if message.payload.is_empty() || load > 2 * MAX_WAITING => {}
            Happening::Message(message) if message.retained => {
                if is_first_probe || link.shows_retain_flag() {
                    running.push(start(message, Some(RETAINED)));
                } else {
                    probe.note_retained(&message);
                }
            }
            Happening::Message(message) if message.expired => running.push(start(message, Some(EXPIRED))),
            Happening::Message(message) if load >= CONCURRENCY => running.push(start(message, Some(BUSY))),
            Happening::Message(message) if link.shows_retain_flag() => running.push(start(message, None)),
            Happening::Message(message) => probe.waiting.push_back(message),
            Happening::Subscribed(granted) => match probe.open.take() {
                Some((2, _)) if !granted => return Err(format!("the broker denies the subscription to {filter}")),
                Some((2, deadline)) => probe.open = Some((1, deadline)),
                _ => {
                    is_first_probe = false;
                    let tested = probe.testing.drain(..);
                    running.extend(tested.map(|(message, retained)| start(message, retained.then_some(RETAINED))));
                }
            },
            _ => {}
        }
        if probe.open.is_none() && !probe.waiting.is_empty() {
            probe.start(&link, &filter)?;
        }
    }
}
