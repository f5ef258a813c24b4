//! Links that flap, crawl, or hang without closing, for each connector and publisher.

use std::{
    any::Any,
    io::{Read, Write},
    time::Duration,
};

use fieldtap_local_master::Pty;
use fieldtap_simulator::{
    Rack,
    ethernet_ip::{Adapter, Settings},
    iotcore::{self, Quirks},
    modbus, vision,
    wire::WireDevice,
};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::sleep,
};

use super::{
    at_length,
    proxy::{Link, Proxy},
    seeded, short_or_long,
};
use crate::{
    fleet::{otlp::Collector, postgres::Postgres, remote_write::Prometheus, sparkplug::Scada},
    local::port_keys,
    mqtt::Broker,
    nats::Stream,
    publishers::{PATIENT, Receiver, assert_arrival, more_committed},
    support::{Agent, at_24_2, counting, press, until},
};

/// The pauses only give the faults time to act. Nothing that is asserted depends on them.
async fn flap_and_crawl(proxies: &[&Proxy], rng: &mut fastrand::Rng) {
    for step in 0..short_or_long(16, 200) {
        let link = match step % 8 {
            0 => Link::Cut,
            1 | 4 => Link::Good,
            2 => Link::Crawling(rng.usize(1..10)),
            3 => Link::Crawling(rng.usize(10..200)),
            _ => Link::Flapping(rng.usize(..2000)),
        };
        proxies.iter().for_each(|proxy| proxy.set(link));
        sleep(Duration::from_millis(rng.u64(50..short_or_long(400, 2000)))).await;
    }
    proxies.iter().for_each(|proxy| proxy.set(Link::Good));
}

async fn serve<F: Future<Output = std::io::Result<()>> + Send + 'static>(
    mut talk: impl FnMut(TcpStream) -> F + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap().to_string();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(talk(stream));
        }
    });
    address
}

/// A serial line whose far half is a TCP link, as with a device server. Each piece goes with its length.
async fn serial_line(rack: &Rack) -> (Proxy, Pty) {
    let device = std::sync::Arc::new(parking_lot::Mutex::new(WireDevice::new(rack, 1)));
    let address = serve(move |mut stream| {
        let device = device.clone();
        async move {
            loop {
                let mut octets = vec![0; stream.read_u8().await?.into()];
                stream.read_exact(&mut octets).await?;
                let reply = device.lock().receive(&octets);
                stream.write_all(&[&[reply.len() as u8], &reply[..]].concat()).await?;
            }
        }
    });
    let ((proxy, address), mut open) = (Proxy::before(&address.await).await, None);
    let mut exchange = move |octets: &[u8]| -> std::io::Result<Vec<u8>> {
        let (mut stream, mut length) = (open.take().map_or_else(|| std::net::TcpStream::connect(&address), Ok)?, [0]);
        stream.set_read_timeout(Some(Duration::from_millis(300)))?;
        stream.write_all(&[&[octets.len() as u8], octets].concat())?;
        stream.read_exact(&mut length)?;
        let mut reply = vec![0; length[0].into()];
        stream.read_exact(&mut reply)?;
        open = Some(stream);
        Ok(reply)
    };
    (proxy, Pty::serve(move |octets| exchange(octets).unwrap_or_default()).unwrap())
}

