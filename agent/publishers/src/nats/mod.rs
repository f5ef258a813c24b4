//! The NATS publisher, for core NATS and JetStream.

mod commands;
mod connection;
mod delivery;

use std::{
    path::PathBuf,
    sync::atomic::{AtomicUsize, Ordering},
};

use async_trait::async_trait;
use fieldtap_api::{LinkError, Secret, tls::ClientTls};
use schemars::JsonSchema;
use serde::Deserialize;

use self::connection::Connection;
use crate::{
    ConfigError, Feed, Publisher,
    broker::{self, Schemes, Server},
    commands::Commands,
    topic::{Dialect, Topics},
};

const SCHEMES: Schemes = Schemes { plain: (&["nats"], 4222), tls: (&["tls"], 4222) };

/// A NATS server or cluster.
#[derive(Clone, Deserialize, JsonSchema)]
pub struct Config {
    /// `nats://host:port`, or `tls://host:port`. The servers of a cluster are separated by commas.
    pub url: String,
    /// The JetStream stream, which is created if it is missing. Default: core NATS, which stores nothing.
    pub stream: Option<String>,
    /// The copies that a stream gets when fieldtap creates it.
    #[serde(default = "one")]
    pub replicas: u8,
    /// The first tokens of every subject.
    #[serde(default = "broker::default_prefix")]
    pub prefix: String,
    /// The user at the server.
    pub username: Option<String>,
    /// The user's password.
    pub password: Option<Secret>,
    /// A token, in place of a user.
    pub token: Option<Secret>,
    /// A `.creds` file with a JWT and its key.
    pub credentials_file: Option<PathBuf>,
}

fn one() -> u8 {
    1
}

pub struct Nats {
    config: Config,
    servers: Vec<Server>,
    /// Each connection goes to the next server.
    attempts: AtomicUsize,
    topics: Topics,
}

impl Nats {
    pub fn new(config: Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        let is_plain =
            |name: &String| !name.is_empty() && name.chars().all(|c| c.is_alphanumeric() || "-_".contains(c));
        if !config.stream.as_ref().is_none_or(is_plain) {
            return Err(("stream", "its name may have letters, digits, - and _".to_owned()));
        }
        let server = |url| Server::new(url, &SCHEMES, tls)?.signed_in(&config.username, &config.password);
        let servers = config.url.split(',').map(server).collect::<Result<_, _>>()?;
        let topics = Topics::new(Dialect::Nats, &config.prefix).map_err(|reason| ("prefix", reason))?;
        Ok(Self { config, servers, attempts: AtomicUsize::new(0), topics })
    }
}

#[async_trait]
impl Publisher for Nats {
    async fn run(&self, feed: &mut Feed) -> Result<(), LinkError> {
        let server = &self.servers[self.attempts.fetch_add(1, Ordering::Relaxed) % self.servers.len()];
        let session = async {
            let connection = Connection::open(server, &self.config, &feed.agent).await?;
            let commands = Commands::of(feed, &self.topics);
            tokio::select! {
                reason = commands::serve(&connection.client, commands) => Err(reason),
                result = delivery::run(self, server, &connection, feed) => result,
                () = connection.lost() => Err("the connection was lost".to_owned()),
            }
        };
        session.await.map_err(|reason| LinkError(format!("{}: {reason}", server.address())))
    }
}
