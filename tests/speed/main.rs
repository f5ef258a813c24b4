//! The benchmarks. `cargo bench --bench speed -- [NAME]...` prints the figures of `docs/performance.md`.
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
mod modbus;
mod pipeline;
mod profinet;
#[allow(dead_code, unused_imports, reason = "the end-to-end tests use the rest")]
#[path = "../e2e/support/mod.rs"]
mod support;
mod ui;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let names: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    macro_rules! scenarios {
        ($($name:ident),*) => {$(
            if names.iter().any(|name| name == stringify!($name)) || (names.is_empty() && measure::is_full()) {
                println!("\n{}", stringify!($name));
                $name::run().await;
            }
        )*};
    }
    scenarios!(decode, log, history, drain, pipeline, alarms, modbus, inspection, local, ethernet_ip, profinet, ui);
}
