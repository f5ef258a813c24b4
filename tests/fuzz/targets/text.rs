//! What people type and programs print: encodings, times, spans, addresses, patterns, hex and the lines of `exec`.

#![no_main]

use fieldtap_api::Address;
use fieldtap_model::{DeviceKey, SignalPattern, Span, Timestamp, Value, hex, snake_case, text};

/// What is accepted must print, and read back as the same.
fn round_trip<T: std::str::FromStr + ToString + PartialEq + std::fmt::Debug>(text: &str) {
    if let Ok(value) = text.parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value));
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    fieldtap_exec::fuzz::output(input);
    let (first, second) = fieldtap_fuzz::halves(input);
    let (text, other) = (text::decode_or(first, second), text::decode(second));
    round_trip::<Timestamp>(&text);
    round_trip::<Span>(&text);
    if let Ok(address) = text.parse::<Address>() {
        assert_eq!(address.to_string().parse(), Ok(Address { scheme: None, ..address }));
    }
    if let Ok(bytes) = hex::decode(&text) {
        assert_eq!(hex::decode(&hex::encode(&bytes)), Ok(bytes));
    }
    if let Ok(json) = serde_json::from_str::<serde_json::Value>(&text) {
        let value = Value::from_json(&json);
        assert!(!json.is_number() || value.as_f64() == json.as_f64(), "{json} became {value}");
    }
    if let Ok(pattern) = SignalPattern::try_from(text) {
        pattern.matches(&DeviceKey::new(&other, &other), &snake_case(&other));
    }
});
