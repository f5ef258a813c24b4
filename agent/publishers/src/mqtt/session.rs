//! One connection: keeps a window of messages under way, and moves the cursor as the broker acknowledges them.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use fieldtap_model::Record;
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, interval_at};

use super::{
    Mqtt,
    link::{HEADER, Happening, Link, WINDOW},
    suspects::Suspects,
};
use crate::{
    Feed,
    broker::{OFFLINE, ONLINE},
    feed::payload,
};

/// A broker that acknowledges nothing in this time, or at most twice it, counts as lost.
const PATIENCE: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    Connecting,
    /// The status `online` is under way.
    Greeting,
    Publishing,
    /// The feed has ended.
    Draining,
    /// The status `offline` is under way.
    Parting,
    Closing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Queued,
    Written(u16),
    Done,
}

struct Flight {
    /// `None` for a message that is no record.
    record: Option<Arc<Record>>,
    stage: Stage,
}

struct Session<'a> {
    mqtt: &'a Mqtt,
    feed: &'a mut Feed,
    suspects: &'a mut Suspects,
    link: Link,
    status_topic: String,
    phase: Phase,
    max_packet: usize,
    waiting: VecDeque<Arc<Record>>,
    /// The position up to which the feed has been read.
    through: u64,
    flights: VecDeque<Flight>,
    progressed: bool,
    last_acknowledged: Instant,
}

pub async fn run(mqtt: &Mqtt, client_id: &str, feed: &mut Feed, suspects: &mut Suspects) -> Result<(), String> {
    let status_topic = mqtt.topics.join(&[&feed.agent, "status"]);
    let (link, mut happenings) = Link::open(&mqtt.server, mqtt.config.version, client_id, Some(&status_topic));
    let mut session = Session {
        mqtt,
        feed,
        suspects,
        link,
        status_topic,
        phase: Phase::Connecting,
        max_packet: 0,
        waiting: VecDeque::new(),
        through: 0,
        flights: VecDeque::new(),
        progressed: true,
        last_acknowledged: Instant::now(),
    };
    let mut watchdog = interval_at(Instant::now() + PATIENCE, PATIENCE);
    loop {
        tokio::select! {
            Some(first) = happenings.next() => {
                // They come in bursts, and the rest of this loop need not run for each.
                let more = std::iter::from_fn(|| happenings.next().now_or_never().flatten());
                for happening in std::iter::once(first).chain(more.take(WINDOW.into())) {
                    match happening {
                        Ok(Happening::Closed) => return Ok(()),
                        Ok(happening) => session.handle(happening)?,
                        Err(reason) => {
                            session.accuse().await;
                            return Err(reason);
                        }
                    }
                }
            }
            batch = session.feed.next(), if session.phase == Phase::Publishing && session.waiting.is_empty() => {
                match batch.map_err(|error| error.0)? {
                    Some(batch) => (session.waiting, session.through) = (batch.records.into(), batch.through),
                    None => session.phase = Phase::Draining,
                }
            }
            _ = watchdog.tick() => {
                if !std::mem::replace(&mut session.progressed, session.flights.is_empty()) && !session.flights.is_empty() {
                    return Err("the broker has stopped acknowledging".to_owned());
                }
            }
        }
        session.advance()?;
    }
}

