//! The thread that runs the exchanges of all devices on one interface.

use std::{
    collections::BTreeMap,
    io::{self, ErrorKind, Read, Write},
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    os::{fd::AsFd, unix::net::UnixStream},
    sync::{
        Arc, Weak,
        atomic::{AtomicU16, Ordering},
    },
    thread::JoinHandle,
    time::{Duration, Instant},
};

use fieldtap_model::Timestamp;
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use tokio::sync::{
    mpsc::{self, error::TryRecvError},
    oneshot,
};

use super::os::{self, PacketSocket, Traffic};
use crate::{
    machine::exchange::{Exchange, Happening, Out, Statistics},
    wire::{
        connect::{Granted, Layout, Request},
        ethernet::{Frame, Mac},
        rpc,
        status::Status,
    },
};

/// What waits for a connector that is behind.
const BACKLOG: usize = 1024;
/// The part of it that inputs leave to alarms and to the end.
const RESERVE: usize = 64;
/// So that a flood cannot keep the outputs from being sent.
const MOST_AT_ONCE: usize = 4096;
/// Waking costs more than a frame does, so the frames of this many devices or more are fetched twice in a cycle.
const BATCHING_FROM: usize = 4;
const LONGEST_BATCH: Duration = Duration::from_millis(4);
const STATISTICS_INTERVAL: Duration = Duration::from_secs(1);

type Running = (Weak<Bus>, JoinHandle<()>);
static BUSES: Mutex<BTreeMap<String, Running>> = Mutex::new(BTreeMap::new());

pub enum Report {
    Happened(Timestamp, Happening),
    Statistics(Statistics),
}

struct SetOutput {
    submodule: usize,
    data: Option<Vec<u8>>,
    sent: oneshot::Sender<()>,
}

struct Attached {
    exchange: Exchange,
    orders: mpsc::Receiver<SetOutput>,
    reports: mpsc::Sender<Report>,
    statistics_at: Instant,
}

/// The thread ends when the last connection has dropped it.
pub struct Bus {
    pub mac: Mac,
    started: Instant,
    connections: AtomicU16,
    arrivals: mpsc::Sender<Attached>,
    bell: UnixStream,
}

/// One device's exchange. Dropping it aborts the connection.
pub struct Link {
    orders: mpsc::Sender<SetOutput>,
    _bus: Arc<Bus>,
}

impl Link {
    /// Ends when a frame with the data has left, so that none is overtaken. False if the connection has ended.
    pub async fn set_output(&self, submodule: usize, data: Option<Vec<u8>>) -> bool {
        let (sent, has_left) = oneshot::channel();
        self.orders.send(SetOutput { submodule, data, sent }).await.is_ok() && has_left.await.is_ok()
    }

    /// Makes outputs invalid without waiting. False if too many orders wait.
    pub fn try_invalidate(&self, submodule: usize) -> bool {
        self.orders.try_send(SetOutput { submodule, data: None, sent: oneshot::channel().0 }).is_ok()
    }
}

/// The port on which devices call the controller. Each interface has its own.
fn listen(interface: &str) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM.nonblocking(), None)?;
    socket.bind_device(Some(interface.as_bytes()))?;
    socket.bind(&SocketAddr::from((Ipv4Addr::UNSPECIFIED, rpc::PORT)).into())?;
    Ok(socket.into())
}

impl Bus {
    /// The first connection on an interface decides the thread's priority.
    pub async fn on(interface: &str, priority: u8) -> Result<Arc<Self>, String> {
        let interface = interface.to_owned();
        let opened = tokio::task::spawn_blocking(move || {
            let mut buses = BUSES.lock();
            if let Some(bus) = buses.get(&interface).and_then(|(bus, _)| bus.upgrade()) {
                return Ok(bus);
            }
            // The last thread still has the port until it ends.
            buses.remove(&interface).map(|(_, thread)| thread.join());
            let packets = PacketSocket::open(&interface, Traffic::RealTime)?;
            let (bus, thread) = Self::start(&interface, packets, priority).map_err(|error| match error.kind() {
                ErrorKind::AddrInUse => format!("another PROFINET program uses UDP port {} on {interface}", rpc::PORT),
                _ => format!("cannot use the interface {interface:?}: {error}"),
            })?;
            buses.insert(interface, (Arc::downgrade(&bus), thread));
            Ok(bus)
        });
        opened.await.map_err(|error| error.to_string())?
    }

    fn start(interface: &str, packets: PacketSocket, priority: u8) -> io::Result<(Arc<Self>, JoinHandle<()>)> {
        let ((bell, rung), (arrivals, arrived)) = (UnixStream::pair()?, mpsc::channel(256));
        bell.set_nonblocking(true)?;
        rung.set_nonblocking(true)?;
        let (mac, name) = (packets.mac, interface.to_owned());
        let worker = Worker { calls: listen(interface)?, packets, rung, arrived, all: Vec::new(), out: Out::default() };
        let thread = std::thread::Builder::new().name(format!("pn-{interface}")).spawn(move || {
            if let Err(error) = fieldtap_api::make_punctual(priority) {
                tracing::debug!("PROFINET on {name} runs without real-time priority ({error})");
            }
            worker.run();
        })?;
        let connections = AtomicU16::new(fastrand::u16(..));
        Ok((Arc::new(Self { mac, started: Instant::now(), connections, arrivals, bell }), thread))
    }

    /// See [`Request::number`].
    pub fn next_number(&self) -> u16 {
        self.connections.fetch_add(1, Ordering::Relaxed) % 0x7FFF + 1
    }

