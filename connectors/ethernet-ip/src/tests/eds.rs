use std::time::Duration;

use proptest::prelude::*;
use serde_json::json;

use super::seeded;
use crate::{
    Config,
    eds::{Eds, Side},
    fuzz,
};

const SAMPLE: &str = include_str!("sample.eds");
const OWNER: Eds = Eds {
    vendor_id: 322,
    product_code: 1,
    configuration: Some(1),
    output: Side { instance: 100, size: Some(8), run_idle: true },
    input: Side { instance: 101, size: Some(450), run_idle: false },
    shortest_interval: Some(Duration::from_millis(4)),
    longest_interval: Some(Duration::from_secs(1)),
};

#[test]
fn the_exclusive_owner_is_taken_unless_another_connection_is_named() {
    assert_eq!(Eds::parse(SAMPLE.as_bytes(), None), Ok(OWNER));
    let heartbeat = Side { instance: 198, size: Some(0), run_idle: false };
    assert_eq!(Eds::parse(SAMPLE.as_bytes(), Some("input only")), Ok(Eds { output: heartbeat, ..OWNER }));
    assert!(Eds::parse(SAMPLE.as_bytes(), Some("Listen")).unwrap_err().contains(r#"["Owner", "Input Only"]"#));
}

#[test]
fn a_file_is_read_however_it_was_saved() {
    let utf16: Vec<u8> = format!("\u{feff}{SAMPLE}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin: Vec<u8> = SAMPLE.chars().map(|character| character as u8).collect();
    let texts = [SAMPLE.replace('\n', "\r\n") + "\x1A", SAMPLE.replace('\n', "\r"), SAMPLE.to_lowercase()];
    for saved in texts.map(String::into_bytes).into_iter().chain([utf16, latin]) {
        assert_eq!(Eds::parse(&saved, None), Ok(OWNER));
    }
}

#[test]
fn a_broken_file_is_refused_with_the_cause() {
    for (text, cause) in [
        (SAMPLE.replace("322;", "322"), "line 8: the entry before this one lacks its semicolon"),
        (SAMPLE.replace("\"Owner\"", "\"Owner"), "line 30: a string has no end"),
        (SAMPLE[..SAMPLE.len() - 2].to_owned(), "ends within the entry connection2"),
        (SAMPLE.replace("2C 64", "91 02"), "names no assemblies"),
        (SAMPLE.replace("0002,", "0008,"), "no class 1 connection"),
        ("PK\x03\x04".to_owned(), "unpack it"),
        (String::new(), "no EDS file"),
        (" ".repeat(9 << 20), "at most 8 MiB"),
    ] {
        let error = Eds::parse(text.as_bytes(), None).unwrap_err();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn settings_that_cannot_work_or_would_write_unasked_are_refused() {
    let eds = concat!(env!("CARGO_MANIFEST_DIR"), "/src/tests/sample.eds");
    let wrong_key = |mut keys: serde_json::Value| {
        (keys["address"], keys["mode"]) = ("127.0.0.1".into(), "scanner".into());
        serde_json::from_value::<Config>(keys).unwrap().assemblies(false).err().map(|(key, _)| key)
    };
    assert_eq!(wrong_key(json!({"output_run_idle": false})), Some("output_run_idle"));
    assert_eq!(wrong_key(json!({"eds": eds, "eds_connection": "Input Only"})), None);
    assert_eq!(wrong_key(json!({"eds": eds, "interval": "2ms"})), Some("interval"));
    assert_eq!(wrong_key(json!({"output_size": 505, "input_size": 509})), None);
    assert_eq!(wrong_key(json!({"output_size": 506})), Some("output_size"));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_damage_to_a_file_causes_a_panic(at in 0..SAMPLE.len(), length in 0..30usize, patch in r#"[\[\]{}";,=$\\0-9é ]{0,6}"#) {
        let sample = SAMPLE.as_bytes();
        fuzz::eds(&[&sample[..at], patch.as_bytes(), &sample[sample.len().min(at + length)..]].concat());
    }
}