impl Session<'_> {
    fn send_status(&mut self, status: &str, phase: Phase) -> Result<(), String> {
        self.phase = phase;
        self.flights.push_back(Flight { record: None, stage: Stage::Queued });
        self.link.publish(self.status_topic.clone(), status.into(), true, true)
    }

    fn handle(&mut self, happening: Happening) -> Result<(), String> {
        match happening {
            Happening::Connected { max_packet } => {
                self.max_packet = max_packet;
                self.send_status(ONLINE, Phase::Greeting)?;
            }
            Happening::Written(id) => {
                if let Some(flight) = self.flights.iter_mut().find(|flight| flight.stage == Stage::Queued) {
                    flight.stage = Stage::Written(id);
                }
                if id == 0 {
                    self.land(id, None);
                }
            }
            Happening::Acknowledged(id) => {
                self.last_acknowledged = Instant::now();
                self.land(id, None);
            }
            Happening::Refused(id, reason) => self.land(id, Some(&reason)),
            Happening::Throttled => return Err("the broker's quota is exceeded".to_owned()),
            Happening::Subscribed(_) | Happening::Unsubscribed | Happening::Message(_) | Happening::Closed => {}
        }
        Ok(())
    }

    fn land(&mut self, id: u16, refusal: Option<&str>) {
        let Some(flight) = self.flights.iter_mut().find(|flight| flight.stage == Stage::Written(id)) else { return };
        flight.stage = Stage::Done;
        self.progressed = true;
        let Some(record) = &flight.record else { return };
        self.suspects.delivered(record.id);
        match refusal {
            Some(reason) => self.feed.refused(record, reason),
            None => self.feed.sent(),
        }
    }

    /// Moves the cursor over what is done, and fills the window.
    fn advance(&mut self) -> Result<(), String> {
        let mut done = None;
        while let Some(flight) = self.flights.pop_front_if(|flight| flight.stage == Stage::Done) {
            done = flight.record.map(|record| record.id.seq).or(done);
        }
        while self.has_room()
            && let Some(record) = self.waiting.pop_front()
        {
            self.publish(record)?;
        }
        if !self.flights.is_empty() {
            done.inspect(|seq| self.feed.ack(*seq));
            return Ok(());
        }
        self.feed.ack(self.through);
        match self.phase {
            Phase::Greeting => {
                self.feed.connected(&self.mqtt.server.address());
                self.phase = Phase::Publishing;
            }
            // A broker drops the last will of a client that leaves in good order.
            Phase::Draining => self.send_status(OFFLINE, Phase::Parting)?,
            Phase::Parting => {
                self.phase = Phase::Closing;
                self.link.disconnect()?;
            }
            Phase::Connecting | Phase::Publishing | Phase::Closing => {}
        }
        Ok(())
    }

    fn has_room(&self) -> bool {
        let first = self.flights.front().and_then(|flight| flight.record.as_ref());
        self.flights.len() < usize::from(WINDOW) && first.is_none_or(|record| !self.suspects.is_careful_with(record.id))
    }

    fn publish(&mut self, record: Arc<Record>) -> Result<(), String> {
        let (topic, payload) = (self.mqtt.topics.of(&self.feed.agent, &record), payload(&record));
        let size = HEADER + topic.len() + payload.len();
        if size > self.max_packet {
            self.feed.refused(&record, &format!("it has {size} bytes, and the limit is {}", self.max_packet));
        } else if self.suspects.is_refused(record.id, &topic, payload.len()) {
            self.suspects.delivered(record.id);
            self.feed
                .refused(&record, "the broker closes the connection over it; check its size limit and access rules");
        } else {
            self.link.publish(topic, payload, self.mqtt.config.qos > 0, record.body.is_state())?;
            self.flights.push_back(Flight { record: Some(record), stage: Stage::Queued });
        }
        Ok(())
    }

    /// The connection was closed. One of the messages under way may be the cause.
    async fn accuse(&mut self) {
        // A refusal comes at once. A link that dies takes its time.
        if self.last_acknowledged.elapsed() >= PATIENCE / 3 {
            return;
        }
        let open = self.flights.iter().filter(|flight| flight.stage != Stage::Done);
        match &open.filter_map(|flight| flight.record.as_ref()).collect::<Vec<_>>()[..] {
            [] => {}
            [_] if !self.link.was_closed_by_broker().await => self.suspects.acquit(),
            [alone] => {
                self.suspects.closed_over(alone.id, self.mqtt.topics.of(&self.feed.agent, alone), payload(alone).len())
            }
            [.., last] => self.suspects.closed_over_many(last.id.seq),
        }
    }
}
