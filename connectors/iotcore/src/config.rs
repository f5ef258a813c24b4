//! The settings of `type = "iotcore"`.

use std::time::Duration;

use fieldtap_api::Address;
use fieldtap_model::Span;
use schemars::JsonSchema;
use serde::Deserialize;

/// Released firmware can crash under heavy polling.
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);

/// An ifm IO-Link master, through its IoT Core.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The master's IoT port, as `host` or `host:port`.
    pub address: Address,
    /// How data is fetched.
    #[serde(default)]
    pub mode: Mode,
    /// The time between two readings, at least 10 ms.
    #[serde(default = "default_interval")]
    pub interval: Span,
    /// How long a request may take, with its whole reply.
    #[serde(default = "default_timeout")]
    pub timeout: Span,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, serde::Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Poll,
}

fn default_interval() -> Span {
    Span::seconds(1)
}

fn default_timeout() -> Span {
    Span::seconds(3)
}

impl Config {
    /// Gives the key that is wrong, and why.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        if self.address.scheme.as_ref().is_some_and(|scheme| scheme != "http") {
            return Err(("address", "write it as host, host:port or http://host".to_owned()));
        }
        if self.interval.0 < SHORTEST_INTERVAL {
            return Err((
                "interval",
                "it must be at least 10 ms, since masters can crash under heavy polling".to_owned(),
            ));
        }
        Ok(())
    }
}
