//! The security mode, and the services beyond the standard commands.

use fieldtap_simulator::{
    Rack,
    iotcore::{Certificate, Fault, Server},
};
use serde_json::json;

use super::{Polled, ask, steer};
use crate::{
    masters::{Rig, conformance_with_writes, done, failed, workbench},
    support::{Agent, at_24_2, until},
};

struct Secure(Server, Certificate);

impl Rig for Secure {
    const DATA_STORAGE: bool = true;

    async fn start(rack: &Rack) -> Self {
        let (server, certificate) = Server::secure(([127, 0, 0, 1], 0).into(), rack.clone(), "sésame").await.unwrap();
        Self(server, certificate)
    }

    fn keys(&self) -> String {
        let (address, fingerprint) = (self.0.address(), &self.1.fingerprint);
        format!(
            "type = 'iotcore'\naddress = '{address}'\ninterval = '20ms'\npassword = 'sésame'\nfingerprint = '{fingerprint}'"
        )
    }

    async fn set_reachable(&mut self, reachable: bool) {
        self.0.fail(Fault::Drop, if reachable { 0 } else { u64::MAX });
    }
}

conformance_with_writes!(in_security_mode, Secure);

#[tokio::test]
async fn only_the_trusted_certificate_is_given_the_password() {
    let rack = Rack::new(4);
    let (Secure(master, certificate), Secure(_, other)) =
        (Secure::start(rack.plug(1, at_24_2())).await, Secure::start(&rack).await);
    let by_fingerprint = |certificate: &Certificate| format!("fingerprint = '{}'", certificate.fingerprint);
    let cases = [
        (String::new(), "sésame", certificate.fingerprint.as_str()),
        (by_fingerprint(&other), "sésame", "is not trusted"),
        ("ca_file = 'other.pem'".to_owned(), "sésame", "ca_file does not cover it"),
        (by_fingerprint(&certificate), "wrong", "set the right password"),
        ("ca_file = 'own.pem'".to_owned(), "sésame", ""),
    ];
    for (trust, password, reason) in cases {
        let config = format!(
            "[connectors.press]\ntype = 'iotcore'\naddress = '{}'\npassword = '{password}'\n{trust}",
            master.address()
        );
        let agent = Agent::start_with(&config, |dir| {
            std::fs::write(dir.join("own.pem"), certificate.pem.replace('\n', "\r\n")).unwrap();
            std::fs::write(dir.join("other.pem"), &other.pem).unwrap();
        })
        .await;
        let device =
            agent.shows("press/master", "/status", if reason.is_empty() { "online" } else { "unreachable" }).await;
        assert!(device["reason"].as_str().unwrap_or_default().contains(reason), "{device}");
        assert_eq!(master.traffic().asked.is_empty(), !reason.is_empty());
        assert!(!agent.process.output().contains("sésame"));
    }
}

