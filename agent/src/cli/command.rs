//! `fieldtap command`.

use std::{path::PathBuf, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use base64::{Engine, prelude::BASE64_STANDARD};
use fieldtap_api::tls::ClientTls;
use reqwest::Url;
use serde_json::{Value, json};

use super::say;
use crate::logging::printable;

/// Longer than the agent waits by default, so that its verdict arrives.
const TIMEOUT: Duration = Duration::from_secs(120);
/// Arguments that are text even where they look like numbers.
const TEXT_ARGUMENTS: [&str; 4] = ["hex", "name", "password", "text"];

#[derive(clap::Args)]
pub struct Send {
    /// The device, such as press/oil or press/master
    #[arg(value_name = "CONNECTOR/DEVICE")]
    device: String,
    /// The command, such as read_parameter or list_clients; without it, the commands are listed
    command: Option<String>,
    /// Its arguments, such as index=21. A value is JSON or plain text; KEY:=@FILE sends a file in base64
    #[arg(value_name = "KEY=VALUE")]
    arguments: Vec<String>,
    /// The agent
    #[arg(long, env = "FIELDTAP_URL", default_value = "http://127.0.0.1:8080")]
    url: Url,
    /// The token of a client; other users can read a command line, so prefer the variable
    #[arg(long, env = "FIELDTAP_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// The certificates to trust for an agent with HTTPS
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

fn argument(text: &str) -> Result<(&str, Value)> {
    let (key, value) = text.split_once('=').context("write each argument as KEY=VALUE")?;
    if let (Some(key), Some(path)) = (key.strip_suffix(':'), value.strip_prefix('@')) {
        return Ok((
            key,
            BASE64_STANDARD.encode(std::fs::read(path).with_context(|| format!("cannot read {path}"))?).into(),
        ));
    }
    let parsed = value.parse().ok().filter(|_| !TEXT_ARGUMENTS.contains(&key));
    Ok((key, parsed.unwrap_or_else(|| value.into())))
}

impl Send {
    pub async fn run(self) -> Result<()> {
        let (connector, device) = self.device.split_once('/').context("write the device as CONNECTOR/DEVICE")?;
        let mut url = self.url.clone();
        let mut path = url.path_segments_mut().map_err(|()| anyhow!("write the URL as http://host:port"))?;
        path.pop_if_empty().extend(["api", "v1", "devices", connector, device, "commands"]);
        drop(path);
        let tls = ClientTls { ca_file: self.ca_file, ..ClientTls::default() }.load().map_err(anyhow::Error::msg)?;
        let client = reqwest::Client::builder().tls_backend_preconfigured(tls).no_proxy().timeout(TIMEOUT).build()?;
        let mut request = client.get(url.clone());
        if let Some(name) = &self.command {
            let mut body = json!({});
            for text in &self.arguments {
                let (key, value) = argument(text)?;
                body[key] = value;
            }
            body["command"] = json!(name);
            request = client.post(url).json(&body);
        }
        if let Some(token) = &self.token {
            request = request.bearer_auth(token.trim());
        }
        let response = request.send().await.map_err(|error| {
            let verdict = if error.is_connect() { "is the agent running?" } else { "the outcome is unknown" };
            anyhow!("no answer from {}; {verdict}", self.url.origin().ascii_serialization())
        })?;
        let status = response.status();
        let answer: Value = response.json().await.with_context(|| format!("the answer ({status}) is no JSON"))?;
        if !status.is_success() {
            bail!("{} ({status})", printable(answer["error"]["message"].as_str().unwrap_or("refused")));
        }
        match answer["commands"].as_array().filter(|_| self.command.is_none()) {
            Some(commands) => commands.iter().try_for_each(|command| {
                let [name, access, summary] =
                    ["name", "access", "summary"].map(|key| command[key].as_str().unwrap_or_default());
                say(printable(&format!("{name:24} {access:13} {summary}")))
            }),
            None => say(format!("{answer:#}")),
        }
    }
}
