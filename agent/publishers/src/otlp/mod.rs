//! The OTLP publisher: readings as gauges, over HTTP with protobuf.

mod endpoint;
mod request;

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use async_trait::async_trait;
use fieldtap_api::{LinkError, Secret, tls::ClientTls};
use fieldtap_model::Record;
use schemars::JsonSchema;
use serde::Deserialize;

use self::{
    endpoint::{Answer, Endpoint},
    request::Encoder,
};
use crate::{ConfigError, Feed, Publisher, gather::gather};

/// How long a reading waits for others to share its request.
const LINGER: Duration = Duration::from_millis(500);
/// Bounds the search for the refused readings of one batch, since a receiver may refuse them all.
const HALVINGS: usize = 32;

/// An OpenTelemetry collector, or another receiver of OTLP over HTTP.
#[derive(Clone, Deserialize, JsonSchema)]
pub struct Config {
    /// Such as `http://collector:4318`. `/v1/metrics` is added unless the path ends in it.
    pub url: String,
    /// Sent as `Authorization: Bearer`.
    pub token: Option<Secret>,
    /// The user, for basic authentication.
    pub username: Option<String>,
    /// The user's password.
    pub password: Option<Secret>,
    /// More HTTP headers, such as `{ X-Scope-OrgID = "plant-1" }`.
    pub headers: Option<BTreeMap<String, Secret>>,
}

pub struct Otlp(Endpoint);

impl Otlp {
    pub fn new(config: Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        Endpoint::new(&config, tls).map(Self)
    }

    /// Whether the receiver was asked at all. A refused request is split, so that it takes no good readings with it.
    async fn deliver(&self, records: Vec<Arc<Record>>, feed: &mut Feed) -> Result<bool, String> {
        if records.is_empty() {
            return Ok(false);
        }
        let encoder = Encoder::new(&feed.agent, feed.host.states());
        let (mut parts, mut halvings) = (vec![records], 0);
        while let Some(mut part) = parts.pop() {
            let (refused, reason) = match self.0.post(encoder.encode(&part)).await? {
                Answer::Taken => (0, String::new()),
                // The answer does not say which points they were, and the others must not be sent again.
                Answer::Partly { rejected, reason } => (rejected.min(part.len()), reason),
                Answer::Bad(_) if part.iter().any(|record| record.device != part[0].device) => {
                    let first = part[0].device.clone();
                    let (own, others) = part.into_iter().partition(|record| record.device == first);
                    parts.extend([others, own]);
                    continue;
                }
                Answer::Bad(reason) if halvings >= HALVINGS => (part.len(), reason),
                Answer::Bad(reason) | Answer::TooLarge(reason) if part.len() == 1 => (1, reason),
                answer => {
                    halvings += usize::from(matches!(answer, Answer::Bad(_)));
                    let later = part.split_off(part.len() / 2);
                    parts.extend([later, part]);
                    continue;
                }
            };
            part[..refused].iter().for_each(|record| feed.refused(record, &reason));
            part[refused..].iter().for_each(|_| feed.sent());
        }
        Ok(true)
    }
}

#[async_trait]
impl Publisher for Otlp {
    async fn run(&self, feed: &mut Feed) -> Result<(), LinkError> {
        let (address, mut is_connected) = (&self.0.address, false);
        while let Some(mut batch) = gather(feed, LINGER).await? {
            batch.records.retain(|record| request::points(record).next().is_some());
            let delivery = self.deliver(batch.records, feed).await;
            if delivery.map_err(|reason| LinkError(format!("{address}: {reason}")))? && !is_connected {
                feed.connected(address);
                is_connected = true;
            }
            feed.ack(batch.through);
        }
        Ok(())
    }
}
