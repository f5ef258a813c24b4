//! An ifm AL1340's Modbus TCP interface, with faults on demand.

mod acyclic;
mod registers;
mod tcp;

use std::{collections::BTreeMap, io, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use tokio::{net::TcpListener, task::JoinHandle};

use self::registers::Master;
use crate::Rack;

/// How process data lies in the registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    /// The bytes of each port: 2, 4, 8, 16 or 32.
    pub length: usize,
    pub swap: bool,
}

impl Default for Layout {
    fn default() -> Self {
        Self { length: 32, swap: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Closes each connection without a reply.
    Drop,
    /// Never answers.
    Silent,
    /// Sends half of the reply, and closes.
    Truncate,
    /// Sends bytes that are not Modbus.
    Garbage,
    /// Answers with another transaction id.
    WrongTransaction,
    /// Leaves the last register out.
    Short,
    /// Answers with exception 4.
    Failure,
    /// Carries out a write to an output, and closes without a reply. It strikes no other request.
    Unconfirmed,
}

/// What clients have done.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub connections: u64,
    /// The requests, by their first register.
    pub reads: BTreeMap<u16, u64>,
    /// The requests, by their first register and their number of registers.
    pub writes: BTreeMap<(u16, usize), u64>,
    /// The acyclic commands that were started, by their number.
    pub commands: BTreeMap<u8, u64>,
}

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    master: Arc<Mutex<Master>>,
    task: JoinHandle<()>,
}

impl Server {
    /// Serves the first four ports of the rack.
    pub async fn start(address: SocketAddr, rack: Rack, layout: Layout) -> io::Result<Self> {
        if !registers::LENGTHS.contains(&layout.length) {
            return Err(io::Error::other("the process data length must be 2, 4, 8, 16 or 32"));
        }
        let listener = TcpListener::bind(address).await?;
        let master = Arc::new(Mutex::new(Master::new(rack, layout)));
        Ok(Self { address: listener.local_addr()?, task: tokio::spawn(tcp::serve(listener, master.clone())), master })
    }

    /// On a free port of the loopback interface.
    pub async fn local(rack: Rack, layout: Layout) -> io::Result<Self> {
        Self::start(([127, 0, 0, 1], 0).into(), rack, layout).await
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The fault strikes the next `requests` requests.
    pub fn fail(&self, fault: Fault, requests: u64) {
        self.master.lock().fault = Some((fault, requests));
    }

    pub fn heal(&self) {
        self.master.lock().fault = None;
    }

    pub fn traffic(&self) -> Traffic {
        self.master.lock().traffic.clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.task.abort();
    }
}

fn to_bytes(words: &[u16], swap: bool) -> Vec<u8> {
    words.iter().map(|word| if swap { word.swap_bytes() } else { *word }).flat_map(u16::to_be_bytes).collect()
}

/// Cut or padded to `count` registers.
fn to_words(bytes: &[u8], count: usize, swap: bool) -> Vec<u16> {
    let byte = |at: usize| u16::from(bytes.get(at ^ usize::from(swap)).copied().unwrap_or(0));
    (0..count).map(|word| byte(2 * word) << 8 | byte(2 * word + 1)).collect()
}
