//! A plant network of its own for a test, made of network namespaces, so that no frame reaches a real wire.
//!
//! A test that uses it is `#[ignore]`d and lives in a module named `namespaces`. The namespaces have no names: they
//! last as long as their handles, sockets and processes, so that even a killed test leaves none behind.

use std::{
    fs::File,
    io::{self, Read, Write},
    marker::PhantomData,
    net::Ipv4Addr,
    os::fd::AsRawFd,
    path::PathBuf,
    pin::pin,
    process::Command,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread::JoinHandle,
    time::{Duration, Instant, SystemTime},
};

use socket2::{Domain, Socket, Type};
use tempfile::TempDir;

use super::{PATIENCE, stdout};

/// The one interface that the test and each station have, besides loopback.
pub const INTERFACE: &str = "eth0";

struct Namespace(File);

/// Puts the thread back where it was.
struct Visit(Namespace, PhantomData<*const ()>);

#[expect(unsafe_code, reason = "namespaces have no safe wrapper")]
impl Namespace {
    fn current() -> Self {
        Self(File::open("/proc/thread-self/ns/net").unwrap())
    }

    fn new() -> Self {
        let _back = Visit(Self::current(), PhantomData);
        // SAFETY: it concerns only the network of the calling thread.
        let result = unsafe { libc::unshare(libc::CLONE_NEWNET) };
        assert_eq!(result, 0, "cannot make a network namespace: {}; use tests/run", io::Error::last_os_error());
        ip("link set lo up");
        Self::current()
    }

    fn join(&self) {
        // SAFETY: the file is open, and only the calling thread moves.
        assert_eq!(unsafe { libc::setns(self.0.as_raw_fd(), libc::CLONE_NEWNET) }, 0);
    }

    fn visit(&self) -> Visit {
        let back = Visit(Self::current(), PhantomData);
        self.join();
        back
    }
}

impl Drop for Visit {
    fn drop(&mut self) {
        self.0.join();
    }
}

/// Runs `ip` in the thread's namespace.
fn ip(arguments: &str) -> String {
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
    stdout(Command::new("ip").env("PATH", path).args(arguments.split(' ')))
}

