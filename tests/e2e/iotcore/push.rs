//! The push modes.

use fieldtap_simulator::{
    DeviceEvent, Rack,
    iotcore::{Fault, Quirks, Server},
    sensors,
};
use serde_json::{Value, json};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpSocket, TcpStream},
};

use super::{ask, steer};
use crate::{
    masters::{Rig, conformance_with_writes, done, start},
    support::{Agent, Mosquitto, at_24_2, complaint, fieldtap, free_port, until},
};

const KEYS: [&str; 5] =
    ["mode = 'http'", "mode = 'websocket'", "mode = 'csv'", "mode = 'csv'\ncodec = 'csv1'", "mode = 'mqtt'"];
type Http = Pushed<0>;
type WebSocket = Pushed<1>;
type Csv0 = Pushed<2>;
type Csv1 = Pushed<3>;
type Mqtt = Pushed<4>;

struct Pushed<const MODE: usize>(Server, Option<Mosquitto>);

impl<const MODE: usize> Rig for Pushed<MODE> {
    const DATA_STORAGE: bool = true;
    const EVENTS: bool = true;

    async fn start(rack: &Rack) -> Self {
        let broker = if KEYS[MODE].contains("mqtt") { Some(Mosquitto::start("").await) } else { None };
        Self(Server::local(rack.clone(), Quirks::default()).await.unwrap(), broker)
    }

    fn keys(&self) -> String {
        let broker = self.1.as_ref().map_or(String::new(), |broker| format!("broker = '127.0.0.1:{}'", broker.port));
        format!("type = 'iotcore'\naddress = '{}'\ninterval = '500ms'\n{}\n{broker}", self.0.address(), KEYS[MODE])
    }

    async fn set_reachable(&mut self, reachable: bool) {
        self.0.fail(Fault::Drop, if reachable { 0 } else { u64::MAX });
    }
}

conformance_with_writes!(http, Http);
conformance_with_writes!(websocket, WebSocket);
conformance_with_writes!(csv0, Csv0);
conformance_with_writes!(csv1, Csv1);
conformance_with_writes!(
    #[ignore = "needs mosquitto"]
    mqtt,
    Mqtt
);

fn subscriptions(master: &Server) -> Vec<Value> {
    ask(master, "getsubscriberlist", json!({}))["data"].as_array().unwrap().clone()
}

fn value(master: &Server, path: &str) -> Value {
    ask(master, &format!("{path}/getdata"), json!({}))["data"]["value"].clone()
}

/// Another client's, to a port on which nothing listens.
fn subscribe_as_another(master: &Server, timer: u8) {
    let data = json!({"callback": format!("http://127.0.0.1:{}/scada", free_port()), "datatosend": [], "duration": "lifetime"});
    assert_eq!(ask(master, &format!("timer[{timer}]/counter/datachanged/subscribe"), data)["code"], 200);
}

/// Only a notification can bring a value that comes after the first poll.
async fn pushes(rack: &Rack, agent: &Agent, tenths: i16) {
    agent.shows("press/port1", "/status", "online").await;
    rack.plug(1, sensors::thermometer_with(1, move |_| tenths));
    agent.shows("press/port1", "/signals/temperature/value", f64::from(tenths) / 10.0).await;
}

