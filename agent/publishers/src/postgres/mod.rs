//! The PostgreSQL publisher.

mod rows;

use std::{sync::Arc, time::Duration};

use async_trait::async_trait;
use fieldtap_api::{LinkError, Secret, tls::ClientTls};
use fieldtap_model::{Record, Span};
use schemars::JsonSchema;
use serde::Deserialize;
use sqlx::{
    ConnectOptions,
    postgres::{PgConnectOptions, PgSslMode},
};
use url::Url;

use self::rows::{Tables, VERSION};
use crate::{ConfigError, Feed, Publisher, gather};

const TIMEOUT: Duration = Duration::from_secs(60);
/// sqlx would log any other with its value, and go on without it.
const PARAMETERS: [&str; 5] = ["sslmode", "options", "application_name", "user", "password"];

/// A PostgreSQL database, with or without TimescaleDB.
#[derive(Clone, Deserialize, JsonSchema)]
pub struct Config {
    /// `postgres://host:port/database`. Add `?sslmode=verify-full` to insist on TLS, as a certificate's file does.
    pub url: String,
    /// How long records are gathered for one transaction. A backlog is sent without a pause.
    #[serde(default = "gather::default_interval")]
    pub interval: Span,
    /// The user at the server.
    pub username: Option<String>,
    /// The user's password.
    pub password: Option<Secret>,
}

pub struct Postgres {
    options: PgConnectOptions,
    interval: Span,
}

impl Postgres {
    /// No error quotes the URL, which may hold a password.
    pub fn new(config: Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        let url = Url::parse(config.url.trim()).ok();
        let url = url.filter(|url| url.has_host() && ["postgres", "postgresql"].contains(&url.scheme()));
        let url = url.ok_or(("url", "write it as postgres://host:port/database".to_owned()))?;
        if url.query_pairs().any(|(name, _)| !PARAMETERS.contains(&&*name)) {
            return Err(("url", format!("its parameters may be {}", PARAMETERS.join(", "))));
        }
        let mut options = PgConnectOptions::from_url(&url).map_err(|error| ("url", error.to_string()))?;
        if options.get_application_name().is_none() {
            options = options.application_name("fieldtap");
        }
        if let Some(username) = &config.username {
            options = options.username(username);
        }
        if let Some(password) = &config.password {
            options = options.password(password.expose());
        }
        if *tls != ClientTls::default() {
            tls.load().map_err(|reason| ("", reason))?;
            if !matches!(options.get_ssl_mode(), PgSslMode::VerifyCa) {
                options = options.ssl_mode(PgSslMode::VerifyFull);
            }
        }
        if let Some(path) = &tls.ca_file {
            options = options.ssl_root_cert(path);
        }
        if let (Some(cert), Some(key)) = (&tls.cert_file, &tls.key_file) {
            options = options.ssl_client_cert(cert).ssl_client_key(key);
        }
        Ok(Self { options: options.disable_statement_logging(), interval: config.interval })
    }

    async fn session(&self, feed: &mut Feed, address: &str) -> Result<(), String> {
        let connection = timely(self.options.connect()).await?.map_err(|error| error.to_string())?;
        let mut tables = Tables::new(connection, &feed.agent);
        let version = timely(tables.prepare()).await?.map_err(|error| format!("cannot open the tables: {error}"))?;
        if version > VERSION {
            return Err(format!("the tables have version {version}, and this fieldtap knows only {VERSION}"));
        }
        feed.connected(address);
        while let Some(batch) = gather::gather(feed, self.interval.0).await.map_err(|error| error.0)? {
            deliver(&mut tables, &batch.records, feed).await?;
            feed.ack(batch.through);
        }
        Ok(())
    }
}

/// Halves what is refused, until the records that cause it stand alone.
async fn deliver(tables: &mut Tables, records: &[Arc<Record>], feed: &mut Feed) -> Result<(), String> {
    let mut parts = vec![records];
    while let Some(part) = parts.pop().filter(|part| !part.is_empty()) {
        match (timely(tables.write(part)).await?, part) {
            (Ok(()), _) => part.iter().for_each(|_| feed.sent()),
            (Err(error), _) if !is_refusal(&error) => return Err(error.to_string()),
            (Err(error), [record]) => feed.refused(record, &error.to_string()),
            (Err(_), _) => {
                let (first, second) = part.split_at(part.len() / 2);
                parts.extend([second, first]);
            }
        }
    }
    Ok(())
}

/// Bad data, a limit or a named constraint. A full disk, a missing right or a missing partition passes, so rows wait.
fn is_refusal(error: &sqlx::Error) -> bool {
    error.as_database_error().is_some_and(|error| match error.code().as_deref().and_then(|code| code.get(..2)) {
        Some("22" | "54") => true,
        Some("23") => error.constraint().is_some(),
        _ => false,
    })
}

async fn timely<T>(work: impl Future<Output = T>) -> Result<T, String> {
    tokio::time::timeout(TIMEOUT, work).await.map_err(|_| "no answer".to_owned())
}

#[async_trait]
impl Publisher for Postgres {
    async fn run(&self, feed: &mut Feed) -> Result<(), LinkError> {
        let address = format!("{}:{}", self.options.get_host(), self.options.get_port());
        self.session(feed, &address).await.map_err(|reason| LinkError(format!("{address}: {reason}")))
    }
}
