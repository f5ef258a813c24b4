//! The file in the data folder that has the web UI's settings.

use std::{
    collections::BTreeMap,
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

const VERSION: u32 = 1;

/// The named tables of the config, by section and name.
pub type Tables = BTreeMap<String, BTreeMap<String, Json>>;

#[derive(Serialize, Deserialize)]
struct File {
    version: u32,
    #[serde(default)]
    sections: Tables,
}

fn folder(data_dir: &Path) -> PathBuf {
    data_dir.join("setup")
}

fn path(data_dir: &Path) -> PathBuf {
    folder(data_dir).join("settings.json")
}

pub fn read(data_dir: &Path) -> Result<Tables> {
    let path = path(data_dir);
    let bytes = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Tables::new()),
        bytes => bytes.with_context(|| format!("cannot read {}", path.display()))?,
    };
    let file: File = serde_json::from_str(&fieldtap_model::text::decode(&bytes)).with_context(|| {
        format!("{} is damaged; mend it, restore it from a backup, or move it away", path.display())
    })?;
    if file.version > VERSION {
        bail!("{} was written by a newer fieldtap and is left untouched; run that version", path.display());
    }
    Ok(file.sections)
}

/// Replaces the file as a whole. Only the agent's user can read it, since it may hold passwords.
pub fn write(data_dir: &Path, sections: Tables) -> io::Result<()> {
    let folder = folder(data_dir);
    fs::create_dir_all(&folder)?;
    let mut file = tempfile::NamedTempFile::new_in(&folder)?;
    file.write_all(&serde_json::to_vec_pretty(&File { version: VERSION, sections })?)?;
    file.as_file().sync_all()?;
    file.persist(path(data_dir))?;
    [&folder, data_dir].into_iter().try_for_each(|dir| fs::File::open(dir)?.sync_all())
}
