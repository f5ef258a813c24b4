//! Posts a request, and tells what the answer means.

use std::{error::Error, sync::Mutex, time::Duration};

use fieldtap_api::{
    Secret,
    tls::{self, ClientTls},
};
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceResponse;
use prost::Message;
use reqwest::{
    Client, Response, StatusCode,
    header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderName, HeaderValue, RETRY_AFTER},
    redirect::Policy,
};
use tokio::time::{Instant, sleep_until};
use url::Url;

use super::Config;
use crate::{
    ConfigError,
    broker::{Schemes, Server},
};

const SCHEMES: Schemes = Schemes { plain: (&["http"], 80), tls: (&["https"], 443) };
const PATH: &str = "/v1/metrics";
const PROTOBUF: &str = "application/x-protobuf";
const TIMEOUT: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
const LONGEST_ANSWER: usize = 64 * 1024;

pub enum Answer {
    Taken,
    Partly { rejected: usize, reason: String },
    Bad(String),
    TooLarge(String),
}

/// The part of `google.rpc.Status` that explains an error.
#[derive(Message)]
struct Status {
    #[prost(string, tag = "2")]
    message: String,
}

pub struct Endpoint {
    pub address: String,
    url: Url,
    client: Client,
    credentials: Option<(String, String)>,
    /// Set by `Retry-After`.
    not_before: Mutex<Option<Instant>>,
}

impl Endpoint {
    pub fn new(config: &Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        let wrong = || ("url", "write it as http://host:4318, or https://host:4318; gRPC is not supported".to_owned());
        let url = Url::parse(config.url.trim()).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let mut url = url.ok_or_else(wrong)?;
        let server = Server::new(url.as_str(), &SCHEMES, tls)?.signed_in(&config.username, &config.password)?;
        url.set_username("").and(url.set_password(None)).map_err(|()| wrong())?;
        let base = url.path().trim_end_matches('/').trim_end_matches(PATH).to_owned();
        url.set_path(&(base + PATH));
        if config.token.is_some() && server.username.is_some() {
            return Err(("token", "a username is set too; keep one".to_owned()));
        }
        let client = Client::builder()
            .no_proxy()
            .redirect(Policy::none())
            .timeout(TIMEOUT)
            .default_headers(headers(config)?)
            .tls_backend_preconfigured(server.tls.as_deref().cloned().unwrap_or_else(tls::trusting_nobody));
        Ok(Self {
            address: server.address(),
            url,
            client: client.build().map_err(|error| ("", cause(error)))?,
            credentials: server.credentials(),
            not_before: Mutex::default(),
        })
    }

    /// An error means that the same readings are to be sent again later.
    pub async fn post(&self, body: Vec<u8>) -> Result<Answer, String> {
        if let Some(time) = self.not_before.lock().ok().and_then(|mut time| time.take()) {
            sleep_until(time).await;
        }
        let mut request = self.client.post(self.url.clone()).header(CONTENT_TYPE, PROTOBUF).body(body);
        if let Some((username, password)) = &self.credentials {
            request = request.basic_auth(username, Some(password));
        }
        let response = request.send().await.map_err(cause)?;
        let header = |name| response.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let (status, is_page) = (response.status(), header(CONTENT_TYPE).starts_with("text/html"));
        if let (Ok(seconds), Ok(mut time)) = (header(RETRY_AFTER).parse(), self.not_before.lock()) {
            *time = Some(Instant::now() + Duration::from_secs(seconds).min(LONGEST_PAUSE));
        }
        let body = start_of(response).await?;
        if status.is_success() {
            return if is_page {
                Err("it answers with a web page, not with OTLP".to_owned())
            } else {
                Ok(taken(&body))
            };
        }
        let text = Status::decode(&*body).map_or_else(|_| String::from_utf8_lossy(&body).into_owned(), |s| s.message);
        let reason = format!("it answers {status} {}", one_line(&text));
        match status {
            // A web server's page is about the request's form, such as plain HTTP on a port for TLS.
            StatusCode::BAD_REQUEST if !is_page && !text.contains("HTTPS server") => Ok(Answer::Bad(reason)),
            StatusCode::PAYLOAD_TOO_LARGE => Ok(Answer::TooLarge(reason)),
            // OTLP retries only 429, 502, 503 and 504. But a wrong token or path is no fault of the readings either.
            _ => Err(reason),
        }
    }
}

fn headers(config: &Config) -> Result<HeaderMap, ConfigError> {
    let value = |key, text: &str| {
        let mut value = HeaderValue::from_str(text).map_err(|_| (key, "it has a control character".to_owned()))?;
        value.set_sensitive(true);
        Ok::<_, ConfigError>(value)
    };
    let mut headers = HeaderMap::new();
    for (name, text) in config.headers.iter().flatten() {
        let name = HeaderName::try_from(name).map_err(|_| ("headers", format!("{name:?} is no name of a header")))?;
        headers.insert(name, value("headers", text.expose())?);
    }
    if let Some(token) = config.token.as_ref().map(Secret::expose) {
        headers.insert(AUTHORIZATION, value("token", &format!("Bearer {}", token.trim()))?);
    }
    Ok(headers)
}

async fn start_of(mut response: Response) -> Result<Vec<u8>, String> {
    let mut body = Vec::new();
    while body.len() < LONGEST_ANSWER
        && let Some(chunk) = response.chunk().await.map_err(cause)?
    {
        body.extend(chunk);
    }
    Ok(body)
}

fn taken(body: &[u8]) -> Answer {
    match ExportMetricsServiceResponse::decode(body).ok().and_then(|answer| answer.partial_success) {
        Some(partial) if partial.rejected_data_points > 0 => {
            let (count, text) = (partial.rejected_data_points, one_line(&partial.error_message));
            let reason = format!("it rejects {count} points of the request, which may be of other devices: {text}");
            Answer::Partly { rejected: usize::try_from(count).unwrap_or(usize::MAX), reason }
        }
        _ => Answer::Taken,
    }
}

fn one_line(text: &str) -> String {
    text.trim().chars().take(300).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// The innermost error, without the URL, which may hold a key.
fn cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let chain = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    chain.last().map(ToString::to_string).unwrap_or_default()
}
