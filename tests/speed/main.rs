//! The benchmarks. `cargo bench --bench speed -- NAME...` prints the figures of `docs/performance.md`, and without a
//! name lists them.
//!
//! Under `cargo test` they run briefly, which shows only that they work.
#![allow(clippy::expect_used, clippy::panic, clippy::unwrap_used, reason = "a benchmark fails as a test does")]

mod alarms;
mod decode;
mod drain;
mod ethernet_ip;
mod history;
mod inspection;
mod local;
mod log;
mod measure;
mod pipeline;
mod profinet;
#[allow(dead_code, unused_imports, reason = "the end-to-end tests use the rest")]
#[path = "../e2e/support/mod.rs"]
mod support;
mod ui;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    if arguments.first().is_some_and(|first| first == pipeline::floor::ARGUMENT) {
        pipeline::floor::run(&arguments[1..]);
    }
    let names: Vec<&String> = arguments.iter().filter(|argument| !argument.starts_with('-')).collect();
    macro_rules! scenarios {
        ($($name:literal => $run:path,)*) => {$(
            if names.iter().any(|name| *name == $name) {
                println!("\n{}", $name);
                $run().await;
            } else if names.is_empty() && measure::is_full() {
                println!("cargo bench --bench speed -- {}", $name);
            }
        )*};
    }
    scenarios! {
        "decode" => decode::run,
        "log" => log::run,
        "history" => history::run,
        "drain" => drain::run,
        "pipeline" => pipeline::run,
        "rivals" => pipeline::rivals::run,
        "tenfold" => pipeline::tenfold,
        "start" => pipeline::start,
        "alarms" => alarms::run,
        "inspection" => inspection::run,
        "local" => local::run,
        "ethernet_ip" => ethernet_ip::run,
        "profinet" => profinet::run,
        "ui" => ui::run,
    }
}
