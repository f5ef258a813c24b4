//! Images, as files under a size cap of their own.
//!
//! They are numbered, and each folder holds a run of numbers. So the oldest are found without a clock, and without a
//! list of all files in memory.

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
        mpsc,
    },
    time::Duration,
};

const PER_FOLDER: u64 = 256;
/// What may wait for the disk.
const QUEUE_BYTES: usize = 16 << 20;
const QUEUE_LENGTH: usize = 1024;
/// A file takes whole blocks of the file system.
const BLOCK: u64 = 4096;
const TIMEOUT: Duration = Duration::from_secs(10);

enum Job {
    Write(PathBuf, Vec<u8>),
    Confirm(mpsc::SyncSender<()>),
}

#[derive(Default)]
struct Counters {
    queued: AtomicUsize,
    size: AtomicU64,
    lost: AtomicU64,
}

pub struct Blobs {
    dir: PathBuf,
    run: u64,
    next: AtomicU64,
    jobs: mpsc::SyncSender<Job>,
    counters: Arc<Counters>,
}

/// The entries of a folder by their numbers, lowest first.
fn numbered(dir: &Path) -> Vec<(u64, PathBuf)> {
    let number =
        |entry: fs::DirEntry| Some((entry.file_name().to_str()?.split('-').next()?.parse().ok()?, entry.path()));
    let mut entries: Vec<_> = fs::read_dir(dir).into_iter().flatten().flatten().filter_map(number).collect();
    entries.sort();
    entries
}

fn size_of(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len().next_multiple_of(BLOCK))
}

impl Blobs {
    pub(crate) fn open(dir: PathBuf, run: u64, max_size: u64) -> io::Result<Self> {
        let newest = numbered(&dir)
            .pop()
            .map(|(folder, path)| numbered(&path).pop().map_or(folder.saturating_mul(PER_FOLDER), |file| file.0));
        let (jobs, queue) = mpsc::sync_channel(QUEUE_LENGTH);
        let counters = Arc::new(Counters::default());
        let keeper = Keeper { dir: dir.clone(), max_size, counters: counters.clone(), oldest: Vec::new() };
        std::thread::Builder::new().name("images".into()).spawn(move || keeper.run(&queue))?;
        Ok(Self { dir, run, next: newest.map_or(0, |number| number.saturating_add(1)).into(), jobs, counters })
    }

    /// Gives the name at once, and writes in the background. `None` if too much waits for the disk.
    pub fn put(&self, extension: &str, bytes: Vec<u8>) -> Option<String> {
        // The run keeps a link from ever leading to another picture.
        let name = format!("{}-{:016x}.{extension}", self.next.fetch_add(1, Relaxed), self.run);
        let (path, length) = (self.path(&name)?, bytes.len());
        if self.counters.queued.fetch_add(length, Relaxed) < QUEUE_BYTES
            && self.jobs.try_send(Job::Write(path, bytes)).is_ok()
        {
            return Some(name);
        }
        self.counters.queued.fetch_sub(length, Relaxed);
        self.counters.lost.fetch_add(1, Relaxed);
        None
    }

    /// `None` for a name that `put` cannot have given.
    fn path(&self, name: &str) -> Option<PathBuf> {
        let (number, rest) = name.split_once('-')?;
        let folder = number.parse::<u64>().ok()? / PER_FOLDER;
        rest.chars()
            .all(|c| c.is_ascii_alphanumeric() || c == '.')
            .then(|| self.dir.join(folder.to_string()).join(name))
    }

    /// It blocks, and waits for a file that is still in the queue.
    pub fn read(&self, name: &str) -> Option<Vec<u8>> {
        let path = self.path(name)?;
        fs::read(&path).ok().or_else(|| {
            self.flush();
            fs::read(&path).ok()
        })
    }

