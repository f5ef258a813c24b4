//! The command line. Each subcommand has a module.

mod backup;
mod check;
mod command;
mod decode;
mod demo;
mod discover;
mod export;
mod health;
mod init;
mod probe;
mod run;
mod simulate;
mod token;

use std::{io::Write, path::PathBuf};

use anyhow::Result;
use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::config::{Config, Source};

/// Collects from IO-Link masters, keeps the history, and republishes it.
#[derive(Parser)]
#[command(version)]
pub struct Cli {
    #[command(subcommand)]
    job: Job,
}

#[derive(Subcommand)]
enum Job {
    /// Runs the agent against a simulated plant
    Demo(demo::Demo),
    /// Looks for masters and vision sensors in a range of addresses
    Discover(discover::Discover),
    /// Writes a config for the masters at these addresses
    Init(init::Init),
    /// Runs the agent. SIGHUP reloads the config; SIGTERM commits and exits
    Run(run::Run),
    /// Validates the config and the IODDs, without using the network
    Check(ConfigFile),
    /// Decodes process data by an IODD
    Decode(decode::Decode),
    /// Sends a command to a device, through a running agent
    Command(command::Send),
    /// Writes the history as CSV, also while the agent runs
    Export(export::Export),
    /// Copies the data folder as it is at one moment, also while the agent runs
    Backup(backup::Backup),
    /// Runs simulated masters alone
    Simulate(simulate::Simulate),
    /// Makes a token for a client, and prints the lines for the config
    Token(token::Token),
    /// Exits with 0 if the agent of this config is alive
    Health(ConfigFile),
    /// Prints the completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Prints the reference of the config's keys
    Reference,
}

#[derive(Args)]
struct ConfigFile {
    /// The config file [default: ./fieldtap.toml, else /etc/fieldtap/fieldtap.toml]
    #[arg(long, short, value_name = "FILE", env = "FIELDTAP_CONFIG")]
    config: Option<PathBuf>,
}

impl ConfigFile {
    fn load(&self) -> Result<Config> {
        Ok(Config::new(&Source::load(self.config.as_deref())?)?)
    }
}

#[derive(Args)]
struct DataDir {
    #[command(flatten)]
    file: ConfigFile,
    /// The data folder, in place of the config's
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

impl DataDir {
    fn path(&self) -> Result<PathBuf> {
        self.data_dir.clone().map_or_else(|| Ok(self.file.load()?.agent.data_dir), Ok)
    }
}

impl Cli {
    pub fn run(self) -> Result<()> {
        match self.job {
            Job::Demo(demo) => block_on(demo.run()),
            Job::Discover(discover) => block_on(discover.run()),
            Job::Init(init) => block_on(init.run()),
            Job::Command(command) => block_on(command.run()),
            Job::Export(export) => block_on(export.run()),
            Job::Backup(backup) => block_on(backup.run()),
            Job::Run(run) => block_on(run.run()),
            Job::Check(file) => check::run(&file),
            Job::Decode(decode) => decode.run(),
            Job::Simulate(simulate) => block_on(simulate.run()),
            Job::Token(token) => token.run(),
            Job::Health(file) => block_on(health::run(&file)),
            Job::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Self::command(), "fieldtap", &mut script);
                say(String::from_utf8_lossy(&script))
            }
            Job::Reference => say(crate::config::reference::config().trim_end()),
        }
    }
}

fn block_on(work: impl Future<Output = Result<()>>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let result = runtime.block_on(work);
    // A look-up or a folder that hangs must not keep the process from ending.
    runtime.shutdown_background();
    result
}

/// Prints a line. Unlike `println!`, it does not panic when a pipe is closed.
fn say(line: impl std::fmt::Display) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{line}")?)
}

/// Text as a TOML string. Every escape of JSON that serde_json writes is one of TOML too.
fn toml_text(text: &str) -> String {
    serde_json::json!(text).to_string().replace('\u{7f}', "\\u007f")
}

fn toml_key(name: &str) -> String {
    let is_bare = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
    if is_bare { name.to_owned() } else { toml_text(name) }
}
