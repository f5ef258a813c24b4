//! Names of devices and signals, and patterns over them.

use std::{borrow::Cow, collections::HashSet, fmt, sync::Arc};

use serde::Deserialize;

/// The address of a device: `connector/device`. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceKey(Arc<(Box<str>, Box<str>)>);

impl DeviceKey {
    /// The connector under which the agent reports on itself.
    pub const AGENT: &str = "agent";
    /// The device that has a master's own values.
    pub const MASTER: &str = "master";

    pub fn new(connector: &str, device: &str) -> Self {
        Self(Arc::new((connector.into(), device.into())))
    }

    pub fn connector(&self) -> &str {
        &self.0.0
    }

    pub fn device(&self) -> &str {
        &self.0.1
    }
}

impl fmt::Display for DeviceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.connector(), self.device())
    }
}

/// `Fatigue (v-RMS)` becomes `fatigue_v_rms`, and `OUT1` becomes `out1`. Letters of every script stay.
pub fn snake_case(text: &str) -> String {
    let words = text.split(|c: char| !c.is_alphanumeric()).filter(|word| !word.is_empty());
    words.map(str::to_lowercase).collect::<Vec<_>>().join("_")
}

/// Hands out each signal name once; the second `level` becomes `level_2`.
#[derive(Default)]
pub struct UniqueNames(HashSet<String>);

impl UniqueNames {
    pub fn claim(&mut self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        let mut count = 1;
        while !self.0.insert(name.clone()) {
            count += 1;
            name = format!("{wanted}_{count}");
        }
        name
    }
}

/// `connector/device/signal`, where `*` stands for any text within a part and a part left out matches all.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct SignalPattern([String; 3]);

impl SignalPattern {
    pub fn matches_device(&self, key: &DeviceKey) -> bool {
        matches(&self.0[0], key.connector()) && matches(&self.0[1], key.device())
    }

    pub fn matches(&self, key: &DeviceKey, signal: &str) -> bool {
        self.matches_device(key) && matches(&self.0[2], signal)
    }

    /// Whether its connector and device have no wildcard.
    pub fn names_one_device(&self) -> bool {
        !self.0[..2].iter().any(|part| part.contains('*'))
    }

    /// Whether it takes every signal of the devices that it matches.
    pub fn is_whole_device(&self) -> bool {
        self.0[2] == "*"
    }
}

fn matches(pattern: &str, name: &str) -> bool {
    let mut pieces = pattern.split('*');
    let Some(mut rest) = name.strip_prefix(pieces.next().unwrap_or_default()) else { return false };
    let Some(last) = pieces.next_back() else { return rest.is_empty() };
    for piece in pieces {
        let Some((_, after)) = rest.split_once(piece) else { return false };
        rest = after;
    }
    rest.ends_with(last)
}

impl TryFrom<String> for SignalPattern {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let parts: Vec<&str> = text.trim().split('/').collect();
        if parts.len() > 3 || parts.contains(&"") {
            return Err(format!("{text:?} is no pattern; write connector/device/signal, with * for any text"));
        }
        Ok(Self([0, 1, 2].map(|i| parts.get(i).unwrap_or(&"*").to_string())))
    }
}

impl schemars::JsonSchema for SignalPattern {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "SignalPattern".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": "string", "format": "pattern"})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn iodd_names_become_snake_case_and_unique() {
        let mut names = UniqueNames::default();
        let claimed = ["OUT1", "Fatigue (v-RMS)", "Füllstand", "out1", "out1_2"].map(|n| names.claim(&snake_case(n)));
        assert_eq!(claimed, ["out1", "fatigue_v_rms", "füllstand", "out1_2", "out1_2_2"]);
    }

    #[test]
    fn a_star_matches_within_one_part() {
        let oil = DeviceKey::new("press", "oil");
        let matches = |text: &str| SignalPattern::try_from(text.to_owned()).unwrap().matches(&oil, "temperature");
        for yes in ["press", "*/oil", "p*s*/*l/temp*", "press/oil/temperature"] {
            assert!(matches(yes), "{yes}");
        }
        for no in ["pres", "press/oil/out*", "press*ss", "*/oi"] {
            assert!(!matches(no), "{no}");
        }
    }
}
