//! The event and the signals of a result, whatever has carried it.

use std::collections::VecDeque;

use fieldtap_model::{Event, Severity, SignalMeta, Value, ValueType, hex};
use serde_json::{Value as Json, json};

use crate::layout::Decoded;

/// The verdicts that the pass rate is taken over.
const RECENT: usize = 100;
/// The most of an unreadable result that its event keeps: all that IO-Link can carry.
const RAW_LIMIT: usize = 7168;

pub fn data(decoded: Decoded) -> Json {
    let codes: Vec<_> = decoded.codes.iter().map(|code| String::from_utf8_lossy(code)).collect();
    let mut data = json!({"passed": decoded.passed(), "codes": codes});
    if decoded.codes.iter().any(|code| str::from_utf8(code).is_err()) {
        data["codes_hex"] = decoded.codes.iter().map(|code| hex::encode(code)).collect();
    }
    data["fields"] = decoded.fields.into();
    data
}

pub fn unreadable(raw: &[u8], reason: &str) -> Json {
    let kept = hex::encode(&raw[..raw.len().min(RAW_LIMIT)]);
    json!({"passed": null, "codes": [], "error": reason, "raw": kept, "length": raw.len()})
}

pub fn misfit(raw: &[u8], reason: &str) -> Json {
    unreadable(raw, &format!("the result does not fit its layout: {reason}"))
}

pub fn missed(count: u32, reason: &str) -> Event {
    Event::new("vision_missed", Severity::Error, json!({"count": count, "reason": reason}))
}

/// Bytes as text, with hex beside it where they are no UTF-8.
pub fn text(bytes: &[u8]) -> Json {
    match str::from_utf8(bytes) {
        Ok(text) => json!({"text": text}),
        Err(_) => json!({"text": String::from_utf8_lossy(bytes), "hex": hex::encode(bytes)}),
    }
}

/// It outlasts a connection, so that the counts only grow while the agent runs.
#[derive(Debug, Default)]
pub struct Tally {
    pub application: Option<u32>,
    last: Option<bool>,
    total: i64,
    passed: i64,
    failed: i64,
    recent: VecDeque<bool>,
}

impl Tally {
    pub fn signals() -> Vec<(String, SignalMeta)> {
        let signal = |name: &str, title, value_type, unit| (name.to_owned(), SignalMeta::new(title, value_type, unit));
        vec![
            signal("passed", "Last part passed", ValueType::Boolean, None),
            signal("total_count", "Results", ValueType::Number, None),
            signal("passed_count", "Passed parts", ValueType::Number, None),
            signal("failed_count", "Failed parts", ValueType::Number, None),
            signal("pass_rate", "Pass rate of the last 100 parts", ValueType::Number, Some("%")),
            signal("application", "Active application", ValueType::Number, None),
        ]
    }

    /// Counts a result, and gives its event.
    pub fn count(&mut self, mut data: Json) -> Event {
        self.total += 1;
        self.last = data["passed"].as_bool();
        if let Some(passed) = self.last {
            *(if passed { &mut self.passed } else { &mut self.failed }) += 1;
            self.recent.truncate(RECENT - 1);
            self.recent.push_front(passed);
        }
        data["application"] = self.application.into();
        let severity = match self.last {
            _ if data.get("error").is_some() => Severity::Error,
            Some(false) => Severity::Warning,
            _ => Severity::Info,
        };
        Event::new("vision_result", severity, data)
    }

    pub fn values(&self) -> Vec<Value> {
        let unknown = || Value::missing("unknown");
        let (good, all) = (self.recent.iter().filter(|passed| **passed).count() as i64, self.recent.len() as i64);
        vec![
            self.last.map_or_else(unknown, Value::Bool),
            Value::integer(self.total),
            Value::integer(self.passed),
            Value::integer(self.failed),
            (1000 * good + all / 2).checked_div(all).map_or_else(unknown, |digits| Value::Decimal { digits, scale: 1 }),
            self.application.map_or_else(unknown, |number| Value::integer(number.into())),
        ]
    }
}
