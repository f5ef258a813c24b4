//! Bad wires, missing files and wrong settings.

use std::time::Duration;

use fieldtap_local_master::Pty;
use fieldtap_simulator::{Rack, wire::WireDevice};
use serde_json::json;

use super::{keys_for, port_keys};
use crate::support::{Agent, at_24_2, complaint, fieldtap, stdout, until};

const TEMPERATURE: &str = "/signals/temperature/value";

/// `change` gets the number of each message, the message, and the right reply.
fn thermometer(mut change: impl FnMut(u32, &[u8], Vec<u8>) -> Vec<u8> + Send + 'static) -> Pty {
    let rack = Rack::new(1);
    rack.plug(1, at_24_2());
    let (mut device, mut number) = (WireDevice::new(&rack, 1), 0);
    Pty::serve(move |octets| {
        number += 1;
        change(number, octets, device.receive(octets))
    })
    .unwrap()
}

#[tokio::test]
async fn corrupt_short_long_and_late_replies_are_retried_and_never_give_a_value() {
    let bad = thermometer(|number, _, mut reply| {
        match number % 100 {
            _ if reply.len() < 2 => {}
            15 | 55 => reply[1] ^= 0x10,
            30 => drop(reply.pop()),
            45 => reply.insert(0, 0x55),
            70 => std::thread::sleep(Duration::from_millis(450)),
            _ => {}
        }
        reply
    });
    let agent = Agent::start(&keys_for(&bad).replace("'20ms'", "'cycle'")).await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    let retries = async || agent.command("press/port1", json!({"command": "port_status"})).await.1["retries"].as_u64();
    while retries().await < Some(8) {
        let (_, answer) = agent.command("press/port1", json!({"command": "read_parameter", "index": 18})).await;
        assert_eq!(answer["hex"], "53494D2D54", "{answer}");
    }
    let history = agent.history("press/port1/temperature").await;
    assert!(history.len() > 20 && history.iter().all(|(_, value)| *value == 24.2));
}

#[tokio::test]
async fn an_echo_is_taken_off_where_the_config_says_so_and_is_never_taken_for_a_device() {
    let echoing = || thermometer(|_, message, reply| [message, &reply].concat());
    let (told, untold) = (echoing(), echoing());
    let agent = Agent::start(&format!("{}ports.1.echo = true\n{}", keys_for(&told), port_keys(2, untold.path()))).await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    agent.shows("press/port2", "/status", "offline").await;
}

#[tokio::test]
async fn a_missing_file_is_named_and_tried_again_and_noise_stays_on_its_own_port() {
    let (good, dir) = (thermometer(|_, _, reply| reply), tempfile::tempdir().unwrap());
    let noisy = thermometer(|number, _, _| fastrand::Rng::with_seed(number.into()).u128(..).to_be_bytes().into());
    let (missing, plain) = (dir.path().join("ttyLATE"), dir.path().join("plain"));
    std::fs::write(&plain, "").unwrap();
    let chip = "phy = 'max14819', channel = 'a', interrupt_gpio = 'none:1'";
    let ports = [port_keys(2, &missing), port_keys(3, noisy.path()), port_keys(4, &plain)].concat();
    let agent = Agent::start(&format!("{}{ports}ports.5 = {{ {chip}, path = {plain:?} }}", keys_for(&good))).await;
    agent.shows("press/port1", TEMPERATURE, 24.2).await;
    agent.shows("press/port3", "/status", "offline").await;
    for (port, cause) in [(2, "ttyLATE: No such file"), (4, "it is no serial port"), (5, "it is no SPI device")] {
        let device = agent.shows(&format!("press/port{port}"), "/status", "unreachable").await;
        assert!(device.to_string().contains(cause), "{device}");
    }
    until("the log", async || agent.process.output().contains("cannot use")).await;

    let late = thermometer(|_, _, reply| reply);
    std::os::unix::fs::symlink(late.path(), &missing).unwrap();
    agent.shows("press/port2", TEMPERATURE, 24.2).await;
    assert_eq!(agent.events("device=port1&kind=connected", 1).await.len(), 1);
}

#[test]
fn wrong_settings_are_named_and_the_boards_configs_are_right() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let chip = "phy = 'max14819', path = 'spi', interrupt_gpio = 'chip:1'";
    for (keys, named) in [
        (String::new(), "needs a port"),
        ("interval = 'cycles'".into(), "\"cycle\" for every cycle"),
        ("ports.1 = { phy = 'uart' }".into(), "ports.1.path: it must be set"),
        ("ports.1 = { phy = 'uart', path = 'a', channel = 'a' }".into(), "channel: it does not apply"),
        ("ports.1 = { phy = 'uart', path = 'a', cycle_time = '100us' }".into(), "cycle_time: it must be from"),
        ("ports.1 = { phy = 'uart', path = 'a', validation = 'restore' }".into(), "vendor_id: it must be set"),
        ("ports.1 = { phy = 'uart', path = 'a', device_id = 5 }".into(), "validation: it must be set"),
        (format!("ports.1 = {{ {chip}, channel = 'a' }}\nports.2 = {{ {chip}, channel = 'A' }}"), "port 1 has it"),
    ] {
        std::fs::write(&file, format!("[connectors.c]\ntype = 'local'\n{keys}")).unwrap();
        let said = complaint(fieldtap().args(["check", "--config"]).arg(file.path()));
        assert!(said.contains(named), "{said}");
    }
    for board in ["pinetek-iol-hat", "openiolink-hat"] {
        let path = format!("{}/../deploy/boards/{board}.toml", env!("CARGO_MANIFEST_DIR"));
        stdout(fieldtap().args(["check", "--config", &path]));
    }
}
