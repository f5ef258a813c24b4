//! An ifm master's IoT Core, with the quirks of real ones and faults on demand.

mod control;
mod http;
mod tree;

use std::{io, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use tokio::{net::TcpListener, task::JoinHandle};

use crate::Rack;

/// The ways in which real masters differ.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quirks {
    /// Speaks HTTP/1.0, and closes after each reply.
    pub http10: bool,
    /// Drops the leading slash from the keys of `getdatamulti`, as the manual's example does.
    pub bare_keys: bool,
    /// Gives a failed item `"data": null` and not no `data`.
    pub null_data: bool,
    /// Answers `getdatamulti` with nothing.
    pub empty_multi: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    /// Closes each connection without a reply.
    Drop,
    /// Never answers.
    Silent,
    /// Sends half of the body, and then nothing.
    Stall,
    /// Sends half of the body, and closes.
    Truncate,
    /// Sends a web page.
    Garbage,
    /// Sends a body without end.
    Flood,
    /// Answers with another cid.
    WrongCid,
    /// Answers with code 500.
    Internal,
}

/// What clients have done.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub connections: u64,
    pub most_open_connections: usize,
    pub most_paths: usize,
    /// Requests with too many paths or a cid out of range.
    pub violations: u64,
    /// How often each data point or service was asked for.
    pub asked: std::collections::BTreeMap<String, u64>,
}

impl Traffic {
    /// The requests for the paths that end so.
    pub fn count(&self, ending: &str) -> u64 {
        self.asked.iter().filter(|(path, _)| path.ends_with(ending)).map(|(_, count)| count).sum()
    }

    fn note(&mut self, path: &str) {
        if let Some(count) = self.asked.get_mut(path) {
            *count += 1;
        } else if self.asked.len() < 1000 {
            self.asked.insert(path.to_owned(), 1);
        }
    }
}

struct Core {
    rack: Rack,
    quirks: Quirks,
    /// With the number of requests that it still strikes.
    fault: Mutex<Option<(Fault, u64)>>,
    traffic: Mutex<Traffic>,
}

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    core: Arc<Core>,
    task: JoinHandle<()>,
}

impl Server {
    pub async fn start(address: SocketAddr, rack: Rack, quirks: Quirks) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let core = Arc::new(Core { rack, quirks, fault: Mutex::default(), traffic: Mutex::default() });
        Ok(Self { address: listener.local_addr()?, task: tokio::spawn(http::serve(listener, core.clone())), core })
    }

    /// On a free port of the loopback interface.
    pub async fn local(rack: Rack, quirks: Quirks) -> io::Result<Self> {
        Self::start(([127, 0, 0, 1], 0).into(), rack, quirks).await
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The fault strikes the next `requests` requests.
    pub fn fail(&self, fault: Fault, requests: u64) {
        *self.core.fault.lock() = Some((fault, requests));
    }

    pub fn heal(&self) {
        *self.core.fault.lock() = None;
    }

    pub fn traffic(&self) -> Traffic {
        self.core.traffic.lock().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}
