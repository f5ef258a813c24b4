//! The HTTP interface.

use std::process::Command;

use reqwest::Method;
use serde_json::json;

use crate::support::{Agent, Certificates, at_24_2, counting, press, stdout, until};

const OIL: &str = "/api/v1/history?connector=press&device=oil&signal=temperature";

#[tokio::test]
async fn the_history_pages_steps_and_exports() {
    let (_rack, master, press) = press(counting()).await;
    let agent = Agent::start(&press).await;
    until("readings", async || agent.history("press/oil/temperature").await.len() >= 10).await;
    drop(master);
    until("the end", async || agent.history("press/oil/temperature").await.last().unwrap().1.is_null()).await;
    let all = agent.history("press/oil/temperature").await;

    let (_, first) = agent.get(&format!("{OIL}&limit=4")).await;
    let (_, rest) = agent.get(&format!("{OIL}&cursor={}", first["next"].as_str().unwrap())).await;
    assert_eq!((&first["unit"], &first["points"], &rest["points"]), (&json!("°C"), &json!(all[..4]), &json!(all[4..])));
    assert_eq!(agent.get(&format!("{OIL}&from={}&to={}", all[2].0, all[3].0)).await.1["points"], json!(all[2..4]));

    let (_, stepped) = agent.get(&format!("{OIL}&step=100y")).await;
    assert_eq!(stepped["bands"], json!([[all[0].1, all[all.len() - 2].1, all.len() - 1]]));
    let csv = agent.text(&format!("{OIL}&format=csv")).await;
    assert!(
        csv.lines().nth(1).unwrap().starts_with(&format!("{},press,oil,temperature,-49.", all[0].0))
            && csv.contains("unreachable")
    );
}

#[tokio::test]
async fn a_wrong_request_gets_an_error_that_names_the_cause() {
    let agent = Agent::start("").await;
    for (path, status, cause) in [
        ("/api/v1/history?connector=a&device=b", 400, "signal is missing"),
        (&format!("{OIL}&from=today"), 400, "from: \"today\" is no RFC 3339"),
        (&format!("{OIL}&from=now&to=now-1h"), 400, "later than to"),
        (&format!("{OIL}&limit=0"), 400, "from 1 to 100000"),
        (&format!("{OIL}&step=0s"), 400, "step"),
        ("/api/v1/events?cursor=x", 400, "cursor"),
        (OIL, 404, "never been recorded"),
        ("/api/v1/nothing", 404, "no such route"),
        ("/readyz", 503, "no connector is configured"),
    ] {
        let (found, body) = agent.get(path).await;
        assert!(
            found == status && body["error"]["message"].as_str().unwrap().contains(cause),
            "{path}: {found} {body}"
        );
    }
    assert_eq!(agent.get("/healthz").await.0, 200);
    assert!(agent.process.output().contains("[connectors.NAME]"));
}

#[tokio::test]
async fn every_route_of_the_openapi_description_is_served() {
    let (_rack, _master, press) = press(at_24_2()).await;
    let agent = Agent::start(&press).await;
    until("readiness", async || agent.get("/readyz").await.0 == 200).await;
    for (path, operations) in agent.get("/openapi.json").await.1["paths"].as_object().unwrap() {
        for method in operations.as_object().unwrap().keys().filter(|key| *key != "parameters") {
            let path = path.replace("{connector}", "press").replace("{device}", "oil");
            let request = agent.request(method.to_uppercase().parse().unwrap(), &path).bearer_auth("admin-token");
            let mut response = request.send().await.unwrap();
            // The live stream has no end.
            let (status, start) = (response.status(), response.chunk().await.unwrap().unwrap_or_default());
            assert!(
                status != 405 && !String::from_utf8_lossy(&start).contains("no such route"),
                "{method} {path}: {status}"
            );
        }
    }
}

#[tokio::test]
async fn tokens_origins_and_host_names_are_checked_even_on_loopback() {
    let agent = Agent::start("clients.banned = { token = 'banned-token', role = 'denied' }").await;
    for (header, value, status) in [
        ("accept", "*/*", 200),
        ("authorization", "Bearer admin-token", 200),
        ("authorization", "Bearer guess", 401),
        ("authorization", "Bearer banned-token", 403),
        ("x-forwarded-for", "192.0.2.1", 401),
        ("origin", &agent.url, 200),
        ("origin", "http://localhost:1", 403),
        ("sec-fetch-site", "cross-site", 403),
        ("host", "rebound.example", 403),
    ] {
        assert_eq!(
            Agent::send(agent.request(Method::GET, "/api/v1/devices").header(header, value)).await.0,
            status,
            "{value}"
        );
    }
    let command = agent.request(Method::POST, "/api/v1/devices/a/b/commands").json(&json!({"command": "write_output"}));
    assert_eq!(Agent::send(command).await.0, 401);
    assert!(!agent.process.output().contains("-token"));
}

#[tokio::test]
async fn with_a_certificate_the_server_speaks_https() {
    let files = Certificates::new();
    let agent = Agent::start(&format!(
        "http.cert_file = '{}'\nhttp.key_file = '{}'",
        files.path("server.pem"),
        files.path("server.key")
    ))
    .await;
    let trust = fieldtap_api::tls::ClientTls { ca_file: Some(files.path("ca.pem").into()), ..Default::default() };
    let client =
        reqwest::Client::builder().no_proxy().tls_backend_preconfigured(trust.load().unwrap()).build().unwrap();
    assert!(agent.url.starts_with("https://"));
    assert_eq!(Agent::send(client.get(format!("{}/api/v1/devices", agent.url))).await, (200, json!({"devices": []})));
}

#[tokio::test]
#[ignore = "needs promtool; tests/run installs it"]
async fn the_metrics_pass_promtool_whatever_the_names() {
    let (_rack, _master, press) = press(at_24_2()).await;
    let press = press.replace("'oil'", r#""o\"}\n\\l""#);
    let publisher = format!("[publishers.out]\ntype = 'mqtt'\nurl = '127.0.0.1:{}'", crate::support::free_port());
    let agent = Agent::start(&format!("{press}ports.2.labels.line = 'a\"b'\n{publisher}")).await;
    let series = r#"fieldtap_value{connector="press",device="o\"}\n\\l",line="a\"b",signal="temperature",unit="°C"}"#;
    until("the value", async || agent.metric(series).await == Some(24.2)).await;
    std::fs::write(agent.path("metrics"), agent.text("/metrics").await).unwrap();
    stdout(
        Command::new("promtool").args(["check", "metrics"]).stdin(std::fs::File::open(agent.path("metrics")).unwrap()),
    );
    assert!(agent.metric("fieldtap_poll_duration_seconds_count").await.unwrap() > 0.0);
}
