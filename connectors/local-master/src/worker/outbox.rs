//! What the ports' threads hand to the agent. They never wait for it.

use fieldtap_api::{PortDetails, Update};
use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::saved::Saved;

/// Three seconds of eight ports at the shortest cycle.
const SAMPLE_LIMIT: usize = 60_000;
/// Leaves room for statuses and events when samples are dropped.
const LIMIT: usize = SAMPLE_LIMIT + 4000;

#[derive(Default)]
struct Queue {
    updates: Vec<Update>,
    dropped_samples: u64,
    has_overflowed: bool,
}

#[derive(Default)]
pub struct Outbox {
    queue: Mutex<Queue>,
    pub filled: Notify,
}

impl Outbox {
    pub fn push(&self, update: Update) {
        let mut queue = self.queue.lock();
        let length = queue.updates.len();
        match update {
            Update::Sample(..) if length >= SAMPLE_LIMIT => queue.dropped_samples += 1,
            _ if length >= LIMIT => queue.has_overflowed = true,
            update => queue.updates.push(update),
        }
        drop(queue);
        if length == 0 {
            self.filled.notify_one();
        }
    }

    /// The updates, and the number of samples that found no room. `None` if more than samples was lost.
    pub fn take(&self) -> Option<(Vec<Update>, u64)> {
        // Allocated here, so that the ports' threads need not.
        let length = self.queue.lock().updates.len();
        let empty = Queue { updates: Vec::with_capacity(2 * length + 16), ..Queue::default() };
        let queue = std::mem::replace(&mut *self.queue.lock(), empty);
        (!queue.has_overflowed).then_some((queue.updates, queue.dropped_samples))
    }
}

/// A port as its thread last showed it.
pub struct View {
    pub saved: Saved,
    /// Whether the disk lacks a change of `saved`.
    pub is_unsaved: bool,
    pub details: PortDetails,
}
