//! The agent under faults. `docs/faults.md` says what each test shows, and how to run its long form.

mod backlog;
mod clock;
mod damage;
mod http;
mod kills;
mod links;
mod namespaces;
mod proxy;
mod site;
mod soak;

use std::time::Duration;

use tokio::time::{Instant, sleep};

use crate::support::{Agent, Process, fieldtap};

/// Chooses by `FIELDTAP_LONG`.
fn short_or_long<T>(short: T, long: T) -> T {
    if std::env::var_os("FIELDTAP_LONG").is_some_and(|value| value == "1") { long } else { short }
}

/// From `FIELDTAP_SEED`. Without it the short form always has the same seed, and the long form a new one.
fn seeded() -> fastrand::Rng {
    let given = std::env::var("FIELDTAP_SEED").ok().map(|seed| seed.parse().expect("FIELDTAP_SEED is a number"));
    let seed = given.unwrap_or_else(|| short_or_long(1, fastrand::u64(..1_000_000)));
    println!("FIELDTAP_SEED={seed}");
    fastrand::Rng::with_seed(seed)
}

/// Like `until`, for what takes the agent's own timeouts or is costly to ask.
async fn at_length(what: &str, mut ask: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(180);
    while !ask().await {
        assert!(Instant::now() < deadline, "waited in vain for: {what}");
        sleep(Duration::from_millis(200)).await;
    }
}

/// A number in the agent's `/proc/PID/status`. Sizes are in KiB.
fn status(agent: &Agent, key: &str) -> u64 {
    let text = std::fs::read_to_string(format!("/proc/{}/status", agent.process.id())).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(':')).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

/// Starts an agent that has ended, with these variables, and does not wait for it.
fn launch(agent: &mut Agent, variables: &[(&str, &std::ffi::OsStr)]) {
    let mut command = fieldtap();
    command.args(["run", "--config"]).arg(agent.path("fieldtap.toml")).envs(variables.iter().copied());
    agent.process = Process::start(&mut command, &agent.path("log"));
}

async fn listening(agent: &mut Agent) {
    agent.url = agent.process.word_after("listens on ").await;
}
