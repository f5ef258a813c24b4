//! The agent's own metrics and the spans of commands, for OpenTelemetry. The `OTEL_*` variables set it up.

use std::{
    collections::HashSet,
    error::Error,
    sync::{
        Arc, OnceLock, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Result, anyhow, bail};
use fieldtap_api::tls::{self, ClientTls};
use fieldtap_model::{CommandResult, DeviceKey};
use opentelemetry::{
    Key, KeyValue,
    metrics::{AsyncInstrument, Meter, MeterProvider},
    trace::{Span as _, SpanKind, Status, Tracer, TracerProvider},
};
use opentelemetry_http::{Bytes, HttpClient, HttpError, Request, Response};
use opentelemetry_otlp::{MetricExporter, SpanExporter, WithHttpConfig};
use opentelemetry_sdk::{
    Resource,
    metrics::SdkMeterProvider,
    trace::{SdkTracer, SdkTracerProvider, Span},
};
use prometheus::proto::{Metric, MetricType};
use tokio::{runtime::Handle, task::spawn_blocking};

use crate::{agent::Agent, metrics, roles::Caller};

const NAME: &str = "fieldtap";
/// A reload can bring metrics that did not exist before.
const NEW_METRICS_CHECK: Duration = Duration::from_secs(10);

static TRACER: OnceLock<SdkTracer> = OnceLock::new();

pub struct Telemetry {
    meters: Option<SdkMeterProvider>,
    tracers: Option<SdkTracerProvider>,
}

impl Telemetry {
    /// Wrong variables are logged and do not stop the collection.
    pub fn start(agent: &Arc<Agent>) -> Self {
        let meters = provider("METRICS", |client| {
            let exporter = MetricExporter::builder().with_http().with_http_client(client).build()?;
            Ok(SdkMeterProvider::builder().with_resource(resource(agent)).with_periodic_exporter(exporter).build())
        });
        let tracers = provider("TRACES", |client| {
            let exporter = SpanExporter::builder().with_http().with_http_client(client).build()?;
            Ok(SdkTracerProvider::builder().with_resource(resource(agent)).with_batch_exporter(exporter).build())
        });
        if let Some(meters) = &meters {
            tokio::spawn(observe(meters.meter(NAME), Arc::downgrade(agent)));
        }
        if let Some(tracers) = &tracers {
            TRACER.get_or_init(|| tracers.tracer(NAME));
        }
        Self { meters, tracers }
    }

    /// Sends what is left. The SDK gives up after five seconds, and the client has logged any failure.
    pub async fn stop(self) {
        let meters = self.meters.map(|meters| spawn_blocking(move || meters.shutdown()));
        let tracers = self.tracers.map(|tracers| spawn_blocking(move || tracers.shutdown()));
        futures_util::future::join_all(meters.into_iter().chain(tracers)).await;
    }
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|text| text.trim().to_owned()).filter(|text| !text.is_empty())
}

/// The signal's own variable, or else the one for all signals.
fn setting(signal: &str, name: &str) -> Option<String> {
    variable(&format!("OTEL_EXPORTER_OTLP_{signal}_{name}")).or_else(|| variable(&format!("OTEL_EXPORTER_OTLP_{name}")))
}

/// `None` without an endpoint: the standard's default, localhost, is a service that nobody has named.
fn provider<T>(signal: &'static str, build: impl FnOnce(Client) -> Result<T>) -> Option<T> {
    let endpoint = setting(signal, "ENDPOINT")?;
    let is_disabled = variable("OTEL_SDK_DISABLED").is_some_and(|text| text.eq_ignore_ascii_case("true"));
    let exporters = variable(&format!("OTEL_{signal}_EXPORTER"));
    if is_disabled || exporters.is_some_and(|all| !all.split(',').any(|one| one.trim().eq_ignore_ascii_case("otlp"))) {
        return None;
    }
    let provider = Client::new(signal, &endpoint).and_then(build);
    provider.inspect_err(|error| tracing::error!("OpenTelemetry {} are off: {error}", signal.to_lowercase())).ok()
}

/// What `OTEL_SERVICE_NAME` and `OTEL_RESOURCE_ATTRIBUTES` leave open is filled in.
fn resource(agent: &Agent) -> Resource {
    let given = Resource::builder().build();
    let is_open = |key| given.get(&Key::new(key)).is_none_or(|text| text.as_str().starts_with("unknown_service"));
    let own = [
        ("service.name", NAME.to_owned()),
        ("service.instance.id", agent.config().agent.name.clone()),
        ("service.version", env!("CARGO_PKG_VERSION").to_owned()),
    ];
    let own = own.into_iter().filter(|(key, _)| is_open(*key)).map(|(key, text)| KeyValue::new(key, text));
    Resource::builder().with_attributes(own).build()
}

/// Sends for the SDK's threads, on the agent's runtime and with its TLS.
#[derive(Debug)]
struct Client {
    signal: &'static str,
    http: reqwest::Client,
    runtime: Handle,
    is_failing: AtomicBool,
}