    /// Blocks until what was put before is written.
    pub(crate) fn flush(&self) {
        let (done, confirmation) = mpsc::sync_channel(1);
        if self.jobs.try_send(Job::Confirm(done)).is_ok() {
            let _ = confirmation.recv_timeout(TIMEOUT);
        }
    }

    /// The bytes on the disk.
    pub fn size(&self) -> u64 {
        self.counters.size.load(Relaxed)
    }

    /// How many could not be written.
    pub fn lost(&self) -> u64 {
        self.counters.lost.load(Relaxed)
    }
}

struct Keeper {
    dir: PathBuf,
    max_size: u64,
    counters: Arc<Counters>,
    /// The files of the oldest folder, oldest last.
    oldest: Vec<PathBuf>,
}

impl Keeper {
    fn run(mut self, queue: &mpsc::Receiver<Job>) {
        let files = numbered(&self.dir).into_iter().flat_map(|(_, folder)| numbered(&folder));
        self.counters.size.store(files.map(|(_, file)| size_of(&file)).sum(), Relaxed);
        self.make_room(0);
        for job in queue {
            match job {
                Job::Confirm(done) => done.try_send(()).unwrap_or_default(),
                Job::Write(path, bytes) => {
                    if let Err(error) = self.write(&path, &bytes)
                        && self.counters.lost.fetch_add(1, Relaxed).is_multiple_of(1000)
                    {
                        tracing::error!("cannot store the image {}: {error}", path.display());
                    }
                    self.counters.queued.fetch_sub(bytes.len(), Relaxed);
                }
            }
        }
    }

    fn write(&mut self, path: &Path, bytes: &[u8]) -> io::Result<()> {
        let size = (bytes.len() as u64).next_multiple_of(BLOCK);
        if size > self.max_size {
            return Err(io::Error::other("it is larger than storage.max_image_size"));
        }
        self.make_room(size);
        fs::create_dir_all(path.parent().unwrap_or(&self.dir))?;
        // No reader and no power cut ever meets half a file.
        let unfinished = self.dir.join("unfinished");
        let mut file = fs::File::create(&unfinished)?;
        file.write_all(bytes)?;
        file.sync_data()?;
        fs::rename(unfinished, path)?;
        self.counters.size.fetch_add(size, Relaxed);
        Ok(())
    }

    fn make_room(&mut self, size: u64) {
        while self.counters.size.load(Relaxed) + size > self.max_size {
            if self.oldest.is_empty() {
                let mut folders = numbered(&self.dir).into_iter().filter(|(_, folder)| fs::remove_dir(folder).is_err());
                let files = folders.find_map(|(_, folder)| Some(numbered(&folder)).filter(|files| !files.is_empty()));
                self.oldest = files.into_iter().flatten().rev().map(|(_, file)| file).collect();
            }
            let Some(file) = self.oldest.pop() else {
                // Someone else has deleted them.
                return self.counters.size.store(0, Relaxed);
            };
            let freed = size_of(&file);
            if fs::remove_file(file).is_err_and(|error| error.kind() != io::ErrorKind::NotFound) {
                return;
            }
            self.counters.size.fetch_sub(freed.min(self.counters.size.load(Relaxed)), Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_images_make_room_also_after_a_restart() {
        let (dir, mut names) = (tempfile::tempdir().unwrap(), Vec::new());
        for run in 0..2 {
            let blobs = Blobs::open(dir.path().into(), run, 100 * BLOCK).unwrap();
            names.extend((0..200).map(|n| blobs.put("jpg", vec![n; 100]).unwrap()));
            assert_eq!(blobs.read(names.last().unwrap()), Some(vec![199; 100]));
            let kept: Vec<bool> = names.iter().map(|name| blobs.read(name).is_some()).collect();
            assert!(kept.is_sorted() && kept.iter().filter(|kept| **kept).count() == 100);
            assert_eq!((blobs.size(), blobs.path("1-../../lock")), (100 * BLOCK, None));
        }
    }
}
