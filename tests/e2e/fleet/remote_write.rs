//! Remote write, to a real Prometheus and a real VictoriaMetrics.

use std::{process::Command, time::Duration};

use fieldtap_model::Timestamp;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    publishers::{Receiver, conformance},
    support::{Agent, Certificates, Process, at_24_2, eventually, free_port, press, until},
};

const OIL: &str = "fieldtap_value{device='oil',signal='temperature'}";

pub struct Store<const VICTORIA: bool> {
    port: u16,
    picky: bool,
    flags: Vec<String>,
    running: Option<Process>,
    dir: TempDir,
}
pub type Prometheus = Store<false>;
type Victoria = Store<true>;

conformance!(prometheus, Prometheus);
conformance!(victoria_metrics, Victoria);

fn client() -> reqwest::Client {
    let client = reqwest::Client::builder().no_proxy().timeout(Duration::from_secs(20));
    client.tls_backend_preconfigured(fieldtap_api::tls::trusting_nobody()).build().unwrap()
}

/// A request with one sample in the future, after which Prometheus refuses that series of the vibration sensor.
fn sample_from_the_future() -> Vec<u8> {
    let field = |tag: u8, bytes: &[u8]| [&[tag << 3 | 2, bytes.len() as u8], bytes].concat();
    let labels = "__name__=fieldtap_value agent=edge connector=press device=port3 signal=out1";
    let label =
        |(name, value): (&str, &str)| field(1, &[field(1, name.as_bytes()), field(2, value.as_bytes())].concat());
    let mut series: Vec<u8> = labels.split(' ').filter_map(|pair| pair.split_once('=')).flat_map(label).collect();
    let millis = Timestamp::now().micros() / 1000 + 300_000;
    let varint = (0..6).map(|n| ((millis >> (7 * n)) as u8 & 0x7F) | if n < 5 { 0x80 } else { 0 });
    series.extend(field(2, &[0x10].into_iter().chain(varint).collect::<Vec<_>>()));
    let request = field(1, &series);
    // Snappy's form for one literal of less than 128 bytes.
    [vec![request.len() as u8, 60 << 2, request.len() as u8 - 1], request].concat()
}

impl<const VICTORIA: bool> Store<VICTORIA> {
    fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }

    async fn get(&self, path: &str, query: &[(&str, &str)]) -> Option<String> {
        client().get(self.url(path)).query(query).send().await.ok()?.error_for_status().ok()?.text().await.ok()
    }

    async fn query(&self, query: &str) -> Value {
        let answer: Value = self.get("/api/v1/query", &[("query", query)]).await.unwrap().parse().unwrap();
        answer["data"]["result"].clone()
    }

    fn launch(&mut self) {
        let (path, address) = (self.dir.path().display(), format!("127.0.0.1:{}", self.port));
        let mut command = Command::new(if VICTORIA { "victoria-metrics" } else { "prometheus" });
        if VICTORIA {
            command.args([format!("-storageDataPath={path}/data"), format!("-httpListenAddr={address}")]);
            command.args(self.picky.then_some("-maxInsertRequestSize=1500"));
        } else {
            command.args([format!("--storage.tsdb.path={path}/data"), format!("--web.listen-address={address}")]);
            command.args(["--config.file=/dev/null", "--web.enable-remote-write-receiver"]);
        }
        self.running = Some(Process::start(command.args(&self.flags), &self.dir.path().join("log")));
    }
}

impl<const VICTORIA: bool> Receiver for Store<VICTORIA> {
    fn new(picky: bool) -> Self {
        Self { port: free_port(), picky, flags: Vec::new(), running: None, dir: tempfile::tempdir().unwrap() }
    }

    fn section(&self) -> String {
        let note = if self.picky && VICTORIA { "x".repeat(1600) } else { String::new() };
        format!(
            "ports.3.labels.note = '{note}'\n[publishers.out]\ntype = 'remote-write'\ninterval = '100ms'\nurl = '{}'\n",
            self.url("/api/v1/write")
        )
    }

    async fn up(&mut self) {
        self.launch();
        eventually("the store", async || self.get(if VICTORIA { "/health" } else { "/-/ready" }, &[]).await).await;
        if self.picky && !VICTORIA {
            let request = client().post(self.url("/api/v1/write")).body(sample_from_the_future());
            request.send().await.unwrap().error_for_status().unwrap();
        }
    }

    async fn hang(&mut self) {
        self.running.as_ref().unwrap().signal("STOP");
    }

    fn down(&mut self) {
        // VictoriaMetrics acknowledges what it holds only in memory, so a kill would lose that.
        if let Some(process) = self.running.take().filter(|_| VICTORIA) {
            process.shut_down("INT");
        }
    }

