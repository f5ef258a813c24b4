//! Keeps the library of IODDs in step with its folders.

use std::{path::PathBuf, sync::Arc};

use fieldtap_iodd::Library;
use tokio::sync::{Mutex, watch};

pub struct Iodds {
    library: watch::Sender<Arc<Library>>,
    /// An older scan must not overwrite a newer one.
    scanning: Mutex<()>,
}

impl Iodds {
    pub fn new() -> Self {
        Self { library: watch::Sender::default(), scanning: Mutex::new(()) }
    }

    pub fn subscribe(&self) -> watch::Receiver<Arc<Library>> {
        self.library.subscribe()
    }

    pub fn library(&self) -> Arc<Library> {
        self.library.borrow().clone()
    }

    /// Reads what has changed in the folders, and warns once of each file that is broken.
    pub async fn rescan(&self, folders: Vec<PathBuf>) {
        let _alone = self.scanning.lock().await;
        let before = self.library();
        let known = before.problems();
        let Ok(Some(library)) = tokio::task::spawn_blocking(move || before.rescan(&folders)).await else { return };
        for problem in library.problems().iter().filter(|problem| !known.contains(problem)) {
            tracing::warn!("cannot use the IODDs in {problem}");
        }
        tracing::info!("{} IODDs are known", library.count());
        self.library.send_replace(Arc::new(library));
    }
}
