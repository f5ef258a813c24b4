//! The socket and the thread that move class 1 packets.
//!
//! All connections from one local address share them, since devices send to one port. The thread only moves bytes, so
//! that no decoding, publisher or query on the collection thread delays a packet.

use std::{
    collections::BTreeMap,
    io,
    net::{SocketAddr, UdpSocket},
    os::fd::OwnedFd,
    sync::{
        Arc, Weak,
        atomic::{AtomicBool, Ordering},
    },
    thread::JoinHandle,
    time::{Duration, Instant},
};

use fieldtap_model::Timestamp;
use parking_lot::Mutex;
use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec};
use tokio::sync::mpsc;

use crate::{
    class1::{Connection, Counts},
    wire::{
        connection::{Open, Opened},
        packet::Packet,
    },
};

/// The changes of the inputs that wait for the collection thread: 4 s of them at 8 ms.
const QUEUE: usize = 512;
/// So that a flood does not hold our own packets back.
const PACKETS_PER_ROUND: usize = 256;
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

static EXCHANGES: Mutex<BTreeMap<SocketAddr, Weak<Exchange>>> = Mutex::new(BTreeMap::new());

/// A new content of the inputs, which is `None` while the device marks them as idle.
pub type Change = (Timestamp, Option<Vec<u8>>);

struct Peer {
    input_id: u32,
    /// `None` until the device has answered the Forward_Open. Its first packets can overtake that answer.
    running: Option<Running>,
}

struct Running {
    device: SocketAddr,
    connection: Connection,
    /// `None` after a timeout.
    changes: Option<mpsc::Sender<Change>>,
    delivered: Option<Option<Vec<u8>>>,
}

struct Shared {
    socket: UdpSocket,
    alarm: OwnedFd,
    epoch: Instant,
    stop: AtomicBool,
    /// By the id that we have asked for.
    peers: Mutex<BTreeMap<u32, Peer>>,
}

