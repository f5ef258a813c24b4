//! Where the tasks that hold the sockets put what arrives.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering},
};

use fieldtap_model::Timestamp;
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::sync::mpsc;

const CAPACITY: usize = 256;
/// A notification of eight ports has some 5 KB.
pub const LONGEST_NOTIFICATION: usize = 64 << 10;

pub enum Arrival {
    Message(Timestamp, Vec<u8>),
    Problem(String),
    /// Nothing more will come, for this reason.
    End(String),
}

#[derive(Clone)]
pub struct Inbox {
    sender: mpsc::Sender<Arrival>,
    dropped: Arc<AtomicU64>,
}

impl Inbox {
    pub fn new() -> (Self, mpsc::Receiver<Arrival>) {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        (Self { sender, dropped: Arc::default() }, receiver)
    }

    pub fn message(&self, bytes: Vec<u8>) {
        if bytes.len() > LONGEST_NOTIFICATION {
            self.problem("a notification is longer than 64 KiB".to_owned());
        } else if self.sender.try_send(Arrival::Message(Timestamp::now(), bytes)).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// For a way that carries both notifications and replies.
    pub fn message_or_reply(&self, bytes: Vec<u8>, replies: &mpsc::Sender<Vec<u8>>) {
        #[derive(Deserialize)]
        struct Head {
            code: Option<Json>,
        }
        match serde_json::from_str::<Head>(&String::from_utf8_lossy(&bytes)) {
            // Where nobody waits for it, it is not needed.
            Ok(Head { code: None | Some(Json::Number(_)) }) => drop(replies.try_send(bytes)),
            _ => self.message(bytes),
        }
    }

    /// Strangers can cause any number of these, so they never take the room of messages.
    pub fn problem(&self, text: String) {
        if self.sender.capacity() > CAPACITY / 2 {
            let _ = self.sender.try_send(Arrival::Problem(text));
        }
    }

    pub fn end(&self, reason: String) {
        // If there is no room, the silence that follows tells it.
        let _ = self.sender.try_send(Arrival::End(reason));
    }

    /// The messages that found no room since the last call.
    pub fn take_dropped(&self) -> u64 {
        self.dropped.swap(0, Ordering::Relaxed)
    }
}
