//! The RFID and vision drivers behave the same behind every master.

use std::time::Duration;

use fieldtap_simulator::{
    Device, Rack,
    rfid::{Head, Setup, Tag},
    vision::{Part, Reader},
};
use serde_json::json;

use super::{column, data, done, refused};
use crate::{
    masters::{Rig, start},
    support::{Agent, until},
};

const PORT: &str = "press/port1";
const WRITES: &str = "allow_writes = true\n";
const VISION: &str = "ports.1.driver = 'vision'\n";

async fn plugged<R: Rig>(device: impl Device + 'static, keys: &str) -> (R, Agent) {
    let rack = Rack::new(4);
    rack.plug(1, device);
    start::<R>(&rack, keys).await
}

pub async fn easy_mode_gives_one_event_for_each_tag_without_any_write<R: Rig>() {
    let head = Head::new(Setup::default());
    let (_rig, agent) = plugged::<R>(head.clone(), "on_change = true").await;
    assert_eq!(agent.shows(PORT, "/signals/present/value", false).await["driver"], "rfid");
    for (fixcode, uid) in [(0xD323_74BA, "D32374BA"), (2, "00000002")] {
        head.enter(Tag::numbered(fixcode));
        agent.shows(PORT, "/signals/uid/value", uid).await;
    }
    head.leave();

    let left = data(&agent, "tag_left", 2).await;
    assert_eq!(column(&left, "uid"), json!(["D32374BA", "00000002"]));
    assert!(left.iter().all(|left| left["dwell_ms"].is_u64()));
    assert_eq!(data(&agent, "tag_read", 2).await, [json!({"uid": "D32374BA"}), json!({"uid": "00000002"})]);
    let write = json!({"command": "write_tag", "text": "12345678"});
    assert_eq!(refused(&agent, PORT, write, "allow_writes").await, 403);
    assert_eq!(head.writes(), 0);
}

pub async fn easy_mode_runs_read_and_write_jobs<R: Rig>() {
    let head = Head::new(Setup { auto_start: false, read_task: Some((0, 8)), ..Setup::default() });
    head.enter(Tag::numbered(7));
    let (_rig, agent) = plugged::<R>(head.clone(), WRITES).await;
    assert_eq!(data(&agent, "tag_read", 1).await[0], json!({"uid": "00000007", "hex": "0102030405060708"}));

    let written = done(&agent, PORT, json!({"command": "write_tag", "text": "LOT-4711"})).await;
    assert_eq!((&written["uid"], &head.tag().unwrap().memory[..9]), (&json!("00000007"), &b"LOT-4711\x09"[..]));
    assert_eq!(done(&agent, PORT, json!({"command": "read_tag"})).await["text"], "LOT-4711");
    let elsewhere = json!({"command": "write_tag", "address": 8, "text": "1234"});
    assert_eq!(refused(&agent, PORT, elsewhere, "Write Task").await, 400);
    assert_eq!(refused(&agent, PORT, json!({"command": "get_head_version"}), "Expert mode").await, 501);
    head.leave();
    data(&agent, "tag_left", 1).await;
    assert_eq!(data(&agent, "tag_read", 1).await.len(), 1);
}