/// The kernel notices a carrier a little late, and drops frames until then.
fn await_carrier(interface: &str) {
    let deadline = Instant::now() + PATIENCE;
    while !ip(&format!("link show {interface}")).contains("state UP") {
        assert!(Instant::now() < deadline, "{interface} does not come up");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A switch with the test on it, as 192.0.2.1/24.
///
/// While it lives, the test's thread is in a new namespace with its own loopback, and so is every socket, process and
/// thread that it starts: the agent, `fieldtap discover`, a peer. Make it before any of them.
pub struct Network {
    home: Arc<Namespace>,
    _visit: Visit,
}

impl Network {
    pub const ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
    pub const MAC: &str = "02:00:00:00:00:01";

    pub fn enter() -> Self {
        let home = Arc::new(Namespace::new());
        let visit = home.visit();
        ip(&format!("link add name {INTERFACE} address {} up type bridge mcast_snooping 0", Self::MAC));
        ip(&format!("address add {}/24 broadcast + dev {INTERFACE}", Self::ADDRESS));
        Self { home, _visit: visit }
    }

    /// Plugs in another namespace, with the address 192.0.2.`number` and the MAC 02:00:00:00:00:`number`.
    pub fn station(&self, number: u8) -> Station {
        let (namespace, cable) = (Namespace::new(), format!("cable{number}"));
        let address = Ipv4Addr::new(192, 0, 2, number);
        let far = format!("/proc/{}/fd/{}", std::process::id(), namespace.0.as_raw_fd());
        let peer = format!("name {INTERFACE} address 02:00:00:00:00:{number:02x} netns {far}");
        ip(&format!("link add name {cable} master {INTERFACE} type veth peer {peer}"));
        let station = Station { address, namespace, home: self.home.clone(), cable };
        station.ip(&format!("address add {address}/24 broadcast + dev {INTERFACE}"));
        station.ip(&format!("link set {INTERFACE} up"));
        station.set_plugged(true);
        station
    }

    /// Records what the test's own namespace sends and receives from now on.
    pub fn capture(&self) -> Capture {
        Capture::start()
    }
}

/// Another computer or device on the network.
pub struct Station {
    pub address: Ipv4Addr,
    namespace: Namespace,
    home: Arc<Namespace>,
    cable: String,
}

impl Station {
    /// Sockets, threads and processes that `work` starts belong to the station for good.
    pub fn within<T>(&self, work: impl FnOnce() -> T) -> T {
        let _visit = self.namespace.visit();
        work()
    }

    /// The same for a future. Tasks that it spawns open their sockets outside the station.
    pub async fn run<T>(&self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        std::future::poll_fn(|context| self.within(|| work.as_mut().poll(context))).await
    }

    /// Runs `ip` in the station, and gives its output.
    pub fn ip(&self, arguments: &str) -> String {
        self.within(|| ip(arguments))
    }

    /// Pulls the station's cable, or puts it back.
    pub fn set_plugged(&self, plugged: bool) {
        let _visit = self.home.visit();
        ip(&format!("link set {} {}", self.cable, if plugged { "up" } else { "down" }));
        if plugged {
            await_carrier(&self.cable);
            await_carrier(INTERFACE);
            self.within(|| await_carrier(INTERFACE));
        }
    }
}

/// Frames on their way into a file for tshark. Its own live capture would miss the first ones.
pub struct Capture {
    stop: Arc<AtomicBool>,
    writer: Option<JoinHandle<()>>,
    dir: TempDir,
}

impl Capture {
    #[expect(unsafe_code, reason = "a packet socket's address has no safe wrapper")]
    fn start() -> Self {
        let mut socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
        socket.set_read_timeout(Some(Duration::from_millis(20))).unwrap();
        socket.set_recv_buffer_size(1 << 22).unwrap();
        let index: i32 = ip(&format!("link show {INTERFACE}")).split(':').next().unwrap().parse().unwrap();
        // SAFETY: `sockaddr_ll` is plain numbers, and the length is its own.
        let result = unsafe {
            let mut address: libc::sockaddr_ll = std::mem::zeroed();
            (address.sll_family, address.sll_ifindex) = (libc::AF_PACKET as u16, index);
            address.sll_protocol = (libc::ETH_P_ALL as u16).to_be();
            libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32)
        };
        assert_eq!(result, 0, "{}", io::Error::last_os_error());

        let (dir, stop) = (tempfile::tempdir().unwrap(), Arc::new(AtomicBool::new(false)));
        let (mut file, stopped) = (File::create(dir.path().join("frames.pcap")).unwrap(), stop.clone());
        let writer = std::thread::spawn(move || {
            let words = |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
            file.write_all(&words(&[0xA1B2_C3D4, 0x0004_0002, 0, 0, 65_536, 1])).unwrap();
            let mut frame = vec![0; 65_536];
            loop {
                let is_last_round = stopped.load(Ordering::Relaxed);
                socket.set_nonblocking(is_last_round).unwrap();
                match socket.read(&mut frame) {
                    Ok(length) => {
                        let time = SystemTime::UNIX_EPOCH.elapsed().unwrap();
                        let head = words(&[time.as_secs() as u32, time.subsec_micros(), length as u32, length as u32]);
                        file.write_all(&[&head, &frame[..length]].concat()).unwrap();
                    }
                    Err(_) if is_last_round => break,
                    Err(_) => {}
                }
            }
        });
        Self { stop, writer: Some(writer), dir }
    }

    /// Ends the capture, and gives its file.
    pub fn finish(&mut self) -> PathBuf {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(writer) = self.writer.take() {
            writer.join().unwrap();
        }
        self.dir.path().join("frames.pcap")
    }

    /// Ends the capture, and gives tshark's line for each frame that fits a display filter.
    pub fn frames(&mut self, filter: &str) -> Vec<String> {
        let lines = stdout(Command::new("tshark").args(["-n", "-2", "-Y", filter, "-r"]).arg(self.finish()));
        lines.lines().map(str::to_owned).collect()
    }

    /// Ends the capture. It must hold frames of `protocol`, and tshark must find fault with no frame.
    pub fn assert_well_formed(&mut self, protocol: &str) {
        let faults = self.frames("_ws.malformed || _ws.expert.severity == error");
        assert!(faults.is_empty(), "{faults:#?}");
        assert!(!self.frames(&format!("eth.src == {} && ({protocol})", Network::MAC)).is_empty(), "no {protocol}");
    }
}

impl Drop for Capture {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}
