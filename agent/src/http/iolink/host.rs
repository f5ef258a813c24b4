//! What the standard calls the gateway: this computer, and the agent's MQTT client.

use std::sync::atomic::Ordering::Relaxed;

use serde_json::{Value as Json, json};
use tokio::fs;

use super::{body::without_nulls, call::Call};

/// Of the interface with the default route, or else of the first that has a route.
async fn mac_address() -> Option<String> {
    let routes = fs::read_to_string("/proc/net/route").await.ok()?;
    let rows = routes.lines().skip(1).map(|line| line.split_whitespace().collect::<Vec<_>>());
    let row = rows.min_by_key(|row| row.get(1) != Some(&"00000000"))?;
    let address = fs::read_to_string(format!("/sys/class/net/{}/address", row.first()?)).await.ok()?;
    Some(address.trim().to_uppercase())
}

pub async fn identification() -> Json {
    json!({
        "macAddress": mac_address().await.unwrap_or_default(),
        "vendorName": "fieldtap",
        "productName": "fieldtap",
        "firmwareRevision": env!("CARGO_PKG_VERSION"),
    })
}

/// The broker of the first MQTT publisher, without any credentials, and whether it is connected.
fn broker(call: &Call) -> Option<(String, bool)> {
    let publisher = call.agent.publishers().into_values().find(|publisher| publisher.plan.kind == "mqtt")?;
    let url = publisher.plan.settings.get("url")?.as_str()?;
    let host = url.rsplit_once('@').or(url.split_once("://")).map_or(url, |(_, host)| host);
    Some((host.split(['/', '?']).next()?.trim().to_owned(), publisher.stats.connected.load(Relaxed)))
}

pub fn mqtt_configuration(call: &Call) -> Json {
    let address = broker(call).map(|(address, _)| address);
    let mode = if address.is_some() { "ACTIVE" } else { "INACTIVE" };
    without_nulls(json!({"clientMode": mode, "serverAddress": address}))
}

pub fn mqtt_status(call: &Call) -> Json {
    let (address, status) = match broker(call) {
        None => (String::new(), "CLIENT_INACTIVE"),
        Some((address, true)) => (address, "CONNECTION_ACCEPTED"),
        Some((address, false)) => (address, "SERVER_UNAVAILABLE"),
    };
    json!({"connectionStatus": status, "serverAddress": address, "upTime": 0})
}
