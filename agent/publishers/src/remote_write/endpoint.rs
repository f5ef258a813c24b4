//! The HTTP side of remote write.

use fieldtap_api::tls::ClientTls;
use prost::Message;
use reqwest::{
    StatusCode,
    header::{CONTENT_ENCODING, HeaderMap, HeaderValue},
};
use url::Url;

use super::{Config, wire::WriteRequest};
use crate::{
    ConfigError,
    broker::Server,
    http::{Poster, SCHEMES, cause, quoted, secret_header},
};

pub enum Answer {
    Taken,
    /// The same request would be refused again.
    Refused(String),
}

pub struct Endpoint {
    pub address: String,
    poster: Poster,
}

impl Endpoint {
    pub fn new(config: &Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        let server = Server::new(&config.url, &SCHEMES, tls)?.signed_in(&config.username, &config.password)?;
        let url = Url::parse(config.url.trim()).ok().filter(|url| url.has_host() && url.path() != "/");
        let url = url.ok_or(("url", "write it with its path, as http://host:9090/api/v1/write".to_owned()))?;
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_ENCODING, HeaderValue::from_static("snappy"));
        headers.insert("x-prometheus-remote-write-version", HeaderValue::from_static("0.1.0"));
        if let Some(tenant) = &config.tenant {
            headers.insert("x-scope-orgid", secret_header("tenant", tenant)?);
        }
        Ok(Self { address: server.address(), poster: Poster::new(url, &server, config.token.as_ref(), headers)? })
    }

    /// An error may pass, so the samples are kept.
    pub async fn send(&self, request: &WriteRequest) -> Result<Answer, String> {
        let body = snap::raw::Encoder::new().compress_vec(&request.encode_to_vec()).map_err(|e| e.to_string())?;
        let mut response = self.poster.post(body).send().await.map_err(cause)?;
        let (status, text) = (response.status(), response.chunk().await.ok().flatten().unwrap_or_default());
        if status.is_success() {
            return Ok(Answer::Taken);
        }
        let reason = format!("{status}: {}", quoted(&String::from_utf8_lossy(&text)));
        match status {
            StatusCode::BAD_REQUEST | StatusCode::CONFLICT | StatusCode::PAYLOAD_TOO_LARGE => {
                Ok(Answer::Refused(reason))
            }
            _ => Err(reason),
        }
    }
}
