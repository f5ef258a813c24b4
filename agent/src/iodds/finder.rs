//! Fetches missing IODDs from the IO-Link Community's IODDfinder, where the config asks for it.

use std::{collections::HashMap, sync::Arc, time::Duration};

use anyhow::{Context, Result, ensure};
use fieldtap_api::tls::ClientTls;
use fieldtap_model::{DeviceId, VendorId};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::time::{Instant, sleep};

use crate::agent::Agent;

const TIMEOUT: Duration = Duration::from_secs(60);
const RETRY_AFTER_ERROR: Duration = Duration::from_secs(60);
const RETRY_AFTER_ANSWER: Duration = Duration::from_secs(86_400);
const MAX_LISTING: u64 = 4 << 20;
const MAX_PAGES: u32 = 10;

/// The IO-Link Community's collection of IODDs.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub struct FinderConfig {
    /// Fetches the IODD of each device that has none. The service learns the device's vendor and device id.
    enabled: bool,
    /// The service's API.
    url: String,
}

impl Default for FinderConfig {
    fn default() -> Self {
        Self { enabled: false, url: "https://ioddfinder.io-link.com/api".to_owned() }
    }
}

impl FinderConfig {
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        let is_web = reqwest::Url::parse(&self.url).is_ok_and(|url| matches!(url.scheme(), "http" | "https"));
        is_web.then_some(()).ok_or(("url", "it must start with https:// or http://".to_owned()))
    }
}

#[derive(Deserialize)]
struct Listing {
    content: Vec<Listed>,
    last: Option<bool>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Listed {
    vendor_id: u64,
    device_id: u64,
    iodd_id: u64,
    io_link_rev: Option<String>,
    iodd_status: Option<String>,
    #[serde(default)]
    upload_date: serde_json::Value,
}

pub async fn fetch_missing(agent: Arc<Agent>) {
    let mut not_before: HashMap<(VendorId, DeviceId), Instant> = HashMap::new();
    loop {
        sleep(Duration::from_secs(1)).await;
        let config = agent.config().iodd_finder.clone();
        not_before.retain(|_, time| config.enabled && *time > Instant::now());
        if !config.enabled {
            continue;
        }
        let Some((vendor, device)) = super::missing(&agent).into_iter().find(|ids| !not_before.contains_key(ids))
        else {
            continue;
        };
        let result = fetch(&agent, config.url.trim_end_matches('/'), vendor, device).await;
        match &result {
            Ok(0) => tracing::warn!("IODDfinder has no IODD for vendor {vendor} and device {device}"),
            Ok(_) => tracing::info!("fetched the IODD for vendor {vendor} and device {device}"),
            Err(error) => tracing::warn!("cannot fetch the IODD for vendor {vendor} and device {device}: {error:#}"),
        }
        not_before.insert(
            (vendor, device),
            Instant::now() + if result.is_ok() { RETRY_AFTER_ANSWER } else { RETRY_AFTER_ERROR },
        );
    }
}

async fn download(client: &reqwest::Client, url: String, limit: u64) -> Result<Vec<u8>> {
    let sent = client.get(url).send().await.and_then(reqwest::Response::error_for_status);
    let (mut response, mut bytes) = (sent.map_err(reqwest::Error::without_url)?, Vec::new());
    while let Some(chunk) = response.chunk().await? {
        ensure!((bytes.len() + chunk.len()) as u64 <= limit, "the answer is larger than {} MiB", limit >> 20);
        bytes.extend_from_slice(&chunk);
    }
    Ok(bytes)
}

/// Fetches the newest IODD of each IO-Link revision, and gives their number.
async fn fetch(agent: &Agent, base: &str, vendor: VendorId, device: DeviceId) -> Result<usize> {
    let tls = ClientTls::default().load().map_err(anyhow::Error::msg)?;
    let client = reqwest::Client::builder().tls_backend_preconfigured(tls).timeout(TIMEOUT).build()?;
    let mut listed = Vec::new();
    for page in 0..MAX_PAGES {
        let url = format!("{base}/drivers?vendorId={vendor}&deviceId={device}&page={page}&size=100");
        let listing: Listing =
            serde_json::from_slice(&download(&client, url, MAX_LISTING).await?).context("its list is unreadable")?;
        listed.extend(
            listing
                .content
                .into_iter()
                .filter(|one| (one.vendor_id, one.device_id) == (vendor.0.into(), device.0.into())),
        );
        if listing.last != Some(false) {
            break;
        }
    }
    // The date comes as a number or as text.
    listed.sort_by_key(|one| {
        (
            one.iodd_status.as_deref() == Some("APPROVED"),
            one.upload_date.as_u64(),
            one.upload_date.to_string(),
            one.iodd_id,
        )
    });
    let best: HashMap<_, _> = listed.into_iter().map(|one| (one.io_link_rev, one.iodd_id)).collect();
    for id in best.values().take(2) {
        let archive = download(
            &client,
            format!("{base}/vendors/{vendor}/iodds/{id}/files/zip/rated"),
            fieldtap_iodd::MAX_FILE_SIZE,
        )
        .await?;
        super::add(agent, archive, move |iodd| iodd.vendor_id == vendor).await?;
    }
    Ok(best.len())
}
