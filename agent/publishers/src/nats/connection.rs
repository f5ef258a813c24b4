//! One connection to a NATS server, which never comes back by itself.
//!
//! async-nats would reconnect and then send what it still holds, ahead of what was lost with the socket. It cannot be
//! told not to, so its tasks run on a runtime of their own that ends with the connection.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
    time::{Duration, Instant},
};

use async_nats::{Client, ConnectOptions, Event, ServerError};
use tokio::runtime::{Builder, Runtime};
use tokio_util::sync::CancellationToken;

use super::Config;
use crate::broker::Server;

/// With the library's limit of two open pings, a dead link is noticed within three of these.
const PING_INTERVAL: Duration = Duration::from_secs(5);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A subject that the server has denied is not tried again for this long.
const DENIAL: Duration = Duration::from_secs(60);

struct Tasks(Option<Runtime>);

impl Drop for Tasks {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

#[derive(Default)]
struct Observed {
    lost: CancellationToken,
    denied: Mutex<HashMap<String, Instant>>,
}

impl Observed {
    fn note(&self, event: Event) {
        match event {
            Event::Disconnected | Event::Closed => self.lost.cancel(),
            Event::ServerError(ServerError::Other(text)) if text.contains("Permissions Violation for Publish") => {
                let subject = text.split('"').nth(1).unwrap_or_default().to_owned();
                let mut denied = self.denied.lock().unwrap_or_else(PoisonError::into_inner);
                denied.retain(|_, at| at.elapsed() < DENIAL);
                denied.insert(subject, Instant::now());
            }
            _ => {}
        }
    }
}

pub struct Connection {
    pub client: Client,
    observed: Arc<Observed>,
    _tasks: Tasks,
}

impl Connection {
    pub async fn open(server: &Server, config: &Config, agent: &str) -> Result<Self, String> {
        let observed = Arc::new(Observed::default());
        let (for_events, for_delay) = (observed.clone(), observed.clone());
        let attempted = std::sync::atomic::AtomicBool::new(false);
        let mut options = ConnectOptions::new()
            .name(format!("fieldtap {agent}"))
            .ping_interval(PING_INTERVAL)
            .connection_timeout(CONNECT_TIMEOUT)
            .ignore_discovered_servers()
            .subscription_capacity(crate::commands::CONCURRENCY)
            .reconnect_delay_callback(move |_| {
                if !attempted.swap(true, std::sync::atomic::Ordering::Relaxed) {
                    return Duration::ZERO;
                }
                for_delay.lost.cancel();
                Duration::from_secs(86_400)
            })
            .event_callback(move |event| {
                for_events.note(event);
                async {}
            });
        if let Some(tls) = &server.tls {
            options = options.require_tls(true).tls_client_config((**tls).clone());
        }
        if let Some((user, password)) = server.credentials() {
            options = options.user_and_password(user, password);
        }
        if let Some(token) = &config.token {
            options = options.token(token.expose().to_owned());
        }
        if let Some(path) = &config.credentials_file {
            options =
                options.credentials_file(path).await.map_err(|e| format!("cannot use {}: {e}", path.display()))?;
        }
        let runtime = Builder::new_multi_thread().worker_threads(1).thread_name("nats").enable_all().build();
        let runtime = runtime.map_err(|error| error.to_string())?;
        let connecting = runtime.spawn(options.connect(server.address()));
        let tasks = Tasks(Some(runtime));
        let connected =
            tokio::time::timeout(2 * CONNECT_TIMEOUT, connecting).await.map_err(|_| "no answer".to_owned())?;
        let client = connected.map_err(|error| error.to_string())?.map_err(|error| error.to_string())?;
        Ok(Self { client, observed, _tasks: tasks })
    }

    pub async fn lost(&self) {
        self.observed.lost.cancelled().await;
    }

    /// Whether the server has lately refused this user a message on this subject.
    pub fn is_denied(&self, subject: &str) -> bool {
        let denied = self.observed.denied.lock().unwrap_or_else(PoisonError::into_inner);
        denied.get(subject).is_some_and(|at| at.elapsed() < DENIAL)
    }
}
