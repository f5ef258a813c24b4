//! The MQTT publisher, against a real `mosquitto`.

use std::process::Command;

use serde_json::{Value, json};

use crate::{
    publishers::{Receiver, conformance},
    support::{Agent, Certificates, Mosquitto, at_24_2, eventually, free_port, press, stdout, until},
};

fn section(name: &str, broker: &Mosquitto, more: &str) -> String {
    format!("[publishers.{name}]\ntype = 'mqtt'\nurl = 'mqtt://127.0.0.1:{}'\n{more}\n", broker.port)
}

async fn first_on(broker: &Mosquitto, topic: &str) -> Value {
    eventually(topic, async || broker.messages().into_iter().find(|(found, _)| found == topic)).await.1
}

pub struct Broker<const V5: bool>(Mosquitto);

impl<const V5: bool> Receiver for Broker<V5> {
    fn new(picky: bool) -> Self {
        Self(Mosquitto::new(if picky { "max_packet_size 700" } else { "" }))
    }

    fn section(&self) -> String {
        section("out", &self.0, if V5 { "version = 5" } else { "" })
    }

    async fn up(&mut self) {
        self.0.up().await;
    }

    async fn hang(&mut self) {
        self.0.hang();
        // The subscriber may still have to print what the broker has acknowledged.
        tokio::time::sleep(std::time::Duration::from_millis(200)).await;
    }

    fn down(&mut self) {
        self.0.down();
    }

    async fn readings(&self) -> Vec<Value> {
        self.0
            .messages()
            .into_iter()
            .filter(|(topic, _)| topic == "fieldtap/edge/press/oil/data")
            .map(|m| m.1)
            .collect()
    }
}

conformance!(version_3, Broker<false>);
conformance!(version_5, Broker<true>);

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn meta_and_status_are_retained_also_after_the_broker_forgot_them_and_the_will_tells_of_a_crash() {
    let (mut broker, (_rack, _master, press)) = (Mosquitto::start("").await, press(at_24_2()).await);
    let mut agent = Agent::start(&format!("{press}ports.2.labels.line = '3'\n{}", section("out", &broker, ""))).await;
    let data = first_on(&broker, "fieldtap/edge/press/oil/data").await;
    assert_eq!(data["values"], json!({"temperature": 24.2, "out2": false, "out1": true, "pin2": false}));

    broker.down();
    broker.up().await;
    let metas = || broker.messages().iter().filter(|(topic, _)| topic.ends_with("oil/status")).count();
    until("the states again", async || metas() >= 2).await;
    let meta = broker.retained("fieldtap/edge/press/oil/meta");
    assert_eq!((&meta["signals"]["temperature"]["unit"], &meta["serial"]), (&json!("°C"), &json!("9001-0001")));
    assert_eq!(meta["labels"], json!({"line": "3"}));
    assert_eq!(broker.retained("fieldtap/edge/press/oil/status")["status"], "online");

    for signal in ["KILL", "TERM"] {
        until("online", async || broker.retained("fieldtap/edge/status")["status"] == "online").await;
        agent.process.end(signal).await;
        until("offline", async || broker.retained("fieldtap/edge/status")["status"] == "offline").await;
        agent.restart().await;
    }
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn each_publisher_has_its_own_prefix_and_filter_and_no_name_alters_a_topic() {
    let (broker, (_rack, _master, press)) = (Mosquitto::start("").await, press(at_24_2()).await);
    let few = section("few", &broker, "prefix = 'a/b'\nqos = 0\ninclude = ['*/*/out1']\nmessages = ['data']");
    let press = press.replace("'oil'", r#""o/+#\n\"l""#);
    let _agent = Agent::start(&format!("{press}{few}{}", section("all", &broker, ""))).await;

    assert_eq!(first_on(&broker, "fieldtap/edge/press/o%2F%2B%23%0A%22l/data").await["device"], "o/+#\n\"l");
    assert_eq!(first_on(&broker, "a/b/edge/press/o%2F%2B%23%0A%22l/data").await["values"], json!({"out1": true}));
    assert!(
        broker.messages().iter().all(|(topic, _)| !topic.starts_with("a/b/edge/press") || topic.ends_with("l/data"))
    );
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn tls_with_a_client_certificate_and_a_password_from_a_file_gets_in_and_less_does_not() {
    let (files, port, (_rack, _master, press)) = (Certificates::new(), free_port(), press(at_24_2()).await);
    let [ca, cert, key, passwords, secret] =
        ["ca.pem", "server.pem", "server.key", "users", "secret"].map(|f| files.path(f));
    stdout(Command::new("mosquitto_passwd").args(["-c", "-b", &passwords, "me", "s3cret"]));
    std::fs::write(&secret, "s3cret\r\n").unwrap();
    let listener = format!(
        "listener {port} 127.0.0.1\ncafile {ca}\ncertfile {cert}\nkeyfile {key}\nrequire_certificate true\npassword_file {passwords}"
    );
    let broker = Mosquitto::start(&listener).await;
    let publisher = |name: &str, keys: &str| {
        format!(
            "[publishers.{name}]\ntype = 'mqtt'\nprefix = '{name}'\nurl = 'mqtts://localhost:{port}'\nusername = 'me'\n{keys}\n"
        )
    };
    let config = [
        publisher("good", &format!("{}password_file = '{secret}'", files.client_keys())),
        publisher("guessing", &format!("{}password = 'wr0ng'", files.client_keys())),
        publisher("distrusting", "password = 's3cret'"),
    ];
    let agent = Agent::start(&(press + &config.concat())).await;

    first_on(&broker, "good/edge/press/oil/data").await;
    let log = || agent.process.output();
    until("both refusals", async || log().contains("NotAuthorized") && log().contains("UnknownIssuer")).await;
    assert!(broker.messages().iter().all(|(topic, _)| topic.starts_with("good/") || topic == "ready"));
    assert!(!log().contains("s3cret") && !log().contains("wr0ng"));
}
