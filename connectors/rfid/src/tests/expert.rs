use fieldtap_simulator::rfid::{Head, Setup, Tag};
use proptest::{collection::vec, prelude::*};
use serde_json::{Value, json};

use super::{Bench, seeded, setup};

fn reading(keys: Value) -> (Head, Bench) {
    let head = Head::new(Setup { expert: true, short_form: keys["tag_format"] == "short", ..Setup::default() });
    let mut bench = Bench::new(&head, setup(true, 100), keys);
    bench.poll(10);
    (head, bench)
}

#[test]
fn a_thousand_tags_that_pass_between_polls_are_a_thousand_events() {
    for keys in [json!({}), json!({"tag_format": "short"}), json!({"read_length": 116})] {
        let (head, mut bench) = reading(keys);
        for fixcode in 0..1000 {
            head.pass(Tag::numbered(fixcode));
            bench.poll(6);
        }
        let uids: Value = (0..1000).map(|fixcode| format!("{fixcode:08X}")).collect();
        assert_eq!([bench.all("tag_read", "uid"), bench.all("tag_left", "uid")], [uids.clone(), uids]);
        assert_eq!(bench.events.len(), 2000);
    }
}

#[test]
fn an_overflow_is_told_and_reading_goes_on() {
    let (head, mut bench) = reading(json!({}));
    (0..100).for_each(|fixcode| head.pass(Tag::numbered(fixcode)));
    bench.poll(200);
    head.pass(Tag::numbered(0xAB));
    bench.poll(5);
    assert_eq!(bench.all("rfid_error", "code"), json!(["0x0E"]));
    assert_eq!(bench.events.last().unwrap().data["uid"], "000000AB");
}

#[test]
fn a_tag_that_stays_is_one_arrival_while_the_head_is_reminded_to_read() {
    let (head, mut bench) = reading(json!({}));
    head.enter(Tag::numbered(1));
    bench.poll(600);
    head.leave();
    bench.poll(2);
    assert_eq!((bench.events.len(), bench.all("tag_left", "dwell_ms")), (2, json!([60_000])));
}

#[test]
fn every_system_command_and_parameter_works() {
    let (head, mut bench) = reading(json!({}));
    head.enter(Tag::numbered(1));
    let get = |name| json!({"command": "get_head_parameter", "name": name});
    for (command, answer) in [
        (json!({"command": "get_head_version"}), json!({"version": "fieldtap simulator"})),
        (json!({"command": "set_head_parameter", "name": "TA", "value": 5}), json!({})),
        (get("TA"), json!({"value": 5})),
        (json!({"command": "set_tag_type", "tag_type": "ipc11"}), json!({})),
        (get("CT"), json!({"value": 0x11, "tag_type": "ipc11"})),
        (json!({"command": "read_tag", "length": 5}), json!({"uid": "00000001", "hex": "0102030405"})),
        (json!({"command": "reset_head"}), json!({})),
        (get("TA"), json!({"value": 2})),
        (json!({"command": "start_writing_tags", "address": 4, "text": "ABCD"}), json!({})),
    ] {
        assert_eq!(bench.command(command), Ok(answer));
    }
    head.enter(Tag::numbered(2));
    bench.poll(10);
    assert_eq!(&head.tag().unwrap().memory[4..8], b"ABCD");
    assert_eq!(bench.command(json!({"command": "stop_writing_tags"})), Ok(json!({})));
    head.enter(Tag::numbered(3));
    bench.poll(30);
    assert_eq!(
        (head.tag(), bench.all("tag_written", "uid")),
        (Some(Tag::numbered(3)), json!(["00000001", "00000002"]))
    );
    assert_eq!(bench.all("tag_read", "uid"), json!(["00000001", "00000002", "00000003"]));
    assert!(bench.command(get("RD")).unwrap_err().message.contains("unknown variant"));
}

#[test]
fn writing_that_is_interrupted_is_told_and_does_not_go_on() {
    let (head, mut bench) = reading(json!({}));
    bench.command(json!({"command": "start_writing_tags", "text": "ABCD"})).unwrap();
    (2..102).for_each(|fixcode| head.pass(Tag::numbered(fixcode)));
    bench.poll(300);
    bench.events.retain(|event| event.kind == "rfid_error");
    head.enter(Tag::numbered(1));
    bench.poll(5);
    assert!(bench.all("rfid_error", "text").to_string().contains("writing to tags was interrupted"));
    assert_eq!((head.tag(), bench.all("tag_read", "uid")), (Some(Tag::numbered(1)), json!(["00000001"])));
}

#[test]
fn a_head_that_restarts_without_a_trace_is_told_again_to_write() {
    let (head, mut bench) = reading(json!({}));
    bench.command(json!({"command": "start_writing_tags", "text": "ABCD"})).unwrap();
    head.restart();
    bench.poll(300);
    head.enter(Tag::numbered(1));
    bench.poll(300);
    assert_eq!(bench.all("tag_written", "uid"), json!(["00000001"]));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_restart_of_either_side_in_mid_telegram_spoils_no_later_tag(restarts in vec((0..12usize, any::<bool>()), 1..5)) {
        let (head, mut bench) = reading(json!({"read_length": 116}));
        for (polls, is_head) in restarts {
            head.pass(Tag::numbered(1));
            bench.poll(polls);
            if is_head { head.restart() } else { bench.reconnect() }
        }
        bench.poll(200);
        let whole = json!(fieldtap_model::hex::encode(&Tag::numbered(0).memory));
        prop_assert!(bench.all("tag_read", "hex").as_array().unwrap().iter().all(|data| *data == whole));
        bench.events.clear();
        head.pass(Tag::numbered(1));
        bench.poll(20);
        prop_assert_eq!((bench.all("tag_read", "hex"), bench.events.len()), (json!([whole]), 2));
    }

    #[test]
    fn a_write_is_whole_or_said_to_have_failed(words in 1..=29usize, restart_at in 0..20usize) {
        let (head, mut bench) = reading(json!({}));
        head.enter(Tag::numbered(1));
        let text = "ABCD".repeat(words);
        let restart = |poll| if poll == restart_at { head.restart() };
        let result = bench.command_while(json!({"command": "write_tag", "text": text}), restart);
        let tag = head.tag().unwrap();
        prop_assert!(tag.memory.starts_with(text.as_bytes()) || (result.is_err() && tag == Tag::numbered(1)));
        bench.poll(200);
        let read = bench.command(json!({"command": "read_tag"}));
        prop_assert_eq!(read, Ok(json!({"uid": "00000001"})));
    }

    #[test]
    fn the_driver_recovers_from_any_inputs(inputs in vec((any::<u8>(), 0..40u8, 0..3u8, vec(0..32u8, 29)), 0..50)) {
        let (head, mut bench) = reading(json!({}));
        for (control, length, fragments, rest) in inputs {
            bench.feed(&[&[control & 0xF3, length, fragments], &rest[..]].concat());
            bench.act();
        }
        bench.poll(300);
        head.pass(Tag::numbered(0xABCD));
        bench.poll(5);
        prop_assert_eq!(&bench.events.last().unwrap().data["uid"], "0000ABCD");
    }
}