    /// Starts to send at once. If the thread cannot take it, the reports end.
    pub fn attach(
        self: Arc<Self>,
        request: Request,
        granted: Granted,
        layout: Layout,
    ) -> (Link, mpsc::Receiver<Report>) {
        let ((orders, ordered), (reports, reported)) = (mpsc::channel(64), mpsc::channel(BACKLOG));
        // With one start for all, the thread wakes once for the frames of many devices.
        let (now, cycle) = (Instant::now(), request.timing.cycle());
        let into_cycle = Duration::from_nanos(((now - self.started).as_nanos() % cycle.as_nanos()) as u64);
        let exchange = Exchange::new(request, granted, layout, now - into_cycle);
        if self.arrivals.try_send(Attached { exchange, orders: ordered, reports, statistics_at: now }).is_ok() {
            // A bell that is full has been rung already.
            let _ = (&self.bell).write(&[0]);
        }
        (Link { orders, _bus: self }, reported)
    }
}

struct Worker {
    calls: UdpSocket,
    packets: PacketSocket,
    rung: UnixStream,
    arrived: mpsc::Receiver<Attached>,
    all: Vec<Attached>,
    out: Out,
}

impl Attached {
    fn flush(&mut self, out: &mut Out, packets: &PacketSocket) {
        for frame in out.frames.drain(..) {
            // A frame that cannot be sent is one that is lost, which the watchdogs see to.
            let _ = packets.send(&frame);
        }
        for happening in out.happenings.drain(..) {
            if matches!(happening, Happening::Inputs(_)) && self.reports.capacity() <= RESERVE {
                self.exchange.statistics.missed += 1;
            } else {
                let _ = self.reports.try_send(Report::Happened(Timestamp::now(), happening));
            }
        }
    }

    fn on_time(&mut self, now: Instant, out: &mut Out, packets: &PacketSocket) {
        let mut waiting = Vec::new();
        loop {
            match self.orders.try_recv() {
                Ok(order) => {
                    self.exchange.set_output(order.submodule, order.data.as_deref());
                    waiting.push(order.sent);
                }
                Err(TryRecvError::Empty) => break,
                Err(TryRecvError::Disconnected) => break self.exchange.abort(Status::ABORT, String::new(), out),
            }
        }
        self.exchange.on_time(now, out);
        self.flush(out, packets);
        if !self.exchange.has_ended {
            waiting.into_iter().for_each(|sent| sent.send(()).unwrap_or_default());
        }
        if now >= self.statistics_at && self.reports.capacity() > RESERVE {
            let _ = self.reports.try_send(Report::Statistics(self.exchange.statistics));
            (self.statistics_at, self.exchange.statistics.send_delay) = (now + STATISTICS_INTERVAL, Duration::ZERO);
        }
    }
}

impl Worker {
    fn run(mut self) {
        let (mut room, mut is_wanted) = ([0; os::FRAME_ROOM], true);
        while is_wanted {
            let [is_called, is_rung] = self.wait();
            if is_rung {
                is_wanted = !matches!(self.rung.read(&mut room), Ok(0));
                while let Ok(new) = self.arrived.try_recv() {
                    self.all.retain(|old| old.exchange.granted.mac != new.exchange.granted.mac);
                    self.all.push(new);
                }
            }
            if is_called {
                self.answer_call(&mut room);
            }
            // Taken before the frames are, so that the watchdog knows of all that came up to this time.
            let now = Instant::now();
            for _ in 0..MOST_AT_ONCE {
                let Some(bytes) = self.packets.receive(&mut room) else { break };
                self.take_frame(bytes, now);
            }
            for attached in self.all.iter_mut().filter(|it| !is_wanted || now >= it.exchange.due()) {
                attached.on_time(now, &mut self.out, &self.packets);
            }
            self.all.retain(|it| !it.exchange.has_ended);
        }
    }

    /// Gives whether a device has called, and whether the bell has rung.
    fn wait(&self) -> [bool; 2] {
        let due = self.all.iter().map(|it| it.exchange.due()).min();
        let longest = due.map_or(STATISTICS_INTERVAL, |due| due.saturating_duration_since(Instant::now()));
        let (calls, rung) = (self.calls.as_fd(), self.rung.as_fd());
        if self.all.len() < BATCHING_FROM {
            let [_, woken @ ..] = os::wait([self.packets.as_fd(), calls, rung], longest);
            return woken;
        }
        let pause = self.all.iter().map(|it| it.exchange.cycle() / 2).fold(LONGEST_BATCH, Duration::min);
        os::wait([calls, rung], longest.min(pause))
    }

    fn take_frame(&mut self, bytes: &[u8], now: Instant) {
        let Some(frame) = Frame::parse(bytes).filter(|frame| frame.to == self.packets.mac) else { return };
        match self.all.iter_mut().find(|it| it.exchange.granted.mac == frame.from) {
            // An alarm that could not be reported must not be acknowledged.
            Some(attached) if attached.reports.capacity() <= 2 => attached.exchange.statistics.missed += 1,
            Some(attached) => {
                attached.exchange.on_frame(&frame, now, &mut self.out);
                attached.flush(&mut self.out, &self.packets);
            }
            None => self.all.iter_mut().for_each(|it| it.exchange.statistics.foreign += 1),
        }
    }

    fn answer_call(&mut self, room: &mut [u8]) {
        let Ok((length, from)) = self.calls.recv_from(room) else { return };
        for attached in &mut self.all {
            if let Some(answer) = attached.exchange.on_datagram(&room[..length], Instant::now(), &mut self.out) {
                // The device calls again if it gets no answer.
                let _ = self.calls.send_to(&answer, from);
                return attached.flush(&mut self.out, &self.packets);
            }
        }
    }
}
