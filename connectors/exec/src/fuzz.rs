//! The way in for `tests/fuzz`.

use fieldtap_model::Timestamp;

use crate::line::Translator;

/// What a program prints. A line that is refused must leave nothing behind.
pub fn output(bytes: &[u8]) {
    let mut translator = Translator::new("program");
    for line in bytes.split(|byte| *byte == b'\n') {
        let mut entries = Vec::new();
        let result = translator.translate(line, Timestamp::MIN, &mut entries);
        assert!(result.is_ok() || entries.is_empty());
    }
}
