//! The MQTT publisher. `session` has the logic, `link` hides the two protocol versions.

mod commands;
mod control;
pub(crate) mod link;
mod packets;
mod session;
pub(crate) mod suspects;
mod wire;

use async_trait::async_trait;
use fieldtap_api::{LinkError, Secret, tls::ClientTls};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;

use self::suspects::Suspects;
use crate::{
    ConfigError, Feed, Publisher,
    broker::{self, Schemes, Server},
    commands::Commands,
    topic::{Dialect, Topics},
};

pub(crate) const SCHEMES: Schemes = Schemes { plain: (&["mqtt", "tcp"], 1883), tls: (&["mqtts", "ssl", "tls"], 8883) };

/// An MQTT broker.
#[derive(Clone, Deserialize, JsonSchema)]
pub struct Config {
    /// `mqtt://host:port`, or `mqtts://host:port` for TLS.
    pub url: String,
    /// The protocol version.
    #[serde(default)]
    pub version: Version,
    /// With 0 the broker acknowledges nothing, and an outage loses what was under way.
    #[serde(default = "default_qos")]
    pub qos: u8,
    /// The first levels of every topic.
    #[serde(default = "broker::default_prefix")]
    pub prefix: String,
    /// Default: `fieldtap-AGENT-PUBLISHER`.
    pub client_id: Option<String>,
    /// The user at the broker.
    pub username: Option<String>,
    /// The user's password.
    pub password: Option<Secret>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Version {
    #[default]
    #[serde(rename = "3.1.1")]
    V3,
    #[serde(rename = "5")]
    V5,
}

fn default_qos() -> u8 {
    1
}

pub struct Mqtt {
    config: Config,
    server: Server,
    topics: Topics,
    /// Outlasts connections.
    suspects: Mutex<Suspects>,
}

impl Mqtt {
    pub fn new(config: Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        if config.qos > 1 {
            return Err(("qos", "it must be 0 or 1; tell repeats apart by their id".to_owned()));
        }
        if config.client_id.as_ref().is_some_and(|id| id.trim().is_empty() || id.len() > 256) {
            return Err(("client_id", "it must have 1 to 256 characters".to_owned()));
        }
        let server = Server::new(&config.url, &SCHEMES, tls)?.signed_in(&config.username, &config.password)?;
        let topics = Topics::new(Dialect::Mqtt, &config.prefix).map_err(|reason| ("prefix", reason))?;
        Ok(Self { config, server, topics, suspects: Mutex::default() })
    }
}

#[async_trait]
impl Publisher for Mqtt {
    async fn run(&self, feed: &mut Feed) -> Result<(), LinkError> {
        let default_id = || format!("fieldtap-{}-{}", feed.agent, feed.name).replace(char::is_control, "_");
        let client_id = self.config.client_id.clone().unwrap_or_else(default_id);
        let (commands, mut suspects) = (Commands::of(feed, &self.topics), self.suspects.lock().await);
        let result = tokio::select! {
            result = session::run(self, &client_id, feed, &mut suspects) => result,
            never = commands::serve(self, commands, &client_id) => match never {},
        };
        result.map_err(|reason| LinkError(format!("{}: {reason}", self.server.address())))
    }
}
