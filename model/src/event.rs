//! Something that happened once.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    Info,
    Warning,
    Error,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Event {
    /// Such as `connected`, `iolink_event` or `tag_read`.
    pub kind: String,
    pub severity: Severity,
    /// A JSON object whose fields depend on the kind.
    pub data: serde_json::Value,
}

impl Event {
    pub fn new(kind: &str, severity: Severity, data: serde_json::Value) -> Self {
        Self { kind: kind.to_owned(), severity, data }
    }
}
