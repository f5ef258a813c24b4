//! A simulated O2I5.

use fieldtap_simulator::{
    profinet::{Server, code_reader_gsdml},
    vision::{CommandWord, Part},
};
use serde_json::json;
use tempfile::NamedTempFile;

use super::{WATCHDOG, wired};
use crate::{
    inspection::fieldbus::{self, Bus, SENSOR},
    support::{
        Agent, file,
        namespaces::{INTERFACE, Network, Station},
        until,
    },
};

struct Camera {
    plc: Option<Agent>,
    _parts: (Server, NamedTempFile, Station, Network),
}

impl Bus for Camera {
    async fn start(owns: bool, keys: &str) -> (Self, CommandWord, Agent) {
        let (network, sensor, gsdml) = (Network::enter(), CommandWord::new(true, 16), file(code_reader_gsdml()));
        let station = network.station(10);
        let server =
            station.within(|| Server::code_reader(INTERFACE, station.address, "camera", sensor.clone())).unwrap();
        let observer = format!(
            "[connectors.camera]\ntype = 'profinet'\ninterface = '{INTERFACE}'\nstation = 'camera'\ngsdml = '{}'\n",
            gsdml.path().display()
        );
        let controller = format!("{observer}mode = 'controller'\n{WATCHDOG}\n");
        let plc = if owns { None } else { Some(Agent::start(&controller).await) };
        until("the PLC", async || owns || server.traffic().is_running).await;
        let agent = Agent::start(&format!("{}{keys}", if owns { controller } else { observer })).await;
        (Self { plc, _parts: (server, gsdml, station, network) }, sensor, agent)
    }
}

wired!(
    fieldbus,
    Camera,
    an_observer_reports_each_result_once_and_counts_those_it_missed,
    an_owner_without_allow_writes_reports_results_and_gives_no_command,
    every_command_works,
    a_long_result_comes_in_segments_or_is_told_to_be_cut_short,
    a_layout_from_a_file_is_read_in_the_order_of_the_bus
);

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn the_logic_data_containers_come_with_their_result() {
    let keys = "allow_writes = true\nslots.3 = {}\nslots.12.subslots.1.module = 'Input 018 Byte'";
    let (_camera, sensor, agent) = Camera::start(true, keys).await;
    agent.shows(SENSOR, "/signals/application/value", 1).await;
    for (id, text) in [(0, "first"), (9, "longer than its slot")] {
        assert_eq!(agent.command(SENSOR, json!({"command": "set_string", "id": id, "text": text})).await.0, 200);
    }
    until("the end of the handshake", async || sensor.is_idle()).await;
    sensor.inspect(Part::good("A"));
    let containers = json!({"0": {"text": "first"}, "9": {"text": "longer than its "}});
    assert_eq!(agent.events("kind=vision_result", 1).await[0]["data"]["containers"], containers);
    assert_eq!(agent.command(SENSOR, json!({"command": "read_identification"})).await.1["order_id"], "O2I500");
}

#[tokio::test]
#[ignore = "needs network namespaces"]
async fn an_observed_sensor_whose_plc_has_gone_is_a_fault() {
    let (mut camera, _, agent) = Camera::start(false, "").await;
    agent.shows(SENSOR, "/signals/total_count/value", 0).await;
    let plc = camera.plc.as_mut().unwrap();
    plc.process.end("TERM").await;
    assert_eq!(super::controller::reason(&agent, "sensor", "marks its inputs as invalid").await, "fault");
    plc.restart().await;
    agent.shows(SENSOR, "/status", "online").await;
}
