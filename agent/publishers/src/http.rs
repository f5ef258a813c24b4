//! What the publishers that post over HTTP share.

use std::{error::Error, time::Duration};

use base64::{Engine, prelude::BASE64_STANDARD};
use fieldtap_api::{Secret, tls::trusting_nobody};
use reqwest::{
    Client, ClientBuilder, RequestBuilder,
    header::{AUTHORIZATION, CONTENT_TYPE, HeaderMap, HeaderValue},
    redirect::Policy,
};
use rumqttc::tokio_rustls::rustls::ClientConfig;
use url::Url;

use crate::{
    ConfigError,
    broker::{Schemes, Server},
};

pub const SCHEMES: Schemes = Schemes { plain: (&["http"], 80), tls: (&["https"], 443) };
const TIMEOUT: Duration = Duration::from_secs(30);
/// The most characters of an answer that are quoted.
const QUOTED: usize = 300;

/// Posts protobuf to one URL.
pub struct Poster {
    url: Url,
    client: Client,
}

impl Poster {
    pub fn new(
        mut url: Url,
        server: &Server,
        token: Option<&Secret>,
        mut headers: HeaderMap,
    ) -> Result<Self, ConfigError> {
        // These fail only for a URL without a host.
        let _ = (url.set_username(""), url.set_password(None));
        let authorization = match (server.credentials(), token) {
            (Some(_), Some(_)) => return Err(("token", "give a token or a username, not both".to_owned())),
            (Some((user, password)), None) => {
                Some(format!("Basic {}", BASE64_STANDARD.encode(format!("{user}:{password}"))))
            }
            (None, token) => token.map(|token| format!("Bearer {}", token.expose().trim())),
        };
        if let Some(authorization) = authorization {
            headers.insert(AUTHORIZATION, secret_header("token", &authorization)?);
        }
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/x-protobuf"));
        let tls = server.tls.as_deref().cloned().unwrap_or_else(trusting_nobody);
        let client = posting_client(tls).timeout(TIMEOUT).default_headers(headers).build();
        Ok(Self { url, client: client.map_err(|error| ("", cause(error)))? })
    }

    pub fn post(&self, body: Vec<u8>) -> RequestBuilder {
        self.client.post(self.url.clone()).body(body)
    }
}

/// For a server that the config names.
pub fn posting_client(tls: ClientConfig) -> ClientBuilder {
    Client::builder()
        .no_proxy()
        // A redirected POST may become a GET, whose success would mean nothing.
        .redirect(Policy::none())
        .user_agent(concat!("fieldtap/", env!("CARGO_PKG_VERSION")))
        .tls_backend_preconfigured(tls)
}

/// The value of a header that comes from this key of the config.
pub fn secret_header(key: &'static str, text: &str) -> Result<HeaderValue, ConfigError> {
    let mut value = HeaderValue::from_str(text).map_err(|_| (key, "it has a control character".to_owned()))?;
    value.set_sensitive(true);
    Ok(value)
}

/// The start of a server's text, on one line.
pub fn quoted(text: &str) -> String {
    text.trim().chars().take(QUOTED).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// The innermost cause says the most. The URL is left out, since its query may hold a key.
pub fn cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    let chain = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    chain.last().map(ToString::to_string).unwrap_or_default()
}