#[tokio::test]
async fn every_service_works_as_a_command() {
    let (rack, Polled(master), agent) = workbench::<Polled<0>>("allow_writes = true").await;
    let (timer, sink) = ("timer[2]/counter", "ws:///nobody");
    let get = |path: &str| json!({"command": "get_data", "path": path});
    // The device, the command, and a part of its answer.
    let steps = json!([
        ["master", {"command": "get_identity"}, "/device/serialnumber", "000000000001"],
        ["master", {"command": "get_tree", "path": "devicetag", "level": 1}, "/subs/0/identifier", "applicationtag"],
        ["master", {"command": "query_tree", "name": "smobip"}, "/paths/0", "device/iotsetup/smobip"],
        ["master", {"command": "get_element_info", "path": "firmware/reboot"}, "/type", "service"],
        ["master", {"command": "get_data_multi", "paths": ["timer[1]/interval"]}, "/~1timer[1]~1interval/data", 1000],
        ["master", {"command": "get_blob_data", "path": "iolinkmaster/port[1]/datastorage", "pos": 0, "length": 9}, "/data", ""],
        ["master", {"command": "set_tag", "tag": "Presse \"3\""}, "", {}],
        ["master", get("devicetag/applicationtag"), "/value", "Presse \"3\""],
        ["port1", {"command": "set_device_tag", "tag": "Öl"}, "", {}],
        ["port1", {"command": "read_parameter", "index": 24}, "/hex", "C3966C"],
        ["master", {"command": "set_data", "path": "iotsetup/accessrights", "value": 1}, "/code", 230],
        ["master", {"command": "set_block", "path": "fieldbussetup/network", "values": {"dhcp": 1}}, "", {}],
        ["master", get("fieldbussetup/network/dhcp"), "/value", 1],
        ["master", {"command": "set_network", "dhcp": true}, "/code", 233],
        ["master", {"command": "set_smartobserver", "address": "127.0.0.1", "interval_ms": 2000}, "", {}],
        ["master", get("iotsetup/smobinterval"), "/value", 2000],
        ["port2", {"command": "set_smartobserver", "enabled": true}, "", {}],
        ["master", get("iolinkmaster/port[2]/senddatatosmob"), "/value", 1],
        ["port1", {"command": "use_connected_device"}, "", {}],
        ["port1", {"command": "port_configuration"}, "/device_id", 9001],
        ["master", {"command": "subscribe", "path": timer, "callback": sink, "paths": []}, "", {}],
        ["master", {"command": "get_subscription_info", "path": timer, "callback": sink}, "/subscription", true],
        ["master", {"command": "unsubscribe", "path": timer, "callback": sink}, "", {}],
        ["master", {"command": "get_subscribers"}, "/subscriptions", []],
        ["master", {"command": "control_mqtt", "action": "stop"}, "", {}],
        ["master", get("connections/mqttConnection/status"), "/value", "stopped"],
        ["master", {"command": "signal"}, "", {}],
        ["master", {"command": "reboot"}, "", {}],
        ["master", get("connections/mqttConnection/status"), "/value", "running"],
        ["master", {"command": "factory_reset"}, "", {}],
        ["master", get("devicetag/applicationtag"), "/value", ""],
    ]);
    for step in steps.as_array().unwrap() {
        let answer = done(&agent, step[0].as_str().unwrap(), step[1].clone()).await;
        assert_eq!(answer.pointer(step[2].as_str().unwrap()), Some(&step[3]), "{step}: {answer}");
    }
    let around = json!({"command": "set_data", "path": "iolinkmaster/port[2]/iolinkdevice/pdout", "value": "21"});
    assert_eq!(failed(&agent, "master", around).await.0, 403);
    assert_eq!(rack.slot(2).unwrap().output, None);

    done(&agent, "master", json!({"command": "set_security", "password": "sésame"})).await;
    assert_eq!(ask(&master, "gettree", json!({}))["code"], 401);
    until("the audit", async || agent.text("/api/v1/events?kind=command").await.contains("set_security")).await;
    assert!(!agent.text("/api/v1/events?kind=command").await.contains("sésame"));
}

#[tokio::test]
async fn a_write_is_never_repeated_and_a_plc_keeps_what_it_owns() {
    let (_rack, Polled(master), agent) = workbench::<Polled<0>>("allow_writes = true").await;
    let output = json!({"command": "write_output", "hex": "21"});
    let parameter = json!({"command": "write_parameter", "index": 64, "hex": "21"});
    for (command, service) in [(&output, "pdout/setdata"), (&parameter, "iolwriteacyclic")] {
        master.fail(Fault::Unconfirmed, 1);
        let (status, message) = failed(&agent, "port2", command.clone()).await;
        assert!(status == 504 && message.contains("outcome is unknown"), "{message}");
        assert_eq!(master.traffic().count(service), 1);
    }
    steer(&master, "plc/on");
    let (status, message) = failed(&agent, "port2", output).await;
    assert!(status == 409 && message.contains("the PLC owns it"), "{message}");
}

#[tokio::test]
async fn a_firmware_of_the_size_in_the_manual_is_installed_with_progress() {
    let (_rack, Polled(master), agent) = workbench::<Polled<0>>("allow_writes = true").await;
    assert_eq!(failed(&agent, "master", json!({"command": "update_firmware", "base64": "not it!"})).await.0, 400);
    let started =
        done(&agent, "master", json!({"command": "update_firmware", "base64": "aWZt\n".repeat(118_892)})).await;
    assert_eq!(started["bytes"], 356_676);
    let events = agent.events("kind=firmware_update", 13).await;
    let percents: Vec<_> = events.iter().filter_map(|event| event["data"]["percent"].as_u64()).collect();
    assert_eq!(percents, Vec::from_iter((0..=100).step_by(10)));
    assert_eq!([&events[11]["data"]["stage"], &events[12]["data"]["stage"]], ["install", "done"]);
    assert!(master.firmware() == b"ifm".repeat(118_892));
}
