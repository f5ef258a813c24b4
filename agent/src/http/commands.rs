//! The routes of the gateway.

use std::time::Duration;

use axum::{
    Extension, Json,
    body::{Body, Bytes},
    extract::{Path, State, rejection::PathRejection},
    http::StatusCode,
};
use fieldtap_model::{Access, Command, CommandError, DeviceKey, ErrorKind};
use serde_json::{Value, json};

use super::{
    ApiError, Shared,
    auth::{self, Standing},
};
use crate::{
    gateway,
    roles::{Caller, Role},
};

const MAX_BODY: usize = 256 << 10;
/// For those who may send a firmware image.
const MAX_LARGE_BODY: usize = 32 << 20;
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

type Target = Result<Path<(String, String)>, PathRejection>;

fn device(target: Target) -> Result<DeviceKey, ApiError> {
    target.map(|Path((connector, device))| DeviceKey::new(&connector, &device)).map_err(ApiError::invalid)
}

pub async fn read_body(body: Body, limit: usize) -> Result<Bytes, ApiError> {
    let too_large =
        || ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", format!("the limit is {} KiB", limit >> 10));
    if hyper::body::Body::size_hint(&body).lower() > limit as u64 {
        return Err(too_large());
    }
    let read = tokio::time::timeout(BODY_TIMEOUT, axum::body::to_bytes(body, limit)).await;
    read.map_err(|_| ApiError::new(StatusCode::REQUEST_TIMEOUT, "timeout", "the body came too slowly"))?
        .map_err(|_| too_large())
}

async fn read_command(body: Body, limit: usize) -> Result<Command, ApiError> {
    Ok(Command::from_json(&read_body(body, limit).await?)?)
}

pub async fn run(
    State(agent): Shared,
    Extension(standing): Extension<Standing>,
    target: Target,
    body: Body,
) -> Result<Json<Value>, ApiError> {
    let device = device(target)?;
    let refusal = match standing {
        Standing::Granted(caller) => {
            let limit = if caller.role.allows(Access::Configuration) { MAX_LARGE_BODY } else { MAX_BODY };
            let is_anonymous = caller.name == auth::ANONYMOUS;
            let role = caller.role;
            let command = read_command(body, limit).await?;
            return match gateway::execute(&agent, caller, device, command).await {
                Err(error) if error.kind == ErrorKind::Forbidden && is_anonymous && role == Role::Monitoring => {
                    Err(auth::token_needed())
                }
                result => Ok(Json(result?)),
            };
        }
        Standing::Local => auth::token_needed(),
        Standing::Refused(error) => error,
    };
    if let Ok(command) = read_command(body, MAX_BODY).await {
        let result = Err(CommandError::new(ErrorKind::Forbidden, refusal.message()));
        gateway::audit(&agent, &auth::anonymous(Role::Denied), &device, &command, &result);
    }
    Err(refusal)
}

pub async fn list(State(agent): Shared, target: Target) -> Result<Json<Value>, ApiError> {
    let connector = agent
        .connector(device(target)?.connector())
        .ok_or_else(|| ApiError::not_found("there is no such connector"))?;
    Ok(Json(json!({"commands": connector.commands.iter().chain(gateway::COMMANDS).collect::<Vec<_>>()})))
}

pub async fn gateway(State(agent): Shared, Extension(caller): Extension<Caller>) -> Json<Value> {
    Json(gateway::table(&agent, &caller))
}
