//! The HTTP interface. `server` takes connections, `auth` says who calls, and each other module serves its routes.

mod auth;
mod commands;
mod devices;
mod error;
mod events;
mod guesses;
mod history;
mod images;
mod iodds;
mod iolink;
mod live;
mod monitoring;
mod openapi;
mod params;
mod places;
mod prometheus;
mod queries;
mod server;
mod settings;
mod system;
#[cfg(feature = "ui")]
mod ui;

use std::{path::PathBuf, sync::Arc};

use axum::{
    Router,
    extract::State,
    http::{StatusCode, header},
    middleware,
    response::IntoResponse,
    routing::{get, post, put},
};
use schemars::JsonSchema;
use serde::Deserialize;

use self::error::ApiError;
pub use self::{auth::ANONYMOUS, params::parse_time, server::serve};
use crate::{agent::Agent, roles::Role};

/// The API, and `/metrics`.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default)]
pub struct HttpConfig {
    /// The address and port to listen on.
    pub listen: String,
    /// The role of callers without a token, from anywhere. Default: they may read, and only on loopback.
    pub anonymous: Option<Role>,
    /// The DNS names with dots by which callers without a token may reach the agent.
    pub hosts: Vec<String>,
    /// A PEM certificate chain. With it the server speaks HTTPS only.
    pub cert_file: Option<PathBuf>,
    /// The PEM key of the certificate.
    pub key_file: Option<PathBuf>,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self {
            listen: "127.0.0.1:8080".to_owned(),
            anonymous: None,
            hosts: Vec::new(),
            cert_file: None,
            key_file: None,
        }
    }
}

impl HttpConfig {
    /// Checks the section, and loads its certificate.
    pub fn tls(&self) -> Result<Option<tokio_rustls::TlsAcceptor>, (&'static str, String)> {
        if !self
            .listen
            .rsplit_once(':')
            .is_some_and(|(host, port)| !host.is_empty() && !host.contains('/') && port.parse::<u16>().is_ok())
        {
            return Err((
                "listen",
                format!("{:?} must be an address and a port, such as \"0.0.0.0:8080\"", self.listen),
            ));
        }
        match (&self.cert_file, &self.key_file) {
            (Some(cert), Some(key)) => {
                let config = fieldtap_api::tls::server(cert, key).map_err(|reason| ("cert_file", reason))?;
                Ok(Some(Arc::new(config).into()))
            }
            (None, None) => Ok(None),
            _ => Err(("cert_file", "HTTPS needs both cert_file and key_file".to_owned())),
        }
    }
}

type Shared = State<Arc<Agent>>;

fn router(agent: Arc<Agent>) -> Router {
    let readable = Router::new()
        .route("/metrics", get(metrics))
        .route("/openapi.json", get(openapi::document))
        .route("/api/v1/devices", get(devices::list))
        .route("/api/v1/live", get(live::stream))
        .route("/api/v1/system", get(system::get))
        .route("/api/v1/settings/{section}", get(settings::list))
        .route("/api/v1/history", get(history::query))
        .route("/api/v1/events", get(events::query))
        .route("/api/v1/images/{name}", get(images::get))
        .route("/api/v1/iodds", get(iodds::list))
        .route("/api/v1/gateway", get(commands::gateway))
        .route("/api/v1/devices/{connector}/{device}/commands", get(commands::list))
        .route_layer(middleware::from_fn(auth::require_reader));
    #[cfg(feature = "ui")]
    let pages = ui::router();
    #[cfg(not(feature = "ui"))]
    let pages =
        Router::new().route("/", get(async || "This fieldtap has no web UI. /openapi.json lists its routes.\n"));
    pages
        .merge(readable)
        .merge(monitoring::router())
        .nest("/prometheus", prometheus::router())
        .nest("/iolink/v1", iolink::router())
        .route("/api/v1/devices/{connector}/{device}/commands", post(commands::run))
        .route("/api/v1/iodds", post(iodds::upload))
        .route("/api/v1/settings/{section}/{name}", put(settings::save).delete(settings::remove))
        .route("/api/v1/settings/{section}/{name}/test", post(settings::test_connector))
        .route("/healthz", get(alive))
        .route("/readyz", get(ready))
        .fallback(async || ApiError::not_found("there is no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(async || {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", "this route does not take this method")
        })
        .layer(middleware::from_fn_with_state(agent.clone(), auth::identify))
        .with_state(agent)
}

async fn alive(State(agent): Shared) -> Result<&'static str, ApiError> {
    let stuck = || ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", "the collection is stuck");
    agent.is_alive().await.then_some("ok\n").ok_or_else(stuck)
}

async fn ready(State(agent): Shared) -> Result<&'static str, ApiError> {
    if agent.connected_devices().iter().any(|device| device.state() == fieldtap_model::State::Online) {
        return Ok("ok\n");
    }
    let configured = !agent.config().connectors.is_empty();
    let reason = if configured { "no device is online" } else { crate::config::NO_CONNECTOR };
    Err(ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", reason))
}

async fn metrics(State(agent): Shared) -> Result<impl IntoResponse, ApiError> {
    let text = crate::metrics::render(&agent).map_err(ApiError::internal)?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}
