//! What Linux offers: serial ports, SPI, GPIO and pseudo-terminals.

pub mod gpio;
pub mod pty;
pub mod serial;
pub mod spi;

use std::{
    fs::{File, TryLockError},
    io::{self, ErrorKind},
    os::{
        fd::{AsFd, AsRawFd},
        unix::fs::OpenOptionsExt,
    },
    path::Path,
    time::Duration,
};

use rustix::event::{PollFd, PollFlags, Timespec};

/// Names the file, and what is likely to help.
fn explained(path: &Path, error: impl Into<io::Error>) -> io::Error {
    let error = error.into();
    let hint = match error.kind() {
        ErrorKind::NotFound => "; is it plugged in, switched on, and passed to the agent's service or container?",
        ErrorKind::PermissionDenied => "; add the agent's user to the group that owns it",
        _ => "",
    };
    io::Error::new(error.kind(), format!("cannot use {}: {error}{hint}", path.display()))
}

fn open(path: &Path) -> io::Result<File> {
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    File::options().read(true).write(true).custom_flags(flags).open(path).map_err(|error| explained(path, error))
}

/// Keeps a second agent off the same wire.
fn lock(file: &File, path: &Path) -> io::Result<()> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(explained(path, io::Error::other("another program or port is using it"))),
        _ => Ok(()),
    }
}

/// Waits for input, and gives what has happened on the file.
fn poll(file: impl AsFd, longest: Duration) -> io::Result<PollFlags> {
    let mut files = [PollFd::new(&file, PollFlags::IN)];
    let longest = Timespec { tv_sec: longest.as_secs() as i64, tv_nsec: longest.subsec_nanos().into() };
    match rustix::event::poll(&mut files, Some(&longest)) {
        Ok(_) | Err(rustix::io::Errno::INTR) => Ok(files[0].revents()),
        Err(error) => Err(error.into()),
    }
}

/// # Safety
///
/// `T` must be what the kernel reads and writes for this request, and any address within it must be valid.
#[expect(unsafe_code, reason = "the requests of RS-485, modem lines and spidev have no safe wrapper")]
unsafe fn ioctl<T>(file: &File, request: libc::Ioctl, argument: &mut T) -> io::Result<()> {
    // SAFETY: the file is open, and the caller vouches for the argument.
    let result = unsafe { libc::ioctl(file.as_raw_fd(), request, std::ptr::from_mut(argument)) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
