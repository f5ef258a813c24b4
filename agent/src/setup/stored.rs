//! The file in the data folder that has the web UI's settings.

use std::{
    collections::BTreeMap,
    fs, io,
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

fn path(data_dir: &Path) -> PathBuf {
    data_dir.join("setup/settings.json")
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

pub async fn write(data_dir: &Path, sections: Tables) -> io::Result<()> {
    fieldtap_api::replace_file(path(data_dir), serde_json::to_vec_pretty(&File { version: VERSION, sections })?).await
}
