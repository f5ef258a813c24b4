//! The Sparkplug B publisher. `session` has the logic, `device` the metrics, `payload` the wire format.

mod connection;
mod device;
mod payload;
mod session;

use async_trait::async_trait;
use fieldtap_api::{LinkError, Secret, tls::ClientTls};
use fieldtap_model::DeviceKey;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::sync::Mutex;

use crate::{
    ConfigError, Feed, Publisher,
    broker::Server,
    mqtt::{SCHEMES, Version},
    topic::Dialect,
};

/// An MQTT broker, on which the agent is a Sparkplug B edge node.
#[derive(Clone, Deserialize, JsonSchema)]
pub struct Config {
    /// `mqtt://host:port`, or `mqtts://host:port` for TLS.
    pub url: String,
    /// The version of MQTT.
    #[serde(default)]
    pub version: Version,
    /// The group id.
    #[serde(default = "crate::broker::default_prefix")]
    pub group: String,
    /// The edge node id. Default: the agent's name.
    pub node: Option<String>,
    /// The id of the primary host application. While it is offline, data waits in the log. Default: none.
    pub primary_host: Option<String>,
    /// Default: `fieldtap-AGENT-PUBLISHER`.
    pub client_id: Option<String>,
    /// The user at the broker.
    pub username: Option<String>,
    /// The user's password.
    pub password: Option<Secret>,
}

pub struct Sparkplug {
    config: Config,
    server: Server,
    memory: Mutex<session::Memory>,
}

impl Sparkplug {
    pub fn new(config: Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        for (key, id) in [
            ("group", Some(&config.group)),
            ("node", config.node.as_ref()),
            ("primary_host", config.primary_host.as_ref()),
            ("client_id", config.client_id.as_ref()),
        ] {
            let Some(id) = id else { continue };
            if id.trim().is_empty() || id.len() > 256 {
                return Err((key, "it must have 1 to 256 characters".to_owned()));
            }
            // These must match what is typed into the host, so they are refused and not escaped.
            if key != "client_id" && Dialect::Mqtt.escape(id) != *id {
                return Err((key, r#"it cannot hold / + # % " \ or control characters"#.to_owned()));
            }
        }
        if config.group == "STATE" {
            return Err(("group", "STATE is reserved for host applications".to_owned()));
        }
        let server = Server::new(&config.url, &SCHEMES, tls)?.signed_in(&config.username, &config.password)?;
        Ok(Self { config, server, memory: Mutex::default() })
    }
}

#[async_trait]
impl Publisher for Sparkplug {
    async fn run(&self, feed: &mut Feed) -> Result<(), LinkError> {
        let result = session::run(self, feed, &mut *self.memory.lock().await).await;
        result.map_err(|reason| LinkError(format!("{}: {reason}", self.server.address())))
    }
}

struct Topics {
    group: String,
    node: String,
}

impl Topics {
    fn node(&self, kind: &str) -> String {
        format!("spBv1.0/{}/{kind}/{}", self.group, self.node)
    }

    fn device(&self, kind: &str, key: &DeviceKey) -> String {
        let part = |name| Dialect::Mqtt.escape(name).replace(':', "%3A");
        format!("{}/{}:{}", self.node(kind), part(key.connector()), part(key.device()))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_device_is_one_level_that_no_other_device_shares() {
        let topics = Topics { group: "g".into(), node: "n".into() };
        assert_eq!(topics.device("DDATA", &DeviceKey::new("a:b", "c/#")), "spBv1.0/g/DDATA/n/a%3Ab:c%2F%23");
        assert_eq!(topics.device("DDATA", &DeviceKey::new("a", "b:c/#")), "spBv1.0/g/DDATA/n/a:b%3Ac%2F%23");
    }

    #[test]
    fn an_id_that_would_alter_a_topic_is_refused_by_its_key() {
        for (key, id) in [("group", "a/b"), ("group", "STATE"), ("node", "+"), ("node", " "), ("primary_host", "#")] {
            let config = serde_json::from_value(json!({"url": "localhost", key: id})).unwrap();
            assert_eq!(Sparkplug::new(config, &ClientTls::default()).err().unwrap().0, key);
        }
    }
}
