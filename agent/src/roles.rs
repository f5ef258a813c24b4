//! Who may do what: the roles of the IO-Link gateway guideline, and the tokens that prove them.

use fieldtap_api::Secret;
use fieldtap_model::{Access, hex};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Role {
    MasterSuperuser,
    MasterCommissioning,
    DeviceSuperuser,
    DeviceCommissioning,
    Monitoring,
    Denied,
}

impl Role {
    /// Table 8 of the guideline.
    pub fn allows(self, access: Access) -> bool {
        match access {
            Access::Read => self != Self::Denied,
            Access::Parameter => !matches!(self, Self::Monitoring | Self::Denied),
            Access::Output => matches!(self, Self::MasterSuperuser | Self::DeviceSuperuser),
            Access::Configuration => matches!(self, Self::MasterSuperuser | Self::MasterCommissioning),
        }
    }
}

impl std::fmt::Display for Role {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// A program or person that may use the API.
#[derive(Deserialize, JsonSchema)]
pub struct ClientConfig {
    /// Sent as `Authorization: Bearer TOKEN`.
    pub token: Option<Secret>,
    /// In place of `token`: its hash, as `fieldtap token` prints it.
    pub token_hash: Option<Secret>,
    /// What the client may do.
    pub role: Role,
}

/// Tokens are long and random, so a fast hash without salt is enough.
#[derive(Clone, Copy)]
pub struct TokenHash([u8; 32]);

impl TokenHash {
    const PREFIX: &str = "sha256:";

    pub fn of(token: &str) -> Self {
        Self(Sha256::digest(token).into())
    }

    pub fn parse(text: &str) -> Option<Self> {
        hex::decode(text.trim().strip_prefix(Self::PREFIX)?).ok()?.try_into().ok().map(Self)
    }

    pub fn spelled(&self) -> String {
        format!("{}{}", Self::PREFIX, hex::encode(&self.0).to_lowercase())
    }

    pub fn matches(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

pub fn new_token() -> anyhow::Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes).map_err(|error| anyhow::anyhow!("the system gives no random numbers: {error}"))?;
    Ok(format!("ft_{}", hex::encode(&bytes).to_lowercase()))
}

#[derive(Clone)]
pub struct Client {
    pub name: String,
    pub role: Role,
    pub token: TokenHash,
}

/// Whoever sends a request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Caller {
    #[serde(rename = "client")]
    pub name: String,
    pub role: Role,
    /// `http`, `mqtt` or `nats`, or `agent` for the gateway itself.
    pub interface: &'static str,
}
