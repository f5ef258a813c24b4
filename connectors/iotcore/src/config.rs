//! The settings of `type = "iotcore"`.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    sync::Arc,
    time::Duration,
};

use fieldtap_api::{Address, Secret};
use fieldtap_model::Span;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{firmware::Progress, trust};

/// Released firmware can crash under heavy polling.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
/// The range of the master's timers (manual, 9.2.22).
const TIMER: [Duration; 2] = [Duration::from_millis(500), Duration::from_millis(i32::MAX as u64)];

/// An ifm IO-Link master, through its IoT Core.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The master's IoT port, as `host` or `host:port`.
    pub address: Address,
    /// How data is fetched: by polling, or pushed by the master.
    #[serde(default)]
    pub mode: Mode,
    /// The time between two readings, at least 10 ms, or 500 ms where they are pushed.
    #[serde(default = "default_interval")]
    pub interval: Span,
    /// How long a request may take, with its whole reply.
    #[serde(default = "default_timeout")]
    pub timeout: Span,
    /// The password of the master's security mode. With it, HTTPS is used.
    pub password: Option<Secret>,
    /// The user of the security mode.
    #[serde(default = "default_username")]
    pub username: String,
    /// The SHA-256 fingerprint of the master's certificate, in hex.
    pub fingerprint: Option<String>,
    /// In PEM: the master's own certificate, or the authority that signed it.
    pub ca_file: Option<PathBuf>,
    /// For `http` and `csv`: where the agent listens, as `IP:port`. Default: a free port on the way to the master.
    #[schemars(with = "Option<String>")]
    pub callback_listen: Option<SocketAddr>,
    /// Where the master reaches that listener, or the broker, as `host` or `host:port`. It is needed behind NAT.
    pub callback_address: Option<Address>,
    /// The IP address that the master's callbacks seem to come from, where NAT changes it.
    #[schemars(with = "Option<String>")]
    pub callback_from: Option<IpAddr>,
    /// The master's timer that pushes, 1 or 2. Default: one that no other client uses.
    pub timer: Option<u8>,
    /// For `csv`: `csv0` has commas, and `csv1` semicolons.
    #[serde(default)]
    pub(crate) codec: Codec,
    /// For `mqtt`: the broker, as `host` or `host:port`. The master has no TLS or password for it.
    pub broker: Option<Address>,
    /// For `mqtt`: whether requests go through the broker too. Then any client of the broker can command the master.
    #[serde(default = "default_command_channel")]
    pub command_channel: bool,
    #[serde(skip)]
    pub(crate) progress: Arc<Progress>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Poll,
    Http,
    WebSocket,
    Mqtt,
    Csv,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Codec {
    #[default]
    Csv0,
    Csv1,
}

fn default_username() -> String {
    "administrator".to_owned()
}

fn default_command_channel() -> bool {
    true
}

fn default_interval() -> Span {
    Span::seconds(1)
}

fn default_timeout() -> Span {
    Span::seconds(3)
}

impl Config {
    pub(crate) fn is_secure(&self) -> bool {
        let has_keys = self.password.is_some() || self.fingerprint.is_some() || self.ca_file.is_some();
        has_keys || self.address.scheme.as_deref() == Some("https")
    }

    /// Gives the key that is wrong, and why.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        let (interval, mode, pushes) = (self.interval.0, self.mode, self.mode != Mode::Poll);
        let scheme = self.address.scheme.as_deref();
        let broker_scheme = self.broker.as_ref().and_then(|broker| broker.scheme.as_deref());
        let listens = matches!(mode, Mode::Http | Mode::Csv);
        let rules = [
            (!matches!(scheme, None | Some("http" | "https")), "address", "write it as host, host:port or http://host"),
            (scheme == Some("http") && self.is_secure(), "address", "the security mode needs https://, not http://"),
            (
                pushes && interval < TIMER[0],
                "interval",
                "the master's timer needs at least 500 ms; for faster readings, use mode = \"poll\"",
            ),
            (pushes && interval > TIMER[1], "interval", "the master's timer reaches only 24 days"),
            (
                interval < SHORTEST_INTERVAL,
                "interval",
                "it must be at least 10 ms, since masters can crash under heavy polling",
            ),
            (
                mode == Mode::WebSocket && self.is_secure(),
                "mode",
                "the master has no WebSocket in security mode; use mode = \"poll\"",
            ),
            (mode == Mode::Mqtt && self.broker.is_none(), "broker", "mode = \"mqtt\" needs it, as host or host:port"),
            (mode != Mode::Mqtt && self.broker.is_some(), "broker", "it needs mode = \"mqtt\""),
            (!matches!(broker_scheme, None | Some("mqtt" | "tcp")), "broker", "the master speaks only plain mqtt://"),
            (!listens && self.callback_listen.is_some(), "callback_listen", "it needs mode = \"http\" or \"csv\""),
            (!matches!(self.timer, None | Some(1 | 2)), "timer", "the master has the timers 1 and 2"),
        ];
        match rules.into_iter().find(|(broken, ..)| *broken) {
            Some((_, key, why)) => Err((key, why.to_owned())),
            None => trust::client_config(self).map(drop),
        }
    }
}
