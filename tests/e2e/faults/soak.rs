//! Everything on, at about 1,000 values a second, in rounds of outages, reloads, queries and commands.

use std::{any::Any, time::Duration};

use fieldtap_local_master::Pty;
use fieldtap_simulator::{
    Rack,
    ethernet_ip::{Adapter, Settings},
    iotcore::{self, Quirks},
    modbus, profinet,
    rfid::{Head, Setup},
    sensors,
    vision::{self, Part, Picture},
    wire::WireDevice,
};
use reqwest::Method;
use serde_json::{Value, json};
use tokio::{
    net::TcpListener,
    time::{Instant, sleep, sleep_until},
};

use super::{
    at_length,
    proxy::{Link, Proxy},
    seeded, short_or_long, status,
};
use crate::{
    fleet::{postgres::Postgres, remote_write::Prometheus},
    local::port_keys,
    publishers::Receiver,
    support::{
        Agent, Certificates, Mosquitto, NatsServer, Process, file, free_port,
        namespaces::{INTERFACE, Network},
        peer,
    },
};

const MONITORING: &str = "
    [alarms.oil-hot]
    signal = 'press/oil/temperature'
    above = 60
    [alarms.offline]
    signal = '*/*'
    offline = true
    [calculated.heating]
    expression = 'bearing - oil'
    inputs = { bearing = 'press/port1/temperature', oil = 'press/oil/temperature' }
    [counters.heats]
    expression = 'oil > 60'
    inputs = { oil = 'press/oil/temperature' }
";

const QUERIES: [&str; 7] = [
    "/metrics",
    "/api/v1/devices",
    "/api/v1/events?order=desc&limit=100",
    "/api/v1/history?connector=press&device=port1&signal=velocity&from=now-5m",
    "/api/v1/history?connector=pump&device=port1&signal=speed&step=1m&format=csv",
    "/prometheus/api/v1/query?query=max_over_time(fieldtap_value{device='oil'}[1m])",
    "/iolink/v1/masters",
];

