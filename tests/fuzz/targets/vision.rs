//! A layout with its result after a form feed; else PCIC, pictures, IO-Link segments or the command word.

#![no_main]

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::Sink;
use fieldtap_fuzz::{Script, drive, halves};
use fieldtap_model::{Entry, Timestamp};
use fieldtap_vision::{
    ByteOrder, VisionDriver,
    fieldbus::{Sensor, Session, Setup},
    fuzz,
};

const COMMANDS: &[&str] = &[
    r#"{"command": "trigger"}"#,
    r#"{"command": "list_applications"}"#,
    r#"{"command": "activate_application", "application": 2}"#,
    r#"{"command": "get_error"}"#,
    r#"{"command": "get_statistics"}"#,
    r#"{"command": "get_focus"}"#,
    r#"{"command": "get_io", "io": 1}"#,
    r#"{"command": "get_string", "id": 1}"#,
    r#"{"command": "set_string", "id": 1, "text": "a text that takes more than one segment"}"#,
];

struct Nowhere;

impl Sink for Nowhere {
    fn submit(&self, entries: &mut Vec<Entry>) {
        entries.clear();
    }

    fn store_image(&self, _: &'static str, _: Vec<u8>) -> Option<String> {
        None
    }

    fn polled(&self, _: Duration, _: u64) {}

    fn problem(&self, _: &str) {}
}

fn command_word(mut script: Script) {
    let sensor = Sensor::new(&Default::default(), script.pick(&[ByteOrder::Little, ByteOrder::Big])).unwrap();
    let (outputs, sink) = (script.pick(&[None, Some(8), Some(16), Some(64)]), Arc::new(Nowhere));
    let setup = Setup { connector: "camera".into(), sink, identity: Default::default(), notes: Vec::new(), outputs };
    let (mut now, mut answers) = (Instant::now(), Vec::new());
    let mut session = Session::start(&sensor, setup, now);
    while !script.is_done() {
        match script.byte() % 8 {
            5 => {
                let slots = [script.piece(10), script.piece(40), script.piece(10)];
                session.on_slots(&slots.each_ref().map(Vec::as_slice), Timestamp::MIN, now);
            }
            6 => {
                let (request, answer) = script.request(COMMANDS);
                answers.push(answer);
                session.on_request(request, now);
            }
            7 => {
                now += Duration::from_millis(100) * script.byte().into();
                session.on_tick(now);
            }
            _ => session.on_assembly(&script.piece(48), Timestamp::MIN, now),
        }
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match input {
        [b'I', script @ ..] => {
            let factory = VisionDriver::new(&serde_json::from_str("{}").unwrap()).unwrap();
            drive(&factory, (310, 0), COMMANDS, Script(script));
        }
        [b'F', script @ ..] => command_word(Script(script)),
        [b'P', protocol, size, order, stream @ ..] => fuzz::stream([*protocol, *size, *order], stream),
        [b'M', message @ ..] => fuzz::message(message),
        _ => fuzz::result(halves(input).0, halves(input).1),
    }
});
