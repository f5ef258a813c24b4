//! The `fieldtap` binary: config, supervision, gateway and HTTP.
//!
//! Read `agent` first. `connectors` and `publishers` list what can be configured.

mod agent;
mod cli;
mod config;
mod connectors;
mod export;
mod gateway;
mod http;
mod iodds;
mod logging;
#[cfg(target_env = "gnu")]
mod memory;
mod metrics;
mod monitoring;
mod parameters;
mod plant;
mod publishers;
mod recorder;
mod recording;
mod roles;
mod service;
mod setup;
mod supervisor;
mod telemetry;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    match cli::Cli::parse().run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader of a pipe has what it wanted.
        Err(error)
            if error.downcast_ref::<std::io::Error>().is_some_and(|e| e.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
