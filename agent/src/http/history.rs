//! `GET /api/v1/history`.

use std::time::Duration;

use axum::{
    Json,
    extract::State,
    http::{HeaderValue, header},
    response::{IntoResponse, Response},
};
use fieldtap_model::{DeviceKey, Span, Timestamp, Value};
use fieldtap_storage::{Bucket, HistoryQuery, Page};
use serde::Serialize;

use super::{ApiError, Shared, params::Params};
use crate::agent::Agent;

/// Minimum, maximum and count.
type Band = (Option<f64>, Option<f64>, u64);

#[derive(Default, Serialize)]
struct Answer {
    unit: Option<String>,
    points: Vec<(Timestamp, Value)>,
    /// With `step`, one for each point.
    #[serde(skip_serializing_if = "Option::is_none")]
    bands: Option<Vec<Band>>,
    next: Option<String>,
}

impl From<Page<Value>> for Answer {
    fn from(page: Page<Value>) -> Self {
        Self { unit: page.unit, points: page.points, bands: None, next: page.next.map(|next| next.to_string()) }
    }
}

impl From<Page<Bucket>> for Answer {
    fn from(page: Page<Bucket>) -> Self {
        // Twelve digits keep the mean of equal values from showing the rounding of their sum.
        let rounded = |mean: f64| Value::Float64(format!("{mean:.11e}").parse().unwrap_or(mean));
        let point =
            |(time, bucket): &(Timestamp, Bucket)| (*time, bucket.mean().map_or_else(|| Value::missing(""), rounded));
        let band =
            |(_, b): &(Timestamp, Bucket)| ((b.count > 0).then_some(b.min), (b.count > 0).then_some(b.max), b.count);
        Self {
            points: page.points.iter().map(point).collect(),
            bands: Some(page.points.iter().map(band).collect()),
            unit: page.unit,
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
    let is_csv = params.choice("format", &["json", "csv"])? == Some("csv");
    let answer = match params.parsed("step")? {
        Some(Span(step)) => agent.store.summary(&query, step).await?.map(Answer::from),
        None => agent.store.history(&query).await?.map(Answer::from),
    };
    let answer = answer.or_else(|| not_yet_committed(&agent, &query));
    let answer = answer
        .ok_or_else(|| ApiError::not_found(format!("{}/{} has never been recorded", query.device, query.signal)))?;
    Ok(if is_csv { csv(&answer) } else { Json(answer).into_response() })
}

/// The empty history of a signal that is live.
fn not_yet_committed(agent: &Agent, query: &HistoryQuery) -> Option<Answer> {
    let device = agent.devices().into_iter().find(|device| device.key == query.device)?;
    Some(Answer { unit: device.meta()?.signals.get(&query.signal)?.unit.clone(), ..Answer::default() })
}

fn csv(answer: &Answer) -> Response {
    // A leading apostrophe keeps a spreadsheet from taking text as a formula.
    let cell = |text: &str| {
        let guard = if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" };
        if text.is_empty() { String::new() } else { format!("\"{guard}{}\"", text.replace('"', "\"\"")) }
    };
    let (unit, mut text) = (cell(answer.unit.as_deref().unwrap_or_default()), "time,value,unit,quality\r\n".to_owned());
    for (time, value) in &answer.points {
        text += &match value {
            Value::Missing(reason) => format!("{time},,{unit},{}\r\n", cell(reason)),
            Value::Text(value) => format!("{time},{},{unit},\r\n", cell(value)),
            _ => format!("{time},{value},{unit},\r\n"),
        };
    }
    let mut response = ([(header::CONTENT_TYPE, "text/csv; charset=utf-8")], text).into_response();
    if let Some(next) = answer.next.as_ref().and_then(|next| HeaderValue::from_str(next).ok()) {
        response.headers_mut().insert("fieldtap-next", next);
    }
    response
}
