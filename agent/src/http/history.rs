//! `GET /api/v1/history`.

use std::time::Duration;

use axum::{
    Json,
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use fieldtap_model::{DeviceKey, Span, Timestamp, Value};
use fieldtap_storage::{Bucket, History, HistoryQuery, Page};
use serde::Serialize;

use super::{ApiError, Shared, params::Params, queries};
use crate::{
    agent::Agent,
    export::{self, Table},
};

/// Minimum, maximum and count.
type Band = (Option<f64>, Option<f64>, u64);

#[derive(Default, Serialize)]
struct Answer {
    unit: Option<String>,
    points: Vec<(Timestamp, Value)>,
    /// With `step`, one for each point.
    #[serde(skip_serializing_if = "Option::is_none")]
    bands: Option<Vec<Band>>,
    /// The step that was taken, in seconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    step: Option<f64>,
    next: Option<String>,
}

impl From<Page<Value>> for Answer {
    fn from(page: Page<Value>) -> Self {
        Self {
            unit: page.unit,
            points: page.points,
            bands: None,
            step: None,
            next: page.next.map(|next| next.to_string()),
        }
    }
}

impl From<Page<Bucket>> for Answer {
    fn from(page: Page<Bucket>) -> Self {
        let point = |(time, bucket): &(Timestamp, Bucket)| (*time, export::mean(bucket));
        let band =
            |(_, b): &(Timestamp, Bucket)| ((b.count > 0).then_some(b.min), (b.count > 0).then_some(b.max), b.count);
        Self {
            points: page.points.iter().map(point).collect(),
            bands: Some(page.points.iter().map(band).collect()),
            unit: page.unit,
            step: None,
            next: page.next.map(|next| next.to_string()),
        }
    }
}

pub async fn query(State(agent): Shared, params: Params) -> Result<Response, ApiError> {
    let (from, to) = params.range(Timestamp::now_exact(), |to| to.minus(Duration::from_secs(3600)))?;
    let query = HistoryQuery {
        device: DeviceKey::new(params.required("connector")?, params.required("device")?),
        signal: params.required("signal")?.to_owned(),
        from,
        to,
        limit: params.limit(10_000, 100_000)?,
        resume: params.parsed("cursor")?,
    };
    let step = params.parsed("step")?.map(|Span(wish)| History::step_for(wish));
    let (history, live) = (agent.store.history().clone(), not_yet_committed(&agent, &query));
    let unknown = ApiError::not_found(format!("{}/{} has never been recorded", query.device, query.signal));
    if live.is_none() && history.series(|device, signal| *device == query.device && signal == query.signal).is_empty() {
        return Err(unknown);
    }
    if params.choice("format", &["json", "csv"])? == Some("csv") {
        let (dialect, most) =
            (params.parsed("dialect")?.unwrap_or_default(), params.text("limit").map(|_| query.limit));
        let body = queries::stream(move |out| Table::new(out, dialect, step)?.add(&history, query, most)).await?;
        let headers = [
            (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
            (header::CONTENT_DISPOSITION, "attachment; filename=\"history.csv\""),
        ];
        return Ok((headers, body).into_response());
    }
    let read = move || -> Result<Response, ApiError> {
        let answer = match step {
            Some(step) => history.summary(&query, step)?.map(Answer::from),
            None => history.values(&query)?.map(Answer::from),
        };
        Ok(Json(Answer { step: step.map(|step| step.as_secs_f64()), ..answer.or(live).ok_or(unknown)? })
            .into_response())
    };
    queries::run(read).await?
}

/// The empty history of a signal that is live.
fn not_yet_committed(agent: &Agent, query: &HistoryQuery) -> Option<Answer> {
    let device = agent.devices().into_iter().find(|device| device.key == query.device)?;
    Some(Answer { unit: device.meta()?.signals.get(&query.signal)?.unit.clone(), ..Answer::default() })
}
