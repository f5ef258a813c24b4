//! The publisher for Prometheus's remote write, version 1.0.

mod endpoint;
mod refusal;
mod series;
mod wire;

use std::collections::HashMap;

use async_trait::async_trait;
use fieldtap_api::{LinkError, Secret, tls::ClientTls};
use fieldtap_model::{Body, Span, Timestamp};
use schemars::JsonSchema;
use serde::Deserialize;

use self::{
    endpoint::{Answer, Endpoint},
    series::{Point, Series},
    wire::WriteRequest,
};
use crate::{ConfigError, Feed, Publisher, gather};

/// A store that takes remote write, such as Prometheus, Mimir or VictoriaMetrics.
#[derive(Clone, Deserialize, JsonSchema)]
pub struct Config {
    /// With its path, such as `http://host:9090/api/v1/write`, or `https://…`.
    pub url: String,
    /// How long readings are gathered for one request. A backlog is sent without a pause.
    #[serde(default = "gather::default_interval")]
    pub interval: Span,
    /// The user, for basic authentication.
    pub username: Option<String>,
    /// The user's password.
    pub password: Option<Secret>,
    /// A bearer token, in place of a user.
    pub token: Option<Secret>,
    /// The tenant in Mimir, sent as `X-Scope-OrgID`.
    pub tenant: Option<String>,
}

pub struct RemoteWrite {
    endpoint: Endpoint,
    interval: Span,
}

impl RemoteWrite {
    pub fn new(config: Config, tls: &ClientTls) -> Result<Self, ConfigError> {
        Ok(Self { endpoint: Endpoint::new(&config, tls)?, interval: config.interval })
    }

    async fn session(&self, feed: &mut Feed) -> Result<(), String> {
        self.probe().await?;
        feed.connected(&self.endpoint.address);
        let mut series = Series::default();
        while let Some(batch) = gather::gather(feed, self.interval.0).await.map_err(|error| error.0)? {
            let points = series.points(&feed.agent, &batch.records, &feed.host.states());
            let refused = self.deliver(&series, points).await?;
            for (place, record) in batch.records.iter().enumerate() {
                match refused.get(&place) {
                    Some(reason) => feed.refused(record, reason),
                    None if matches!(record.body, Body::Reading(_)) => feed.sent(),
                    None => {}
                }
            }
            feed.ack(batch.through);
        }
        Ok(())
    }

    /// VictoriaMetrics answers a wrong path with 400, which must not be taken for a verdict on the samples.
    async fn probe(&self) -> Result<(), String> {
        match self.endpoint.send(&WriteRequest::default()).await? {
            Answer::Taken => Ok(()),
            Answer::Refused(reason) => Err(format!("it refuses even an empty request; is the path right? {reason}")),
        }
    }

    /// Gives the records that were refused, by their place in the batch, with the reasons.
    async fn deliver(&self, series: &Series, points: Vec<Point>) -> Result<HashMap<usize, String>, String> {
        let (mut parts, mut refused) = (vec![points], HashMap::new());
        while let Some(part) = parts.pop().filter(|part| !part.is_empty()) {
            let Answer::Refused(reason) = self.endpoint.send(&series.request(&part)).await? else { continue };
            match refusal::split(&part, &reason, Timestamp::now().micros() / 1000) {
                Some((first, second)) => parts.extend([second, first]),
                None => refused.extend(part.iter().map(|point| (point.record, reason.clone()))),
            }
        }
        if !refused.is_empty() {
            self.probe().await?;
        }
        Ok(refused)
    }
}

#[async_trait]
impl Publisher for RemoteWrite {
    async fn run(&self, feed: &mut Feed) -> Result<(), LinkError> {
        self.session(feed).await.map_err(|reason| LinkError(format!("{}: {reason}", self.endpoint.address)))
    }
}