    async fn readings(&self) -> Vec<Value> {
        let mut samples: Vec<(i64, f64)> = Vec::new();
        if VICTORIA {
            self.get("/internal/force_flush", &[]).await.unwrap();
            for line in self.get("/api/v1/export", &[("match[]", OIL)]).await.unwrap().lines() {
                let block: Value = line.parse().unwrap();
                let pairs = block["timestamps"].as_array().unwrap().iter().zip(block["values"].as_array().unwrap());
                samples.extend(pairs.filter_map(|(time, value)| time.as_i64().zip(value.as_f64())));
            }
            samples.sort_by_key(|sample| sample.0);
        } else {
            let pairs = self.query(&format!("{OIL}[1h]")).await[0]["values"].clone();
            let pairs: Vec<(f64, String)> = serde_json::from_value(pairs).unwrap_or_default();
            samples.extend(pairs.iter().map(|(time, value)| ((time * 1e3).round() as i64, value.parse().unwrap())));
        }
        let message = |(millis, value): (i64, f64)| json!({"id": millis, "time": Timestamp::from_micros(millis * 1000), "values": {"temperature": value}});
        samples.into_iter().map(message).collect()
    }
}

#[tokio::test]
#[ignore = "needs a server; tests/run installs it"]
async fn a_series_has_the_labels_of_its_device_and_goes_stale_with_it() {
    let (mut store, (rack, _master, press)) = (Prometheus::new(false), press(at_24_2()).await);
    store.up().await;
    let _agent =
        Agent::start(&format!("{press}labels.line = 'Süd \"2\"'\n{}messages = ['data']", store.section())).await;
    let series = eventually("the series", async || store.query(OIL).await.get(0).cloned()).await;
    let labels = json!({"__name__": "fieldtap_value", "agent": "edge", "connector": "press", "device": "oil",
        "signal": "temperature", "unit": "°C", "line": "Süd \"2\""});
    assert_eq!((&series["metric"], &series["value"][1]), (&labels, &json!("24.2")));
    rack.unplug(2);
    until("the series to go stale", async || store.query(OIL).await == json!([])).await;
}

#[tokio::test]
#[ignore = "needs a server; tests/run installs it"]
async fn a_wrong_password_or_path_skips_nothing_and_the_right_ones_work_over_tls() {
    let (mut store, certificates) = (Victoria::new(false), Certificates::new());
    let (_rack, _master, press) = press(at_24_2()).await;
    store.flags = ["-tls", "-httpAuth.username=edge", "-httpAuth.password=secret"].map(String::from).into();
    store.flags.push(format!("-tlsCertFile={}", certificates.path("server.pem")));
    store.flags.push(format!("-tlsKeyFile={}", certificates.path("server.key")));
    store.launch();
    let config = |password: &str, path: &str| {
        let section = store.section().replace("http:", "https:").replace("/api/v1/write", path);
        format!("{press}{section}username = 'edge'\npassword = '{password}'\n{}", certificates.client_keys())
    };
    let agent = Agent::start(&config("wrong", "/api/v1/write")).await;
    until("the complaint", async || agent.process.output().contains("401 Unauthorized")).await;
    agent.reload(&config("secret", "/write-here")).await;
    until("the complaint", async || agent.process.output().contains("is the path right?")).await;
    assert_eq!(agent.metric("fieldtap_publisher_refused_records_total").await, Some(0.0));
    agent.reload(&config("secret", "/api/v1/write")).await;
    until("readings", async || agent.metric("fieldtap_publisher_sent_records_total").await > Some(0.0)).await;
}

#[tokio::test]
async fn a_busy_store_is_asked_again_with_the_token() {
    use axum::http::{HeaderMap, StatusCode};

    let (requests, mut seen) = tokio::sync::mpsc::unbounded_channel();
    let busy = std::sync::Arc::new(std::sync::Mutex::new(vec![503, 429]));
    let answer = move |headers: HeaderMap, body: axum::body::Bytes| async move {
        let status = if body.len() > 1 { busy.lock().unwrap().pop().unwrap_or(204) } else { 204 };
        let _ = requests.send((status, headers, body.len() > 1));
        StatusCode::from_u16(status).unwrap()
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/push", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer)).into_future());
    let (_rack, _master, press) = press(at_24_2()).await;
    let section = format!("[publishers.out]\ntype = 'remote-write'\nurl = '{url}'\ntoken = 't'\ntenant = 'plant'");
    let agent = Agent::start(&(press + &section)).await;
    until("readings", async || agent.metric("fieldtap_publisher_sent_records_total").await > Some(0.0)).await;
    let writes: Vec<_> = std::iter::from_fn(|| seen.try_recv().ok()).filter(|request| request.2).take(3).collect();
    assert_eq!(writes.iter().map(|request| request.0).collect::<Vec<_>>(), [429, 503, 204]);
    assert_eq!(writes[2].1["authorization"], "Bearer t");
    assert_eq!(writes[2].1["x-scope-orgid"], "plant");
    assert_eq!(agent.metric("fieldtap_publisher_refused_records_total").await, Some(0.0));
}
