//! `/api/v1/iodds`: what is missing or broken, and uploads.

use axum::{Extension, Json, body::Body, extract::State};
use fieldtap_model::{Access, Command, CommandError, DeviceKey};
use serde_json::{Value, json};

use super::{ApiError, Shared, auth::Standing, commands::read_body};
use crate::{
    gateway,
    iodds::{self, AddError},
};

pub async fn list(State(agent): Shared) -> Json<Value> {
    let library = agent.iodds.library();
    let missing =
        iodds::missing(&agent).into_iter().map(|(vendor, device)| json!({"vendor_id": vendor, "device_id": device}));
    let problems =
        library.problems().into_iter().map(|p| json!({"file": p.path.to_string_lossy(), "reason": p.reason}));
    Json(
        json!({"count": library.count(), "missing": missing.collect::<Value>(), "problems": problems.collect::<Value>()}),
    )
}

/// An IODD decides what values mean, so it takes a role that may set parameters, and is audited.
pub async fn upload(
    State(agent): Shared,
    Extension(standing): Extension<Standing>,
    body: Body,
) -> Result<Json<Value>, ApiError> {
    let caller = standing.allowed(Access::Parameter, "add IODDs")?;
    let bytes = read_body(body, fieldtap_iodd::MAX_FILE_SIZE as usize).await?;
    let result = match iodds::add(&agent, bytes.into(), |_| true).await {
        Ok(found) => {
            let brief = |i: &fieldtap_iodd::Iodd| json!({"vendor_id": i.vendor_id, "device_id": i.device_id, "products": i.products});
            Ok(json!({"iodds": found.iter().map(brief).collect::<Value>()}))
        }
        Err(error @ AddError::Unusable(_)) => Err(CommandError::invalid(error.to_string())),
        Err(error @ AddError::Disk(_)) => Err(CommandError::unavailable(error.to_string())),
    };
    gateway::audit(
        &agent,
        &caller,
        &DeviceKey::new(DeviceKey::AGENT, "iodds"),
        &Command::new("upload_iodd", json!({})),
        &result,
    );
    Ok(Json(result?))
}
