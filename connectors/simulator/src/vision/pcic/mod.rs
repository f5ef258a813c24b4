//! The sensor's TCP server, and its answer to the search over UDP.

mod commands;

use std::{collections::BTreeMap, io, net::SocketAddr, sync::Arc};

use parking_lot::Mutex;
use serde_json::Value as Json;
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{TcpListener, TcpStream, UdpSocket, tcp::OwnedReadHalf},
    sync::mpsc,
    task::JoinSet,
};

use super::{Camera, Part, layouter};

const PRODUCT: &str = "O2I500";
const NAME: &str = "fieldtap simulator";
/// What a client has not taken beyond this is dropped.
const QUEUE_LIMIT: usize = 8192;
const LONGEST_COMMAND: u64 = 1 << 20;
const RESULTS: u8 = 1;
const ERRORS: u8 = 2;
const NOTIFICATIONS: u8 = 4;

struct Client {
    out: mpsc::Sender<Vec<u8>>,
    version: u8,
    /// As the command `p` sets it.
    wants: u8,
    layout: Option<Json>,
}

impl Client {
    fn send(&self, ticket: &str, content: &[u8]) {
        let head = match self.version {
            1 => String::new(),
            2 => ticket.to_owned(),
            _ => format!("{ticket}L{:09}\r\n{ticket}", content.len() + 6),
        };
        let _ = self.out.try_send([head.as_bytes(), content, b"\r\n"].concat());
    }
}

struct State {
    camera: Camera,
    clients: BTreeMap<u32, Client>,
    connections: u32,
    version: u8,
    silent: bool,
    error: u32,
    io: [bool; 2],
    /// Is inspected between each command and its reply.
    interjection: Option<Part>,
    letters: String,
}

impl State {
    fn result_for(&self, client: &Client, part: &Part) -> Vec<u8> {
        layouter::write(client.layout.as_ref().unwrap_or(self.camera.layout()), part, false)
    }

    fn tell(&self, kind: u8, content: impl Fn(&Client) -> Vec<u8>) {
        let ticket = ["0000", "0001", "0010"][kind.trailing_zeros() as usize];
        for client in self.clients.values().filter(|client| client.wants & kind != 0 && !self.silent) {
            client.send(ticket, &content(client));
        }
    }

    fn notify(&self, text: &str) {
        for client in self.clients.values().filter(|client| client.wants & NOTIFICATIONS != 0 && client.version == 3) {
            client.send("0010", text.as_bytes());
        }
    }

    fn inspect(&mut self, part: Part) {
        self.notify("000500002:{}");
        self.tell(RESULTS, |client| self.result_for(client, &part));
        self.camera.inspect(part);
    }

