//! The IODDs in the user's folders, found by vendor and device id.

use std::{
    collections::BTreeMap,
    fmt,
    path::{Path, PathBuf},
    sync::{Arc, Mutex, PoisonError, Weak},
    time::SystemTime,
};

use fieldtap_model::{DeviceId, VendorId};
use walkdir::WalkDir;

use crate::{
    description::{Iodd, Revision},
    files,
};

const MAX_FOLDER_DEPTH: usize = 16;

/// A file or folder that could not be used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub path: PathBuf,
    pub reason: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path.display(), self.reason)
    }
}

/// An IODD in a list of them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing {
    pub vendor_id: VendorId,
    pub device_id: DeviceId,
    pub revision: Revision,
    pub version: String,
    pub release_date: String,
}

/// Enough of an IODD to choose it. The rest is in memory only while a device uses it, so folders may be large.
#[derive(Debug)]
struct Card {
    vendor_id: VendorId,
    device_id: DeviceId,
    additional_device_ids: Vec<DeviceId>,
    revision: Revision,
    release: (String, Vec<u32>),
    loaded: Mutex<Weak<Iodd>>,
}

impl Card {
    fn describes(&self, iodd: &Iodd) -> bool {
        (self.vendor_id, self.device_id, self.revision, &self.release)
            == (iodd.vendor_id, iodd.device_id, iodd.revision, &iodd.release)
    }

    fn load(&self, path: &Path) -> Option<Arc<Iodd>> {
        let mut loaded = self.loaded.lock().unwrap_or_else(PoisonError::into_inner);
        let read = || files::read_file(path).into_iter().flatten().find(|iodd| self.describes(iodd)).map(Arc::new);
        let iodd = loaded.upgrade().or_else(read)?;
        *loaded = Arc::downgrade(&iodd);
        Some(iodd)
    }
}

#[derive(Debug)]
struct Shelf {
    /// The size and time of the file when it was read.
    stamp: Option<(u64, SystemTime)>,
    cards: Vec<Card>,
    problems: Vec<String>,
}

impl Shelf {
    fn read(path: &Path, stamp: Option<(u64, SystemTime)>) -> Self {
        let mut shelf = Self { stamp, cards: Vec::new(), problems: Vec::new() };
        for result in files::read_file(path) {
            match result {
                Ok(Iodd { vendor_id, device_id, additional_device_ids, revision, release, .. }) => {
                    let loaded = Mutex::default();
                    shelf.cards.push(Card { vendor_id, device_id, additional_device_ids, revision, release, loaded });
                }
                Err(error) => shelf.problems.push(error.to_string()),
            }
        }
        shelf
    }
}

#[derive(Clone, Debug, Default)]
pub struct Library {
    files: BTreeMap<PathBuf, Arc<Shelf>>,
}

impl Library {
    /// Reads the `.xml` and `.zip` files in and below the folders.
    pub fn scan(folders: &[PathBuf]) -> Self {
        Self::default().rescan(folders).unwrap_or_default()
    }

    /// Reads only the files that are new or changed. `None` if nothing changed.
    pub fn rescan(&self, folders: &[PathBuf]) -> Option<Self> {
        let mut files = BTreeMap::new();
        for entry in folders.iter().flat_map(|f| WalkDir::new(f).follow_links(true).max_depth(MAX_FOLDER_DEPTH)) {
            match entry {
                Ok(entry)
                    if entry.file_type().is_file() && files::is_candidate(&entry.file_name().to_string_lossy()) =>
                {
                    let stamp = entry.metadata().ok().and_then(|meta| Some((meta.len(), meta.modified().ok()?)));
                    let known = self.files.get(entry.path()).filter(|shelf| shelf.stamp == stamp).cloned();
                    let shelf = known.unwrap_or_else(|| Arc::new(Shelf::read(entry.path(), stamp)));
                    files.insert(entry.into_path(), shelf);
                }
                Ok(_) => {}
                Err(error) => {
                    let reason = error.io_error().map_or_else(|| error.to_string(), ToString::to_string);
                    let shelf = Shelf { stamp: None, cards: Vec::new(), problems: vec![reason] };
                    files.insert(error.path().unwrap_or(Path::new("")).to_owned(), Arc::new(shelf));
                }
            }
        }
        let stamp = |(path, shelf): (&PathBuf, &Arc<Shelf>)| (path.clone(), shelf.stamp);
        files.iter().map(stamp).ne(self.files.iter().map(stamp)).then_some(Self { files })
    }

