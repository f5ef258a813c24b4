//! The engine: records, time and people's actions go in, and [`Output`] comes out.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Instant,
};

use fieldtap_model::{Body, CommandError, DeviceKey, Entry, ErrorKind, Record, RecordId, Status, Value};
use serde_json::from_str;

use crate::{
    Action, AlarmView, Message, Note, OutboxView, Plan, Target, TaskView,
    alarm::Alarm,
    alarms::Alarms,
    derived::Derived,
    effects::{Effects, Now, Output, Row},
    outbox::Outbox,
    rule::Watch,
    takers::{Stream, Taker, Takers},
};

#[derive(Default)]
struct Device {
    status: Option<Status>,
    streams: Vec<Stream>,
}

pub struct Engine {
    devices: HashMap<DeviceKey, Device>,
    takers: Takers,
    ticked: Instant,
}

fn not_found(what: &str, name: &str) -> CommandError {
    CommandError::new(ErrorKind::NotFound, format!("there is no {what} {name:?}"))
}

impl Engine {
    /// Goes on from the rows that [`Output::saved`] has left. Also gives the keys of those that cannot be read.
    pub fn new(now: Now, rows: impl IntoIterator<Item = (String, String)>) -> (Self, Vec<String>) {
        let (mut alarms, mut derived, mut outboxes) = (Alarms::default(), Derived::default(), BTreeMap::new());
        fn outbox(all: &mut BTreeMap<String, Outbox>, name: String) -> &mut Outbox {
            all.entry(name).or_insert_with_key(|name| Outbox::new(name))
        }
        let mut restore = |key: &str, text: &str| -> serde_json::Result<()> {
            match from_str(key)? {
                Row::Alarm(key) => alarms.restored.push(Alarm::new(key, from_str(text)?, now.time)),
                Row::Counter(name) => derived.counts.extend([(name, from_str(text)?)]),
                Row::Task(name) => derived.services.extend([(name, from_str(text)?)]),
                Row::Units(device) => derived.units.extend([(device, from_str(text)?)]),
                Row::Notice(name, number) => outbox(&mut outboxes, name).pending.extend([(number, from_str(text)?)]),
                Row::Dropped(name) => outbox(&mut outboxes, name).dropped = from_str(text)?,
            }
            Ok(())
        };
        let damaged = rows.into_iter().filter(|(key, text)| restore(key, text).is_err()).map(|(key, _)| key).collect();
        let fx = Effects { now, output: Output::default(), outboxes };
        let takers = Takers { alarms, derived, fx, is_unsettled: false };
        (Self { devices: HashMap::new(), takers, ticked: now.at }, damaged)
    }

    /// Sets the time for the calls that follow.
    pub fn at(&mut self, now: Now) -> &mut Self {
        self.takers.fx.now = now;
        self
    }

    pub fn take_output(&mut self) -> Option<Output> {
        let output = &mut self.takers.fx.output;
        (!output.is_empty()).then(|| std::mem::take(output))
    }

    /// Takes a new config, and keeps the state of all that is still in it.
    pub fn configure(&mut self, plan: &Plan) {
        self.settle();
        let Takers { alarms, derived, fx, .. } = &mut self.takers;
        let notifications = &plan.sections.notifications;
        for (_, outbox) in fx.outboxes.extract_if(.., |name, _| !notifications.contains_key(name)) {
            outbox.discard(&mut fx.output);
        }
        for (name, routing) in notifications {
            fx.outboxes.entry(name.clone()).or_insert_with(|| Outbox::new(name)).configure(routing);
        }
        alarms.configure(plan, fx);
        let mut entries = derived.configure(plan, fx);
        entries.extend(derived.count(fx));
        let own = derived.devices();
        // What a formula gave before says nothing of what it gives now.
        self.devices.retain(|key, _| plan.may_have(key) && !own.contains(key));
        self.connect();
        self.derive(entries);
        self.takers.is_unsettled = true;
        self.settle();
    }

    /// Finds the takers of each device anew, and shows them its newest state.
    fn connect(&mut self) {
        for (key, device) in &mut self.devices {
            device.status.iter().for_each(|status| self.takers.take_status(key, status));
            for stream in &mut device.streams {
                self.takers.find(stream);
                self.takers.take_newest(stream);
            }
        }
    }

    /// Takes each record of a connector, recorded or not. [`Self::settle`] must follow those that came together.
    pub fn observe(&mut self, record: &Arc<Record>) {
        if self.takers.is_unsettled && self.would_overwrite(record) {
            self.settle();
        }
        self.route(record);
    }

    /// Whether a formula still has to use the last reading of this layout.
    fn would_overwrite(&self, record: &Record) -> bool {
        let is_fresh = |(_, taker): &(usize, Taker)| match *taker {
            Taker::Input(place, input) => self.takers.derived.computed[place].formula.inputs[input].is_fresh,
            Taker::Alarm(_) => false,
        };
        let streams = self.devices.get(&record.device).into_iter().flat_map(|device| &device.streams);
        streams.flat_map(|stream| &stream.takers).any(is_fresh)
    }