struct Case {
    /// `connector/device`.
    device: String,
    /// One that never changes, and its value.
    signal: (&'static str, Value),
    section: String,
    proxy: Proxy,
    _server: Box<dyn Any>,
}

impl Case {
    async fn new(device: &str, signal: (&'static str, Value), keys: String, server: impl Any) -> Self {
        let (proxy, keys) = Proxy::before(&keys).await;
        let section = format!("[connectors.{}]\ntimeout = '5s'\n{keys}\n", device.split_once('/').unwrap().0);
        Self { device: device.to_owned(), signal, section, proxy, _server: Box::new(server) }
    }

    async fn shows(&self, agent: &Agent, value: &Value) -> Value {
        agent.shows(&self.device, &format!("/signals/{}/value", self.signal.0), value.clone()).await
    }
}

async fn connectors() -> Vec<Case> {
    let rack = || {
        let rack = Rack::new(4);
        rack.plug(1, at_24_2());
        rack
    };
    let (temperature, count) = (|| ("temperature", json!(24.2)), || ("total_count", json!(0)));
    let keys = |kind, address, more| format!("type = '{kind}'\naddress = '{address}'\n{more}");
    let (mut cases, often) = (Vec::new(), "interval = '50ms'");
    for (device, more) in [("polled/port1", often), ("pushed/port1", "mode = 'websocket'\ninterval = '500ms'")] {
        let master = iotcore::Server::local(rack(), Quirks::default()).await.unwrap();
        cases.push(Case::new(device, temperature(), keys("iotcore", master.address(), more), master).await);
    }
    let master = modbus::Server::local(rack(), modbus::Layout { length: 16, swap: false }).await.unwrap();
    cases.push(Case::new("modbus/port1", temperature(), keys("modbus", master.address(), often), master).await);
    let camera = vision::Server::local().await.unwrap();
    cases.push(Case::new("pcic/sensor", count(), keys("pcic", camera.address(), ""), camera).await);
    let adapter = Adapter::local(Settings::default()).await.unwrap();
    cases.push(Case::new("observer/sensor", count(), keys("ethernet-ip", adapter.address(), often), adapter).await);

    let lines = serve(async |mut stream| {
        loop {
            stream.write_all(b"{\"values\":{\"temperature\":24.2}}\n").await?;
            sleep(Duration::from_millis(50)).await;
        }
    });
    let program =
        format!("type = 'exec'\ncommand = ['bash', '-c', 'exec cat </dev/tcp/$(tr : / <<<$0)', '{}']", lines.await);
    cases.push(Case::new("exec/sensor", temperature(), program, ()).await);

    // Its replies must pass the proxy within a fraction of a second, which a loaded machine cannot promise.
    if short_or_long(true, false) {
        return cases;
    }
    let (proxy, pty) = serial_line(&rack()).await;
    let keys = "type = 'local'\ninterval = '50ms'\npriority = 0\nports.1.cycle_time = '20ms'";
    let section = format!("[connectors.local]\n{keys}\n{}", port_keys(1, pty.path()));
    cases.push(Case { device: "local/port1".into(), signal: temperature(), section, proxy, _server: Box::new(pty) });
    cases
}

#[tokio::test]
async fn connectors_give_no_wrong_or_stale_value_come_back_and_disturb_no_other() {
    let (mut rng, cases, (_rack, _master, witness)) = (seeded(), connectors().await, press(at_24_2()).await);
    let sections: String = cases.iter().map(|case| case.section.as_str()).collect();
    let agent = Agent::start(&format!("{witness}timeout = '30s'\n{sections}")).await;
    let proxies: Vec<_> = cases.iter().map(|case| &case.proxy).collect();
    let all_work = async || {
        for case in &cases {
            case.shows(&agent, &case.signal.1).await;
        }
    };
    all_work().await;

    proxies.iter().for_each(|proxy| proxy.set(Link::Hanging));
    for case in &cases {
        assert_ne!(case.shows(&agent, &Value::Null).await["status"], "online");
    }
    more_committed(&agent).await;
    proxies.iter().for_each(|proxy| proxy.set(Link::Good));
    all_work().await;

    flap_and_crawl(&proxies, &mut rng).await;
    all_work().await;
    more_committed(&agent).await;
    for Case { device, signal: (signal, value), .. } in &cases {
        let history = agent.history(&format!("{device}/{signal}")).await;
        assert!(
            history.len() > 2 && history.iter().all(|(_, seen)| seen == value || seen.is_null()),
            "{device}: {history:?}"
        );
    }
    assert_eq!(agent.events("connector=press&kind=disconnected", 0).await, [Value::Null; 0]);
    assert!(!agent.process.output().contains("panicked"));
}

async fn publisher<R: Receiver>(mut rng: fastrand::Rng) {
    let (mut receiver, (_rack, _master, press)) = (R::new(false), press(counting()).await);
    receiver.up().await;
    let (proxy, section) = Proxy::before(&receiver.section()).await;
    let agent = Agent::start(&(press.replace("20ms", "100ms") + PATIENT + &section)).await;
    let backlog = async || agent.metric("fieldtap_publisher_backlog_records").await.unwrap();
    let catches_up = async || {
        let committed = more_committed(&agent).await;
        at_length("the backlog", async || backlog().await < 15.0).await;
        assert_arrival(&receiver, &committed).await;
    };
    catches_up().await;
    flap_and_crawl(&[&proxy], &mut rng).await;
    catches_up().await;

    let errors = async || agent.metric("fieldtap_publisher_errors_total").await;
    let before = errors().await;
    proxy.set(Link::Hanging);
    until("a backlog", async || backlog().await > 20.0).await;
    proxy.set(Link::Good);
    at_length("the agent to give up the connection", async || errors().await > before).await;
    catches_up().await;
}

/// To the publisher, a link that ends each connection at the same byte looks like a broker that refuses a message.
async fn never_gets_past_one_message<R: Receiver>() {
    let (mut receiver, (_rack, _master, press)) = (R::new(false), press(counting()).await);
    receiver.up().await;
    let (proxy, section) = Proxy::before(&receiver.section()).await;
    proxy.set(Link::Flapping(420));
    let agent = Agent::start(&(press.replace("20ms", "100ms") + PATIENT + &section)).await;
    at_length("five closings", async || agent.metric("fieldtap_publisher_errors_total").await >= Some(5.0)).await;
    proxy.set(Link::Good);
    assert_arrival(&receiver, &more_committed(&agent).await).await;
    assert_eq!(agent.metric("fieldtap_publisher_refused_records_total").await, Some(0.0));
}

#[tokio::test]
#[ignore = "needs servers; tests/run installs them"]
async fn a_link_that_flaps_is_not_taken_for_a_broker_that_refuses() {
    tokio::join!(never_gets_past_one_message::<Broker<false>>(), never_gets_past_one_message::<Scada<false>>());
}

/// They run side by side, since each mostly waits for the agent's timeout.
#[test]
#[ignore = "needs servers; tests/run installs them"]
fn publishers_come_back_and_lose_nothing() {
    fn run<R: Receiver>(rng: fastrand::Rng) {
        tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap().block_on(publisher::<R>(rng));
    }
    let mut rng = seeded();
    let table = [
        ("mqtt", run::<Broker<false>> as fn(_)),
        ("nats", run::<Stream<false>>),
        ("sparkplug", run::<Scada<false>>),
        ("remote-write", run::<Prometheus>),
        ("otlp", run::<Collector>),
        ("postgres", run::<Postgres>),
    ];
    std::thread::scope(|scope| {
        for (name, run) in table {
            let rng = rng.fork();
            std::thread::Builder::new().name(name.into()).spawn_scoped(scope, move || run(rng)).unwrap();
        }
    });
}
