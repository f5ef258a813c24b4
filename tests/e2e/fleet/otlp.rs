//! OTLP, against a receiver in the test and the decoder of the OpenTelemetry project.

use std::{collections::VecDeque, sync::Arc};

use axum::{
    body::Bytes,
    http::{HeaderMap, StatusCode, Uri},
};
use fieldtap_model::Timestamp;
use opentelemetry_proto::tonic::{
    collector::metrics::v1::{ExportMetricsPartialSuccess, ExportMetricsServiceRequest, ExportMetricsServiceResponse},
    common::v1::any_value,
    metrics::v1::{NumberDataPoint, metric::Data, number_data_point},
};
use parking_lot::Mutex;
use prost::Message;
use serde_json::{Value, json};
use tokio::{net::TcpListener, task::JoinHandle};
use tokio_rustls::TlsAcceptor;

use crate::{
    publishers::{self, Receiver},
    support::{
        Agent, Certificates, Process, at_24_2, counting, fieldtap, file, free_port, peer, press, serve_http, stdout,
        until,
    },
};

#[derive(Default)]
struct State {
    /// Refuses each request that has a point of port 3.
    picky: bool,
    hangs: bool,
    /// The next answers, in place of taking the request.
    script: VecDeque<(u16, Vec<u8>)>,
    taken: Vec<(String, HeaderMap, Bytes)>,
}

pub struct Collector {
    port: u16,
    tls: Option<TlsAcceptor>,
    state: Arc<Mutex<State>>,
    task: Option<JoinHandle<()>>,
}

fn points(body: &[u8]) -> Vec<NumberDataPoint> {
    let resources = ExportMetricsServiceRequest::decode(body).unwrap().resource_metrics;
    let metrics = resources.into_iter().flat_map(|r| r.scope_metrics).flat_map(|scope| scope.metrics);
    metrics.flat_map(|m| if let Some(Data::Gauge(gauge)) = m.data { gauge.data_points } else { vec![] }).collect()
}

fn has(point: &NumberDataPoint, key: &str, text: &str) -> bool {
    let text = Some(any_value::Value::StringValue(text.into()));
    point.attributes.iter().any(|pair| pair.key == key && pair.value.as_ref().unwrap().value == text)
}

async fn answer(state: Arc<Mutex<State>>, uri: Uri, headers: HeaderMap, body: Bytes) -> (StatusCode, Vec<u8>) {
    if state.lock().hangs {
        std::future::pending::<()>().await;
    }
    let mut state = state.lock();
    if let Some((status, body)) = state.script.pop_front() {
        return (StatusCode::from_u16(status).unwrap(), body);
    }
    if state.picky && points(&body).iter().any(|point| has(point, "device", "port3")) {
        return (StatusCode::BAD_REQUEST, vec![]);
    }
    state.taken.push((uri.path().to_owned(), headers, body));
    (StatusCode::OK, vec![])
}

impl Collector {
    fn bodies(&self, signal: &str) -> Vec<Bytes> {
        let state = self.state.lock();
        state.taken.iter().filter(|(path, ..)| *path == format!("/v1/{signal}")).map(|(.., b)| b.clone()).collect()
    }

    fn temperatures(&self) -> Vec<NumberDataPoint> {
        let all = self.bodies("metrics").into_iter().flat_map(|body| points(&body));
        all.filter(|point| has(point, "device", "oil") && has(point, "signal", "temperature")).collect()
    }

    /// All requests as Python reads them. Messages that follow each other merge into one.
    fn decoded(&self, signal: &str) -> Value {
        let file = file(self.bodies(signal).concat());
        stdout(peer("opentelemetry").args(["opentelemetry_decode.py", signal]).arg(file.path())).parse().unwrap()
    }
}

impl Receiver for Collector {
    fn new(picky: bool) -> Self {
        let state = Arc::new(Mutex::new(State { picky, ..State::default() }));
        Self { port: free_port(), tls: None, state, task: None }
    }

    fn section(&self) -> String {
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("[publishers.out]\ntype = 'otlp'\nurl = '{scheme}://127.0.0.1:{}'\n", self.port)
    }

    async fn up(&mut self) {
        if let Some(task) = self.task.take() {
            task.await.unwrap_err();
        }
        self.state.lock().hangs = false;
        let listener = TcpListener::bind(("127.0.0.1", self.port)).await.unwrap();
        let (state, tls) = (self.state.clone(), self.tls.clone());
        let app = axum::Router::new()
            .fallback(move |uri: Uri, headers: HeaderMap, body: Bytes| answer(state.clone(), uri, headers, body));
        self.task = Some(tokio::spawn(serve_http(listener, app, tls)));
    }

