//! The log on standard error.

use std::io::IsTerminal;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tracing::level_filters::LevelFilter;
use tracing_subscriber::{filter::Targets, fmt, prelude::*};

/// The log on standard error.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default)]
pub struct LogConfig {
    /// The least that is logged.
    pub level: Level,
    /// `json` gives one object on each line.
    pub format: Format,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Text,
    Json,
}

pub fn start(config: &LogConfig) {
    let level = match config.level {
        Level::Error => LevelFilter::ERROR,
        Level::Warn => LevelFilter::WARN,
        Level::Info => LevelFilter::INFO,
        Level::Debug => LevelFilter::DEBUG,
    };
    // Libraries stay silent: their errors come back through our own, and their debug lines can hold passwords.
    let registry = tracing_subscriber::registry().with(Targets::new().with_target("fieldtap", level));
    let layer = fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    match config.format {
        Format::Json => registry.with(layer.json().flatten_event(true)).init(),
        Format::Text => {
            let one_line = fmt::format::debug_fn(|out, _, value| out.write_str(&printable(&format!("{value:?}"))));
            registry.with(layer.with_ansi(std::io::stderr().is_terminal()).fmt_fields(one_line)).init();
        }
    }
}

/// Escapes control characters, so that a device's text can neither forge a line nor steer the terminal.
pub fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}