    fn route(&mut self, record: &Arc<Record>) {
        let (device, takers) = (self.devices.entry(record.device.clone()).or_default(), &mut self.takers);
        match &record.body {
            Body::Reading(reading) => takers.take_reading(&mut device.streams, record, reading),
            Body::Status(status) => {
                device.status = Some(status.clone());
                takers.take_status(&record.device, status);
            }
            Body::Event(event) if event.kind == "iolink_event" => {
                for place in takers.of_device(&record.device, |watch| matches!(watch, Watch::Event(_))) {
                    takers.alarms.detectors[place].take_event(&event.data, &mut takers.fx);
                }
            }
            Body::Event(_) | Body::Meta(_) => {}
        }
    }

    fn derive(&mut self, entries: Vec<Entry>) {
        for entry in entries {
            self.route(&Arc::new(Record::new(RecordId { run: 0, seq: 0 }, entry.clone())));
            self.takers.fx.output.derived.push(entry);
        }
    }

    /// Works the formulas out. Inputs that come together are used together, so that a difference shows no false spike.
    pub fn settle(&mut self) {
        if self.takers.is_unsettled {
            for place in 0..self.takers.derived.computed.len() {
                let entries = self.takers.derived.evaluate(place, self.takers.fx.now.at);
                self.derive(entries);
            }
            self.takers.is_unsettled = false;
        }
    }

    fn count(&mut self) {
        self.settle();
        let entries = self.takers.derived.count(&mut self.takers.fx);
        self.derive(entries);
        self.settle();
    }

    /// Lets time pass. Delays, counters and shelves are as exact as this is frequent.
    pub fn tick(&mut self) {
        self.takers.is_unsettled |= self.takers.derived.call_roll(self.takers.fx.now);
        self.count();
        let Takers { alarms, fx, .. } = &mut self.takers;
        let elapsed = fx.now.at - std::mem::replace(&mut self.ticked, fx.now.at);
        for detector in &mut alarms.detectors {
            detector.alarm.pass_time(elapsed, fx);
            detector.look(fx);
        }
    }

    /// A connector is about to be restarted, so its devices get the time to come back.
    pub fn excuse(&mut self, connector: &str) {
        let Takers { alarms, fx, .. } = &mut self.takers;
        let of_connector = alarms.detectors.iter_mut().filter(|detector| detector.alarm.key.connector == connector);
        of_connector.for_each(|detector| detector.excuse(fx.now.at));
    }

    /// Gives how many alarms of the rule it has changed.
    pub fn act(&mut self, name: &str, target: &Target, action: Action, note: &Note) -> Result<usize, CommandError> {
        let changed = self.takers.alarms.act((name, target), action, note, &mut self.takers.fx)?;
        if matches!(action, Action::Forget) {
            self.connect();
        }
        Ok(changed)
    }

    /// Starts the task's interval anew, and ends its alarm.
    pub fn complete_task(&mut self, name: &str, note: &Note) -> Result<(), CommandError> {
        self.takers.derived.service(name, Some(note), &mut self.takers.fx).ok_or_else(|| not_found("task", name))?;
        self.act(name, &Target::default(), Action::Acknowledge, note)?;
        self.count();
        Ok(())
    }

    /// Gives the value that it had.
    pub fn reset_counter(&mut self, name: &str) -> Result<Value, CommandError> {
        let before =
            self.takers.derived.reset(name, self.takers.fx.now.at).ok_or_else(|| not_found("counter", name))?;
        self.count();
        Ok(before)
    }

    /// With `only_open`, those that are active, unacknowledged or shelved.
    pub fn alarms(&self, only_open: bool) -> Vec<AlarmView> {
        self.takers.alarms.views(only_open)
    }

    pub fn tasks(&self) -> Vec<TaskView> {
        self.takers.derived.tasks()
    }

    pub fn outboxes(&self) -> Vec<OutboxView> {
        self.takers.fx.outboxes.values().map(Outbox::view).collect()
    }

    /// The messages to send now. Each must be answered with [`Self::conclude`].
    pub fn take_messages(&mut self) -> Vec<Message> {
        let Effects { now, outboxes, .. } = &mut self.takers.fx;
        outboxes.values_mut().filter_map(|outbox| outbox.take_message(now.at)).collect()
    }

    /// A message that was taken may still have a problem, such as one wrong recipient of several.
    pub fn conclude(&mut self, message: &Message, is_taken: bool, problem: Option<String>) {
        let Effects { now, outboxes, output } = &mut self.takers.fx;
        if let Some(outbox) = outboxes.get_mut(&message.notification) {
            outbox.conclude(message, is_taken, now.at, output);
            outbox.last_error = problem;
        }
    }
}