    fn activate(&mut self, number: usize) -> bool {
        let exists = self.camera.activate(number);
        if exists {
            self.notify(&format!(r#"000500000:{{"ID":{number},"Index":{number},"Name":"Job {number}","valid":true}}"#));
        }
        exists
    }
}

/// Serves until it is dropped. Application 1 writes its codes as text, and application 2 in binary.
pub struct Server {
    address: SocketAddr,
    search_address: SocketAddr,
    state: Arc<Mutex<State>>,
    _tasks: JoinSet<io::Result<()>>,
}

impl Server {
    /// On free ports of the loopback interface.
    pub async fn local() -> io::Result<Self> {
        let (listener, search) = (TcpListener::bind("127.0.0.1:0").await?, UdpSocket::bind("127.0.0.1:0").await?);
        let state = Arc::new(Mutex::new(State {
            camera: Camera::new(vec![layouter::codes_as_text(), layouter::codes_in_binary()]),
            clients: BTreeMap::new(),
            connections: 0,
            version: 3,
            silent: false,
            error: 0,
            io: [false; 2],
            interjection: None,
            letters: String::new(),
        }));
        let (address, search_address, mut tasks) = (listener.local_addr()?, search.local_addr()?, JoinSet::new());
        tasks.spawn(accept(listener, state.clone()));
        tasks.spawn(answer_searches(search));
        Ok(Self { address, search_address, state, _tasks: tasks })
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Stands for UDP port 3321.
    pub fn search_address(&self) -> SocketAddr {
        self.search_address
    }

    pub fn inspect(&self, part: Part) {
        self.state.lock().inspect(part);
    }

    /// Sends these bytes as a result, whatever the layout.
    pub fn send_raw(&self, result: &[u8]) {
        self.state.lock().tell(RESULTS, |_| result.to_vec());
    }

    pub fn fail(&self, code: u32) {
        let mut state = self.state.lock();
        state.error = code;
        state.tell(ERRORS, |_| format!("{code:09}").into_bytes());
    }

    /// Gives the number of the new application.
    pub fn add_application(&self, layout: Json) -> usize {
        let applications = &mut self.state.lock().camera.applications;
        applications.push(layout);
        applications.len()
    }

    /// As a PLC would.
    pub fn activate(&self, application: usize) {
        self.state.lock().activate(application);
    }

    /// The protocol version of new connections.
    pub fn set_version(&self, version: u8) {
        self.state.lock().version = version;
    }

    /// Answers nothing, and keeps its sockets open.
    pub fn set_silent(&self, silent: bool) {
        self.state.lock().silent = silent;
    }

    /// Inspects this part between each command and its reply.
    pub fn interject(&self, part: Option<Part>) {
        self.state.lock().interjection = part;
    }

    /// How many parts the active application has inspected.
    pub fn inspected(&self) -> usize {
        let state = self.state.lock();
        (state.camera.passed + state.camera.failed) as usize
    }

    /// The first letters of the commands that it was given, each once.
    pub fn letters(&self) -> String {
        self.state.lock().letters.clone()
    }
}

async fn accept(listener: TcpListener, state: Arc<Mutex<State>>) -> io::Result<()> {
    let mut connections = JoinSet::new();
    loop {
        connections.spawn(serve(listener.accept().await?.0, state.clone()));
        while connections.try_join_next().is_some() {}
    }
}

async fn serve(stream: TcpStream, state: Arc<Mutex<State>>) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let ((reader, mut writer), (out, mut queue)) = (stream.into_split(), mpsc::channel::<Vec<u8>>(QUEUE_LIMIT));
    let id = {
        let mut state = state.lock();
        state.connections += 1;
        let (id, version) = (state.connections, state.version);
        state.clients.insert(id, Client { out, version, wants: RESULTS, layout: None });
        id
    };
    let write = async {
        while let Some(bytes) = queue.recv().await {
            writer.write_all(&bytes).await?;
        }
        Ok(())
    };
    let result = tokio::select! {
        result = write => result,
        result = obey(BufReader::new(reader), id, &state) => result,
    };
    state.lock().clients.remove(&id);
    result
}

async fn obey(mut reader: BufReader<OwnedReadHalf>, id: u32, state: &Mutex<State>) -> io::Result<()> {
    loop {
        let mut line = Vec::new();
        (&mut reader).take(LONGEST_COMMAND).read_until(b'\n', &mut line).await?;
        let version = state.lock().clients.get(&id).map_or(3, |client| client.version);
        if version == 3 {
            let length = line.get(5..14).and_then(|digits| str::from_utf8(digits).ok()?.parse::<u64>().ok());
            line = vec![0; length.filter(|length| *length < LONGEST_COMMAND).unwrap_or(0) as usize];
            reader.read_exact(&mut line).await?;
        }
        let parts = line.strip_suffix(b"\r\n").and_then(|line| line.split_at_checked(if version == 1 { 0 } else { 4 }));
        let (ticket, command) = parts.ok_or(io::ErrorKind::InvalidData)?;
        state.lock().answer(id, &String::from_utf8_lossy(ticket), command);
    }
}

async fn answer_searches(socket: UdpSocket) -> io::Result<()> {
    let mut reply = [0; 360];
    reply[..8].copy_from_slice(&[0x19, 0x11, 0x19, 0x81, 127, 0, 0, 1]);
    reply[32..38].copy_from_slice(&[2, 0, 0, 0, 0, 1]);
    reply[40..46].copy_from_slice(PRODUCT.as_bytes());
    reply[104..104 + NAME.len()].copy_from_slice(NAME.as_bytes());
    let mut search = [0; 16];
    loop {
        let (length, asker) = socket.recv_from(&mut search).await?;
        if let [0x10, 0x20, 0xEF, 0xCF, high, low, 0, 0] = search[..length] {
            socket.send_to(&reply, (asker.ip(), u16::from_be_bytes([high, low]))).await?;
        }
    }
}
