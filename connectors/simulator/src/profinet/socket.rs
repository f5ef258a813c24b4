//! Raw Ethernet.
#![expect(unsafe_code, reason = "packet sockets have no safe wrapper")]

use std::{
    ffi::CString,
    io::{self, Read},
    net::UdpSocket,
    os::fd::AsRawFd,
    time::Duration,
};

use socket2::{Domain, Socket, Type};

const SIOCGSTAMP: libc::Ioctl = 0x8906;

pub struct Wire {
    socket: Socket,
    pub mac: [u8; 6],
}

fn checked(result: libc::c_int) -> io::Result<()> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

impl Wire {
    pub fn open(interface: &str) -> io::Result<Self> {
        let (socket, name) = (Socket::new(Domain::PACKET, Type::RAW.nonblocking(), None)?, CString::new(interface)?);
        // SAFETY: zeros are a valid `sockaddr_ll`.
        let mut link: libc::sockaddr_ll = unsafe { std::mem::zeroed() };
        let mut size = size_of_val(&link) as libc::socklen_t;
        (link.sll_family, link.sll_protocol) = (libc::AF_PACKET as u16, 0x8892_u16.to_be());
        // SAFETY: the name ends in a zero.
        link.sll_ifindex = unsafe { libc::if_nametoindex(name.as_ptr()) } as i32;
        checked(link.sll_ifindex - 1)?;
        // SAFETY: `size` is that of `link`, in both calls.
        checked(unsafe { libc::bind(socket.as_raw_fd(), (&raw const link).cast(), size) })?;
        checked(unsafe { libc::getsockname(socket.as_raw_fd(), (&raw mut link).cast(), &raw mut size) })?;
        let [mac @ .., _, _] = link.sll_addr;
        Ok(Self { socket, mac })
    }

    /// `payload` starts with the frame id.
    pub fn send(&self, to: [u8; 6], is_tagged: bool, payload: &[u8]) {
        let tag: &[u8] = if is_tagged { &[0x81, 0x00, 0xC0, 0x00] } else { &[] };
        let mut frame = [&to, &self.mac, tag, &[0x88, 0x92], payload].concat();
        frame.resize(frame.len().max(60), 0);
        // A pulled cable loses it.
        let _ = self.socket.send(&frame);
    }

    pub fn receive(&self) -> Option<Vec<u8>> {
        let mut frame = vec![0; 1600];
        let length = (&self.socket).read(&mut frame).ok()?;
        frame.truncate(length);
        Some(frame)
    }

    /// When the last frame arrived.
    pub fn stamp(&self) -> Option<Duration> {
        let mut time: [libc::c_long; 2] = [0; 2];
        // SAFETY: this request writes two longs.
        checked(unsafe { libc::ioctl(self.socket.as_raw_fd(), SIOCGSTAMP, &raw mut time) }).ok()?;
        Some(Duration::from_secs(time[0] as u64) + Duration::from_micros(time[1] as u64))
    }

    pub fn wait(&self, calls: &UdpSocket, longest: Duration) {
        let mut files = [self.socket.as_raw_fd(), calls.as_raw_fd()].map(|fd| libc::pollfd {
            fd,
            events: libc::POLLIN,
            revents: 0,
        });
        // SAFETY: the array has two entries.
        unsafe { libc::poll(files.as_mut_ptr(), 2, longest.as_micros().div_ceil(1000) as i32) };
    }
}