    async fn hang(&mut self) {
        self.state.lock().hangs = true;
    }

    fn down(&mut self) {
        self.task.as_ref().unwrap().abort();
    }

    /// A point has no id but its time and value.
    async fn readings(&self) -> Vec<Value> {
        let message = |point: NumberDataPoint| {
            let time = Timestamp::from_micros(point.time_unix_nano as i64 / 1000);
            let value = if let Some(number_data_point::Value::AsDouble(v)) = point.value { Some(v) } else { None };
            json!({"id": format!("{time} {value:?}"), "time": time, "values": {"temperature": value}})
        };
        self.temperatures().into_iter().map(message).collect()
    }
}

#[tokio::test]
async fn every_committed_reading_arrives_in_order_after_an_outage_and_a_crash() {
    publishers::every_committed_reading_arrives_in_order_after_an_outage_and_a_crash::<Collector>().await;
}

#[tokio::test]
async fn what_a_hanging_server_has_not_acknowledged_is_sent_again() {
    publishers::what_a_hanging_server_has_not_acknowledged_is_sent_again::<Collector>().await;
}

#[tokio::test]
async fn a_message_that_is_refused_blocks_no_other() {
    publishers::a_message_that_is_refused_blocks_no_other::<Collector>().await;
}

#[tokio::test]
async fn overload_a_wrong_token_and_a_size_limit_lose_nothing_over_tls() {
    let (mut collector, certificates) = (Collector::new(false), Certificates::new());
    collector.tls = Some(certificates.acceptor());
    collector.state.lock().script = [429, 401, 413].map(|status| (status, vec![])).into();
    let (_rack, _master, press) = press(counting()).await;
    let keys = certificates.client_keys() + "token = 'sesame'\nheaders = { X-Scope-OrgID = 'plant-1' }\n";
    collector.up().await;
    let agent = Agent::start(&(press + &collector.section() + &keys)).await;
    until("readings", async || !collector.temperatures().is_empty()).await;
    until("a commit", async || !agent.history("press/oil/temperature").await.is_empty()).await;
    assert_eq!(collector.readings().await[0]["time"], agent.history("press/oil/temperature").await[0].0);
    assert_eq!(agent.metric("fieldtap_publisher_refused_records_total").await, Some(0.0));
    let headers = collector.state.lock().taken[0].1.clone();
    for (name, text) in
        [("authorization", "Bearer sesame"), ("x-scope-orgid", "plant-1"), ("content-type", "application/x-protobuf")]
    {
        assert_eq!(headers[name], text);
    }
}

#[tokio::test]
async fn a_partial_success_is_counted() {
    let (mut collector, (_rack, _master, press)) = (Collector::new(false), press(counting()).await);
    let partial_success = Some(ExportMetricsPartialSuccess { rejected_data_points: 1, error_message: "old".into() });
    collector.state.lock().script = [(200, ExportMetricsServiceResponse { partial_success }.encode_to_vec())].into();
    collector.up().await;
    let agent = Agent::start(&(press + &collector.section())).await;
    assert!(agent.events("kind=data_refused", 1).await[0]["data"]["reason"].as_str().unwrap().ends_with(": old"));
    until("later readings", async || !collector.temperatures().is_empty()).await;
    assert_eq!(agent.metric("fieldtap_publisher_refused_records_total").await, Some(1.0));
}

/// The items of every list named `key`, at any depth.
fn all(json: &Value, key: &str) -> Vec<Value> {
    match json {
        Value::Object(map) if map.contains_key(key) => map[key].as_array().unwrap().clone(),
        Value::Object(map) => map.values().flat_map(|inner| all(inner, key)).collect(),
        Value::Array(list) => list.iter().flat_map(|inner| all(inner, key)).collect(),
        _ => vec![],
    }
}

fn attributes(owner: &Value) -> Value {
    let pair = |pair: Value| (pair["key"].as_str().unwrap().to_owned(), pair["value"]["stringValue"].clone());
    Value::Object(all(owner, "attributes").into_iter().map(pair).collect())
}

