//! `GET /openapi.json`.

use axum::Json;
use serde_json::{Value, json};

use super::ApiError;

pub async fn document() -> Result<Json<Value>, ApiError> {
    let mut document: Value = serde_json::from_str(include_str!("openapi.json")).map_err(ApiError::internal)?;
    document["info"]["version"] = json!(env!("CARGO_PKG_VERSION"));
    Ok(Json(document))
}
