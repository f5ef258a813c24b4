//! Any program that prints JSON lines, as a supervised connector. `line` has the format, `program` runs it.

#[cfg(fuzzing)]
pub mod fuzz;
mod line;
mod program;

use std::{collections::BTreeMap, path::PathBuf};

use fieldtap_model::Span;
use schemars::JsonSchema;
use serde::Deserialize;

/// A program that prints JSON lines. It is started again when it ends.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The program and its arguments. No shell reads them.
    command: Vec<String>,
    /// Where it runs.
    #[serde(default = "default_working_dir")]
    working_dir: PathBuf,
    /// Further variables for it. It gets none of the agent's that start with `FIELDTAP_`.
    env: Option<BTreeMap<String, String>>,
    /// It is restarted if it prints nothing for this long. Default: it may stay silent.
    timeout: Option<Span>,
}

fn default_working_dir() -> PathBuf {
    ".".into()
}

impl Config {
    /// Gives the key that is wrong, and why.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        let has_program = self.command.first().is_some_and(|program| !program.trim().is_empty());
        has_program.then_some(()).ok_or(("command", r#"write it as ["program", "argument", …]"#.to_owned()))
    }
}
