//! The adapter's cyclic packets. They have threads of their own, so that a busy test does not disturb their timing.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
    sync::{Arc, Weak},
    time::{Duration, Instant},
};

use parking_lot::Mutex;

use super::State;

const FIRST_PACKET: Duration = Duration::from_secs(10);
/// How soon a thread notices a new connection, or the end of the adapter.
const GLANCE: Duration = Duration::from_millis(20);

pub struct Connection {
    /// Its serial number, and the scanner's vendor and serial number.
    pub name: Vec<u8>,
    pub scanner: SocketAddr,
    pub output_id: u32,
    pub input_id: u32,
    pub interval: Duration,
    pub watchdog: Duration,
    pub opened: Instant,
    /// The time and the sequence number of the scanner's last packet.
    pub heard: Option<(Instant, u32)>,
    /// The sequence count of its last data.
    pub count: Option<u16>,
    pub sequence: u32,
}

pub(super) fn start(socket: UdpSocket, state: &Arc<Mutex<State>>) -> io::Result<()> {
    socket.set_read_timeout(Some(10 * GLANCE))?;
    for work in [consume, produce] {
        let (socket, state) = (socket.try_clone()?, Arc::downgrade(state));
        std::thread::Builder::new().spawn(move || work(&socket, &state))?;
    }
    Ok(())
}

fn consume(socket: &UdpSocket, state: &Weak<Mutex<State>>) {
    let mut bytes = [0; 600];
    loop {
        let (received, now) = (socket.recv_from(&mut bytes), Instant::now());
        let Some(state) = state.upgrade() else { return };
        if let Ok((length, sender)) = received {
            state.lock().consume(&bytes[..length], sender, now);
        }
    }
}

fn produce(socket: &UdpSocket, state: &Weak<Mutex<State>>) {
    let mut next = Instant::now();
    while let Some(interval) = state.upgrade().map(|state| state.lock().produce(socket)) {
        next = Instant::now().max(next + interval.unwrap_or(GLANCE));
        std::thread::sleep(next.saturating_duration_since(Instant::now()));
    }
}

fn packet(id: u32, sequence: u32, assembly: &[u8]) -> Vec<u8> {
    let (length, count) = ((assembly.len() as u16 + 2).to_le_bytes(), (sequence as u16).to_le_bytes());
    [&[2, 0, 0x02, 0x80, 8, 0][..], &id.to_le_bytes(), &sequence.to_le_bytes(), &[0xB1, 0], &length, &count, assembly]
        .concat()
}

impl State {
    fn consume(&mut self, bytes: &[u8], sender: SocketAddr, now: Instant) -> Option<()> {
        let connection = self.connection.as_mut().filter(|connection| connection.scanner.ip() == sender.ip())?;
        let rest = bytes.strip_prefix(&[2, 0, 0x02, 0x80, 8, 0])?.strip_prefix(&connection.output_id.to_le_bytes())?;
        let (sequence, rest) = rest.split_first_chunk()?;
        let rest =
            rest.strip_prefix(&[0xB1, 0])?.strip_prefix(&(self.settings.output_size as u16 + 6).to_le_bytes())?;
        let [low, high, run, 0, 0, 0, output @ ..] = rest else { return None };
        let (sequence, count) = (u32::from_le_bytes(*sequence), u16::from_le_bytes([*low, *high]));
        let is_old = connection.heard.is_some_and(|(_, last)| sequence.wrapping_sub(last) as i32 <= 0);
        if self.silent || is_old || output.len() != self.settings.output_size {
            return None;
        }
        if let Some(((before, _), gaps)) = connection.heard.replace((now, sequence)).zip(self.gaps.as_mut()) {
            gaps.push(now - before);
        }
        let is_running = run & 1 == 1;
        *(if is_running { &mut self.traffic.run_packets } else { &mut self.traffic.idle_packets }) += 1;
        if connection.count.replace(count) != Some(count) && is_running {
            self.sensor.write(output);
            self.traffic.output = output.to_vec();
        }
        Some(())
    }

    /// Gives the time until the next packet.
    fn produce(&mut self, socket: &UdpSocket) -> Option<Duration> {
        let is_dead = |connection: &mut Connection| match connection.heard {
            Some((at, _)) => at.elapsed() > connection.watchdog,
            None => connection.opened.elapsed() > connection.watchdog.max(FIRST_PACKET),
        };
        self.traffic.timed_out += usize::from(self.connection.take_if(is_dead).is_some());
        let connection = self.connection.as_mut().filter(|_| !self.silent)?;
        connection.sequence = connection.sequence.wrapping_add(1);
        let (id, sequence, mut assembly) = (connection.input_id, connection.sequence, self.sensor.assembly());
        let mut packets = vec![packet(id, sequence, &assembly)];
        if std::mem::take(&mut self.strays) {
            assembly[2..6].copy_from_slice(&[1, 0, 0x77, 0x77]);
            let next = sequence.wrapping_add(1);
            packets.extend(
                [(!id, next), (id, sequence), (id, sequence.wrapping_sub(9))].map(|(id, n)| packet(id, n, &assembly)),
            );
            packets.push(packet(id, next, &assembly[..8]));
        }
        for packet in packets {
            let _ = socket.send_to(&packet, connection.scanner);
        }
        Some(connection.interval)
    }
}
