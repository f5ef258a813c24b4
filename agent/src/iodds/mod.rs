//! Keeps the library of IODDs in step with its folders.

mod finder;

use std::{path::PathBuf, sync::Arc, time::Duration};

use fieldtap_iodd::{Iodd, Library};
use fieldtap_model::{DeviceId, VendorId, hex};
use sha2::{Digest, Sha256};
use tokio::sync::{Mutex, watch};

pub use self::finder::{FinderConfig, fetch_missing};
use crate::agent::Agent;

const SCAN_INTERVAL: Duration = Duration::from_secs(2);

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

pub async fn watch(agent: Arc<Agent>) {
    loop {
        tokio::time::sleep(SCAN_INTERVAL).await;
        agent.iodds.rescan(agent.config().iodd_folders()).await;
    }
}

/// The types of device that are connected and have no IODD.
pub fn missing(agent: &Agent) -> std::collections::BTreeSet<(VendorId, DeviceId)> {
    let devices = agent.devices();
    let undescribed =
        devices.iter().filter_map(|device| device.meta()).filter(|meta| meta.port.is_some() && meta.iodd.is_none());
    undescribed.filter_map(|meta| meta.identity.vendor_id.zip(meta.identity.device_id)).collect()
}

#[derive(Debug, thiserror::Error)]
pub enum AddError {
    #[error("this is no usable IODD: {0}")]
    Unusable(String),
    #[error("cannot keep the IODD: {0}")]
    Disk(#[from] std::io::Error),
}

/// Keeps an XML or ZIP file in the data folder, if it describes a device that `is_wanted`.
pub async fn add(
    agent: &Agent,
    bytes: Vec<u8>,
    is_wanted: impl Fn(&Iodd) -> bool + Send + 'static,
) -> Result<Vec<Iodd>, AddError> {
    let folder = agent.config().uploaded_iodds();
    let read = move || {
        let (found, errors): (Vec<_>, Vec<_>) =
            fieldtap_iodd::read_bytes("upload", &bytes).into_iter().partition(Result::is_ok);
        let found: Vec<Iodd> = found.into_iter().flatten().filter(is_wanted).collect();
        let Some(first) = found.first() else {
            let error = errors.into_iter().find_map(Result::err).map(|error| error.to_string());
            return Err(AddError::Unusable(error.unwrap_or_else(|| "it describes no such device".to_owned())));
        };
        // The name is made here, so that no caller chooses a path.
        let (hash, extension) =
            (hex::encode(&Sha256::digest(&bytes)[..6]), if bytes.starts_with(b"PK") { "zip" } else { "xml" });
        Ok((folder.join(format!("{}-{}-{hash}.{extension}", first.vendor_id, first.device_id)), bytes, found))
    };
    let (path, bytes, found) = tokio::task::spawn_blocking(read).await.map_err(std::io::Error::other)??;
    fieldtap_api::replace_file(path, bytes).await?;
    agent.iodds.rescan(agent.config().iodd_folders()).await;
    Ok(found)
}
