//! The bytes of the manual's examples. Where one contradicts the manual's own rules, the rules hold.

use fieldtap_simulator::rfid::{Head, Setup};
use serde_json::{Value, json};

use super::{Bench, setup};
use crate::{
    Frame,
    expert::{
        link::{Link, News},
        telegram,
    },
    order::Order,
    tag::{Form, Range, Tag, TagType},
};

fn frame(digits: &str) -> Frame {
    let mut bytes = fieldtap_model::hex::decode(digits).unwrap();
    bytes.resize(32, 0);
    bytes.try_into().unwrap()
}

fn order(command: &Value) -> Order {
    Order::parse(&serde_json::from_value(command.clone()).unwrap()).unwrap()
}

fn cleared() -> Link {
    let mut link = Link::default();
    link.on_input(&frame("40"));
    link
}

fn sent(body: &[u8]) -> Option<Frame> {
    let mut link = cleared();
    link.send(body);
    link.on_input(&frame("C0"));
    link.output()
}

/// The telegram in a frame, which is given from its second byte on.
fn received(digits: &str) -> Vec<u8> {
    match &cleared().on_input(&frame(&format!("E0 {digits}")))[..] {
        [News::Telegram(body)] => body.clone(),
        other => panic!("{digits}: {other:?}"),
    }
}

#[test]
fn the_inputs_of_easy_mode_give_their_tags() {
    let (uid, long_uid) = (json!({"uid": "D32374BA"}), json!({"uid": "E0040150D32374BA"}));
    let (short, memory) = (json!({"tag_format": "short"}), json!({"tag_format": "short", "read_length": 8}));
    for (input, keys, expected) in [
        ("15 06 0000 0004 D32374BA", json!({}), uid.clone()),
        ("15 0A 6100 0008 E0040150D32374BA", json!({}), long_uid.clone()),
        ("15 04 0000 D32374BA", short.clone(), uid.clone()),
        (
            "15 10 0000 0004 D32374BA 0008 0102030405060708",
            json!({}),
            json!({"uid": "D32374BA", "hex": "0102030405060708"}),
        ),
        ("15 08 0000 0102030405060708", memory, json!({"uid": null, "hex": "0102030405060708"})),
        ("16 06 0000 0004 D32374BA", json!({}), uid),
        ("16 08 6200 E0040150D32374BA", short, long_uid),
    ] {
        let mut bench = Bench::new(&Head::new(Setup::default()), setup(false, 20), keys);
        bench.act();
        bench.feed(&frame(input));
        bench.act();
        assert_eq!(bench.events.iter().map(|event| &event.data).collect::<Vec<_>>(), [&expected]);
    }
}

#[test]
fn the_handshake_runs_as_in_section_8_5() {
    let mut link = cleared();
    assert_eq!(link.output(), Some(frame("A0")));
    link.send(&[telegram::READ_FIXCODE]);
    for (input, output, telegrams) in [
        ("C0", "E0 06 00 0003 01", 0),
        ("80", "E0", 0),
        ("A0 0D 00 000A 01 00 0004 D32374BA", "C0", 1),
        ("A0 0D 00 000A 01 00 0004 D32374BA", "C0", 0),
        ("80 0B 00 0008 01 0F 30303031", "E0", 1),
    ] {
        assert_eq!((link.on_input(&frame(input)).len(), link.output()), (telegrams, Some(frame(output))));
    }
}

