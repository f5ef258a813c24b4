//! The JSON Integration for IO-Link, under `/iolink/v1`.

use std::sync::Arc;

use axum::Router;

use crate::agent::Agent;

pub fn router() -> Router<Arc<Agent>> {
    Router::new()
}
