//! Posts a message as JSON.

use fieldtap_api::{
    Secret,
    tls::{ClientTls, trusting_nobody},
};
use fieldtap_monitoring::Message;
use fieldtap_publishers::{cause, posting_client};
use reqwest::{
    Client,
    header::{AUTHORIZATION, HeaderMap, HeaderValue},
};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use url::Url;

use super::wording;

/// Posts each message as JSON.
#[derive(Deserialize, JsonSchema)]
pub struct WebhookConfig {
    /// `http://` or `https://`, with its path. A user and password in it are sent as basic authentication.
    url: Secret,
    /// Sent as `Authorization: Bearer TOKEN`.
    token: Option<Secret>,
}

#[derive(Clone)]
pub struct Webhook {
    client: Client,
    url: Url,
}

impl Webhook {
    /// No error quotes the URL, whose path is often the only secret.
    pub fn new(config: WebhookConfig, tls: &ClientTls) -> Result<Self, (&'static str, String)> {
        let url = Url::parse(config.url.expose().trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url = url.ok_or(("url", "write it as https://host/path or http://host/path".to_owned()))?;
        let tls = match url.scheme() {
            "https" => tls.load().map_err(|reason| ("", reason))?,
            _ if *tls != ClientTls::default() => return Err(("url", "certificates need https://".to_owned())),
            _ => trusting_nobody(),
        };
        let mut headers = HeaderMap::new();
        if let Some(token) = &config.token {
            let value = HeaderValue::try_from(format!("Bearer {}", token.expose().trim()));
            headers.insert(AUTHORIZATION, value.map_err(|_| ("token", "it must be one line of text".to_owned()))?);
        }
        let client = posting_client(tls).pool_max_idle_per_host(0).default_headers(headers);
        Ok(Self { client: client.build().map_err(|error| ("", error.to_string()))?, url })
    }

    pub async fn send(&self, agent: &str, message: &Message) -> Result<(), String> {
        let body = json!({
            "agent": agent,
            "notification": message.notification,
            "summary": wording::subject(agent, message),
            "dropped": message.dropped,
            "alarms": message.notices,
        });
        let answer = self.client.post(self.url.clone()).json(&body).send().await;
        let answer = answer.map_err(|error| format!("cannot post: {}", cause(error)))?;
        if answer.status().is_success() { Ok(()) } else { Err(format!("the server answered {}", answer.status())) }
    }
}
