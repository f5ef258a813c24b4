use std::{path::PathBuf, process::Command};

use reqwest::{Method, RequestBuilder};
use serde_json::Value;
use tempfile::TempDir;

use super::{Process, eventually, until};

pub fn fieldtap() -> Command {
    Command::new(env!("CARGO_BIN_EXE_fieldtap"))
}

/// The binary, named `edge`, in a folder of its own that has the simulator's IODDs.
pub struct Agent {
    pub process: Process,
    pub url: String,
    client: reqwest::Client,
    dir: TempDir,
}

/// Dotted keys, so that the `config` of a test can set more of the same sections before its own tables.
fn whole_config(config: &str) -> String {
    let admin = "clients.admin = { token = 'admin-token', role = 'master-superuser' }";
    let commits = if config.contains("storage.commit_interval") { "" } else { "storage.commit_interval = '100ms'" };
    format!("agent.name = 'edge'\nhttp.listen = '127.0.0.1:0'\n{commits}\n{admin}\n{config}")
}

impl Agent {
    pub async fn start(config: &str) -> Self {
        Self::start_with(config, |_| {}).await
    }

    /// `prepare` may put files into the agent's folder first.
    pub async fn start_with(config: &str, prepare: impl FnOnce(&std::path::Path)) -> Self {
        let dir = tempfile::tempdir().unwrap();
        fieldtap_simulator::sensors::write_iodds(&dir.path().join("iodd")).unwrap();
        std::fs::write(dir.path().join("fieldtap.toml"), whole_config(config)).unwrap();
        prepare(dir.path());
        let (process, url) = Self::launch(&dir).await;
        let client =
            reqwest::Client::builder().no_proxy().tls_backend_preconfigured(fieldtap_api::tls::trusting_nobody());
        // The agent closes a connection that has been idle for 10 s, and a request could cross that.
        let client = client.pool_idle_timeout(std::time::Duration::from_secs(2));
        Self { process, url, client: client.timeout(super::PATIENCE).build().unwrap(), dir }
    }

    async fn launch(dir: &TempDir) -> (Process, String) {
        let config = dir.path().join("fieldtap.toml");
        let mut process = Process::start(fieldtap().arg("run").arg("--config").arg(config), &dir.path().join("log"));
        let url = process.word_after("listens on ").await;
        (process, url)
    }

    /// Starts again on the same folder, after `process.end`.
    pub async fn restart(&mut self) {
        (self.process, self.url) = Self::launch(&self.dir).await;
    }

    /// Waits until the agent has taken or refused the config.
    pub async fn reload(&self, config: &str) {
        let answers =
            || ["config is reloaded", "config is refused"].map(|text| self.process.output().matches(text).count());
        let before = answers();
        std::fs::write(self.path("fieldtap.toml"), whole_config(config)).unwrap();
        self.process.signal("HUP");
        until("the reload", async || answers() != before).await;
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join(name)
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, format!("{}{path}", self.url))
    }

    /// The status and the JSON of the answer, which is null if it has none.
    pub async fn send(request: RequestBuilder) -> (u16, Value) {
        let response = request.send().await.unwrap();
        (response.status().as_u16(), response.json().await.unwrap_or_default())
    }

    pub async fn get(&self, path: &str) -> (u16, Value) {
        Self::send(self.request(Method::GET, path)).await
    }

    pub async fn text(&self, path: &str) -> String {
        self.request(Method::GET, path).send().await.unwrap().text().await.unwrap()
    }

    /// Sends a command to `connector/device` as a master-superuser.
    pub async fn command(&self, device: &str, command: Value) -> (u16, Value) {
        self.command_with("admin-token", device, command).await
    }

    pub async fn command_with(&self, token: &str, device: &str, command: Value) -> (u16, Value) {
        let request = self.request(Method::POST, &format!("/api/v1/devices/{device}/commands"));
        Self::send(request.bearer_auth(token).json(&command)).await
    }

    pub async fn devices(&self) -> Vec<Value> {
        self.get("/api/v1/devices").await.1["devices"].as_array().unwrap().clone()
    }

    /// Waits until the JSON of `connector/device` has `expected` at `pointer`, and gives that JSON.
    pub async fn shows(&self, device: &str, pointer: &str, expected: impl Into<Value>) -> Value {
        let (expected, (connector, name)) = (expected.into(), device.split_once('/').unwrap());
        let fits =
            |d: &Value| d["connector"] == connector && d["device"] == name && d.pointer(pointer) == Some(&expected);
        eventually(&format!("{device}{pointer} = {expected}"), async || self.devices().await.into_iter().find(fits))
            .await
    }

    /// The committed points of `connector/device/signal`.
    pub async fn history(&self, signal: &str) -> Vec<(String, Value)> {
        self.history_in(signal, "").await
    }

    /// Those in a range such as `from=now-2s`.
    pub async fn history_in(&self, signal: &str, range: &str) -> Vec<(String, Value)> {
        let [connector, device, signal] = signal.split('/').collect::<Vec<_>>()[..] else { panic!("{signal}") };
        // The long forms of the fault tests outgrow the default page.
        let query = format!("connector={connector}&device={device}&signal={signal}&limit=100000&{range}");
        let (_, page) = self.get(&format!("/api/v1/history?{query}")).await;
        serde_json::from_value(page["points"].clone()).unwrap_or_default()
    }

    /// Waits for at least `count` events that fit the query string.
    pub async fn events(&self, query: &str, count: usize) -> Vec<Value> {
        eventually(&format!("{count} events with {query}"), async || {
            let (_, page) = self.get(&format!("/api/v1/events?limit=10000&{query}")).await;
            page["events"].as_array().filter(|events| events.len() >= count).cloned()
        })
        .await
    }

    /// The first sample in `/metrics` whose line starts so.
    pub async fn metric(&self, start: &str) -> Option<f64> {
        self.text("/metrics").await.lines().find(|line| line.starts_with(start))?.rsplit(' ').next()?.parse().ok()
    }
}
