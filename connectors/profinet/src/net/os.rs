//! What Linux offers: raw Ethernet, and waking on time.

use std::{
    ffi::CString,
    io::{self, ErrorKind, Read},
    os::fd::{AsFd, AsRawFd, BorrowedFd},
    time::Duration,
};

use rustix::event::{PollFd, PollFlags, Timespec};
use socket2::{Domain, SockFilter, Socket, Type};

use crate::wire::{
    dcp,
    ethernet::{ETHER_TYPE, Mac},
};

/// More than any frame.
pub const FRAME_ROOM: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Traffic {
    Dcp,
    /// Cyclic data and alarms.
    RealTime,
}

/// PROFINET's frames on one interface. It never blocks, except for some milliseconds when it is dropped.
pub struct PacketSocket {
    socket: Socket,
    pub mac: Mac,
}

impl PacketSocket {
    /// An error says what to do.
    pub fn open(interface: &str, traffic: Traffic) -> Result<Self, String> {
        Self::bind(interface, traffic).map_err(|error| match error.raw_os_error() {
            Some(libc::EPERM | libc::EACCES) => "CAP_NET_RAW is missing; grant it with `setcap cap_net_raw+ep` on the \
                                                 binary, AmbientCapabilities in systemd, or --cap-add NET_RAW"
                .to_owned(),
            Some(libc::EAFNOSUPPORT) => {
                "raw frames are barred; under systemd, add RestrictAddressFamilies=AF_PACKET".to_owned()
            }
            Some(libc::ENODEV) => format!("this computer has no network interface {interface:?}"),
            _ => format!("cannot use the interface {interface:?}: {error}"),
        })
    }

    #[expect(unsafe_code, reason = "a packet socket's address has no safe wrapper")]
    fn bind(interface: &str, traffic: Traffic) -> io::Result<Self> {
        let socket = Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?;
        // By the frame id. The kernel has taken off any VLAN tag by then.
        let [below, dcp] = if traffic == Traffic::Dcp { [0, u32::MAX] } else { [u32::MAX, 0] };
        let (load, at_least, give) = (0x28, 0x35, 0x06);
        socket.attach_filter(&[
            SockFilter::new(load, 0, 0, 14),
            SockFilter::new(at_least, 1, 0, dcp::HELLO.into()),
            SockFilter::new(give, 0, 0, below),
            SockFilter::new(give, 0, 0, dcp),
        ])?;
        socket.set_recv_buffer_size(1 << 21)?;
        let name = CString::new(interface)?;
        // SAFETY: the name ends in a zero, `sockaddr_ll` is plain numbers, and each length is that of the address.
        let address = unsafe {
            let mut address: libc::sockaddr_ll = std::mem::zeroed();
            (address.sll_family, address.sll_protocol) = (libc::AF_PACKET as u16, ETHER_TYPE.to_be());
            address.sll_ifindex = libc::if_nametoindex(name.as_ptr()) as i32;
            let (file, mut length) = (socket.as_raw_fd(), size_of_val(&address) as libc::socklen_t);
            if address.sll_ifindex == 0
                || libc::bind(file, (&raw const address).cast(), length) < 0
                || libc::getsockname(file, (&raw mut address).cast(), &raw mut length) < 0
            {
                return Err(io::Error::last_os_error());
            }
            address
        };
        match (address.sll_hatype, address.sll_addr) {
            (libc::ARPHRD_ETHER, [mac @ .., _, _]) => Ok(Self { socket, mac: Mac(mac) }),
            _ => Err(io::Error::other("it is not Ethernet")),
        }
    }

    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        self.socket.send(frame).map(drop)
    }

    /// `None` if nothing waits. A link that is down shows as silence.
    pub fn receive<'a>(&self, room: &'a mut [u8]) -> Option<&'a [u8]> {
        loop {
            match (&self.socket).read(room) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                result => return room.get(..result.ok()?),
            }
        }
    }
}

impl AsFd for PacketSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}

/// Waits until a file has input or `longest` is over, and gives which have.
pub fn wait<const N: usize>(files: [BorrowedFd; N], longest: Duration) -> [bool; N] {
    let mut files = files.map(|file| PollFd::from_borrowed_fd(file, PollFlags::IN));
    let longest = Timespec { tv_sec: longest.as_secs() as i64, tv_nsec: longest.subsec_nanos().into() };
    // An interrupted wait is one that ends early, which every caller allows for.
    let _ = rustix::event::poll(&mut files, Some(&longest));
    files.map(|file| !file.revents().is_empty())
}
