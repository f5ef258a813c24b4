//! The main job on real input: a master made of the manual's and a real master's replies, and a vendor's IODD.

use std::process::Command;

use axum::{Json, Router, routing::post};
use serde_json::{Map, Value, json};

use crate::support::{Agent, Mosquitto, NatsServer, Process, eventually, free_port, reference, until};

/// Shares no code with the simulator. Port 1 is as captured from an AL1350, port 2 is the manual's example.
async fn recorded_master() -> std::net::SocketAddr {
    let mut items = Map::new();
    for capture in reference("corpus/iotcore").read_dir().unwrap() {
        let reply: Value = std::fs::read_to_string(capture.unwrap().path()).unwrap().parse().unwrap();
        items.extend(
            reply["data"].as_object().unwrap().iter().map(|(key, item)| (key.trim_matches('/').into(), item.clone())),
        );
    }
    for (point, data) in
        [("status", json!(2)), ("vendorid", json!(310)), ("deviceid", json!(706)), ("pdin", json!("03C9"))]
    {
        items.insert(format!("iolinkmaster/port[2]/iolinkdevice/{point}"), json!({"code": 200, "data": data}));
    }
    let answer = async move |Json(request): Json<Value>| {
        Json(match request["data"]["datatosend"].as_array() {
            Some(paths) => {
                let item = |path: &str| items.get(path.trim_matches('/')).cloned().unwrap_or(json!({"code": 404}));
                let data: Map<_, _> = paths.iter().map(|p| p.as_str().unwrap()).map(|p| (p.into(), item(p))).collect();
                json!({"cid": -1, "data": data})
            }
            // The unit setting, at °C.
            None if request["data"]["index"] == 551 => {
                json!({"cid": request["cid"], "data": {"value": "00"}, "code": 200})
            }
            None => json!({"cid": request["cid"], "error": "8011", "code": 531}),
        })
    };
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    tokio::spawn(axum::serve(listener, Router::new().route("/", post(answer))).into_future());
    address
}

#[tokio::test]
#[ignore = "needs FIELDTAP_REFERENCE and the servers"]
async fn the_manuals_24_2_degrees_reach_the_history_both_brokers_and_prometheus() {
    let (broker, nats) = (Mosquitto::start("").await, NatsServer::start("").await);
    let mut agent = Agent::start(&format!(
        "agent.iodd_dirs = [{:?}]
         connectors.press = {{ type = 'iotcore', address = '{}', interval = '100ms', ports.2.name = 'oil' }}
         publishers.mqtt = {{ type = 'mqtt', url = 'mqtt://127.0.0.1:{}' }}
         publishers.nats = {{ type = 'nats', url = 'nats://127.0.0.1:{}', stream = 'PLANT' }}",
        reference("corpus/iodd"),
        recorded_master().await,
        broker.port,
        nats.port
    ))
    .await;
    let (target, port) = (agent.url.trim_start_matches("http://"), free_port());
    let scrape = json!({"scrape_configs": [{"job_name": "a", "scrape_interval": "200ms", "static_configs": [{"targets": [target]}]}]});
    std::fs::write(agent.path("prometheus.yml"), scrape.to_string()).unwrap();
    let mut command = Command::new("prometheus");
    command.current_dir(agent.path("")).args(["--config.file=prometheus.yml", "--storage.tsdb.path=tsdb"]);
    let prometheus =
        Process::start(command.arg(format!("--web.listen-address=127.0.0.1:{port}")), &agent.path("prometheus"));

    let values = json!({"temperature": 24.2, "out2": false, "out1": true});
    let arrived =
        |messages: Vec<(String, Value)>, topic| messages.iter().any(|m| m.0 == topic && m.1["values"] == values);
    until("MQTT", async || arrived(broker.messages(), "fieldtap/edge/press/oil/data")).await;
    until("JetStream", async || arrived(nats.stored("PLANT").await, "fieldtap.edge.press.oil.data")).await;
    until("history", async || agent.history("press/oil/temperature").await.first().is_some_and(|p| p.1 == 24.2)).await;
    agent.shows("press/oil", "/notes", json!([])).await;
    agent.shows("press/port1", "/signals/input_0/value", true).await;
    agent.shows("press/master", "/serial", "000201610192").await;

    until("Prometheus", async || prometheus.output().contains("ready to receive web requests")).await;
    agent.url = format!("http://127.0.0.1:{port}");
    let query = "/api/v1/query?query=fieldtap_value{device='oil',signal='temperature'}";
    let series = eventually("a scrape", async || agent.get(query).await.1["data"]["result"].get(0).cloned()).await;
    assert_eq!((&series["value"][1], &series["metric"]["unit"]), (&json!("24.2"), &json!("°C")));
}
