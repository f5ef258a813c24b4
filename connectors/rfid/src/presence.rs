//! Which tags are in the field, so that each arrival is one event however often the head tells of it.

use std::time::{Duration, Instant};

use fieldtap_api::{Action, DriverIo, Sample};
use fieldtap_model::{Event, Severity, SignalMeta, Timestamp, Value, ValueType, hex};

use crate::tag::Tag;

/// Some sibling heads see many tags at once.
const LIMIT: usize = 256;
/// A head that has started reading has found its tags after this time and this many samples without news.
const SETTLE: (Duration, u32) = (Duration::from_secs(1), 5);

#[derive(Debug)]
struct Visit {
    tag: Tag,
    arrived: Instant,
    /// It has not been seen since reading was interrupted.
    doubtful: bool,
}

/// It outlasts a connection to the master, so that a tag that stays meanwhile does not arrive twice.
#[derive(Debug, Default)]
pub struct Presence {
    visits: Vec<Visit>,
    count: i64,
    /// Since when the head is reading without news, and for how many samples.
    quiet: Option<(Instant, u32)>,
}

impl Presence {
    pub fn signals() -> Vec<(String, SignalMeta)> {
        let signal = |name: &str, title, value_type| (name.to_owned(), SignalMeta::new(title, value_type, None));
        vec![
            signal("present", "A tag is present", ValueType::Boolean),
            signal("uid", "Fixcode of the tag", ValueType::Text),
            signal("tag_count", "Tags read", ValueType::Number),
        ]
    }

    /// `blind` is why the head would not see a tag now.
    pub fn values(&self, blind: Option<&str>) -> Vec<Value> {
        let uid = match self.newest() {
            Some(tag) if tag.uid.is_empty() => Value::missing(Sample::UNAVAILABLE),
            Some(tag) => Value::Text(hex::encode(&tag.uid)),
            None => Value::missing("no_tag"),
        };
        match blind {
            Some(reason) => vec![Value::missing(reason), Value::missing(reason), Value::integer(self.count)],
            None => vec![Value::Bool(!self.visits.is_empty()), uid, Value::integer(self.count)],
        }
    }

    pub fn newest(&self) -> Option<&Tag> {
        self.visits.last().map(|visit| &visit.tag)
    }

    pub fn arrive(&mut self, tag: Tag, time: Timestamp, io: &mut DriverIo) {
        if let Some(visit) = self.visits.iter_mut().find(|visit| visit.tag.is_same(&tag)) {
            (visit.tag, visit.doubtful) = (tag, false);
            return;
        }
        if self.visits.len() == LIMIT {
            self.visits[0].doubtful = true;
            let oldest = self.visits[0].tag.clone();
            self.leave(|tag| tag.is_same(&oldest), time, io);
        }
        self.count += 1;
        io.push(Action::Event(time, Event::new("tag_read", Severity::Info, tag.to_json())));
        self.visits.push(Visit { tag, arrived: io.now, doubtful: false });
    }

    pub fn leave(&mut self, is_gone: impl Fn(&Tag) -> bool, time: Timestamp, io: &mut DriverIo) {
        self.remove(|visit| is_gone(&visit.tag), time, io);
    }

    /// The head shows no tag. One that is doubtful may only not have been found again yet.
    pub fn miss(&mut self, is_reading: bool, time: Timestamp, io: &mut DriverIo) {
        self.remove(|visit| !visit.doubtful, time, io);
        self.settle(is_reading, time, io);
    }

    fn remove(&mut self, is_gone: impl Fn(&Visit) -> bool, time: Timestamp, io: &mut DriverIo) {
        for visit in self.visits.extract_if(.., |visit| is_gone(visit)) {
            let mut data = visit.tag.to_json();
            // Nobody saw when a doubtful one left.
            let dwell = (!visit.doubtful).then(|| io.now.duration_since(visit.arrived).as_millis() as u64);
            data["dwell_ms"] = dwell.into();
            io.push(Action::Event(time, Event::new("tag_left", Severity::Info, data)));
        }
    }

    /// Reading is interrupted or starts anew, so tags may have left unseen.
    pub fn doubt(&mut self) {
        self.visits.iter_mut().for_each(|visit| visit.doubtful = true);
        self.quiet = None;
    }

    /// Lets the doubtful tags go once the head has had time to find them again.
    pub fn settle(&mut self, is_quiet: bool, time: Timestamp, io: &mut DriverIo) {
        self.quiet = is_quiet.then(|| self.quiet.map_or((io.now, 0), |(since, n)| (since, n.saturating_add(1))));
        if self.quiet.is_some_and(|(since, samples)| io.now >= since + SETTLE.0 && samples >= SETTLE.1) {
            self.remove(|visit| visit.doubtful, time, io);
        }
    }
}
