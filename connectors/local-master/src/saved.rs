//! What a port keeps across restarts: its backup, and settings that a command has changed.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use fieldtap_api::Pin2Mode;
use fieldtap_model::{Port, hex};
use serde::{Deserialize, Serialize};

use crate::stack::{Backup, Settings};

const VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setup {
    #[serde(flatten)]
    pub settings: Settings,
    pub pin2: Pin2Mode,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Saved {
    /// What the config file says.
    pub configured: Setup,
    pub current: Setup,
    pub backup: Option<Backup>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    configured: Setup,
    current: Setup,
    /// The standard's data storage object, in hex.
    backup: String,
}

pub fn path(state_dir: &Path, port: Port) -> PathBuf {
    state_dir.join(format!("port{port}.json"))
}

impl Saved {
    pub fn fresh(configured: Setup) -> Self {
        Self { configured, current: configured, backup: None }
    }

    /// A command's settings hold until the config file's are changed.
    pub fn load(path: &Path, configured: Setup) -> io::Result<Self> {
        let text = match fs::read(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Self::fresh(configured)),
            text => text?,
        };
        let stored: Stored = serde_json::from_slice(&text).map_err(io::Error::other)?;
        if stored.version != VERSION {
            return Err(io::Error::other("a newer release wrote it"));
        }
        let backup = hex::decode(&stored.backup).map_err(io::Error::other)?;
        let backup = Backup::decode(&backup).map_err(io::Error::other)?;
        let current = if stored.configured == configured { stored.current } else { configured };
        let backup = backup.filter(|_| current.settings.shares_backup_with(&stored.current.settings));
        Ok(Self { configured, current, backup })
    }

    /// A power cut leaves the old file or the new one.
    pub fn store(&self, path: &Path) -> io::Result<()> {
        let backup = hex::encode(&Backup::encode(self.backup.as_ref()));
        let stored = Stored { version: VERSION, configured: self.configured, current: self.current, backup };
        let (dir, draft) = (path.parent().unwrap_or(path), path.with_extension("new"));
        fs::create_dir_all(dir)?;
        let mut file = File::create(&draft)?;
        file.write_all(&serde_json::to_vec_pretty(&stored)?)?;
        file.sync_all()?;
        fs::rename(draft, path)?;
        File::open(dir)?.sync_all()
    }
}
