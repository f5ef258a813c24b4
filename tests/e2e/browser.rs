//! The web UI in real Chromium. The steps are in `dashboards/web/browser`.

use fieldtap_simulator::{Device, Sensor, sensors};
use reqwest::Method;

use crate::support::{Agent, Process, at_24_2, browse, fieldtap, free_port, press};

const MARKUP: &str = "<img src=x onerror=alert(1)>";

#[tokio::test]
#[ignore = "needs chromium"]
async fn a_technician_finds_the_alarm_sees_its_trend_acknowledges_it_and_changes_a_parameter() {
    let dir = tempfile::tempdir().unwrap();
    let mut demo = Process::start(fieldtap().args(["demo", "--listen", "127.0.0.1:0"]), &dir.path().join("out"));
    browse("technician", &[&demo.word_after("signed in: ").await]).await;
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn an_agent_without_any_config_is_set_up_in_the_browser_and_keeps_that() {
    let (dir, mut plain) = (tempfile::tempdir().unwrap(), at_24_2());
    let identity = fieldtap_simulator::Identity { product: MARKUP.to_owned(), ..plain.identity() };
    let sensor = Sensor::new(identity, move |now, _| plain.input(now)).with_parameter(64, &[0]);
    let (_rack, master, _) = press(sensor).await;
    sensors::write_iodds(&dir.path().join("downloads")).unwrap();
    let start = |log: &str| {
        let mut command = fieldtap();
        command.arg("run").current_dir(&dir).env("FIELDTAP_HTTP__LISTEN", "127.0.0.1:0");
        Process::start(&mut command, &dir.path().join(log))
    };
    let mut first = start("first");
    let (link, iodd) = (first.word_after("only once: ").await, dir.path().join("downloads/thermometer.xml"));
    let (address, nobody) = (master.address().to_string(), format!("127.0.0.1:{}", free_port()));
    browse("setup", &[&link, &address, &nobody, iodd.to_str().unwrap(), MARKUP]).await;
    first.end("KILL").await;

    let mut second = start("second");
    let url = second.word_after("listens on ").await;
    assert!(!second.output().contains("#token="));
    let link = format!("{url}/#{}", link.split_once('#').unwrap().1);
    browse("outage", &[&link, &second.id().to_string()]).await;
}

#[tokio::test]
#[ignore = "needs chromium"]
async fn the_controls_follow_the_role() {
    let (_rack, _master, press) = press(at_24_2()).await;
    let config = format!(
        "http.anonymous = 'denied'\nclients.guest = {{ token = 'guest-token', role = 'monitoring' }}\n\
         alarms.warm = {{ signal = 'press/oil/temperature', above = 20 }}\n{press}"
    );
    browse("roles", &[&Agent::start(&config).await.url]).await;
}

#[tokio::test]
async fn the_pages_come_compressed_under_a_strict_policy_and_their_script_is_small() {
    let agent = Agent::start("http.anonymous = 'denied'").await;
    let script = agent.request(Method::GET, "/app.js").header("accept-encoding", "gzip").send().await.unwrap();
    let (policy, tag) = (script.headers()["content-security-policy"].clone(), script.headers()["etag"].clone());
    assert!(policy.to_str().is_ok_and(|policy| policy.starts_with("default-src 'none'") && !policy.contains("unsafe")));
    assert_eq!(script.headers()["content-encoding"], "gzip");
    assert!(script.bytes().await.unwrap().len() < 200_000);
    assert_eq!(Agent::send(agent.request(Method::GET, "/app.js").header("if-none-match", tag)).await.0, 304);
    assert_eq!(agent.get("/api/v1/live").await.0, 401);
}
