//! The event that each write leaves, whether it was allowed or not.

use std::time::{Duration, Instant};

use fieldtap_model::{Command, CommandResult, DeviceKey, Entry, Event, Severity, Timestamp};
use fieldtap_storage::Store;
use parking_lot::Mutex;
use serde_json::{Value as Json, json};

use crate::roles::{Caller, Role};

/// Anyone can be refused without end, and must not push the history off the disk by it.
const STRANGERS_PER_MINUTE: u64 = 120;
/// Enough for the longest parameter in hex, and not for a firmware image.
const LONGEST_TEXT: usize = 512;
const LONGEST_ARGUMENTS: usize = 16 << 10;

#[derive(Default)]
pub struct Audit {
    /// The start of the current minute, and the commands of strangers in it.
    strangers: Mutex<Option<(Instant, u64)>>,
}

impl Audit {
    /// `target` comes with whether such a device exists.
    pub fn record(
        &self,
        store: &Store,
        caller: &Caller,
        target: (&DeviceKey, bool),
        command: &Command,
        result: &CommandResult,
    ) {
        let passed_over = if caller.role == Role::Denied { self.admit_stranger() } else { Some(0) };
        let Some(passed_over) = passed_over else { return };
        let mut data = json!(caller);
        data["command"] = redacted(&command.name.as_str().into());
        data["arguments"] = redacted(&Json::Object(command.args.clone()));
        if data["arguments"].to_string().len() > LONGEST_ARGUMENTS {
            data["arguments"] = json!({"omitted": "too long"});
        }
        data["outcome"] = result.as_ref().map_or_else(|error| json!(error.kind), |_| json!("done"));
        match result {
            Ok(answer) => data["result"] = redacted(answer),
            Err(error) => data["message"] = redacted(&error.message.as_str().into()),
        }
        if passed_over > 0 {
            data["refusals_not_recorded"] = passed_over.into();
        }
        let device = if target.1 {
            target.0.clone()
        } else {
            // A name that a caller made up must not become a topic.
            data["target"] = redacted(&target.0.to_string().into());
            DeviceKey::new(DeviceKey::AGENT, "gateway")
        };
        let severity = if result.is_ok() { Severity::Info } else { Severity::Warning };
        store.append([Entry::event(Timestamp::now(), &device, Event::new("command", severity, data))], drop);
    }

    /// `None` over the limit. Else the number that were over it in the last minute.
    fn admit_stranger(&self) -> Option<u64> {
        let mut window = self.strangers.lock();
        let ended = window.take_if(|(start, _)| start.elapsed() > Duration::from_secs(60));
        let (_, count) = window.get_or_insert((Instant::now(), 0));
        *count += 1;
        (*count <= STRANGERS_PER_MINUTE)
            .then(|| ended.map_or(0, |(_, count)| count.saturating_sub(STRANGERS_PER_MINUTE)))
    }
}

/// Without passwords, and with long texts cut short.
fn redacted(value: &Json) -> Json {
    let is_secret = |text: &str| ["passw", "token", "secret"].iter().any(|word| text.to_lowercase().contains(word));
    match value {
        Json::String(text) if text.len() > LONGEST_TEXT => {
            format!("{}… ({} bytes)", &text[..text.floor_char_boundary(64)], text.len()).into()
        }
        Json::Array(values) => values.iter().map(redacted).collect(),
        Json::Object(fields) => {
            // As in {"path": "security/password", "value": …}.
            let is_address = |key: &str| matches!(key, "path" | "name");
            let aims_at_secret =
                fields.iter().any(|(key, value)| is_address(key) && value.as_str().is_some_and(is_secret));
            let hidden = |key: &str| is_secret(key) || (aims_at_secret && !is_address(key));
            fields.iter().map(|(key, value)| (key, if hidden(key) { json!("…") } else { redacted(value) })).collect()
        }
        other => other.clone(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn passwords_and_bulk_stay_out_of_the_audit_trail() {
        let args =
            json!({"password": "x", "more": [{"path": "/security/password", "value": "x"}], "image": "A".repeat(600)});
        let image = format!("{}… (600 bytes)", "A".repeat(64));
        let expected = json!({"password": "…", "more": [{"path": "/security/password", "value": "…"}], "image": image});
        assert_eq!(redacted(&args), expected);
    }

    #[test]
    fn strangers_cannot_flood_the_audit_trail() {
        let audit = Audit::default();
        assert_eq!((0..1000).filter_map(|_| audit.admit_stranger()).count() as u64, STRANGERS_PER_MINUTE);
    }
}