/// Each with what it may rise by. Pools of threads and of database connections grow and shrink within their bounds, and
/// the short form ends before the caches are full.
fn measures() -> [(&'static str, u64); 5] {
    [("KiB of memory", short_or_long(16 << 10, 512)), ("sockets", 2), ("files", 10), ("threads", 8), ("tasks", 3)]
}

#[derive(Default)]
struct Plant {
    config: String,
    proxies: Vec<Proxy>,
    servers: Vec<Box<dyn Any>>,
}

impl Plant {
    async fn add(&mut self, section: String, server: impl Any) {
        let (proxy, section) = Proxy::before(&section).await;
        self.config += &format!("{section}\n");
        self.proxies.push(proxy);
        self.servers.push(Box::new(server));
    }

    async fn connect(&mut self, name: &str, address: std::net::SocketAddr, keys: &str, server: impl Any) {
        self.add(format!("[connectors.{name}]\naddress = '{address}'\ntimeout = '10s'\n{keys}"), server).await;
    }

    async fn add_connectors(&mut self) {
        let racks = [8, 4].map(Rack::new);
        for (rack, port) in racks.iter().flat_map(|rack| (1..=rack.ports()).map(move |port| (rack, port))) {
            rack.plug(port, sensors::vibration(port.into()));
        }
        let [press, pump] = racks;
        press.plug(8, sensors::thermometer_with(1, |now| if now.as_secs() % 20 < 5 { 700 } else { 300 }));
        let master = iotcore::Server::local(press, Quirks::default()).await.unwrap();
        let keys = "type = 'iotcore'\ninterval = '100ms'\nports.8.name = 'oil'\nallow_writes = true";
        self.connect("press", master.address(), keys, master).await;
        let master = modbus::Server::local(pump, modbus::Layout { length: 16, swap: false }).await.unwrap();
        self.connect("pump", master.address(), "type = 'modbus'\ninterval = '100ms'", master).await;
        let master = iotcore::Server::local(sensors::mixed_rack(4, 1), Quirks::default()).await.unwrap();
        self.connect("pushed", master.address(), "type = 'iotcore'\nmode = 'websocket'", master).await;

        let line = Rack::new(4);
        line.plug(1, Head::new(Setup { expert: true, conveyor: Some(Duration::from_secs(4)), ..Setup::default() }));
        let master = iotcore::Server::local(line, Quirks::default()).await.unwrap();
        self.connect("line", master.address(), "type = 'iotcore'\ninterval = '200ms'\nallow_writes = true", master)
            .await;

        let camera = vision::Server::local().await.unwrap();
        self.connect("camera", camera.address(), "type = 'pcic'\nimages = 'all'", ()).await;
        tokio::spawn(async move {
            for number in 1.. {
                sleep(Duration::from_secs(2)).await;
                camera.inspect(Part::good(format!("SN-{number}")).with(Picture::label(64, 48, number)));
            }
        });
        for (name, mode) in
            [("observer", ""), ("scanner", "mode = 'scanner'\nlocal_port = 0\nwatchdog = '10s'\npriority = 0")]
        {
            let adapter = Adapter::local(Settings::default()).await.unwrap();
            self.connect(
                name,
                adapter.address(),
                &format!("type = 'ethernet-ip'\ninterval = '100ms'\n{mode}"),
                adapter,
            )
            .await;
        }

        let cabinet = Rack::new(1);
        cabinet.plug(1, sensors::thermometer(7));
        let mut device = WireDevice::new(&cabinet, 1);
        let pty = Pty::serve(move |octets| device.receive(octets)).unwrap();
        self.config +=
            "[connectors.cabinet]\ntype = 'local'\ninterval = '200ms'\npriority = 0\nports.1.cycle_time = '20ms'\n";
        self.config += &port_keys(1, pty.path());
        self.servers.push(Box::new(pty));
        self.config += r#"[connectors.tank]
            type = 'exec'
            command = ['sh', '-c', 'while echo "{\"values\":{\"level\":1.5}}"; do sleep 1; done']
        "#;
    }

    fn add_profinet(&mut self, network: &Network) {
        let (station, rack, gsdml) = (network.station(10), Rack::new(4), file(profinet::al1301_gsdml()));
        rack.plug(1, sensors::vibration(20));
        let master = station.within(|| profinet::Server::al1301(INTERFACE, station.address, "oven", rack)).unwrap();
        self.config += &format!(
            "[connectors.oven]\ntype = 'profinet'\nmode = 'controller'\ninterface = '{INTERFACE}'\nstation = 'oven'
            gsdml = {:?}\ninterval = '100ms'\ncycle = '32ms'\nwatchdog = '1920ms'\n",
            gsdml.path()
        );
        self.servers.push(Box::new((master, gsdml, station)));
    }

    async fn publish(&mut self, name: &str, url: String, keys: &str, server: impl Any) {
        self.add(format!("[publishers.{name}]\ntype = '{name}'\nurl = '{url}'\n{keys}"), server).await;
    }

    async fn add_publishers(&mut self) {
        let (broker, nats) = (Mosquitto::start_unobserved().await, NatsServer::start("").await);
        self.publish("sparkplug", format!("mqtt://127.0.0.1:{}", broker.port), "", ()).await;
        self.publish("mqtt", format!("mqtt://127.0.0.1:{}", broker.port), "", broker).await;
        self.publish("nats", format!("nats://127.0.0.1:{}", nats.port), "stream = 'PLANT'", nats).await;
        let (mut postgres, mut prometheus) = (Postgres::new(false), Prometheus::new(false));
        postgres.up().await;
        prometheus.up().await;
        let named = |section: String, name| {
            format!("[publishers.{name}]{}", section.split_once("[publishers.out]").unwrap().1.replace("100ms", "1s"))
        };
        self.add(named(postgres.section(), "postgres"), postgres).await;
        self.add(named(prometheus.section(), "prometheus"), prometheus).await;

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let takes_all = axum::Router::new().fallback(async |_: axum::body::Bytes| ());
        tokio::spawn(async { axum::serve(listener, takes_all).await });
        self.publish("otlp", url.clone(), "", ()).await;
        self.add(format!("[notifications.hook]\ntype = 'webhook'\nurl = '{url}'\ngroup = '1s'"), ()).await;

        let (port, certificates) = (free_port(), Certificates::new());
        let mut python = peer("aiosmtpd");
        python.args(["smtp_server.py", &port.to_string(), "plain", ""]);
        python.args(["server.pem", "server.key"].map(|name| certificates.path(name)));
        let mut mail = Process::start(&mut python, certificates.path("log").as_ref());
        mail.word_after("listens on ").await;
        let keys = "type = 'email'\nfrom = 'edge@example.com'\nto = 'shift@example.com'\ngroup = '5s'";
        self.add(
            format!("[notifications.mail]\nserver = 'smtp+plain://127.0.0.1:{port}'\n{keys}"),
            (mail, certificates),
        )
        .await;
    }

    /// With a setting in one of the connectors and publishers that makes it start anew.
    fn changed_config(&self, rng: &mut fastrand::Rng) -> String {
        let heads =
            self.config.lines().filter(|line| line.starts_with("[connectors.") || line.starts_with("[publishers."));
        let head = rng.choice(heads.collect::<Vec<_>>()).unwrap();
        let key = if head.starts_with("[connectors.") { "labels.round" } else { "exclude" };
        self.config.replace(head, &format!("{head}\n{key} = 'r{}'", rng.u32(..)))
    }
}

async fn settled(agent: &Agent) -> Value {
    let mut system = Value::Null;
    at_length("everything to be connected and sent", async || {
        system = agent.get("/api/v1/system").await.1;
        let mut parts = ["connectors", "publishers"].iter().flat_map(|kind| system[kind].as_array().unwrap());
        parts.all(|part| part["connected"] == true && part["backlog"].as_u64().unwrap_or(0) < 1000)
    })
    .await;
    system
}

async fn use_it(agent: &Agent) {
    let mut live = agent.request(Method::GET, "/api/v1/live").send().await.unwrap();
    assert!(live.chunk().await.unwrap().is_some_and(|frame| frame.starts_with(b"data: ")));
    for query in QUERIES {
        // A signal is unknown until its first commit.
        at_length(query, async || {
            let answer = agent.request(Method::GET, query).send().await.unwrap();
            answer.status() == 200 && answer.bytes().await.is_ok()
        })
        .await;
    }
    for (device, command) in [
        ("press/oil", json!({"command": "write_parameter", "index": 24, "hex": "4F696C"})),
        ("pump/port1", json!({"command": "read_parameter", "index": 18})),
        ("cabinet/port1", json!({"command": "read_parameter", "index": 18})),
    ] {
        at_length(device, async || agent.command(device, command.clone()).await.0 == 200).await;
    }
    Agent::send(agent.request(Method::POST, "/api/v1/alarms/oil-hot/ack").bearer_auth("admin-token").json(&json!({})))
        .await;
}

/// The least of a few looks, so that what merely passes by does not count.
async fn sample(agent: &Agent) -> [u64; 5] {
    let mut least = [u64::MAX; 5];
    for _ in 0..3 {
        let descriptors = std::fs::read_dir(format!("/proc/{}/fd", agent.process.id())).unwrap();
        let targets = descriptors.flatten().filter_map(|entry| std::fs::read_link(entry.path()).ok());
        let (sockets, files): (Vec<_>, Vec<_>) = targets.partition(|to| to.to_string_lossy().starts_with("socket:"));
        let tasks = agent.metric("fieldtap_tasks").await.unwrap() as u64;
        let now = [status(agent, "RssAnon"), sockets.len() as u64, files.len() as u64, status(agent, "Threads"), tasks];
        least = std::array::from_fn(|at| least[at].min(now[at]));
        sleep(Duration::from_millis(100)).await;
    }
    least
}

#[tokio::test]
#[ignore = "needs servers; tests/run installs them"]
async fn memory_descriptors_threads_and_tasks_stay_flat() {
    // The short form runs without the right to make a network.
    let network = short_or_long(false, true).then(Network::enter);
    let (mut rng, mut plant, mut samples) = (seeded(), Plant::default(), Vec::new());
    let (rounds, round_time, longest_outage) = short_or_long((8, 0, 300), (120, 30, 10_000));
    plant.add_connectors().await;
    network.iter().for_each(|network| plant.add_profinet(network));
    plant.add_publishers().await;
    plant.config = format!("storage.commit_interval = '1s'\n{}{MONITORING}", plant.config);
    let (agent, started) = (Agent::start(&plant.config).await, Instant::now());
    for round in 1..=rounds {
        agent.reload(&plant.changed_config(&mut rng)).await;
        for proxy in &plant.proxies {
            let hanging = short_or_long(Link::Cut, Link::Hanging);
            let links = [Link::Cut, Link::Crawling(100), Link::Flapping(rng.usize(..5000)), hanging];
            proxy.set(links.get(rng.usize(..short_or_long(8, 40))).copied().unwrap_or(Link::Good));
        }
        sleep(Duration::from_millis(rng.u64(100..longest_outage))).await;
        plant.proxies.iter().for_each(|proxy| proxy.set(Link::Good));
        use_it(&agent).await;
        settled(&agent).await;
        sleep_until(started + Duration::from_secs(round * round_time)).await;
        samples.push(sample(&agent).await);
        println!(
            "{} s: {:?}, resident {} KiB",
            started.elapsed().as_secs(),
            samples.last().unwrap(),
            status(&agent, "VmRSS")
        );
    }

    let (system, log) = (settled(&agent).await, agent.process.output());
    println!("{:?} records; {system}", agent.metric("fieldtap_storage_records_total").await);
    // The first quarter warms up. A leak lifts the last quarter's floor above the second's ceiling.
    let quarters: Vec<_> = samples.chunks(samples.len() / 4).collect();
    for (at, (name, slack)) in measures().into_iter().enumerate() {
        let [early, late] = [1, 3].map(|quarter| {
            let values = quarters[quarter].iter().map(|sample| sample[at]);
            values.clone().min().unwrap()..=values.max().unwrap()
        });
        println!("{name}: {early:?} in the second quarter, {late:?} in the last");
        assert!(*late.start() <= early.end() + slack, "the {name} grow");
    }
    assert!(!log.contains("config is refused") && !log.contains("panicked"));
    // Prometheus refuses what it gets again after a lost answer.
    assert!(
        system["publishers"]
            .as_array()
            .unwrap()
            .iter()
            .all(|p| p["dropped"] == 0 && (p["refused"] == 0 || p["type"] == "remote-write"))
    );
    assert_eq!((&system["storage"]["failure"], &system["storage"]["lost_records"]), (&Value::Null, &json!(0)));
    at_length("a notice", async || agent.metric("fieldtap_notification_sent_total").await > Some(0.0)).await;
}
