//! What waits to be sent by one notification: bounded, grouped against floods, and tried until it is taken.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use fieldtap_model::{DeviceKey, SignalPattern, Span, Timestamp};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use crate::{
    alarm::Key,
    effects::{Output, Row},
    rule::Level,
};

const MOST_PENDING: usize = 500;
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(120);

/// Tells people or programs of alarms. See [notifications](notifications.md).
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Routing {
    /// The names of the rules and tasks to tell of, with `*` for any text. Default: all.
    pub(crate) alarms: Option<Vec<String>>,
    /// The lowest level to tell of.
    level: Level,
    /// At most one message is sent in this time. It holds all that has happened since the last.
    group: Span,
    /// Tells only of alarms that have been unacknowledged for this long. Default: of all, at once.
    pub(crate) after: Option<Span>,
    /// Tells of an alarm again this often while it is unacknowledged. Default: never.
    pub(crate) repeat: Option<Span>,
}

impl Default for Routing {
    fn default() -> Self {
        Self { alarms: None, level: Level::Warning, group: Span::seconds(30), after: None, repeat: None }
    }
}

impl Routing {
    pub(crate) fn takes(&self, name: &str, level: Level) -> bool {
        let matches = |text: &String| {
            let pattern = text.contains('*').then(|| SignalPattern::try_from(text.clone()).ok()).flatten();
            pattern.map_or(text == name, |pattern| pattern.matches_device(&DeviceKey::new(name, "")))
        };
        level >= self.level && self.alarms.as_ref().is_none_or(|all| all.is_empty() || all.iter().any(matches))
    }

    pub(crate) fn escalates(&self) -> bool {
        self.after.or(self.repeat).is_some()
    }
}

/// One thing that has happened to one alarm.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Notice {
    /// The same in each attempt to send it.
    pub id: String,
    pub time: Timestamp,
    pub connector: String,
    pub device: String,
    /// As in the alarm's event.
    #[serde(flatten)]
    pub data: Json,
}

impl Notice {
    pub(crate) fn new(key: &Key, time: Timestamp, data: Json) -> Self {
        Self { id: String::new(), time, connector: key.connector.clone(), device: key.device.clone(), data }
    }
}

#[derive(Clone, Debug)]
pub struct Message {
    pub notification: String,
    pub notices: Vec<Notice>,
    /// How many older notices were given up, because too many waited.
    pub dropped: u64,
}

impl Message {
    pub fn test(notification: &str, time: Timestamp, client: &str) -> Self {
        let message = format!("{client} has asked for this test; nothing is wrong");
        let data = json!({"name": notification, "state": "test", "message": message, "client": client});
        let (id, connector) = (format!("{}-test", time.micros()), DeviceKey::AGENT.to_owned());
        let notice = Notice { id, time, connector, device: "notifications".to_owned(), data };
        Self { notification: notification.to_owned(), notices: vec![notice], dropped: 0 }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct OutboxView {
    pub name: String,
    pub pending: usize,
    /// Notices, since the agent started.
    pub sent: u64,
    pub dropped: u64,
    pub last_error: Option<String>,
}

#[derive(Default)]
pub struct Outbox {
    name: String,
    pub routing: Routing,
    pub pending: BTreeMap<u64, Notice>,
    /// Those of which no message has told yet.
    pub dropped: u64,
    next_number: u64,
    is_sending: bool,
    not_before: Option<Instant>,
    retry: Duration,
    sent: u64,
    all_dropped: u64,
    pub last_error: Option<String>,
}

impl Outbox {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), ..Self::default() }
    }

    fn row(&self, number: u64) -> Row {
        Row::Notice(self.name.clone(), number)
    }

    pub fn push(&mut self, mut notice: Notice, output: &mut Output) {
        let number = self.next_number.max(self.pending.last_key_value().map_or(0, |(last, _)| last + 1));
        (self.next_number, notice.id) = (number + 1, format!("{}-{number}", notice.time.micros()));
        output.save(&self.row(number), &notice);
        self.pending.insert(number, notice);
        if self.pending.len() > MOST_PENDING
            && let Some((oldest, _)) = self.pending.pop_first()
        {
            (self.dropped, self.all_dropped) = (self.dropped + 1, self.all_dropped + 1);
            output.delete(&self.row(oldest));
            output.save(&Row::Dropped(self.name.clone()), &self.dropped);
        }
    }

    /// A new config may have mended what failed.
    pub fn configure(&mut self, routing: &Routing) {
        self.routing = routing.clone();
        if !self.retry.is_zero() {
            self.not_before = None;
        }
    }

    pub fn take_message(&mut self, at: Instant) -> Option<Message> {
        if self.pending.is_empty() || self.is_sending || self.not_before.is_some_and(|time| at < time) {
            return None;
        }
        self.is_sending = true;
        let notices = self.pending.values().cloned().collect();
        Some(Message { notification: self.name.clone(), notices, dropped: self.dropped })
    }

    pub fn conclude(&mut self, message: &Message, is_taken: bool, at: Instant, output: &mut Output) {
        if !std::mem::take(&mut self.is_sending) {
            return;
        }
        if !is_taken {
            self.retry = (self.retry * 2).clamp(FIRST_RETRY, LONGEST_RETRY);
            self.not_before = Some(at + self.retry);
            return;
        }
        (self.retry, self.not_before) = (Duration::ZERO, Some(at + self.routing.group.0));
        self.sent += message.notices.len() as u64;
        let ids: BTreeSet<&String> = message.notices.iter().map(|notice| &notice.id).collect();
        let sent: Vec<_> = self.pending.extract_if(.., |_, notice| ids.contains(&notice.id)).collect();
        sent.iter().for_each(|(number, _)| output.delete(&self.row(*number)));
        // What was pushed out while the message was under way has arrived after all.
        let arrived = message.notices.len().saturating_sub(sent.len()) as u64;
        self.all_dropped = self.all_dropped.saturating_sub(arrived);
        if self.dropped > 0 {
            self.dropped = self.dropped.saturating_sub(message.dropped + arrived);
            output.save(&Row::Dropped(self.name.clone()), &self.dropped);
        }
    }

    pub fn discard(&self, output: &mut Output) {
        self.pending.keys().for_each(|number| output.delete(&self.row(*number)));
        output.delete(&Row::Dropped(self.name.clone()));
    }

    pub fn view(&self) -> OutboxView {
        OutboxView {
            name: self.name.clone(),
            pending: self.pending.len(),
            sent: self.sent,
            dropped: self.all_dropped,
            last_error: self.last_error.clone(),
        }
    }
}