async fn outlives_a_reboot_and_a_crash_and_leaves_the_master_as_found<const MODE: usize>() {
    let rack = Rack::new(8);
    rack.plug(1, at_24_2());
    let rig = Pushed::<MODE>::start(&rack).await;
    let master = &rig.0;
    subscribe_as_another(master, 1);
    let theirs = subscriptions(master);
    let mut agent = Agent::start(&format!("[connectors.press]\n{}", rig.keys())).await;
    pushes(&rack, &agent, 251).await;
    assert_eq!([value(master, "timer[1]/interval"), value(master, "timer[2]/interval")], [1000, 500]);
    assert_eq!(subscriptions(master).len(), 18);
    assert_eq!(master.traffic().mqtt_requests > 0, rig.1.is_some());

    agent.process.end("KILL").await;
    agent.restart().await;
    pushes(&rack, &agent, 252).await;
    assert_eq!(subscriptions(master).len(), 18);

    steer(master, "reboot");
    assert_eq!(subscriptions(master), theirs);
    pushes(&rack, &agent, 253).await;
    rack.unplug(1);
    assert!(agent.events("kind=port_event", 1).await[0]["data"]["raw"].is_string());

    assert!(agent.process.end("TERM").await.success());
    assert_eq!((subscriptions(master), value(master, "timer[2]/interval")), (theirs, json!(1000)));
    assert_eq!(value(master, "connections/mqttConnection/mqttCmdChannel/status"), "stopped");
    assert_eq!(master.traffic().violations, 0);
}

