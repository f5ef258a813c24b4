//! The sections `[agent]` and `[storage]`.

use std::path::PathBuf;

use fieldtap_model::Span;
use fieldtap_storage::Limits;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The agent itself.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
pub struct AgentConfig {
    /// Its name in topics. Default: the host name.
    #[serde(default = "host_name")]
    #[schemars(skip_serializing_if = "is_host_name")]
    pub name: String,
    /// Where the history and the backlog are kept.
    #[serde(default = "default_data_dir")]
    pub data_dir: PathBuf,
    /// The folders with `.xml` and `.zip` files, searched recursively and watched.
    #[serde(default = "default_iodd_dirs")]
    pub iodd_dirs: Vec<PathBuf>,
}

fn host_name() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}

/// Keeps this machine's name out of the reference.
fn is_host_name(name: &str) -> bool {
    name == host_name()
}

fn default_data_dir() -> PathBuf {
    "data".into()
}

fn default_iodd_dirs() -> Vec<PathBuf> {
    vec!["iodd".into()]
}

/// The log and the history.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default)]
pub struct StorageConfig {
    /// How long readings and events are kept.
    pub retention: Span,
    /// How long the minimum, maximum, mean and count of each minute are kept.
    pub rollup_retention: Span,
    /// The most that the database takes on the disk. The oldest data goes first.
    pub max_size: Size,
    /// The most that the images of vision sensors take, beyond `max_size`. The oldest go first.
    pub max_image_size: Size,
    /// The most readings that a crash or power cut can lose, as a time.
    pub commit_interval: Span,
}

impl Default for StorageConfig {
    fn default() -> Self {
        Self {
            retention: Span::seconds(90 * 86_400),
            rollup_retention: Span::seconds(3650 * 86_400),
            max_size: Size(10 << 30),
            max_image_size: Size(1 << 30),
            commit_interval: Span::seconds(1),
        }
    }
}

impl StorageConfig {
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        if self.max_size.0 < Limits::SMALLEST_SIZE {
            return Err(("max_size", format!("it must be at least {}", String::from(Size(Limits::SMALLEST_SIZE)))));
        }
        if !(Span::millis(10)..=Span::seconds(3600)).contains(&self.commit_interval) {
            return Err(("commit_interval", "it must be between 10 ms and 1 h".to_owned()));
        }
        Ok(())
    }

    pub fn limits(&self) -> Limits {
        Limits {
            retention: self.retention.0,
            rollup_retention: self.rollup_retention.0,
            max_size: self.max_size.0,
            max_image_size: self.max_image_size.0,
            commit_interval: self.commit_interval.0,
        }
    }
}

/// Bytes, written as `500MB` or `10GiB`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "String", into = "String")]
#[schemars(extend("format" = "size"))]
pub struct Size(pub u64);

const UNITS: [(&str, u64); 9] = [
    ("TiB", 1 << 40),
    ("GiB", 1 << 30),
    ("MiB", 1 << 20),
    ("KiB", 1 << 10),
    ("TB", 1_000_000_000_000),
    ("GB", 1_000_000_000),
    ("MB", 1_000_000),
    ("kB", 1000),
    ("B", 1),
];

impl TryFrom<String> for Size {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (number, unit) = text.trim().split_at(text.trim().find(char::is_alphabetic).unwrap_or(0));
        let factor = UNITS.iter().find(|(name, _)| name.eq_ignore_ascii_case(unit));
        match (number.trim().parse::<f64>(), factor) {
            (Ok(number), Some((_, factor))) if number >= 0.0 => Ok(Self((number * *factor as f64) as u64)),
            _ => Err(format!("{text:?} is no size; write it as \"500MB\" or \"1.5GiB\"")),
        }
    }
}

impl From<Size> for String {
    fn from(Size(bytes): Size) -> Self {
        let (name, factor) = UNITS.into_iter().find(|(_, factor)| bytes % factor == 0).unwrap_or(("B", 1));
        format!("{}{name}", bytes / factor)
    }
}
