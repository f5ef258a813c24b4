//! An ifm master's IoT Core, with the quirks of real ones and faults on demand.

mod control;
mod describe;
mod http;
mod notify;
mod points;
mod state;
mod tree;

use std::{io, net::SocketAddr, sync::Arc};

use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::Mutex;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};
use tokio::{net::TcpListener, sync::Notify, task::JoinSet};
use tokio_rustls::{TlsAcceptor, rustls};

use self::state::State;
use crate::{Rack, to_hex};

/// The ways in which real masters differ.
#[derive(Clone, Copy, Debug, Default)]
pub struct Quirks {
    /// Speaks HTTP/1.0, and closes after each reply.
    pub http10: bool,
    /// Drops the leading slash from the keys of `getdatamulti`, as the manual's example does.
    pub bare_keys: bool,
    /// Gives a failed item `"data": null` and not no `data`.
    pub null_data: bool,
    /// Answers `getdatamulti` with nothing.
    pub empty_multi: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Fault {
    /// Closes each connection without a reply.
    Drop,
    /// Never answers.
    Silent,
    /// Sends half of the body, and then nothing.
    Stall,
    /// Sends half of the body, and closes.
    Truncate,
    /// Sends a web page.
    Garbage,
    /// Sends a body without end.
    Flood,
    /// Answers with another cid.
    WrongCid,
    /// Answers with code 500.
    Internal,
    /// Carries out a write, and closes without a reply. It strikes no other request.
    Unconfirmed,
}

/// What clients have done.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub connections: u64,
    pub most_open_connections: usize,
    /// The requests that came through the MQTT command channel.
    pub mqtt_requests: u64,
    pub notifications: u64,
    pub most_paths: usize,
    /// Requests with too many paths or a cid out of range.
    pub violations: u64,
    /// How often each data point or service was asked for.
    pub asked: std::collections::BTreeMap<String, u64>,
}

impl Traffic {
    /// The requests for the paths that end so.
    pub fn count(&self, ending: &str) -> u64 {
        self.asked.iter().filter(|(path, _)| path.ends_with(ending)).map(|(_, count)| count).sum()
    }

    fn note(&mut self, path: &str) {
        if let Some(count) = self.asked.get_mut(path) {
            *count += 1;
        } else if self.asked.len() < 1000 {
            self.asked.insert(path.to_owned(), 1);
        }
    }
}

struct Core {
    rack: Rack,
    quirks: Quirks,
    /// With the number of requests that it still strikes.
    fault: Mutex<Option<(Fault, u64)>>,
    traffic: Mutex<Traffic>,
    /// It is locked before a slot of the rack, and never after.
    state: Mutex<State>,
    /// Wakes the task that sends notifications.
    busy: Notify,
    tls: Option<TlsAcceptor>,
}

pub struct Certificate {
    /// SHA-256, in hex.
    pub fingerprint: String,
    pub pem: String,
}

/// Serves until it is dropped.
pub struct Server {
    address: SocketAddr,
    core: Arc<Core>,
    _tasks: JoinSet<()>,
}

impl Server {
    pub async fn start(address: SocketAddr, rack: Rack, quirks: Quirks) -> io::Result<Self> {
        Self::launch(address, rack, quirks, None).await
    }

    /// In security mode: HTTPS, with a certificate that it signs itself.
    pub async fn secure(address: SocketAddr, rack: Rack, password: &str) -> io::Result<(Self, Certificate)> {
        let made = rcgen::generate_simple_self_signed(["simulator".to_owned()]).map_err(io::Error::other)?;
        let key = rustls::pki_types::PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
        #[allow(deprecated, reason = "ring is the one provider of the whole binary")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = rustls::ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        let config = config.map_err(io::Error::other)?.with_no_client_auth();
        let config = config.with_single_cert(vec![made.cert.der().clone()], key.into()).map_err(io::Error::other)?;
        let server = Self::launch(address, rack, Quirks::default(), Some(Arc::new(config).into())).await?;
        for (point, value) in
            [(state::SECURITY_MODE, json!(1)), (state::PASSWORD, BASE64_STANDARD.encode(password).into())]
        {
            server.core.state.lock().store(point, value, true);
        }
        Ok((server, Certificate { fingerprint: to_hex(&Sha256::digest(made.cert.der())), pem: made.cert.pem() }))
    }

    async fn launch(address: SocketAddr, rack: Rack, quirks: Quirks, tls: Option<TlsAcceptor>) -> io::Result<Self> {
        let listener = TcpListener::bind(address).await?;
        let (address, mut tasks) = (listener.local_addr()?, JoinSet::new());
        let ((fault, traffic, busy), state) = (Default::default(), Mutex::new(State::new()));
        let core = Arc::new(Core { rack, quirks, fault, traffic, state, busy, tls });
        tasks.spawn(http::serve(listener, core.clone()));
        tasks.spawn(notify::run(core.clone(), address));
        Ok(Self { address, core, _tasks: tasks })
    }

    /// On a free port of the loopback interface.
    pub async fn local(rack: Rack, quirks: Quirks) -> io::Result<Self> {
        Self::start(([127, 0, 0, 1], 0).into(), rack, quirks).await
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// The fault strikes the next `requests` requests.
    pub fn fail(&self, fault: Fault, requests: u64) {
        *self.core.fault.lock() = Some((fault, requests));
    }

    pub fn heal(&self) {
        *self.core.fault.lock() = None;
    }

    pub fn traffic(&self) -> Traffic {
        self.core.traffic.lock().clone()
    }

    /// Answers a request as if another client had sent it. The services under `/simulator` are among them.
    pub fn ask(&self, request: &Value) -> Value {
        control::answer(&self.core, request).unwrap_or_else(|| self.core.answer(request, None))
    }

    /// The firmware that was installed last.
    pub fn firmware(&self) -> Vec<u8> {
        self.core.state.lock().installed.clone()
    }
}