#[tokio::test]
async fn a_subscription_is_renewed_and_ended_and_others_are_left_alone() {
    tokio::join!(
        outlives_a_reboot_and_a_crash_and_leaves_the_master_as_found::<0>(),
        outlives_a_reboot_and_a_crash_and_leaves_the_master_as_found::<1>(),
        outlives_a_reboot_and_a_crash_and_leaves_the_master_as_found::<2>(),
    );
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn a_subscription_through_a_broker_is_renewed_and_ended() {
    outlives_a_reboot_and_a_crash_and_leaves_the_master_as_found::<4>().await;
}

#[tokio::test]
#[ignore = "needs mosquitto"]
async fn the_command_channel_of_another_client_is_left_alone() {
    let rack = Rack::new(4);
    let rig = Mqtt::start(rack.plug(1, at_24_2())).await;
    let channel = "connections/mqttConnection/mqttCmdChannel";
    ask(&rig.0, &format!("{channel}/mqttCmdChannelSetup/cmdTopic/setdata"), json!({"newvalue": "scada"}));
    ask(&rig.0, &format!("{channel}/status/start"), json!({}));
    let mut agent = Agent::start(&format!("[connectors.press]\n{}", rig.keys())).await;
    pushes(&rack, &agent, 251).await;
    agent.process.end("TERM").await;
    let kept = ["status", "mqttCmdChannelSetup/cmdTopic"].map(|point| value(&rig.0, &format!("{channel}/{point}")));
    assert_eq!(kept, ["running", "scada"]);
}

#[tokio::test]
async fn timers_that_others_use_are_shared_as_they_are_or_not_at_all() {
    let rack = Rack::new(4);
    let rig = Http::start(rack.plug(1, at_24_2())).await;
    [1, 2].into_iter().for_each(|timer| subscribe_as_another(&rig.0, timer));
    let agent = Agent::start(&format!("[connectors.press]\n{}", rig.keys())).await;
    let refused = agent.shows("press/master", "/status", "unreachable").await;
    assert!(refused["reason"].as_str().unwrap().contains("no timer is free"), "{refused}");
    agent.reload(&format!("[connectors.press]\n{}", rig.keys().replace("500ms", "2s"))).await;
    pushes(&rack, &agent, 251).await;
    assert_eq!(rig.0.traffic().count("interval/setdata"), 0);
}

/// Posts from a loopback address, and gives the status.
async fn post(from: &str, url: &str, body: &str) -> String {
    let (address, path) = url.strip_prefix("http://").unwrap().split_once('/').unwrap();
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(format!("{from}:0").parse().unwrap()).unwrap();
    let mut stream = socket.connect(address.parse().unwrap()).await.unwrap();
    stream
        .write_all(format!("POST /{path} HTTP/1.1\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
        .await
        .unwrap();
    let mut head = [0; 12];
    stream.read_exact(&mut head).await.unwrap();
    String::from_utf8_lossy(&head[9..]).into_owned()
}

#[tokio::test]
async fn foreign_broken_and_late_callbacks_are_counted_and_store_nothing() {
    let rack = Rack::new(4);
    let (Pushed(master, _), agent) = start::<Http>(rack.plug(1, at_24_2()), "").await;
    pushes(&rack, &agent, 251).await;
    let ours = subscriptions(&master).remove(0);
    let url = ours["callbackurl"].as_str().unwrap();
    let forged = |number: u64, serial: &str| {
        let mut payload = ask(&master, "getdatamulti", json!({"datatosend": ours["datatosend"]}))["data"].take();
        payload["/iolinkmaster/port[1]/iolinkdevice/pdin"]["data"] = json!("0F01");
        payload["/deviceinfo/serialnumber"]["data"] = json!(serial);
        let data =
            json!({"eventno": number.to_string(), "srcurl": "/timer[1]/counter/datachanged", "payload": payload});
        json!({"code": "event", "cid": ours["cid"], "data": data}).to_string()
    };
    let whole = forged(9999, "000000000001");
    assert_eq!(post("127.0.0.2", url, &whole).await, "403");
    assert_eq!(post("127.0.0.1", &format!("{url}x"), &whole).await, "403");
    for body in [&whole[..whole.len() / 2], &forged(9999, "another master"), &forged(0, "000000000001")] {
        assert_eq!(post("127.0.0.1", url, body).await, "200");
    }
    until("the count", async || agent.metric("fieldtap_connector_errors_total").await >= Some(5.0)).await;
    pushes(&rack, &agent, 252).await;
    let has = async |value: f64| agent.history("press/port1/temperature").await.iter().any(|point| point.1 == value);
    until("the commit", async || has(25.2).await).await;
    assert!(!has(96.0).await);

    // The same message is taken where nothing is wrong with it.
    post("127.0.0.1", url, &whole).await;
    until("the value", async || has(96.0).await).await;
}

#[tokio::test]
async fn behind_nat_the_master_is_told_the_outer_address() {
    let (outer, inner) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), format!("127.0.0.1:{}", free_port()));
    let keys = format!("callback_listen = '{inner}'\ncallback_address = '{}'", outer.local_addr().unwrap());
    let expected = format!("http://{}/", outer.local_addr().unwrap());
    tokio::spawn(async move {
        while let (Ok((mut from, _)), Ok(mut to)) = (outer.accept().await, TcpStream::connect(&inner).await) {
            let _ = tokio::io::copy_bidirectional(&mut from, &mut to).await;
        }
    });
    let rack = Rack::new(4);
    let (Pushed(master, _), agent) = start::<Http>(rack.plug(1, at_24_2()), &keys).await;
    pushes(&rack, &agent, 251).await;
    assert!(subscriptions(&master)[0]["callbackurl"].as_str().unwrap().starts_with(&expected));

    rack.change(1, |slot| slot.events.push_back(DeviceEvent { qualifier: 0x54, code: 0x8DFE }));
    let single = &agent.events("kind=iolink_event", 1).await[0]["data"];
    assert!(single["code"].is_null() && single["raw"].is_string() && single["device_status"] == 0, "{single}");
    let listed = done(&agent, "master", json!({"command": "get_subscribers"})).await;
    assert_eq!(listed["subscriptions"].as_array().unwrap().len(), 9);
}

#[test]
fn settings_that_cannot_work_are_refused_with_advice() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (keys, advice) in [
        ("mode = 'http'\ninterval = '499ms'", "mode = \"poll\""),
        ("mode = 'mqtt'", "broker"),
        ("mode = 'websocket'\npassword = 'x'", "no WebSocket in security mode"),
        ("fingerprint = 'AB:CD'", "64 hex digits"),
    ] {
        std::fs::write(&file, format!("[connectors.press]\ntype = 'iotcore'\naddress = '127.0.0.1'\n{keys}")).unwrap();
        let said = complaint(fieldtap().args(["check", "--config"]).arg(file.path()));
        assert!(said.contains(advice), "{said}");
    }
}
