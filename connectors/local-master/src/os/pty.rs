//! A pseudo-terminal with a simulated device at its far end, for the demo and the tests.

use std::{
    ffi::OsStr,
    fs::File,
    io::{self, Read, Write},
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::JoinHandle,
    time::Duration,
};

use rustix::{
    fs::OFlags,
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions},
};

const STOP_CHECK: Duration = Duration::from_millis(50);

/// It is closed when it is dropped.
pub struct Pty {
    path: PathBuf,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<io::Result<()>>>,
}

impl Pty {
    /// A thread hands `answer` whatever a master writes, and writes back what it gives.
    pub fn serve(mut answer: impl FnMut(&[u8]) -> Vec<u8> + Send + 'static) -> io::Result<Self> {
        let mut far = File::from(pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?);
        pty::grantpt(&far)?;
        pty::unlockpt(&far)?;
        rustix::fs::fcntl_setfl(&far, OFlags::NONBLOCK)?;
        let path = PathBuf::from(OsStr::from_bytes(pty::ptsname(&far, Vec::new())?.as_bytes()));
        let near = super::open(&path)?;
        let mut settings = termios::tcgetattr(&near)?;
        settings.make_raw();
        termios::tcsetattr(&near, OptionalActions::Now, &settings)?;

        let stop = Arc::new(AtomicBool::new(false));
        let stopped = stop.clone();
        let thread = std::thread::Builder::new().name("wire-device".into()).spawn(move || {
            // The far end fails while nobody holds the near one.
            let (_near, mut buffer) = (near, [0; 1024]);
            while !stopped.load(Relaxed) {
                if !super::poll(&far, STOP_CHECK)?.is_empty()
                    && let Ok(count) = far.read(&mut buffer)
                {
                    // What nobody reads is lost, as on a wire.
                    let _ = far.write_all(&answer(&buffer[..count]));
                }
            }
            Ok(())
        })?;
        Ok(Self { path, stop, thread: Some(thread) })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}
