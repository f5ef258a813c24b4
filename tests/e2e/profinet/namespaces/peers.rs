//! Our controller against the device of the crate `pnio`, and profinet-py's controller against our simulators.

use std::{path::Path, process::Command};

use fieldtap_simulator::{
    Rack,
    profinet::{Server, code_reader_gsdml},
    sensors,
    vision::CommandWord,
};
use serde_json::{Value, json};

use super::{Al1301, WATCHDOG, controller::reason};
use crate::{
    masters::{Rig, done, failed},
    support::{
        Agent, Process, at_24_2, file,
        namespaces::{INTERFACE, Network},
        peer, stdout, until,
    },
};

/// What `pnio`'s example has: 16 floats and 32 bits each way. It mirrors its outputs.
fn pnio_gsdml() -> String {
    let floats: String = (0..16).map(|n| format!(r#"<DataItem DataType="Float32" TextId="In {n} (Real)"/>"#)).collect();
    let bit = r#"<DataItem DataType="Unsigned8"><BitDataItem BitOffset="0" TextId="In 0 (Bool)"/></DataItem>"#;
    let bits = format!(r#"{bit}<DataItem DataType="OctetString" Length="3" TextId="More"/>"#);
    let own = |data: &str| {
        let item = r#"VirtualSubmoduleItem ID="S" SubmoduleIdentNumber="1""#;
        format!("<VirtualSubmoduleList><{item}><IOData>{data}</IOData></VirtualSubmoduleItem></VirtualSubmoduleList>")
    };
    let (mut modules, mut references) = (String::new(), String::new());
    for (slot, (way, items)) in
        (1..).zip([("Input", &floats), ("Input", &bits), ("Output", &floats), ("Output", &bits)])
    {
        let own = own(&format!("<{way}>{items}</{way}>"));
        modules += &format!(r#"<ModuleItem ID="M{slot}" ModuleIdentNumber="0x10{slot}">{own}</ModuleItem>"#);
        references += &format!(r#"<ModuleItemRef ModuleItemTarget="M{slot}" AllowedInSlots="{slot}"/>"#);
    }
    format!(
        r#"<ISO15745Profile><ProfileBody><DeviceIdentity VendorID="0xFFFF" DeviceID="1"/><ApplicationProcess>
        <DeviceAccessPointList><DeviceAccessPointItem ID="DAP" ModuleIdentNumber="1">{}
        <UseableModules>{references}</UseableModules><SystemDefinedSubmoduleList>
        <InterfaceSubmoduleItem ID="I" SubmoduleIdentNumber="0x8000"/>
        <PortSubmoduleItem ID="P" SubslotNumber="32769" SubmoduleIdentNumber="0x8001"/>
        </SystemDefinedSubmoduleList></DeviceAccessPointItem></DeviceAccessPointList>
        <ModuleList>{modules}</ModuleList></ApplicationProcess></ProfileBody></ISO15745Profile>"#,
        own("")
    )
}

async fn run_pnio(gsdml: &Path) {
    let (network, log) = (Network::enter(), file(""));
    let (station, mut capture) = (network.station(10), network.capture());
    let mut command =
        Command::new(Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/peers/pnio-0.1.0/bin/typed_bringup"));
    command.args(["--iface", INTERFACE, "--ip", "192.0.2.10", "--station", "dev", "--diag", "1:0:line-break"]);
    let mut device = station.within(|| Process::start(&mut command, log.path()));
    device.word_after("device up on ").await;
    let slots: String = (1..=4).map(|slot| format!("slots.{slot}.module = 'M{slot}'\n")).collect();
    let common = format!(
        "type = 'profinet'\ninterface = '{INTERFACE}'\nstation = 'dev'\ngsdml = '{}'\n{slots}",
        gsdml.display()
    );
    let own = format!("mode = 'controller'\n{WATCHDOG}\ninterval = '50ms'\nallow_writes = true");
    let mut agent = Agent::start(&format!("[connectors.press]\n{common}{own}\n[connectors.observer]\n{common}")).await;

    agent.shows("press/sensor", "/product", "PNIO-SAMPLE").await;
    agent.shows("press/sensor", "/signals/slot1_in_1_real/value", 0.0).await;
    let floats = format!("00000000 41C1999A {}", "00".repeat(56));
    done(&agent, "sensor", json!({"command": "write_output", "slot": 3, "hex": floats})).await;
    done(&agent, "sensor", json!({"command": "write_output", "slot": 4, "hex": "01000000"})).await;
    agent.shows("press/sensor", "/signals/slot1_in_1_real/value", 24.2).await;
    agent.shows("press/sensor", "/signals/slot2_in_0_bool/value", true).await;
    assert_eq!(done(&agent, "sensor", json!({"command": "read_input", "slot": 2})).await["hex"], "01000000");
    let short = failed(&agent, "sensor", json!({"command": "write_output", "slot": 4, "hex": "01"})).await;
    assert_eq!(short, (400, "the device expects 4 bytes there, not 1".to_owned()));
    done(&agent, "sensor", json!({"command": "release_output"})).await;
    assert_eq!(done(&agent, "sensor", json!({"command": "read_output", "slot": 4})).await["valid"], false);

    let alarm = &agent.events("kind=diagnostic", 1).await[0]["data"];
    assert_eq!(
        json!([alarm["slot"], alarm["channel"], alarm["active"], alarm["text"]]),
        json!([1, 0, true, "line break"])
    );
    done(&agent, "sensor", json!({"command": "write_identification", "function": "Test"})).await;
    assert_eq!(agent.command("observer/sensor", json!({"command": "read_identification"})).await.1["function"], "Test");
    assert_eq!(reason(&agent, "sensor", "serves no inputs to an observer").await, "fault");

    assert!(agent.process.end("TERM").await.success());
    agent.restart().await;
    agent.shows("press/sensor", "/signals/slot1_in_0_real/value", 0.0).await;
    device.end("TERM").await;
    agent.shows("press/sensor", "/status", "unreachable").await;
    capture.assert_well_formed("pn_io.block_type == 0x8002");
    assert_eq!(capture.frames("pn_io.block_type == 0x8114 && pn_io.error_code == 0").len(), 1);
}

#[tokio::test]
#[ignore = "needs network namespaces, tshark and pnio"]
async fn pnio_exchanges_data_raises_an_alarm_and_is_released() {
    run_pnio(file(pnio_gsdml()).path()).await;
}

mod reference {
    #[tokio::test]
    #[ignore = "needs network namespaces, tshark, pnio and FIELDTAP_REFERENCE"]
    async fn pnio_runs_by_its_own_gsdml() {
        super::run_pnio(&crate::support::reference("corpus/fieldbus/GSDML-V2.4-CoreEngineering-pnio-20260829.xml"))
            .await;
    }
}

fn drive(name: &str, gsdml: &Path, plan: &Value) -> Value {
    let mut python = peer("profinet");
    python.args(["profinet_controller.py", INTERFACE, name]).arg(gsdml).arg(plan.to_string());
    serde_json::from_str(&stdout(&mut python)).unwrap()
}

#[tokio::test]
#[ignore = "needs network namespaces and profinet-py"]
async fn profinet_py_drives_the_simulated_al1301() {
    let rack = Rack::new(4);
    rack.plug(1, at_24_2()).plug(2, sensors::lamp(1));
    let rig = Al1301::start(&rack).await;
    let plan = json!({
        "modules": {"1": "M1"}, "submodules": [[1, 2, "S53030200"], [1, 3, "S53030101"]],
        "output": [1, 3, "21"], "awaited": [1, 3, "01a0"], "input": [1, 2], "call": "0801fe4a03001200",
    });
    let expected = json!({
        "address": "192.0.2.10", "ids": [0x0136, 0xFFFF], "flashed": true, "order_id": "AL1301", "inputs": "03c9a0",
        "answer": "0801fe4a0000120053494d2d54",
    });
    assert_eq!(drive("press", rig.gsdml.path(), &plan), expected);
    until("the release", async || rig.server.traffic().releases == 1).await;
}

#[tokio::test]
#[ignore = "needs network namespaces and profinet-py"]
async fn profinet_py_triggers_the_simulated_code_reader() {
    let network = Network::enter();
    let station = network.station(10);
    let _server = station
        .within(|| Server::code_reader(INTERFACE, station.address, "camera", CommandWord::new(true, 16)))
        .unwrap();
    let plan = json!({
        "modules": {"1": "M1", "2": "M2", "13": "M13"},
        "submodules": [[2, 1, "S52001200"], [13, 1, "S52000008"]],
        "output": [13, 1, "2000000000000000"], "awaited": [1, 1, "2000"], "input": [2, 1],
    });
    // The counter, the verdict, the length, and "TRIGGERED".
    assert_eq!(
        drive("camera", file(code_reader_gsdml()).path(), &plan)["inputs"],
        "000100010009545249474745524544000000"
    );
}
