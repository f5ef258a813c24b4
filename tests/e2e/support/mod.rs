//! Starts the agent and real servers, all on loopback.

mod agent;
mod certificates;
mod http;
pub mod namespaces;
mod process;
mod servers;

use std::{path::PathBuf, time::Duration};

use fieldtap_simulator::{
    Rack, Sensor,
    iotcore::{Quirks, Server},
    sensors,
};
use serde_json::Value;
use tempfile::NamedTempFile;
use tokio::time::{Instant, sleep};

pub use self::{
    agent::{Agent, fieldtap},
    certificates::Certificates,
    http::serve_http,
    process::{Process, free_port},
    servers::{Mosquitto, NatsServer},
};

/// Generous, since it counts only when a test fails.
const PATIENCE: Duration = Duration::from_secs(40);

/// A message's topic and its JSON.
pub type Message = (String, Value);

/// Asks until the answer is `Some`.
pub async fn eventually<T>(what: &str, mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(answer) = ask().await {
            return answer;
        }
        assert!(Instant::now() < deadline, "waited in vain for: {what}");
        sleep(Duration::from_millis(25)).await;
    }
}

/// Asks until the answer is true.
pub async fn until(what: &str, mut ask: impl AsyncFnMut() -> bool) {
    eventually(what, async || ask().await.then_some(())).await;
}

/// Deleted when it is dropped.
pub fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    std::fs::write(&file, content).unwrap();
    file
}

pub fn reference(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("FIELDTAP_REFERENCE").expect("FIELDTAP_REFERENCE")).join(path)
}

/// The Python that has the packages of `tests/peers/NAME.txt`. It runs in that folder.
pub fn peer(name: &str) -> std::process::Command {
    let root = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let mut python = std::process::Command::new(root.join("target/peers").join(name).join("bin/python"));
    python.current_dir(root.join("tests/peers")).arg("-B");
    python
}

/// Runs `dashboards/web/browser/NAME.js`, which drives Chromium, and gives its output.
pub async fn browse(name: &str, arguments: &[&str]) -> String {
    let mut node = std::process::Command::new("node");
    node.arg(format!("{}/../dashboards/web/browser/{name}.js", env!("CARGO_MANIFEST_DIR"))).args(arguments);
    tokio::task::spawn_blocking(move || stdout(&mut node)).await.unwrap()
}

/// The output of a program that must succeed.
pub fn stdout(command: &mut std::process::Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// The complaint of a program that must fail.
pub fn complaint(command: &mut std::process::Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{command:?}");
    String::from_utf8(output.stderr).unwrap()
}

pub fn at_24_2() -> Sensor {
    sensors::thermometer_with(1, |_| 242)
}

/// A thermometer that rises by a tenth with each poll, so that a gap or a swap of readings shows.
pub fn counting() -> Sensor {
    let mut tenths = -500;
    sensors::thermometer_with(1, move |_| {
        tenths += 1;
        tenths
    })
}

/// A 4-port master with `sensor` on port 2, and the section of the connector `press`, in which that is `oil`.
pub async fn press(sensor: Sensor) -> (Rack, Server, String) {
    let rack = Rack::new(4);
    rack.plug(2, sensor);
    let server = Server::local(rack.clone(), Quirks::default()).await.unwrap();
    let section = format!(
        "[connectors.press]\ntype = 'iotcore'\naddress = '{}'\ninterval = '20ms'\nports.2.name = 'oil'\n",
        server.address()
    );
    (rack, server, section)
}
