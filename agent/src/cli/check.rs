//! `fieldtap check`.

use anyhow::Result;
use fieldtap_iodd::Library;

use super::{ConfigFile, say};
use crate::{config::NO_CONNECTOR, logging::printable};

/// A broken IODD is a warning, as it is for the agent.
pub fn run(file: &ConfigFile) -> Result<()> {
    let (config, warnings) = crate::setup::read(&file.load()?)?;
    for warning in warnings {
        eprintln!("warning: {warning}");
    }
    let library = Library::scan(&config.iodd_folders());
    for problem in library.problems() {
        eprintln!("warning: cannot use the IODDs in {}", printable(&problem.to_string()));
    }
    if config.connectors.is_empty() {
        eprintln!("warning: {NO_CONNECTOR}");
    }
    say(format!(
        "{} is valid",
        config.source.file.as_ref().map_or("the config".into(), |file| file.to_string_lossy())
    ))?;
    for (name, plan) in &config.connectors {
        let mode = plan.settings.get("mode").and_then(|mode| mode.as_str());
        let writes = match (plan.allow_writes, matches!(mode, Some("controller" | "scanner"))) {
            (true, true) => "owns the device, which locks a PLC out, and may write",
            (false, true) => "owns the device, which locks a PLC out",
            (true, false) => "may write",
            (false, false) => "reads only",
        };
        say(format!("  connector {}: {}, {writes}", printable(name), plan.kind))?;
    }
    for (name, plan) in &config.publishers {
        say(format!("  publisher {}: {}", printable(name), plan.kind))?;
    }
    say(format!("  {} IODDs", library.count()))
}
