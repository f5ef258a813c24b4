//! `GET /api/v1/limits`: limits that a signal's history suggests.

use std::time::Duration;

use axum::{Json, extract::State};
use fieldtap_model::{CommandError, DeviceKey, ErrorKind, Timestamp};
use fieldtap_storage::HistoryQuery;
use serde_json::{Value, json};

use crate::http::{ApiError, Shared, params::Params, queries};

const DEFAULT_RANGE: Duration = Duration::from_secs(7 * 86_400);
const STRETCHES: u32 = 10_000;

pub async fn suggest(State(agent): Shared, params: Params) -> Result<Json<Value>, ApiError> {
    let (from, to) = params.range(Timestamp::now_exact(), |to| to.minus(DEFAULT_RANGE))?;
    let device = DeviceKey::new(params.required("connector")?, params.required("device")?);
    let signal = params.required("signal")?.to_owned();
    let name = format!("{device}/{signal}");
    let is_live =
        agent.devices().iter().any(|d| d.key == device && d.meta().is_some_and(|m| m.signals.contains_key(&signal)));
    let mut query = HistoryQuery { device, signal, from, to, limit: 2 * STRETCHES as usize, resume: None };
    // From a minute on, the rollups answer.
    let step = (Duration::from_micros(to.micros().abs_diff(from.micros())) / STRETCHES).max(Duration::from_secs(60));
    let history = agent.store.history().clone();
    // A page ends where the unit or the type of device changes, and only the last of them says what is usual now.
    let read = move || -> Result<_, fieldtap_storage::Error> {
        let mut last = history.summary(&query, step)?;
        while let Some(next) = last.as_ref().and_then(|page| page.next) {
            query.resume = Some(next);
            last = history.summary(&query, step)?;
        }
        Ok(last)
    };
    let page = queries::run(read).await??;
    if page.is_none() && !is_live {
        return Err(ApiError::not_found(format!("{name} has never been recorded")));
    }
    let (unit, points) = page.map(|page| (page.unit, page.points)).unwrap_or_default();
    let stretches: Vec<_> = points.iter().map(|(_, b)| (b.min, b.max, b.sum, b.count)).collect();
    let too_little = |reason| CommandError::new(ErrorKind::Refused, format!("no limits for {name}: {reason}"));
    let mut answer = json!(fieldtap_monitoring::suggest(&stretches).map_err(too_little)?);
    answer["unit"] = json!(unit);
    Ok(Json(answer))
}