#[tokio::test]
#[ignore = "needs opentelemetry-proto; tests/run installs it"]
async fn python_reads_values_units_labels_and_gaps() {
    let (mut collector, (rack, _master, press)) = (Collector::new(false), press(at_24_2()).await);
    collector.up().await;
    let _agent = Agent::start(&(press + "ports.2.labels.line = 'a'\n" + &collector.section())).await;
    until("a value", async || !collector.temperatures().is_empty()).await;
    rack.unplug(2);
    until("a gap", async || collector.temperatures().iter().any(|point| point.flags == 1)).await;

    let request = collector.decoded("metrics");
    assert_eq!(attributes(&request["resourceMetrics"][0]["resource"])["service.instance.id"], "edge");
    let mut metrics = all(&request, "metrics");
    metrics.retain(|metric| metric["name"] == "fieldtap_value" && metric["unit"] == "Cel");
    let mut points = all(&json!(metrics), "dataPoints");
    let labels = json!({"connector": "press", "device": "oil", "signal": "temperature", "unit": "°C", "line": "a"});
    points.retain(|point| attributes(point) == labels);
    assert_eq!((&points[0]["asDouble"], &points[0]["flags"]), (&json!(24.2), &Value::Null));
    let gap = points.last().unwrap();
    assert_eq!((&gap["asDouble"], &gap["flags"]), (&Value::Null, &json!(1)));
}

/// An agent whose endpoint for all signals is the collector.
async fn with_variables(config: &str, collector: &Collector, variables: &[(&str, &str)]) -> Agent {
    let mut agent = Agent::start(config).await;
    agent.process.end("TERM").await;
    let mut command = fieldtap();
    command.arg("run").arg("--config").arg(agent.path("fieldtap.toml"));
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://127.0.0.1:{}", collector.port));
    agent.process = Process::start(command.envs(variables.iter().copied()), &agent.path("log"));
    agent.url = agent.process.word_after("listens on ").await;
    agent
}

#[tokio::test]
#[ignore = "needs opentelemetry-proto; tests/run installs it"]
async fn python_reads_own_metrics_and_spans_without_arguments() {
    let (mut collector, (_rack, _master, press)) = (Collector::new(false), press(at_24_2()).await);
    collector.up().await;
    let variables = [
        ("OTEL_RESOURCE_ATTRIBUTES", "service.name=hall-3"),
        ("OTEL_METRIC_EXPORT_INTERVAL", "200"),
        ("OTEL_EXPORTER_OTLP_HEADERS", "api-key=sesame"),
    ];
    let mut agent = with_variables(&press, &collector, &variables).await;
    agent.shows("press/oil", "/signals/temperature/value", 24.2).await;
    assert_eq!(agent.command("press/oil", json!({"command": "list_clients"})).await.0, 200);
    assert_eq!(agent.command("press/oil", json!({"command": "write_output", "hex": "C0FFEE"})).await.0, 403);
    until("metrics", async || !collector.bodies("metrics").is_empty()).await;
    assert!(agent.process.end("TERM").await.success());
    assert!(collector.state.lock().taken.iter().all(|(_, headers, _)| headers["api-key"] == "sesame"));

    let request = collector.decoded("metrics");
    let resource = attributes(&request["resourceMetrics"][0]["resource"]);
    assert_eq!([&resource["service.name"], &resource["service.instance.id"]], ["hall-3", "edge"]);
    let newest = |name: &str| all(&request, "metrics").into_iter().rfind(|metric| metric["name"] == name).unwrap();
    assert_eq!(newest("fieldtap_build_info")["gauge"]["dataPoints"][0]["asDouble"], 1.0);
    let polls = &newest("fieldtap_poll_duration_seconds_count")["sum"]["dataPoints"][0];
    assert_eq!(attributes(polls), json!({"connector": "press"}));

    let spans = all(&collector.decoded("traces"), "spans");
    assert_eq!(spans.iter().map(|span| &span["name"]).collect::<Vec<_>>(), ["list_clients", "write_output"]);
    assert_eq!(spans[1]["status"], json!({"code": "STATUS_CODE_ERROR", "message": "forbidden"}));
    let expected = json!({
        "fieldtap.client": "admin", "fieldtap.role": "master-superuser", "fieldtap.interface": "http",
        "fieldtap.connector": "press", "fieldtap.device": "oil", "error.type": "forbidden",
    });
    assert_eq!(attributes(&spans[1]), expected);
}

#[tokio::test]
async fn variables_switch_signals_off_and_grpc_is_named_as_unsupported() {
    let mut collector = Collector::new(false);
    collector.up().await;
    let variables = [("OTEL_EXPORTER_OTLP_METRICS_PROTOCOL", "grpc"), ("OTEL_TRACES_EXPORTER", "none")];
    let mut agent = with_variables("", &collector, &variables).await;
    assert_eq!(agent.command("press/oil", json!({"command": "list_clients"})).await.0, 200);
    assert!(agent.process.end("TERM").await.success());
    assert!(agent.process.output().contains("metrics are off: the protocol grpc is not supported"));
    assert!(collector.state.lock().taken.is_empty());
}
