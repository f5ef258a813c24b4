//! The conformance suite for publishers: outage, crash and refusal.

use std::collections::HashSet;

use serde_json::Value;

use crate::support::{Agent, counting, press, until};

/// A real server that a publisher named `out` sends to.
pub trait Receiver {
    /// Not yet running. With `picky` it refuses messages above 700 bytes, such as the `meta` of a vibration sensor.
    fn new(picky: bool) -> Self;
    fn section(&self) -> String;
    async fn up(&mut self);
    /// Stops answering, with its connections open.
    async fn hang(&mut self);
    fn down(&mut self);
    /// The data messages of `press/oil`, in the order of their arrival.
    async fn readings(&self) -> Vec<Value>;
}

macro_rules! conformance {
    ($name:ident, $receiver:ty) => {
        mod $name {
            use super::*;

            $crate::publishers::conformance!(@tests $receiver,
                every_committed_reading_arrives_in_order_after_an_outage_and_a_crash,
                what_a_hanging_server_has_not_acknowledged_is_sent_again,
                a_message_that_is_refused_blocks_no_other
            );
        }
    };
    (@tests $receiver:ty, $($test:ident),*) => {$(
        #[tokio::test]
        #[ignore = "needs a server; tests/run installs it"]
        async fn $test() {
            $crate::publishers::$test::<$receiver>().await;
        }
    )*};
}
pub(crate) use conformance;

const SIGNAL: &str = "press/oil/temperature";
/// The simulated master shares its thread with the test, which blocks it while it runs a broker's tools.
pub const PATIENT: &str = "timeout = '30s'\n";

pub async fn more_committed(agent: &Agent) -> Vec<(String, Value)> {
    let before = agent.history(SIGNAL).await.len();
    until("more readings", async || agent.history(SIGNAL).await.len() >= before + 15).await;
    agent.history(SIGNAL).await
}

/// Repeats are allowed, and must have the id and content of the first.
pub async fn assert_arrival(receiver: &impl Receiver, committed: &[(String, Value)]) {
    let point =
        |message: &Value| (message["time"].as_str().unwrap().to_owned(), message["values"]["temperature"].clone());
    until("the last reading", async || receiver.readings().await.iter().any(|m| Some(&point(m)) == committed.last()))
        .await;
    let mut readings = receiver.readings().await;
    let distinct: HashSet<String> = readings.iter().map(Value::to_string).collect();
    let mut ids = HashSet::new();
    readings.retain(|message| ids.insert(message["id"].to_string()));
    assert_eq!(ids.len(), distinct.len(), "an id was used twice");
    let arrived: Vec<_> = readings.iter().map(point).filter(|point| committed.contains(point)).collect();
    assert_eq!(arrived, committed);
}

pub async fn every_committed_reading_arrives_in_order_after_an_outage_and_a_crash<R: Receiver>() {
    let (mut receiver, (_rack, _master, press)) = (R::new(false), press(counting()).await);
    let mut agent = Agent::start(&(press + PATIENT + &receiver.section())).await;
    more_committed(&agent).await;
    assert!(agent.metric("fieldtap_publisher_backlog_records").await.unwrap() >= 15.0);
    receiver.up().await;
    assert_arrival(&receiver, &more_committed(&agent).await).await;

    receiver.hang().await;
    receiver.down();
    let before_the_crash = more_committed(&agent).await;
    agent.process.end("KILL").await;
    receiver.up().await;
    agent.restart().await;

    let committed = more_committed(&agent).await;
    assert!(committed.starts_with(&before_the_crash));
    assert_arrival(&receiver, &committed).await;
}

pub async fn what_a_hanging_server_has_not_acknowledged_is_sent_again<R: Receiver>() {
    let (mut receiver, (_rack, _master, press)) = (R::new(false), press(counting()).await);
    receiver.up().await;
    let mut agent = Agent::start(&(press + PATIENT + &receiver.section())).await;
    assert_arrival(&receiver, &more_committed(&agent).await).await;
    receiver.hang().await;
    more_committed(&agent).await;
    receiver.down();
    assert!(agent.process.end("TERM").await.success());
    receiver.up().await;
    agent.restart().await;
    assert_arrival(&receiver, &more_committed(&agent).await).await;
}

pub async fn a_message_that_is_refused_blocks_no_other<R: Receiver>() {
    let (mut receiver, (rack, _master, press)) = (R::new(true), press(counting()).await);
    rack.plug(3, fieldtap_simulator::sensors::vibration(1));
    receiver.up().await;
    // Narrowing down each refusal takes many requests.
    let agent = Agent::start(&(press.replace("20ms", "100ms") + PATIENT + &receiver.section())).await;
    assert_eq!(agent.events("kind=data_refused", 1).await[0]["data"]["publisher"], "out");
    assert_arrival(&receiver, &more_committed(&agent).await).await;
    assert!(agent.metric("fieldtap_publisher_refused_records_total").await.unwrap() >= 1.0);
}
