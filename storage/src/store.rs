//! The handle through which the agent uses its storage.

use std::{
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use fieldtap_model::{Body, DeviceKey, Entry, Event, Record, Severity, Timestamp};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::{Notify, watch};

use crate::{
    Blobs, Error, History, Result, database, disk::Disk, readers::Readers, salvage, tail::Tail, writer::Writer,
};

const COMMIT_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Limits {
    pub retention: Duration,
    pub rollup_retention: Duration,
    /// In bytes, at least [`Limits::SMALLEST_SIZE`].
    pub max_size: u64,
    pub max_image_size: u64,
    pub commit_interval: Duration,
}

impl Limits {
    pub const SMALLEST_SIZE: u64 = 256 << 10;

    /// The size at which SQLite's write-ahead log is folded into the database.
    pub(crate) fn wal_size(&self) -> u64 {
        (self.max_size / 16).min(4 << 20)
    }

    /// The bytes of log that are compacted at once. The head holds about as many, and twice that meanwhile.
    pub(crate) fn segment_size(&self) -> u64 {
        self.wal_size().min(2 << 20)
    }
}

#[derive(Clone, Debug, Default)]
pub struct Health {
    /// The files of the database.
    pub size: u64,
    pub commits: u64,
    pub failed_commits: u64,
    /// Why the last commit failed, if it did.
    pub failure: Option<String>,
    pub records: u64,
    /// Records that never reached the disk.
    pub lost: u64,
    pub damaged: u64,
    /// Damaged databases that are kept in the data folder.
    pub set_aside: u64,
}

/// What the writer has achieved.
#[derive(Clone, Debug, Default)]
pub(crate) struct Commits {
    pub rounds: u64,
    pub failures: u64,
    pub failure: Option<String>,
    /// The number of the last call of `flush` that is served.
    pub flushed: u64,
    pub closed: bool,
    /// The last attempt to get the database back has failed.
    pub is_beyond_repair: bool,
    /// They could not be read at the start, and no block can be decoded without them.
    pub lacks_layouts: bool,
}

pub(crate) struct Shared {
    pub dir: PathBuf,
    pub limits: Limits,
    pub blobs: Blobs,
    pub tail: Mutex<Tail>,
    pub history: History,
    pub readers: Readers,
    pub appended: Notify,
    pub commit_now: Notify,
    pub commits: watch::Sender<Commits>,
    pub flushes: AtomicU64,
    pub closing: AtomicBool,
    /// Asks the writer to compact the whole log.
    pub compacting: AtomicBool,
    pub head_at_open: u64,
}

#[derive(Clone)]
pub struct Store(pub(crate) Arc<Shared>);

impl Store {
    /// Also opens on a disk that is full, read-only or damaged, which [`Self::health`] then shows.
    ///
    /// The writer runs on the caller's runtime until [`Self::close`].
    pub async fn open(dir: &Path, limits: Limits) -> Result<Self> {
        let readers = Readers::new(dir);
        let (disk, saved, mut history) = Disk::open(dir, &limits, &readers).await?;
        if let Some(history) = Arc::get_mut(&mut history.0) {
            history.readers = readers.history.clone();
        }
        let run = getrandom::u64()
            .map_err(|error| Error::Folder(dir.to_owned(), std::io::Error::other(error.to_string())))?;
        let (head, uptime) = (saved.head, saved.uptime);
        let lacks_layouts = !disk.is_connected() && history.0.layouts.read().all().next().is_none();
        let tail = Tail::resume(run, saved, disk.is_connected());
        let store = Self(Arc::new(Shared {
            dir: dir.to_owned(),
            blobs: Blobs::open(dir.join("images"), run, limits.max_image_size)
                .map_err(|e| Error::Folder(dir.to_owned(), e))?,
            limits,
            tail: Mutex::new(tail),
            history,
            readers,
            appended: Notify::new(),
            commit_now: Notify::new(),
            commits: watch::Sender::new(Commits { lacks_layouts, ..Commits::default() }),
            flushes: AtomicU64::new(0),
            closing: AtomicBool::new(false),
            compacting: AtomicBool::new(false),
            head_at_open: head,
        }));
        tokio::spawn(Writer::new(store.clone(), disk, uptime).run());
        Ok(store)
    }

    /// Gives each entry its id and shows the record to `each`. It never waits for the disk or a follower.
    pub fn append(&self, entries: impl IntoIterator<Item = Entry>, each: impl FnMut(Arc<Record>)) {
        self.append_to(self.0.tail.lock(), entries, each);
    }

    pub(crate) fn append_to(
        &self,
        mut tail: MutexGuard<Tail>,
        entries: impl IntoIterator<Item = Entry>,
        mut each: impl FnMut(Arc<Record>),
    ) {
        let (head, mut urgent) = (tail.head, false);
        for entry in entries {
            urgent |= matches!(entry.body, Body::Event(_));
            each(tail.push(entry));
        }
        let (grown, urgent) = (tail.head > head, urgent || tail.wants_commit());
        drop(tail);
        if grown {
            self.0.appended.notify_waiters();
        }
        if urgent {
            self.0.commit_now.notify_one();
        }
    }

    pub(crate) fn raise(&self, kind: &str, severity: Severity, data: serde_json::Value) {
        let device = DeviceKey::new(DeviceKey::AGENT, "storage");
        self.append([Entry::event(Timestamp::now(), &device, Event::new(kind, severity, data))], drop);
    }

    /// Waits until all that was appended or acknowledged before is on the disk.
    pub async fn flush(&self) -> Result<()> {
        let number = self.0.flushes.fetch_add(1, Ordering::SeqCst) + 1;
        self.wait_for_writer(|commits| commits.flushed >= number).await
    }

    /// Like [`Self::flush`], and also compacts the whole log. The store does that by itself in good time.
    pub async fn compact(&self) -> Result<()> {
        self.0.compacting.store(true, Ordering::SeqCst);
        self.flush().await
    }

    pub fn history(&self) -> &History {
        &self.0.history
    }

    /// Commits, compacts, closes the files and lets another agent in.
    pub async fn close(&self) -> Result<()> {
        let shared = self.0.clone();
        let _ = tokio::task::spawn_blocking(move || shared.blobs.flush()).await;
        self.0.closing.store(true, Ordering::SeqCst);
        self.wait_for_writer(|commits| commits.closed).await?;
        self.health().failure.map_or(Ok(()), |failure| Err(Error::NotCommitted(failure)))
    }

    async fn wait_for_writer(&self, done: impl FnMut(&Commits) -> bool) -> Result<()> {
        self.0.commit_now.notify_one();
        let mut commits = self.0.commits.subscribe();
        if tokio::time::timeout(COMMIT_TIMEOUT, commits.wait_for(done)).await.is_ok_and(|seen| seen.is_ok()) {
            return Ok(());
        }
        Err(Error::NotCommitted(self.health().failure.unwrap_or_else(|| "the disk is too slow".to_owned())))
    }

    pub fn blobs(&self) -> &Blobs {
        &self.0.blobs
    }

    pub fn health(&self) -> Health {
        let file_size = |ending| {
            std::fs::metadata(self.0.dir.join(format!("{}{ending}", database::FILE))).map_or(0, |file| file.len())
        };
        let commits = self.0.commits.borrow().clone();
        let size = ["", "-wal", "-shm"].map(file_size).iter().sum();
        let set_aside = salvage::set_aside(&self.0.dir);
        let tail = self.0.tail.lock();
        Health {
            set_aside,
            size,
            commits: commits.rounds,
            failed_commits: commits.failures,
            failure: commits.failure,
            records: tail.head - self.0.head_at_open,
            lost: tail.lost,
            damaged: self.0.history.damaged(),
        }
    }
}