struct Exchange {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

impl Exchange {
    fn start(local: SocketAddr, priority: u8) -> io::Result<Self> {
        let socket = UdpSocket::bind(local)?;
        socket.set_nonblocking(true)?;
        let alarm = rustix::event::eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let shared =
            Arc::new(Shared { socket, alarm, epoch: Instant::now(), stop: false.into(), peers: Mutex::default() });
        let own = shared.clone();
        let thread = std::thread::Builder::new().name("ethernet-ip".to_owned()).spawn(move || {
            if let Err(error) = fieldtap_api::make_punctual(priority) {
                tracing::debug!("class 1 packets are sent without real-time priority ({error})");
            }
            own.run();
        })?;
        Ok(Self { shared, thread: Some(thread) })
    }
}

impl Drop for Exchange {
    /// Waits for the thread, so that the port is free for the next connection.
    fn drop(&mut self) {
        self.shared.stop.store(true, Ordering::Release);
        self.shared.wake();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn wake(&self) {
        // It fails only if the counter is full, and then the thread wakes anyway.
        let _ = rustix::io::write(&self.alarm, &1u64.to_ne_bytes());
    }

    fn run(&self) {
        let mut buffer = [0; 1500];
        while !self.stop.load(Ordering::Acquire) {
            // Receiving comes first: after a stall of ours, the waiting packets show that the device is alive.
            let before = Instant::now();
            for _ in 0..PACKETS_PER_ROUND {
                let Ok((length, sender)) = self.socket.recv_from(&mut buffer) else { break };
                self.receive(&buffer[..length], sender);
            }
            let sleep = self.transmit(before).saturating_duration_since(Instant::now());
            let sleep = Timespec { tv_sec: sleep.as_secs() as i64, tv_nsec: sleep.subsec_nanos().into() };
            let mut files = [PollFd::new(&self.socket, PollFlags::IN), PollFd::new(&self.alarm, PollFlags::IN)];
            if rustix::event::poll(&mut files, Some(&sleep)).is_ok() && !files[1].revents().is_empty() {
                let _ = rustix::io::read(&self.alarm, &mut [0; 8]);
            }
        }
    }

    fn receive(&self, bytes: &[u8], sender: SocketAddr) {
        let (packet, mut peers) = (Packet::parse(bytes), self.peers.lock());
        if let Some(packet) = packet {
            for peer in peers.values_mut().filter(|peer| peer.input_id == packet.connection) {
                match &mut peer.running {
                    Some(running) if running.device.ip() == sender.ip() => return running.take(packet),
                    Some(_) => {}
                    None => return,
                }
            }
        }
        // It is counted for a connection to its sender, or else for any.
        let running = peers.values_mut().filter_map(|peer| peer.running.as_mut());
        if let Some(running) = running.max_by_key(|running| running.device.ip() == sender.ip()) {
            let dropped = &mut running.connection.counts.dropped;
            *(if packet.is_some() { &mut dropped.foreign } else { &mut dropped.malformed }) += 1;
        }
    }

    /// Sends what is due, and gives the time of the next round. All packets that came by `received` are taken.
    fn transmit(&self, received: Instant) -> Instant {
        let mut next = received + LONGEST_SLEEP;
        for running in self.peers.lock().values_mut().filter_map(|peer| peer.running.as_mut()) {
            running.changes.take_if(|_| running.connection.has_timed_out(received));
            if running.changes.is_none() {
                continue;
            }
            if let Some(packet) = running.connection.transmit(Instant::now()) {
                // The watchdogs of both sides tell whether packets get through.
                let _ = self.socket.send_to(&packet, running.device);
            }
            next = next.min(running.connection.next_wake());
        }
        next
    }
}

impl Running {
    fn take(&mut self, packet: Packet) {
        let Some(input) = self.connection.receive(packet, Instant::now()) else { return };
        // With a full queue the next packet tries again, and a message counter tells what was lost.
        if self.delivered.as_ref().map(Option::as_deref) != Some(input)
            && let Some(Ok(place)) = self.changes.as_ref().map(mpsc::Sender::try_reserve)
        {
            let input = input.map(<[u8]>::to_vec);
            place.send((Timestamp::now(), input.clone()));
            self.delivered = Some(input);
        }
    }
}

/// One connection's place in an exchange.
pub struct Link {
    exchange: Arc<Exchange>,
    /// The id to ask the device for.
    pub id: u32,
    pub port: u16,
}

impl Link {
    /// The first link at an address sets the thread's priority.
    pub fn reserve(local: SocketAddr, priority: u8) -> io::Result<Self> {
        let mut exchanges = EXCHANGES.lock();
        exchanges.retain(|_, exchange| exchange.strong_count() > 0);
        let exchange = match exchanges.get(&local).and_then(Weak::upgrade) {
            Some(exchange) => exchange,
            None => Arc::new(Exchange::start(local, priority)?),
        };
        exchanges.insert(local, Arc::downgrade(&exchange));
        let port = exchange.shared.socket.local_addr()?.port();
        let mut peers = exchange.shared.peers.lock();
        let mut id = fastrand::u32(1..);
        while peers.contains_key(&id) {
            id = fastrand::u32(1..);
        }
        peers.insert(id, Peer { input_id: id, running: None });
        drop(peers);
        Ok(Self { exchange, id, port })
    }

    /// The changes end when the device has been silent for too long.
    pub fn start(&self, device: SocketAddr, open: &Open, opened: Opened) -> mpsc::Receiver<Change> {
        let (shared, (changes, receiver)) = (&self.exchange.shared, mpsc::channel(QUEUE));
        let connection = Connection::new(open, opened, shared.epoch, Instant::now());
        let running = Some(Running { device, connection, changes: Some(changes), delivered: None });
        shared.peers.lock().insert(self.id, Peer { input_id: opened.input_id, running });
        shared.wake();
        receiver
    }

    fn with<T>(&self, work: impl FnOnce(&mut Connection) -> T) -> Option<T> {
        Some(work(&mut self.exchange.shared.peers.lock().get_mut(&self.id)?.running.as_mut()?.connection))
    }

    pub fn set_output(&self, data: Option<&[u8]>) {
        self.with(|connection| connection.set_output(data));
    }

    pub fn counts(&self) -> Counts {
        self.with(|connection| connection.counts).unwrap_or_default()
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.exchange.shared.peers.lock().remove(&self.id);
    }
}
