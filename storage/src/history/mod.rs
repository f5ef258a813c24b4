//! Reads the values of signals over time, from the head, the chunks and the rollups.
//!
//! Every query blocks, and belongs on a thread that may.

mod pages;
mod preload;
mod scan;

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use fieldtap_model::DeviceKey;
use parking_lot::{Mutex, RwLock};
use sqlx::{Connection, SqliteConnection, SqlitePool};
use tokio::runtime::Handle;

pub use self::pages::{HistoryQuery, Page, Position};
use crate::{Result, database, head::Head, layouts::Layouts};

pub(crate) struct Inner {
    dir: PathBuf,
    pub runtime: Handle,
    pub readers: SqlitePool,
    pub layouts: RwLock<Layouts>,
    pub head: Mutex<Head>,
    pub damaged: AtomicU64,
}

#[derive(Clone)]
pub struct History(pub(crate) Arc<Inner>, Option<Arc<preload::Preloaded>>);

/// One signal with one meaning. Another unit or another type of device makes another series.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Series {
    pub device: DeviceKey,
    pub signal: String,
    pub unit: Option<String>,
    /// The type of device, as in [`fieldtap_model::Layout::source`].
    pub source: String,
    /// The layouts that have it, each with its place there.
    parts: Vec<(u64, usize)>,
}

impl History {
    /// Opens a store for reading, whether an agent runs on it or not. It shows what was committed at this moment.
    pub async fn open(dir: &Path) -> Result<Self> {
        let mut connection = database::reader(dir).await?;
        Self::load(dir, &mut connection).await
    }

    pub(crate) async fn load(dir: &Path, connection: &mut SqliteConnection) -> Result<Self> {
        let mut snapshot = connection.begin().await?;
        let layouts = Layouts::load(&mut snapshot).await?;
        let (head, damaged) = Head::load(&mut snapshot, &layouts).await?;
        snapshot.commit().await?;
        let history = Self(
            Arc::new(Inner {
                dir: dir.to_owned(),
                runtime: Handle::current(),
                readers: database::readers(dir, 3),
                layouts: RwLock::new(layouts),
                head: Mutex::new(head),
                damaged: AtomicU64::new(0),
            }),
            None,
        );
        (0..damaged).for_each(|_| history.report_damage("a block of the log"));
        Ok(history)
    }

    pub(crate) fn report_damage(&self, what: &str) {
        if self.0.damaged.fetch_add(1, Ordering::Relaxed).is_multiple_of(1000) {
            tracing::error!("{what} in {} is damaged and is skipped; check the disk", self.0.dir.display());
        }
    }

    /// How often damaged data was met and skipped.
    pub fn damaged(&self) -> u64 {
        self.0.damaged.load(Ordering::Relaxed)
    }

    /// Changes when [`Self::series`] may give something else.
    pub fn series_version(&self) -> u64 {
        self.0.layouts.read().all().count() as u64
    }

    /// The series that were ever recorded and that `wanted` takes, by device and signal, and those in the order in
    /// which they first appeared. It does not block.
    pub fn series(&self, wanted: impl Fn(&DeviceKey, &str) -> bool) -> Vec<Series> {
        let mut found: BTreeMap<_, Vec<(u64, usize)>> = BTreeMap::new();
        let layouts = self.0.layouts.read();
        for (id, layout) in layouts.all() {
            for (place, column) in layout.columns.iter().enumerate().filter(|(_, c)| wanted(&layout.device, &c.name)) {
                found
                    .entry((&layout.device, &column.name, &column.unit, &layout.source))
                    .or_default()
                    .push((id, place));
            }
        }
        let mut all: Vec<Series> = found
            .into_iter()
            .map(|((device, signal, unit, source), parts)| Series {
                device: device.clone(),
                signal: signal.clone(),
                unit: unit.clone(),
                source: source.clone(),
                parts,
            })
            .collect();
        all.sort_by(|a, b| (&a.device, &a.signal, &a.parts).cmp(&(&b.device, &b.signal, &b.parts)));
        all
    }
}