#[test]
fn commands_have_the_frames_of_their_tables() {
    let get = |name| json!({"command": "get_head_parameter", "name": name});
    let set = |name, value| json!({"command": "set_head_parameter", "name": name, "value": value});
    for (table, command, digits) in [
        (3, json!({"command": "read_tag"}), "06 00 0003 01"),
        (9, json!({"command": "read_tag", "address": 4, "length": 8}), "0A 00 0007 10 0004 0008"),
        (15, json!({"command": "write_tag", "hex": "01020304"}), "0E 00 000B 40 0000 0004 01020304"),
        (18, json!({"command": "start_writing_tags", "hex": "01020304"}), "0E 00 000B 1A 0000 0004 01020304"),
        (21, json!({"command": "stop_writing_tags"}), "06 00 0003 02"),
        (23, json!({"command": "get_head_version"}), "06 00 0003 03"),
        (25, json!({"command": "set_tag_type", "tag_type": "ipc03"}), "07 00 0004 04 03"),
        (32, set("CT", 3), "0C 00 0009 BF 50 4354 0001 03"),
        (33, get("CT"), "0B 00 0008 BE 50 4354 0000"),
        (35, set("E5", 10), "0C 00 0009 BF 50 4535 0001 0A"),
        (36, get("E5"), "0B 00 0008 BE 50 4535 0000"),
        (38, get("OH"), "0B 00 0008 BE 50 4F48 0000"),
        (41, json!({"command": "reset_head"}), "0B 00 0008 BF 50 5244 0000"),
        (43, get("ST"), "0B 00 0008 BE 50 5354 0000"),
        (45, set("TA", 5), "0C 00 0009 BF 50 5441 0001 05"),
        (46, get("TA"), "0B 00 0008 BE 50 5441 0000"),
        (48, get("TE"), "0B 00 0008 BE 50 5445 0000"),
    ] {
        let body = telegram::encode(&order(&command), b'P', None).unwrap();
        assert_eq!(sent(&body), Some(frame(&format!("E0 {digits}"))), "Table 8.{table}");
    }
    assert_eq!(sent(&telegram::watch(None)), Some(frame("E0 06 00 0003 1D")));
    assert_eq!(
        sent(&telegram::watch(Some(Range { address: 0, length: 8 }))),
        Some(frame("E0 0A 00 0007 19 0000 0008"))
    );
}

#[test]
fn replies_mean_what_their_tables_say() {
    for (name, digits, meaning) in [
        ("CT", "08 00 0005 BE 00 03", json!({"value": 3, "tag_type": "ipc03"})),
        ("E5", "08 00 0005 BE 00 05", json!({"value": 5})),
        ("OH", "0F 00 000C BE 00 00000053 00000003", json!({"operating_hours": 83, "command_hours": 3})),
        ("ST", "09 00 0006 BE 00 00 02", json!({"current": [], "stored": ["detuned_by_metal"]})),
        ("TA", "08 00 0005 BE 00 02", json!({"value": 2})),
        ("TE", "09 00 0006 BE 00 20 1E", json!({"amplifier_celsius": 32, "controller_celsius": 30})),
    ] {
        let order = order(&json!({"command": "get_head_parameter", "name": name}));
        assert_eq!(telegram::decode(&order, &received(digits)[2..]), Some(meaning));
    }
    for start in ["01 00", "1D 00", "1D 05", "19 05", "40 00", "1A 00", "1A 05"] {
        let body = received(&format!("0D 00 000A {start} 0004 D32374BA"));
        assert_eq!(Tag::parse(&body[2..], Form::Long, false).unwrap().to_json(), json!({"uid": "D32374BA"}));
    }
    let body = received("13 00 0010 10 00 0004 D32374BA 0004 41424300");
    assert_eq!(Tag::parse(&body[2..], Form::Long, true).unwrap().to_json()["text"], "ABC");
}

#[test]
fn a_range_must_fit_the_memory_of_its_tag() {
    use TagType::{Ipc02, Ipc03, Ipc11};
    for (kind, address, length, fits) in [
        (Ipc02, 0, 4, false),
        (Ipc03, 112, 4, true),
        (Ipc03, 112, 8, false),
        (Ipc03, 2, 4, false),
        (Ipc03, 0, 5, false),
        (Ipc03, 0, 0, false),
        (Ipc03, 65_532, 8, false),
        (Ipc11, 0, 5, true),
        (Ipc11, 4, 4, false),
    ] {
        assert_eq!(Range { address, length }.check(Some(kind)).is_ok(), fits, "{kind:?} {address} {length}");
    }
}