pub async fn expert_mode_loses_no_tag_and_runs_commands<R: Rig>() {
    let head = Head::expert();
    let (_rig, mut agent) = plugged::<R>(head.clone(), WRITES).await;
    until("the head to read", async || head.backlog().is_some()).await;
    (1..=20).for_each(|fixcode| head.pass(Tag::numbered(fixcode)));
    data(&agent, "tag_left", 20).await;
    let uids: Vec<String> = (1..=20).map(|fixcode| format!("{fixcode:08X}")).collect();
    assert_eq!(column(&data(&agent, "tag_read", 20).await, "uid"), json!(uids));

    assert_eq!(refused(&agent, PORT, json!({"command": "read_tag"}), "no tag").await, 422);
    head.enter(Tag::numbered(21));
    let text = "all of the memory".repeat(7)[..116].to_owned();
    done(&agent, PORT, json!({"command": "write_tag", "text": text})).await;
    assert_eq!(head.tag().unwrap().memory, text.as_bytes());
    assert_eq!(done(&agent, PORT, json!({"command": "read_tag", "length": 116})).await["text"], text);
    let beyond = json!({"command": "write_tag", "address": 116, "hex": "00000000"});
    assert_eq!(refused(&agent, PORT, beyond, "116 bytes of an IPC03").await, 400);
    agent.shows(PORT, "/signals/uid/value", "00000015").await;
    head.leave();
    data(&agent, "tag_left", 21).await;

    // The master keeps the outputs of an agent that dies.
    agent.process.end("KILL").await;
    agent.restart().await;
    agent.shows(PORT, "/signals/present/value", false).await;
    until("the head to read", async || head.backlog().is_some()).await;
    head.pass(Tag::numbered(22));
    data(&agent, "tag_left", 22).await;
    assert_eq!(data(&agent, "tag_read", 22).await.len(), 22);
}

pub async fn a_code_reader_is_heard_without_any_write<R: Rig>() {
    let reader = Reader::new(Duration::from_millis(50));
    let (_rig, agent) = plugged::<R>(reader.clone(), VISION).await;
    let device = agent.shows(PORT, "/signals/total_count/value", 0).await;
    assert!(device["notes"].to_string().contains("allow_writes"), "{device}");
    for (count, part) in (1..).zip([Part::good("HELLO"), Part::good("HELLO"), Part::bad()]) {
        reader.inspect(part);
        agent.shows(PORT, "/signals/total_count/value", count).await;
    }
    reader.fail(110_001_006);

    assert_eq!(data(&agent, "vision_error", 1).await[0]["code"], 110_001_006);
    let results = data(&agent, "vision_result", 3).await;
    assert_eq!(column(&results, "codes"), json!([["HELLO"], ["HELLO"], []]));
    assert_eq!(column(&results, "passed"), json!([true, true, false]));
    agent.shows(PORT, "/signals/pass_rate/value", 66.7).await;
    assert_eq!(refused(&agent, PORT, json!({"command": "get_statistics"}), "allow_writes").await, 403);
}

pub async fn a_code_reader_takes_all_ten_commands<R: Rig>() {
    // So long that only acknowledgements move the segments on.
    let reader = Reader::new(Duration::from_secs(3600));
    let (_rig, agent) = plugged::<R>(reader.clone(), &format!("{WRITES}{VISION}")).await;
    agent.shows(PORT, "/signals/application/value", 1).await;
    until("normal operation", async || reader.is_ready()).await;
    let long = "0123456789".repeat(25);
    reader.inspect(Part::good(&long));
    assert_eq!(data(&agent, "vision_result", 1).await[0]["codes"], json!([long]));

    reader.hold(Part::good(&long[..40]));
    assert_eq!(done(&agent, PORT, json!({"command": "trigger"})).await["codes"], json!([long[..40]]));
    for (command, answer) in [
        (json!({"command": "get_statistics"}), json!({"total": 2, "passed": 2, "failed": 0})),
        (json!({"command": "reset_statistics"}), json!({})),
        (json!({"command": "get_statistics"}), json!({"total": 0, "passed": 0, "failed": 0})),
        (json!({"command": "activate_application", "application": 2}), json!({})),
        (json!({"command": "list_applications"}), json!({"active": 2, "applications": [1, 2]})),
        (json!({"command": "set_string", "id": 3, "text": long}), json!({})),
        (json!({"command": "get_string", "id": 3}), json!({"text": long})),
        (json!({"command": "set_focus", "millimetres": 777}), json!({})),
        (json!({"command": "get_focus"}), json!({"millimetres": 777})),
        (json!({"command": "teach"}), json!({})),
    ] {
        assert_eq!(done(&agent, PORT, command).await, answer);
    }
    let missing = json!({"command": "activate_application", "application": 9});
    assert_eq!(refused(&agent, PORT, missing, "no application with this number").await, 422);
    assert_eq!(data(&agent, "vision_result", 2).await.len(), 2);
}
