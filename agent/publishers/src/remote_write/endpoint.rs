//! The HTTP side of remote write.

use std::{error::Error, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use fieldtap_api::tls::{ClientTls, trusting_nobody};
use prost::Message;
use reqwest::{
    Client, StatusCode,
    header::{AUTHORIZATION, CONTENT_ENCODING, CONTENT_TYPE, HeaderMap, HeaderValue},
    redirect::Policy,
};
use url::Url;

use super::{Config, wire::WriteRequest};
use crate::{
    ConfigError,
    broker::{Schemes, Server},
};

const SCHEMES: Schemes = Schemes { plain: (&["http"], 80), tls: (&["https"], 443) };
const TIMEOUT: Duration = Duration::from_secs(30);
/// The most characters of an answer that are quoted.
const QUOTED: usize = 300;

pub enum Answer {
    Taken,
    /// The same request would be refused again.
    Refused(String),
}

pub struct Endpoint {
    pub address: String,
    url: Url,
    client: Client,
}

impl Endpoint {
    pub fn new(config: &Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        let server = Server::new(&config.url, &SCHEMES, tls)?.signed_in(&config.username, &config.password)?;
        let url = Url::parse(config.url.trim()).ok().filter(|url| url.has_host() && url.path() != "/");
        let mut url = url.ok_or(("url", "write it with its path, as http://host:9090/api/v1/write".to_owned()))?;
        // These fail only for a URL without a host.
        let _ = (url.set_username(""), url.set_password(None));
        let client = Client::builder()
            .no_proxy()
            // A redirected POST may become a GET, whose success would mean nothing.
            .redirect(Policy::none())
            .timeout(TIMEOUT)
            .user_agent(concat!("fieldtap/", env!("CARGO_PKG_VERSION")))
            .default_headers(headers(config, &server)?)
            .tls_backend_preconfigured(server.tls.as_deref().cloned().unwrap_or_else(trusting_nobody))
            .build();
        Ok(Self { address: server.address(), url, client: client.map_err(|error| ("", causes(error)))? })
    }

    /// An error may pass, so the samples are kept.
    pub async fn send(&self, request: &WriteRequest) -> Result<Answer, String> {
        let body = snap::raw::Encoder::new().compress_vec(&request.encode_to_vec()).map_err(|e| e.to_string())?;
        let mut response = self.client.post(self.url.clone()).body(body).send().await.map_err(causes)?;
        let (status, text) = (response.status(), response.chunk().await.ok().flatten().unwrap_or_default());
        if status.is_success() {
            return Ok(Answer::Taken);
        }
        let text: String = String::from_utf8_lossy(&text).trim().chars().take(QUOTED).collect();
        let reason = format!("{status}: {}", text.replace(char::is_control, " "));
        match status {
            StatusCode::BAD_REQUEST | StatusCode::CONFLICT | StatusCode::PAYLOAD_TOO_LARGE => {
                Ok(Answer::Refused(reason))
            }
            _ => Err(reason),
        }
    }
}

fn headers(config: &Config, server: &Server) -> Result<HeaderMap, ConfigError> {
    let value = |key: &'static str, text: &str| {
        let mut value = HeaderValue::from_str(text).map_err(|_| (key, "it has a control character".to_owned()))?;
        value.set_sensitive(true);
        Ok::<_, ConfigError>(value)
    };
    let mut headers = HeaderMap::new();
    headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
    headers.insert(CONTENT_ENCODING, HeaderValue::from_static("snappy"));
    headers.insert("x-prometheus-remote-write-version", HeaderValue::from_static("0.1.0"));
    if let Some(tenant) = &config.tenant {
        headers.insert("x-scope-orgid", value("tenant", tenant)?);
    }
    let authorization = match (server.credentials(), &config.token) {
        (Some(_), Some(_)) => return Err(("token", "give a token or a username, not both".to_owned())),
        (Some((user, password)), None) => format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}"))),
        (None, Some(token)) => format!("Bearer {}", token.expose()),
        (None, None) => return Ok(headers),
    };
    headers.insert(AUTHORIZATION, value("token", &authorization)?);
    Ok(headers)
}

/// The innermost cause says the most. The URL is left out, since its query may hold a key.
fn causes(error: reqwest::Error) -> String {
    let error = error.without_url();
    let chain = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    chain.last().map(ToString::to_string).unwrap_or_default()
}
