//! Joins the feed's batches, since a store does better with few large writes than with many small ones.

use std::time::Duration;

use fieldtap_api::LinkError;
use fieldtap_model::{Body, Span};
use tokio::time::{Instant, timeout_at};

use crate::{Feed, feed::Batch};

/// A batch with this many values waits for no more.
const FULL: usize = 5000;

pub fn default_interval() -> Span {
    Span::seconds(1)
}

/// What comes within `interval` of the first record. `None` once the feed has ended.
pub async fn gather(feed: &mut Feed, interval: Duration) -> Result<Option<Batch>, LinkError> {
    let Some(mut all) = feed.next().await? else { return Ok(None) };
    let (deadline, mut size) = (Instant::now() + interval, values(&all));
    while size < FULL && Instant::now() < deadline {
        let Ok(next) = timeout_at(deadline, feed.next()).await else { break };
        let Some(batch) = next? else { break };
        size += values(&batch);
        all.records.extend(batch.records);
        all.through = all.through.max(batch.through);
    }
    Ok(Some(all))
}

fn values(batch: &Batch) -> usize {
    let sizes = batch.records.iter().map(|record| match &record.body {
        Body::Reading(reading) => reading.values.len().max(1),
        _ => 1,
    });
    sizes.sum()
}
