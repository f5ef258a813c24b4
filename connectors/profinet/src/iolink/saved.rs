//! The port settings that commands have changed. A master forgets them, since each connection writes them anew.

use std::{
    io::{self, ErrorKind, Write},
    path::{Path, PathBuf},
};

use fieldtap_api::LinkError;
use serde::{Deserialize, Serialize};

use super::{Ports, Rack};

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    version: u32,
    configured: Ports,
    current: Ports,
}

pub struct Saved {
    path: PathBuf,
    pub current: Ports,
}

impl Saved {
    /// A port whose config has changed since goes by its config.
    pub async fn load(dir: &Path, rack: &Rack) -> Result<Self, LinkError> {
        let mut saved = Self { path: dir.join("profinet-ports.json"), current: rack.configured.clone() };
        let text = match tokio::fs::read(&saved.path).await {
            _ if !rack.device.is_controller() => return Ok(saved),
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(saved),
            text => text.map_err(|error| saved.unusable(&error.to_string()))?,
        };
        let stored: Stored = serde_json::from_slice(&text).map_err(|error| saved.unusable(&error.to_string()))?;
        if stored.version != VERSION {
            return Err(saved.unusable("a newer release wrote it"));
        }
        let of = |ports: &Ports, port| ports.get(&port).cloned().unwrap_or_default();
        let still_hold =
            stored.current.into_iter().filter(|(port, _)| of(&stored.configured, *port) == of(&rack.configured, *port));
        saved.current.extend(still_hold);
        Ok(saved)
    }

    pub fn unusable(&self, reason: &str) -> LinkError {
        LinkError(format!("{} cannot be used: {reason}; delete it to go by the config alone", self.path.display()))
    }

    pub async fn store(&mut self, rack: &Rack, current: Ports) -> io::Result<()> {
        let stored = Stored { version: VERSION, configured: rack.configured.clone(), current };
        let (text, path) = (serde_json::to_vec(&stored)?, self.path.clone());
        let write = move || {
            std::fs::create_dir_all(path.parent().unwrap_or(&path))?;
            let draft = path.with_extension("new");
            let mut file = std::fs::File::create(&draft)?;
            file.write_all(&text).and_then(|()| file.sync_all()).and_then(|()| std::fs::rename(draft, path))
        };
        tokio::task::spawn_blocking(write).await??;
        self.current = stored.current;
        Ok(())
    }
}
