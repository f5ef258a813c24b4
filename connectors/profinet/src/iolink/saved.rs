//! The port settings that commands have changed. A master forgets them, since each connection writes them anew.

use std::{
    io::{self, ErrorKind},
    path::{Path, PathBuf},
};

use fieldtap_api::{LinkError, replace_file};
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
        replace_file(self.path.clone(), serde_json::to_vec(&stored)?).await?;
        self.current = stored.current;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use fieldtap_api::{PortMode, Validation};
    use fieldtap_model::{DeviceId, Port, VendorId};

    use super::*;
    use crate::iolink::settings::{FailSafe, PortConfig};

    #[test]
    fn the_file_of_the_first_release_is_read() {
        let text = r#"{"version":1,"configured":{},"current":{"4":{"mode":"iolink","validation":"compatible_v11",
            "vendor_id":65535,"device_id":9001,"cycle_time_us":2000,"module":"M","fail_safe":"pattern","fail_safe_pattern":"01"}}}"#;
        let config = PortConfig {
            mode: Some(PortMode::IoLink),
            validation: Some(Validation::CompatibleV11),
            vendor_id: Some(VendorId(65535)),
            device_id: Some(DeviceId(9001)),
            cycle_time_us: Some(2000),
            module: Some("M".to_owned()),
            fail_safe: Some(FailSafe::Pattern),
            fail_safe_pattern: Some("01".to_owned()),
        };
        let stored: Stored = serde_json::from_str(text).unwrap();
        assert_eq!((stored.version, stored.current), (VERSION, [(Port(4), config)].into()));
    }
}
