//! `fieldtap health`, for a container that has no other program to ask with.

use std::{sync::Arc, time::Duration};

use anyhow::{Context, Result};
use fieldtap_api::tls;

use super::{ConfigFile, run::reachable, say};

const TIMEOUT: Duration = Duration::from_secs(8);

pub async fn run(file: &ConfigFile) -> Result<()> {
    let http = file.load()?.http;
    let scheme = if http.cert_file.is_some() { "https" } else { "http" };
    let url = reachable(&format!("{scheme}://{}/healthz", http.listen), "127.0.0.1");
    // The certificate names the machine and not loopback. Nothing secret is sent.
    let _ = Arc::unwrap_or_clone(tls::provider()).install_default();
    let client =
        reqwest::Client::builder().tls_danger_accept_invalid_certs(true).no_proxy().timeout(TIMEOUT).build()?;
    let answer = client.get(&url).send().await.and_then(reqwest::Response::error_for_status);
    answer.with_context(|| format!("the agent at {url} is not healthy"))?;
    say("ok")
}