    /// The number of device descriptions.
    pub fn count(&self) -> usize {
        self.files.values().map(|shelf| shelf.cards.len()).sum()
    }

    pub fn problems(&self) -> Vec<Problem> {
        let of_file = |(path, shelf): (&PathBuf, &Arc<Shelf>)| -> Vec<Problem> {
            shelf.problems.iter().map(|reason| Problem { path: path.clone(), reason: reason.clone() }).collect()
        };
        self.files.iter().flat_map(of_file).collect()
    }

    /// The newest IODD of each device and revision.
    pub fn listings(&self) -> Vec<Listing> {
        let mut cards: Vec<_> = self.files.values().flat_map(|shelf| &shelf.cards).collect();
        cards.sort_by_key(|card| (card.vendor_id, card.device_id, card.revision, std::cmp::Reverse(&card.release)));
        cards.dedup_by_key(|card| (card.vendor_id, card.device_id, card.revision));
        let listing = |card: &Card| Listing {
            vendor_id: card.vendor_id,
            device_id: card.device_id,
            revision: card.revision,
            version: format!("V{}", card.release.1.iter().map(u32::to_string).collect::<Vec<_>>().join(".")),
            release_date: card.release.0.clone(),
        };
        cards.into_iter().map(listing).collect()
    }

    /// The files that describe this device in this revision, and nothing else.
    pub fn files_of(&self, vendor: VendorId, device: DeviceId, revision: Revision) -> Vec<PathBuf> {
        let is_it = |card: &Card| (card.vendor_id, card.device_id, card.revision) == (vendor, device, revision);
        let own = self.files.iter().filter(|(_, shelf)| !shelf.cards.is_empty() && shelf.cards.iter().all(is_it));
        own.map(|(path, _)| path.clone()).collect()
    }

    /// Reads the file of one of [`Self::listings`].
    pub fn xml(&self, vendor: VendorId, device: DeviceId, revision: Revision) -> Option<Vec<u8>> {
        let exact =
            self.cards(vendor, device).filter(|(_, card)| (card.device_id, card.revision) == (device, revision));
        let (path, card) = exact.max_by_key(|(_, card)| &card.release)?;
        files::read_xml(path, &|iodd| card.describes(iodd))
    }

    fn cards(&self, vendor: VendorId, device: DeviceId) -> impl Iterator<Item = (&PathBuf, &Card)> {
        let all = self.files.iter().flat_map(|(path, shelf)| shelf.cards.iter().map(move |card| (path, card)));
        all.filter(move |(_, card)| {
            card.vendor_id == vendor && (card.device_id == device || card.additional_device_ids.contains(&device))
        })
    }

    /// Whether the device's revision decides which IODD it gets.
    pub fn has_both_revisions(&self, vendor: VendorId, device: DeviceId) -> bool {
        let has = |revision| self.cards(vendor, device).any(|(_, card)| card.revision == revision);
        has(Revision::V1_0) && has(Revision::V1_1)
    }

    /// The newest IODD of the device's revision, else the newest of the other. It may read a file.
    pub fn find(&self, vendor: VendorId, device: DeviceId, revision: Option<Revision>) -> Option<Arc<Iodd>> {
        let revision = revision.unwrap_or(Revision::V1_1);
        let mut fitting: Vec<_> = self.cards(vendor, device).collect();
        fitting.sort_by_key(|(_, card)| (card.device_id == device, card.revision == revision, &card.release));
        fitting.into_iter().rev().find_map(|(path, card)| card.load(path))
    }
}
