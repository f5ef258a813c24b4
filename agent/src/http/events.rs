//! `GET /api/v1/events`.

use axum::{Json, extract::State};
use fieldtap_model::{Severity, Timestamp};
use fieldtap_storage::EventQuery;
use serde_json::{Value, json};

use super::{ApiError, Shared, params::Params};

const MOST_KINDS: usize = 64;

pub async fn query(State(agent): Shared, params: Params) -> Result<Json<Value>, ApiError> {
    let (from, to) = params.range(Timestamp::MAX, |_| Timestamp::MIN)?;
    let text = |name| params.text(name).map(str::to_owned);
    let query = EventQuery {
        connector: text("connector"),
        device: text("device"),
        kinds: params
            .text("kind")
            .into_iter()
            .flat_map(|all| all.split(',').take(MOST_KINDS))
            .map(str::to_owned)
            .collect(),
        severity: match params.choice("severity", &["info", "warning", "error"])? {
            Some("error") => Severity::Error,
            Some("warning") => Severity::Warning,
            _ => Severity::Info,
        },
        text: text("search"),
        from,
        to,
        newest_first: params.choice("order", &["asc", "desc"])? == Some("desc"),
        limit: params.limit(1000, 10_000)?,
        resume: params.parsed("cursor")?,
    };
    let page = agent.store.events(&query).await?;
    Ok(Json(json!({"events": page.events, "next": page.next.map(|next| next.to_string())})))
}
