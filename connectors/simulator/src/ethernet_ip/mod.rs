//! A vision sensor as an EtherNet/IP adapter, with the assemblies 100 and 101.

mod class1;
mod objects;

use std::{
    io,
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream, UdpSocket},
    task::JoinSet,
};

use self::class1::Connection;
use crate::vision::CommandWord;

#[derive(Clone, Debug)]
pub struct Settings {
    pub vendor_id: u16,
    pub product: &'static str,
    pub output_size: usize,
    pub input_size: usize,
    /// Whether the assemblies can be read with explicit messages.
    pub readable: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self { vendor_id: 322, product: "O2I500 (simulated)", output_size: 8, input_size: 450, readable: true }
    }
}

/// What has happened so far.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub opened: usize,
    pub closed: usize,
    pub timed_out: usize,
    /// Outputs that were taken, with the run bit and without.
    pub run_packets: usize,
    pub idle_packets: usize,
    /// The last outputs that came with the run bit.
    pub output: Vec<u8>,
}

struct State {
    settings: Settings,
    sensor: CommandWord,
    io_port: u16,
    connection: Option<Connection>,
    traffic: Traffic,
    gaps: Option<Vec<Duration>>,
    silent: bool,
    strays: bool,
    /// Closes the TCP connections when it changes.
    sessions: tokio::sync::watch::Sender<u32>,
    /// An attribute that can be set: the host name of the TCP/IP object.
    host_name: Vec<u8>,
}

/// Serves until it is dropped.
pub struct Adapter {
    address: SocketAddr,
    state: Arc<Mutex<State>>,
    _tasks: JoinSet<io::Result<()>>,
}

impl Adapter {
    /// On free ports of the loopback interface.
    pub async fn local(settings: Settings) -> io::Result<Self> {
        // The port that is free for TCP may be taken for UDP.
        let mut tries = 0..10;
        loop {
            match Self::start((Ipv4Addr::LOCALHOST, 0).into(), 0, settings.clone()).await {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse && tries.next().is_some() => {}
                result => return result,
            }
        }
    }

    /// A real one has the port 44818, and the `io_port` 2222.
    pub async fn start(address: SocketAddr, io_port: u16, settings: Settings) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let address = listener.local_addr()?;
        let (search, io) = (UdpSocket::bind(address).await?, std::net::UdpSocket::bind((address.ip(), io_port))?);
        let state = Arc::new(Mutex::new(State {
            sensor: CommandWord::new(false, settings.input_size.saturating_sub(8)),
            settings,
            io_port: io.local_addr()?.port(),
            connection: None,
            traffic: Traffic::default(),
            gaps: None,
            silent: false,
            strays: false,
            sessions: tokio::sync::watch::Sender::new(0),
            host_name: vec![0, 0],
        }));
        class1::start(io, &state)?;
        let mut tasks = JoinSet::new();
        tasks.spawn(accept(listener, state.clone()));
        tasks.spawn(answer_searches(search, state.clone()));
        Ok(Self { address, state, _tasks: tasks })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn sensor(&self) -> CommandWord {
        self.state.lock().sensor.clone()
    }

    pub fn traffic(&self) -> Traffic {
        self.state.lock().traffic.clone()
    }

    /// The times between the scanner's packets since the last call. The first call starts to record them.
    pub fn take_gaps(&self) -> Vec<Duration> {
        self.state.lock().gaps.replace(Vec::new()).unwrap_or_default()
    }

    /// Takes and sends nothing, and keeps its sockets open.
    pub fn set_silent(&self, silent: bool) {
        self.state.lock().silent = silent;
    }

    /// Sends one foreign, repeated, late and short packet, each with a result that the sensor never had.
    pub fn send_strays(&self) {
        self.state.lock().strays = true;
    }

    /// As a device does with sessions that are idle.
    pub fn close_sessions(&self) {
        self.state.lock().sessions.send_modify(|round| *round += 1);
    }
}

async fn accept(listener: TcpListener, state: Arc<Mutex<State>>) -> io::Result<()> {
    let (mut sessions, mut handle) = (JoinSet::new(), 0x1000);
    loop {
        let (stream, state) = (listener.accept().await?.0, state.clone());
        let mut closing = state.lock().sessions.subscribe();
        handle += 1;
        sessions.spawn(async move {
            tokio::select! {
                _ = serve(stream, handle, &state) => {}
                _ = closing.changed() => {}
            }
        });
        while sessions.try_join_next().is_some() {}
    }
}

/// The request's header, with the reply's length and status, and the payload.
fn reply(request: &[u8], status: u8, payload: &[u8]) -> Vec<u8> {
    let length = (payload.len() as u16).to_le_bytes();
    [&request[..2], &length, &request[4..8], &[status, 0, 0, 0], &request[12..24], payload].concat()
}

async fn serve(mut stream: TcpStream, handle: u32, state: &Mutex<State>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let (scanner, own, mut is_registered) = (stream.peer_addr()?.ip(), stream.local_addr()?, false);
    loop {
        let mut header = [0; 24];
        stream.read_exact(&mut header).await?;
        if !matches!(header[..2], [0 | 0x63 | 0x65 | 0x66 | 0x6F, 0]) {
            // What speaks another protocol has given no true length.
            return stream.write_all(&reply(&header, 1, &[])).await;
        }
        let mut payload = vec![0; u16::from_le_bytes([header[2], header[3]]).into()];
        stream.read_exact(&mut payload).await?;
        let answer = match header[0] {
            _ if state.lock().silent => continue,
            0x63 => reply(&header, 0, &state.lock().list_identity(own)),
            0x65 if payload == [1, 0, 0, 0] => {
                is_registered = true;
                header[4..8].copy_from_slice(&handle.to_le_bytes());
                reply(&header, 0, &payload)
            }
            0x65 => reply(&header, 0x69, &[]),
            0x66 => return Ok(()),
            0x6F if !is_registered || header[4..8] != handle.to_le_bytes() => reply(&header, 0x64, &[]),
            0x6F => match state.lock().explicit(&payload, scanner) {
                Some(answer) => reply(&header, 0, &answer),
                None => reply(&header, 3, &[]),
            },
            _ => continue,
        };
        stream.write_all(&answer).await?;
    }
}

async fn answer_searches(socket: UdpSocket, state: Arc<Mutex<State>>) -> io::Result<()> {
    let mut request = [0; 64];
    loop {
        let (length, asker) = socket.recv_from(&mut request).await?;
        if length == 24 && request.starts_with(&[0x63, 0, 0, 0]) {
            let identity = state.lock().list_identity(socket.local_addr()?);
            socket.send_to(&reply(&request, 0, &identity), asker).await?;
        }
    }
}
