//! The time that goes into the engine, and what comes out of it.

use std::{collections::BTreeMap, time::Instant};

use fieldtap_model::{DeviceKey, Entry, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{alarm::Key, outbox::Outbox};

/// Every length of time is taken from `at`, which nobody can set. `time` only dates what happens.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub at: Instant,
    pub time: Timestamp,
}

/// `events` and `saved` must reach the disk together or not at all.
#[derive(Debug, Default)]
pub struct Output {
    pub events: Vec<Entry>,
    /// Rows for [`crate::Engine::new`], in the order of their changes. `None` deletes one.
    pub saved: Vec<(String, Option<String>)>,
    /// The readings, meta and status of the devices under [`crate::CONNECTORS`].
    pub derived: Vec<Entry>,
    /// Those of them that have left the config.
    pub removed: Vec<DeviceKey>,
}

/// The key of a saved row, as JSON.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Row {
    Alarm(Key),
    Counter(String),
    Task(String),
    /// Of the inputs of `connector/device`.
    Units(String),
    Notice(String, u64),
    Dropped(String),
}

impl Output {
    pub fn is_empty(&self) -> bool {
        self.events.is_empty() && self.saved.is_empty() && self.derived.is_empty() && self.removed.is_empty()
    }

    pub(crate) fn save(&mut self, row: &Row, state: &impl Serialize) {
        if let (Ok(key), Ok(state)) = (serde_json::to_string(row), serde_json::to_string(state)) {
            self.saved.push((key, Some(state)));
        }
    }

    pub(crate) fn delete(&mut self, row: &Row) {
        self.saved.extend(serde_json::to_string(row).map(|key| (key, None)));
    }
}

/// What each part of the engine acts through.
pub struct Effects {
    pub now: Now,
    pub output: Output,
    pub outboxes: BTreeMap<String, Outbox>,
}
