//! The settings of `type = "modbus"`.

use std::{sync::Arc, time::Duration};

use fieldtap_api::Address;
use fieldtap_model::Span;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::poller::Reported;

const SHORTEST_INTERVAL: Duration = Duration::from_millis(5);

/// An ifm AL1340, through Modbus TCP.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The master's fieldbus port, as `host` or `host:port`. The default port is 502.
    pub address: Address,
    /// The time between two readings, at least 5 ms.
    #[serde(default = "default_interval")]
    pub interval: Span,
    /// How long a request may take, with its whole reply.
    #[serde(default = "default_timeout")]
    pub timeout: Span,
    /// Whether a poll reads all ports in one request, or each port in its own.
    #[serde(default)]
    pub(crate) access: Access,
    /// Whether parameters and commands go through the acyclic channel. Set it to false where a PLC uses that channel.
    #[serde(default = "default_acyclic")]
    pub acyclic: bool,
    /// The Modbus unit identifier.
    #[serde(default = "default_unit_id")]
    pub unit_id: u8,
    #[serde(skip)]
    pub(crate) reported: Arc<Reported>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    #[default]
    Compact,
    SinglePort,
}

fn default_interval() -> Span {
    Span::seconds(1)
}

fn default_timeout() -> Span {
    Span::seconds(3)
}

fn default_acyclic() -> bool {
    true
}

fn default_unit_id() -> u8 {
    1
}

impl Config {
    /// Gives the key that is wrong, and why.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        if self.address.scheme.as_deref().is_some_and(|scheme| !["modbus", "tcp"].contains(&scheme)) {
            return Err(("address", "write it as host or host:port; for HTTP, use type = \"iotcore\"".to_owned()));
        }
        if self.interval.0 < SHORTEST_INTERVAL {
            return Err(("interval", "it must be at least 5 ms".to_owned()));
        }
        Ok(())
    }
}
