//! MQTT topics and NATS subjects. A name is always exactly one level, whatever it holds.

use fieldtap_model::{DeviceKey, Record};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Mqtt,
    Nats,
}

impl Dialect {
    fn separator(self) -> char {
        if self == Self::Mqtt { '/' } else { '.' }
    }

    fn is_special(self, c: char) -> bool {
        // Brokers close the connection over Unicode's non-characters.
        let is_noncharacter = matches!(u32::from(c), 0xFDD0..=0xFDEF) || u32::from(c) & 0xFFFE == 0xFFFE;
        let in_nats = matches!(c, '.' | '*' | '>') || c.is_whitespace();
        matches!(c, '%' | '/' | '+' | '#' | '"' | '\\')
            || c.is_control()
            || is_noncharacter
            || (self == Self::Nats && in_nats)
    }

    /// A name as one level.
    pub fn escape(self, name: &str) -> String {
        let mut level = String::new();
        self.push(&mut level, name);
        level.split_off(1)
    }

    /// Appends a level, with its special characters percent-encoded.
    fn push(self, topic: &mut String, name: &str) {
        topic.push(self.separator());
        for c in name.chars() {
            if self.is_special(c) {
                topic.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encoding::percent_encode_byte));
            } else {
                topic.push(c);
            }
        }
    }
}

#[derive(Clone, Debug)]
pub struct Topics {
    dialect: Dialect,
    pub prefix: String,
}

impl Topics {
    /// The prefix may have several levels.
    pub fn new(dialect: Dialect, prefix: &str) -> Result<Self, String> {
        let separator = dialect.separator();
        let prefix = prefix.trim().trim_end_matches(separator);
        let is_plain =
            |level: &str| !level.is_empty() && !level.starts_with('$') && !level.contains(|c| dialect.is_special(c));
        if prefix.len() > 256 || !prefix.split(separator).all(is_plain) {
            return Err(format!("{prefix:?} must be plain names, joined by {separator:?}, without wildcards"));
        }
        Ok(Self { dialect, prefix: prefix.to_owned() })
    }

    pub fn join(&self, levels: &[&str]) -> String {
        let mut topic = String::with_capacity(96);
        topic.push_str(&self.prefix);
        levels.iter().for_each(|level| self.dialect.push(&mut topic, level));
        topic
    }

    /// The filter for one channel of all devices of an agent.
    pub fn any_device(&self, agent: &str, channel: &str) -> String {
        let wildcards = if self.dialect == Dialect::Mqtt { "/+/+/" } else { ".*.*." };
        format!("{}{wildcards}{channel}", self.join(&[agent]))
    }

    /// The device that a topic of [`Self::any_device`] names.
    pub fn device(&self, topic: &str) -> Option<DeviceKey> {
        let levels = topic.rsplit(self.dialect.separator()).skip(1);
        let mut names = levels.map(|level| percent_encoding::percent_decode_str(level).decode_utf8().ok());
        let (device, connector) = (names.next()??, names.next()??);
        Some(DeviceKey::new(&connector, &device))
    }

    /// Whether a topic can be published to, and is none that agents or servers give a meaning to.
    pub fn is_free(&self, topic: &str) -> bool {
        let wildcards: &[char] = if self.dialect == Dialect::Mqtt { &['+', '#'] } else { &['*', '>', ' '] };
        let last = topic.rsplit(self.dialect.separator()).next().unwrap_or_default();
        let is_ours = topic.starts_with(&self.prefix) && ["data", "event", "meta", "status", "command"].contains(&last);
        !(last.is_empty()
            || is_ours
            || topic.starts_with('$')
            || topic.contains(wildcards)
            || topic.contains(char::is_control))
    }

    pub fn of(&self, agent: &str, record: &Record) -> String {
        self.join(&[agent, record.device.connector(), record.device.device(), record.body.channel()])
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    #[test]
    fn names_keep_what_their_protocol_allows() {
        let join = |dialect, prefix| Topics::new(dialect, prefix).unwrap().join(&["edge.plant", "Öl 1/2"]);
        assert_eq!(join(Dialect::Mqtt, "acme/fieldtap/"), "acme/fieldtap/edge.plant/Öl 1%2F2");
        assert_eq!(join(Dialect::Nats, "acme.fieldtap"), "acme.fieldtap.edge%2Eplant.Öl%201%2F2");
    }

    #[test]
    fn a_prefix_cannot_hold_wildcards_or_empty_levels() {
        for (dialect, prefix) in
            [(Dialect::Mqtt, "a/#"), (Dialect::Mqtt, "$SYS"), (Dialect::Nats, "a..b"), (Dialect::Nats, "")]
        {
            assert!(Topics::new(dialect, prefix).is_err(), "{prefix}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn any_name_is_one_level_that_reads_back(name in "[/+#.*> %2F\"'\\n\\r\\x00aä]{1,12}") {
            for (dialect, forbidden) in [(Dialect::Mqtt, "/+#\n\r\0"), (Dialect::Nats, ".*> \n\r\0")] {
                let topic = Topics::new(dialect, "p").unwrap().join(&[&name]);
                prop_assert!(!topic[2..].contains(|c| forbidden.contains(c)));
                prop_assert_eq!(percent_encoding::percent_decode_str(&topic[2..]).decode_utf8().unwrap(), name.as_str());
            }
        }
    }
}
