//! Follows the log and hands its records to brokers.
//!
//! Read `feed` first: a [`Publisher`] takes batches from its [`Feed`], and acknowledges what the other side has taken.

mod broker;
mod commands;
mod feed;
mod filter;
mod gather;
mod http;
pub mod mqtt;
pub mod nats;
pub mod otlp;
pub mod postgres;
pub mod remote_write;
pub mod sparkplug;
mod topic;

use async_trait::async_trait;
use fieldtap_api::LinkError;

pub use feed::{Feed, Host, Stats};
pub use filter::Filter;
pub use http::{cause, posting_client};

/// The key of the config that is wrong, and why.
pub type ConfigError = (&'static str, String);

#[async_trait]
pub trait Publisher: Send + Sync {
    /// Publishes over one connection, until the feed ends or the connection is lost.
    ///
    /// After an error the agent rewinds the feed, waits, and calls again.
    async fn run(&self, feed: &mut Feed) -> Result<(), LinkError>;
}
