//! The NATS publisher, against a real `nats-server`.

use futures_util::StreamExt;
use serde_json::Value;

use crate::{
    publishers::{Receiver, conformance},
    support::{Agent, Certificates, NatsServer, at_24_2, eventually, press, until},
};

fn section(server: &NatsServer, more: &str) -> String {
    format!("[publishers.out]\ntype = 'nats'\nurl = 'nats://127.0.0.1:{}'\n{more}\n", server.port)
}

/// With `CORE`, a stream that the agent does not know of keeps what arrives.
pub struct Stream<const CORE: bool> {
    server: NatsServer,
    picky: bool,
}

impl<const CORE: bool> Receiver for Stream<CORE> {
    fn new(picky: bool) -> Self {
        Self { server: NatsServer::new(if picky && CORE { "max_payload: 700" } else { "" }), picky }
    }

    fn section(&self) -> String {
        section(&self.server, if CORE { "" } else { "stream = 'PLANT'" })
    }

    async fn up(&mut self) {
        self.server.up().await;
        if CORE || self.picky {
            let (name, subjects) = ("PLANT".into(), vec!["fieldtap.>".into()]);
            let config = async_nats::jetstream::stream::Config {
                name,
                subjects,
                max_message_size: if self.picky { 700 } else { -1 },
                ..Default::default()
            };
            async_nats::jetstream::new(self.server.client().await).get_or_create_stream(config).await.unwrap();
        }
    }

    async fn hang(&mut self) {
        self.server.hang();
    }

    fn down(&mut self) {
        self.server.down();
    }

    async fn readings(&self) -> Vec<Value> {
        let stored = self.server.stored("PLANT").await.into_iter();
        stored.filter(|(subject, _)| subject == "fieldtap.edge.press.oil.data").map(|message| message.1).collect()
    }
}

conformance!(jetstream, Stream<false>);

#[tokio::test]
#[ignore = "needs nats-server; tests/run installs it"]
async fn over_core_nats_a_message_that_is_too_large_blocks_no_other() {
    crate::publishers::a_message_that_is_refused_blocks_no_other::<Stream<true>>().await;
}

#[tokio::test]
#[ignore = "needs nats-server; tests/run installs it"]
async fn over_core_nats_the_cursor_stands_while_the_server_hangs() {
    let (server, (_rack, _master, press)) = (NatsServer::start("").await, press(at_24_2()).await);
    let client = server.client().await;
    let mut subscription = client.subscribe("fieldtap.edge.press.o%2E%2A%3E%20l.data").await.unwrap();
    let agent = Agent::start(&(press.replace("'oil'", "'o.*> l'") + &section(&server, ""))).await;
    let message = tokio::time::timeout(std::time::Duration::from_secs(60), subscription.next()).await.unwrap().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&message.payload).unwrap()["values"]["temperature"], 24.2);

    server.hang();
    until("a backlog", async || agent.metric("fieldtap_publisher_backlog_records").await.unwrap() > 30.0).await;
}

#[tokio::test]
#[ignore = "needs nats-server; tests/run installs it"]
async fn over_tls_with_a_password_a_denied_subject_blocks_no_other() {
    let (files, (_rack, _master, press)) = (Certificates::new(), press(at_24_2()).await);
    let [ca, cert, key] = ["ca.pem", "server.pem", "server.key"].map(|name| files.path(name));
    let server = NatsServer::start(&format!(
        "tls {{ ca_file: '{ca}', cert_file: '{cert}', key_file: '{key}', verify: true, timeout: 30 }}
         authorization {{ users = [{{ user: me, password: pw, permissions {{ publish {{ deny: 'fieldtap.*.*.oil.meta' }} }} }}] }}"
    ))
    .await;
    let section =
        section(&server, &format!("stream = 'PLANT'\n{}", files.client_keys())).replace("nats://", "tls://me:pw@");
    let agent = Agent::start(&(press + &section)).await;

    assert!(agent.events("kind=data_refused", 1).await[0]["data"]["reason"].as_str().unwrap().contains("denies"));
    eventually("deliveries", async || {
        agent.metric("fieldtap_publisher_sent_records_total").await.filter(|n| *n > 50.0)
    })
    .await;
}
