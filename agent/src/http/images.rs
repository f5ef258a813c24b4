//! `GET /api/v1/images/NAME`: the pictures that events link to.

use axum::{
    extract::{Path, State, rejection::PathRejection},
    http::header,
    response::IntoResponse,
};

use super::{ApiError, Shared};

pub async fn get(
    State(agent): Shared,
    name: Result<Path<String>, PathRejection>,
) -> Result<impl IntoResponse, ApiError> {
    let Path(name) = name.map_err(ApiError::invalid)?;
    let media_type = if name.ends_with(".png") { "image/png" } else { "image/jpeg" };
    let bytes =
        tokio::task::spawn_blocking(move || agent.store.blobs().read(&name)).await.map_err(ApiError::internal)?;
    let bytes =
        bytes.ok_or_else(|| ApiError::not_found("there is no such image; it may have made room for newer ones"))?;
    Ok(([(header::CONTENT_TYPE, media_type), (header::CACHE_CONTROL, "private, max-age=86400, immutable")], bytes))
}