impl Client {
    fn new(signal: &'static str, endpoint: &str) -> Result<Self> {
        if let Some(protocol) = setting(signal, "PROTOCOL").filter(|name| !name.eq_ignore_ascii_case("http/protobuf")) {
            bail!(
                "the protocol {protocol} is not supported; set OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf, \
                 and use the collector's HTTP port, usually 4318"
            );
        }
        let file = |name| setting(signal, name).map(Into::into);
        let files = ClientTls {
            ca_file: file("CERTIFICATE"),
            cert_file: file("CLIENT_CERTIFICATE"),
            key_file: file("CLIENT_KEY"),
        };
        let tls = match url::Url::parse(endpoint).as_ref().map(url::Url::scheme) {
            Ok("https") => files.load().map_err(|reason| anyhow!(reason))?,
            Ok("http") => tls::trusting_nobody(),
            _ => bail!("write the endpoint as http://host:4318 or https://host:4318; gRPC is not supported"),
        };
        let millis = setting(signal, "TIMEOUT").and_then(|text| text.parse().ok()).filter(|millis| *millis > 0);
        let http = fieldtap_publishers::posting_client(tls).timeout(Duration::from_millis(millis.unwrap_or(10_000)));
        Ok(Self { signal, http: http.build()?, runtime: Handle::current(), is_failing: AtomicBool::new(false) })
    }

    /// The answer's body is left out: the exporter would only log it, and its log is off.
    async fn send(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let (http, request) = (self.http.clone(), request.try_into()?);
        let answer = self.runtime.spawn(async move { http.execute(request).await }).await?;
        let answer = answer.map_err(reqwest::Error::without_url)?;
        let mut response = Response::new(Bytes::new());
        (*response.status_mut(), *response.headers_mut()) = (answer.status(), answer.headers().clone());
        Ok(response)
    }
}

#[async_trait::async_trait]
impl HttpClient for Client {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let result = self.send(request).await;
        let failure = match &result {
            Ok(response) if response.status().is_success() => None,
            Ok(response) => Some(format!("the collector answers {}", response.status())),
            Err(error) => {
                let chain = std::iter::successors(Some(&**error as &dyn Error), |&error| error.source());
                chain.last().map(ToString::to_string)
            }
        };
        if let (false, Some(reason)) = (self.is_failing.swap(failure.is_some(), Relaxed), failure) {
            tracing::warn!("OpenTelemetry {} are not delivered: {reason}", self.signal.to_lowercase());
        }
        result
    }
}

/// Gives each metric of `/metrics` an instrument. The SDK cannot observe a histogram, so that becomes two counters.
async fn observe(meter: Meter, agent: Weak<Agent>) {
    let mut known = HashSet::new();
    while let Some(families) = agent.upgrade().map(|agent| metrics::own(&agent)) {
        for family in families.iter().filter(|family| known.insert(family.name().to_owned())) {
            let (name, help) = (family.name(), family.help());
            let counter = |ending: &str, read| {
                let counter = meter.f64_observable_counter(format!("{name}{ending}"));
                counter.with_description(help.to_owned()).with_callback(callback(&agent, name, read)).build();
            };
            match family.get_field_type() {
                MetricType::HISTOGRAM => {
                    counter("_count", |metric| metric.get_histogram().get_sample_count() as f64);
                    counter("_sum", |metric| metric.get_histogram().get_sample_sum());
                }
                MetricType::COUNTER => counter("", |metric| metric.get_counter().get_value()),
                _ => {
                    let gauge = meter.f64_observable_gauge(name.to_owned()).with_description(help.to_owned());
                    gauge.with_callback(callback(&agent, name, |metric| metric.get_gauge().get_value())).build();
                }
            }
        }
        tokio::time::sleep(NEW_METRICS_CHECK).await;
    }
}

fn callback(agent: &Weak<Agent>, name: &str, read: fn(&Metric) -> f64) -> impl Fn(&dyn AsyncInstrument<f64>) + use<> {
    let (agent, name) = (agent.clone(), name.to_owned());
    move |instrument| {
        let families = agent.upgrade().map(|agent| metrics::own(&agent)).unwrap_or_default();
        for metric in families.iter().filter(|family| family.name() == name).flat_map(|family| family.get_metric()) {
            let labels = metric.get_label().iter().map(|l| KeyValue::new(l.name().to_owned(), l.value().to_owned()));
            instrument.observe(read(metric), &labels.collect::<Vec<_>>());
        }
    }
}

/// A command's span. It holds no text that the caller chose: no argument, no error message, no unknown name.
pub struct CommandSpan(Span);

impl CommandSpan {
    /// `None` while traces are off. `name` gives the command's name if there is such a command.
    pub fn start(
        agent: &Agent,
        caller: &Caller,
        device: &DeviceKey,
        name: impl FnOnce() -> Option<&'static str>,
    ) -> Option<Self> {
        let tracer = TRACER.get()?;
        let mut attributes = vec![
            KeyValue::new("fieldtap.client", caller.name.clone()),
            KeyValue::new("fieldtap.role", caller.role.to_string()),
            KeyValue::new("fieldtap.interface", caller.interface),
        ];
        if agent.connector(device.connector()).is_some_and(|connector| connector.recorder.knows(device)) {
            attributes.push(KeyValue::new("fieldtap.connector", device.connector().to_owned()));
            attributes.push(KeyValue::new("fieldtap.device", device.device().to_owned()));
        }
        let span = tracer.span_builder(name().unwrap_or("unknown_command")).with_kind(SpanKind::Server);
        Some(Self(span.with_attributes(attributes).start(tracer)))
    }

    pub fn end(mut self, result: &CommandResult) {
        if let Err(error) = result {
            let code = serde_json::json!(error.kind).as_str().unwrap_or_default().to_owned();
            self.0.set_attribute(KeyValue::new("error.type", code.clone()));
            self.0.set_status(Status::error(code));
        }
        self.0.end();
    }
}
