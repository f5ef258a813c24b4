//! The fieldbuses, whose cyclic frames pass no proxy, on wires that are pulled, flap and crawl.

use std::{process::Command, time::Duration};

use fieldtap_simulator::{
    Rack,
    ethernet_ip::{Adapter, Settings},
    profinet::{Server, al1301_gsdml},
};
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::{
    faults::{seeded, short_or_long},
    support::{
        Agent, at_24_2,
        namespaces::{INTERFACE, Network, Station},
        stdout,
    },
};

fn shape(station: &Station, action: &str, discipline: &str) {
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
    let arguments = format!("qdisc {action} dev {INTERFACE} root {discipline}");
    station.within(|| stdout(Command::new("tc").env("PATH", path).args(arguments.split_whitespace())));
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn profinet_and_class_1_give_no_wrong_or_stale_value_and_come_back() {
    let (mut rng, network, rack) = (seeded(), Network::enter(), Rack::new(4));
    let stations @ [master, camera] = &[network.station(10), network.station(11)];
    rack.plug(1, at_24_2());
    let _master = master.within(|| Server::al1301(INTERFACE, master.address, "press", rack)).unwrap();
    let _camera = camera.run(Adapter::start((camera.address, 44818).into(), 2222, Settings::default())).await.unwrap();
    let common = "interval = '20ms', watchdog = '1920ms'";
    let config = format!(
        "connectors.press = {{ type = 'profinet', mode = 'controller', interface = '{INTERFACE}', station = 'press', \
            gsdml = 'master.xml', {common} }}
        connectors.camera = {{ type = 'ethernet-ip', mode = 'scanner', address = '{}', {common} }}",
        camera.address
    );
    let agent = Agent::start_with(&config, |dir| std::fs::write(dir.join("master.xml"), al1301_gsdml()).unwrap()).await;
    let signals = [("press/port1", "temperature", json!(24.2)), ("camera/sensor", "total_count", json!(0))];
    let all_show = async |values: bool| {
        for (device, signal, value) in &signals {
            agent
                .shows(device, &format!("/signals/{signal}/value"), if values { value.clone() } else { Value::Null })
                .await;
        }
    };
    let plug = |plugged| stations.iter().for_each(|station| station.set_plugged(plugged));
    all_show(true).await;
    plug(false);
    all_show(false).await;

    for step in 0..short_or_long(9, 201) {
        plug(step % 2 == 0);
        sleep(Duration::from_millis(rng.u64(20..short_or_long(300, 3000)))).await;
    }
    all_show(true).await;

    stations.iter().for_each(|station| shape(station, "add", "tbf rate 8kbit burst 1600 latency 5s"));
    sleep(Duration::from_secs(short_or_long(2, 60))).await;
    stations.iter().for_each(|station| shape(station, "del", ""));
    all_show(true).await;
    for (device, signal, value) in &signals {
        let history = agent.history(&format!("{device}/{signal}")).await;
        assert!(!history.is_empty() && history.iter().all(|(_, seen)| seen == value || seen.is_null()), "{history:?}");
    }
    assert!(!agent.process.output().contains("panicked"));
}
