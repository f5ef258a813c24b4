//! What a port keeps across restarts: its backup, and settings that a command has changed.

use std::{
    fs,
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use fieldtap_api::{Pin2Mode, replace_file};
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

    pub async fn store(&self, path: &Path) -> io::Result<()> {
        let backup = hex::encode(&Backup::encode(self.backup.as_ref()));
        let stored = Stored { version: VERSION, configured: self.configured, current: self.current, backup };
        replace_file(path.to_owned(), serde_json::to_vec_pretty(&stored)?).await
    }
}

#[cfg(test)]
mod tests {
    use fieldtap_api::Validation;

    use super::*;

    #[test]
    fn the_file_of_the_first_release_keeps_its_settings_and_its_backup() {
        let backup = "7C260C61FFFF000023290000001800032A2A2A0040000100004100020258";
        let text = format!(
            r#"{{"version":1,"backup":"{backup}",
            "configured":{{"mode":"iolink","validation":"none","vendor_id":0,"device_id":0,"cycle_time_us":0,"pin2":"disabled"}},
            "current":{{"mode":"iolink","validation":"backup_restore","vendor_id":65535,"device_id":9001,"cycle_time_us":20000,"pin2":"di"}}}}"#
        );
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, text).unwrap();
        let saved =
            Saved::load(file.path(), Setup { settings: Settings::AUTOSTART, pin2: Pin2Mode::Disabled }).unwrap();
        let (validation, vendor_id, device_id, cycle_time_us) = (Validation::BackupRestore, 65535, 9001, 20000);
        let settings = Settings { validation, vendor_id, device_id, cycle_time_us, ..Settings::AUTOSTART };
        assert_eq!(saved.current, Setup { settings, pin2: Pin2Mode::Di });
        assert_eq!(hex::encode(&Backup::encode(saved.backup.as_ref())), backup);
    }
}
