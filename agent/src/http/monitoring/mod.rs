//! The routes of alarms, counters, maintenance and notifications.

mod changes;
mod limits;

use std::sync::Arc;

use axum::{
    Json, Router,
    extract::State,
    middleware,
    routing::{get, post},
};
use fieldtap_monitoring::{Engine, OutboxView};
use serde_json::{Value, json};

use super::{ApiError, Shared, auth, params::Params};
use crate::agent::Agent;

pub fn router() -> Router<Arc<Agent>> {
    Router::new()
        .route("/api/v1/alarms", get(alarms))
        .route("/api/v1/limits", get(limits::suggest))
        .route("/api/v1/maintenance", get(tasks))
        .route("/api/v1/notifications", get(notifications))
        .route_layer(middleware::from_fn(auth::require_reader))
        .route("/api/v1/alarms/{name}/ack", post(changes::acknowledge))
        .route("/api/v1/alarms/{name}/shelve", post(changes::shelve))
        .route("/api/v1/alarms/{name}/unshelve", post(changes::unshelve))
        .route("/api/v1/alarms/{name}/forget", post(changes::forget))
        .route("/api/v1/maintenance/{name}/done", post(changes::complete_task))
        .route("/api/v1/counters/{name}/reset", post(changes::reset_counter))
        .route("/api/v1/notifications/{name}/test", post(changes::test_notification))
}

async fn alarms(State(agent): Shared, params: Params) -> Result<Json<Value>, ApiError> {
    let alarms = match params.choice("state", &["all", "open"])? {
        Some("open") => json!(agent.monitoring.open_alarms()),
        _ => json!(agent.monitoring.read(|engine| engine.alarms(false))),
    };
    Ok(Json(json!({"alarms": alarms})))
}

async fn tasks(State(agent): Shared) -> Json<Value> {
    Json(json!({"tasks": agent.monitoring.read(Engine::tasks)}))
}

async fn notifications(State(agent): Shared) -> Json<Value> {
    let describe = |outbox: &OutboxView| {
        let mut all = json!(outbox);
        all["type"] = json!(agent.monitoring.notifier(&outbox.name).map(|notifier| notifier.kind()));
        all
    };
    Json(json!({"notifications": agent.monitoring.read(Engine::outboxes).iter().map(describe).collect::<Value>()}))
}
