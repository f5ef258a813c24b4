//! The telegrams of Easy and Expert mode, through the driver.

#![no_main]

use fieldtap_fuzz::{Script, drive};
use fieldtap_rfid::RfidDriver;

const CONFIGS: &[&str] = &["{}", r#"{"tag_format": "short"}"#, r#"{"read_length": 8}"#, r#"{"read_length": 64}"#];
const COMMANDS: &[&str] = &[
    r#"{"command": "read_tag"}"#,
    r#"{"command": "read_tag", "length": 64}"#,
    r#"{"command": "write_tag", "text": "1234"}"#,
    r#"{"command": "write_tag", "text": "a text that takes two telegrams."}"#,
    r#"{"command": "start_writing_tags", "text": "1234"}"#,
    r#"{"command": "stop_writing_tags"}"#,
    r#"{"command": "get_head_version"}"#,
    r#"{"command": "set_tag_type", "tag_type": "ipc03"}"#,
    r#"{"command": "get_head_parameter", "name": "OH"}"#,
    r#"{"command": "get_head_parameter", "name": "ST"}"#,
    r#"{"command": "reset_head"}"#,
];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut script = Script(input);
    let factory = RfidDriver::new(serde_json::from_str(script.pick(CONFIGS)).unwrap()).unwrap();
    drive(&factory, (1, 0x40_0501), COMMANDS, script);
});
