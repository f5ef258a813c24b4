//! Posts a request, and tells what the answer means.

use std::{sync::Mutex, time::Duration};

use fieldtap_api::tls::ClientTls;
use opentelemetry_proto::tonic::collector::metrics::v1::ExportMetricsServiceResponse;
use prost::Message;
use reqwest::{
    Response, StatusCode,
    header::{CONTENT_TYPE, HeaderMap, HeaderName, RETRY_AFTER},
};
use tokio::time::{Instant, sleep_until};
use url::Url;

use super::Config;
use crate::{
    ConfigError,
    broker::Server,
    http::{Poster, SCHEMES, cause, quoted, secret_header},
};

const PATH: &str = "/v1/metrics";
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
    poster: Poster,
    /// Set by `Retry-After`.
    not_before: Mutex<Option<Instant>>,
}

impl Endpoint {
    pub fn new(config: &Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        let wrong = || ("url", "write it as http://host:4318, or https://host:4318; gRPC is not supported".to_owned());
        let url = Url::parse(config.url.trim()).ok().filter(|url| ["http", "https"].contains(&url.scheme()));
        let mut url = url.ok_or_else(wrong)?;
        let server = Server::new(url.as_str(), &SCHEMES, tls)?.signed_in(&config.username, &config.password)?;
        let base = url.path().trim_end_matches('/').trim_end_matches(PATH).to_owned();
        url.set_path(&(base + PATH));
        let poster = Poster::new(url, &server, config.token.as_ref(), headers(config)?)?;
        Ok(Self { address: server.address(), poster, not_before: Mutex::default() })
    }

    /// An error means that the same readings are to be sent again later.
    pub async fn post(&self, body: Vec<u8>) -> Result<Answer, String> {
        if let Some(time) = self.not_before.lock().ok().and_then(|mut time| time.take()) {
            sleep_until(time).await;
        }
        let response = self.poster.post(body).send().await.map_err(cause)?;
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
        let reason = format!("it answers {status} {}", quoted(&text));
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
    let mut headers = HeaderMap::new();
    for (name, text) in config.headers.iter().flatten() {
        let name = HeaderName::try_from(name).map_err(|_| ("headers", format!("{name:?} is no name of a header")))?;
        headers.insert(name, secret_header("headers", text.expose())?);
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
            let (count, text) = (partial.rejected_data_points, quoted(&partial.error_message));
            let reason = format!("it rejects {count} points of the request, which may be of other devices: {text}");
            Answer::Partly { rejected: usize::try_from(count).unwrap_or(usize::MAX), reason }
        }
        _ => Answer::Taken,
    }
}
