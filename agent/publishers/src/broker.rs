//! What MQTT and NATS publishers have in common: how a server is named and signed in to.

use std::sync::Arc;

use fieldtap_api::{Secret, tls::ClientTls};
use percent_encoding::percent_decode_str;
use rumqttc::tokio_rustls::rustls::ClientConfig;
use url::Url;

use crate::ConfigError;

pub const ONLINE: &str = r#"{"status":"online"}"#;
pub const OFFLINE: &str = r#"{"status":"offline"}"#;

pub fn default_prefix() -> String {
    "fieldtap".to_owned()
}

/// The schemes of a protocol, the usual one first, with their ports.
pub struct Schemes {
    pub plain: (&'static [&'static str], u16),
    pub tls: (&'static [&'static str], u16),
}

#[derive(Clone)]
pub struct Server {
    pub host: String,
    pub port: u16,
    pub tls: Option<Arc<ClientConfig>>,
    pub username: Option<String>,
    pub password: Option<Secret>,
}

impl Server {
    /// No error quotes the URL, which may hold a password.
    pub fn new(text: &str, schemes: &Schemes, tls: &ClientTls) -> Result<Self, ConfigError> {
        let (plain, secure) = (schemes.plain.0[0], schemes.tls.0[0]);
        let wrong = || ("url", format!("write it as {plain}://host:port, or {secure}://host:port for TLS"));
        let text = if text.contains("://") { text.trim().to_owned() } else { format!("{plain}://{}", text.trim()) };
        let url = Url::parse(&text).map_err(|_| wrong())?;
        let (tls, default_port) = match url.scheme() {
            scheme if schemes.tls.0.contains(&scheme) => {
                (Some(Arc::new(tls.load().map_err(|e| ("", e))?)), schemes.tls.1)
            }
            scheme if !schemes.plain.0.contains(&scheme) => return Err(wrong()),
            _ if *tls != ClientTls::default() => {
                return Err(("url", format!("certificates need TLS: write {secure}://")));
            }
            _ => (None, schemes.plain.1),
        };
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        Ok(Self {
            host: url.host_str().filter(|host| !host.is_empty()).ok_or_else(wrong)?.to_owned(),
            port: url.port().unwrap_or(default_port),
            tls,
            username: Some(decoded(url.username())).filter(|name| !name.is_empty()),
            password: url.password().map(|password| Secret::new(decoded(password))),
        })
    }

    /// Credentials from keys of their own win over those in the URL.
    pub fn signed_in(self, username: &Option<String>, password: &Option<Secret>) -> Result<Self, ConfigError> {
        let (username, password) = (username.clone().or(self.username), password.clone().or(self.password));
        if password.is_some() && username.is_none() {
            return Err(("password", "it needs a username".to_owned()));
        }
        Ok(Self { username, password, ..self })
    }

    pub fn credentials(&self) -> Option<(String, String)> {
        Some((self.username.clone()?, self.password.as_ref().map(Secret::expose).unwrap_or_default().to_owned()))
    }

    pub fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}
