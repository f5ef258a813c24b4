//! `/api/v1/settings`: the named tables of the config, which the web UI shows and edits.

use std::sync::Arc;

use axum::{
    Extension, Json,
    body::Body,
    extract::{Path, State, rejection::PathRejection},
    http::StatusCode,
};
use fieldtap_model::{Access, Command, CommandError, DeviceKey};
use serde_json::{Map, Value, json};
use tokio::sync::Semaphore;

use super::{ApiError, Shared, auth::Standing, commands::read_body};
use crate::{
    agent::Agent,
    config::{Keys, properties},
    connectors, gateway, publishers,
    roles::Caller,
    setup::{self, Refusal, SECTIONS, secrets},
};

const MAX_BODY: usize = 64 << 10;
static TRIALS: Semaphore = Semaphore::const_new(2);

type Target = Result<Path<(String, String)>, PathRejection>;

fn access(section: &str) -> Result<Access, ApiError> {
    let found = SECTIONS.iter().find(|(name, _)| *name == section).map(|(_, access)| *access);
    let names = || SECTIONS.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
    found.ok_or_else(|| ApiError::not_found(format!("the sections are: {}", names())))
}

/// The keys of each type, as JSON Schema.
fn types(section: &str) -> Map<String, Value> {
    let schema = |name: &str, keys: &[Keys], common: &[Keys]| {
        let own = keys.first().map(|schema| schema()).unwrap_or_default();
        let all: Map<_, _> = properties(&[keys, common].concat()).into_iter().collect();
        (name.to_owned(), json!({"description": own["description"], "required": own["required"], "properties": all}))
    };
    match section {
        "connectors" => connectors::kinds().iter().map(|k| schema(k.name, k.keys, connectors::COMMON_KEYS)).collect(),
        "publishers" => publishers::kinds().iter().map(|k| schema(k.name, k.keys, publishers::COMMON_KEYS)).collect(),
        _ => Map::new(),
    }
}

pub async fn list(
    State(agent): Shared,
    Extension(caller): Extension<Caller>,
    section: Result<Path<String>, PathRejection>,
) -> Result<Json<Value>, ApiError> {
    let Path(section) = section.map_err(ApiError::invalid)?;
    let (access, mut entries) = (access(&section)?, setup::entries(&agent, &section).await);
    let editable = caller.role.allows(access);
    if access == Access::Configuration && !editable {
        // Addresses and user names are no business of those who only watch.
        entries.iter_mut().for_each(|entry| entry["settings"] = json!({"type": entry["settings"]["type"]}));
    }
    Ok(Json(json!({"entries": entries, "editable": editable, "types": types(&section)})))
}

async fn read_table(body: Body) -> Result<Value, ApiError> {
    let text = fieldtap_model::text::decode(&read_body(body, MAX_BODY).await?);
    let table = serde_json::from_str::<Map<_, _>>(&text);
    Ok(table.map_err(|error| ApiError::invalid(format!("the body must be a JSON object of keys: {error}")))?.into())
}

/// The answer names the `key` at fault, unless that lies in another table.
fn refused(refusal: &Refusal, section: &str, name: &str) -> ApiError {
    match refusal {
        Refusal::Conflict(_) => ApiError::new(StatusCode::CONFLICT, "conflict", refusal),
        Refusal::Missing => ApiError::not_found(refusal),
        Refusal::Invalid(error) => match &error.path[..] {
            [s, n, key @ ..] if s == section && n == name => ApiError::invalid(refusal).at_key(&key.join(".")),
            path => ApiError::invalid(format!("{}: {refusal}", path.join("."))),
        },
        Refusal::SecretNeeded(key) => ApiError::invalid(refusal).at_key(key),
        Refusal::Failed(_) => ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", refusal),
    }
}

async fn change(
    agent: Arc<Agent>,
    standing: Standing,
    target: Target,
    body: Option<Body>,
) -> Result<Json<Value>, ApiError> {
    let Path((section, name)) = target.map_err(ApiError::invalid)?;
    let caller = standing.allowed(access(&section)?, &format!("change {section}"))?;
    let table = match body {
        Some(body) => Some(read_table(body).await?),
        None => None,
    };
    let arguments = json!({"section": section, "entry": name, "settings": table.as_ref().map(secrets::masked)});
    let command = Command::new(if table.is_some() { "save_settings" } else { "remove_settings" }, arguments);
    // A change runs to its end, even if the caller leaves meanwhile.
    let task = tokio::spawn(async move {
        let result = setup::change(&agent, &section, &name, table).await;
        let outcome = result.as_ref().map(|()| json!({})).map_err(|refusal| CommandError::invalid(refusal.to_string()));
        gateway::audit(&agent, &caller, &DeviceKey::new(DeviceKey::AGENT, "settings"), &command, &outcome);
        result.map_err(|refusal| refused(&refusal, &section, &name))
    });
    task.await.map_err(ApiError::internal)?.map(|()| Json(json!({})))
}

pub async fn save(
    State(agent): Shared,
    Extension(standing): Extension<Standing>,
    target: Target,
    body: Body,
) -> Result<Json<Value>, ApiError> {
    change(agent, standing, target, Some(body)).await
}

pub async fn remove(
    State(agent): Shared,
    Extension(standing): Extension<Standing>,
    target: Target,
) -> Result<Json<Value>, ApiError> {
    change(agent, standing, target, None).await
}

/// Connects as the body says, without saving it.
pub async fn test_connector(
    State(agent): Shared,
    Extension(standing): Extension<Standing>,
    target: Target,
    body: Body,
) -> Result<Json<Value>, ApiError> {
    let Path((section, name)) = target.map_err(ApiError::invalid)?;
    standing.allowed(Access::Configuration, "test connectors")?;
    let only_connectors = || ApiError::not_found("only connectors can be tested before they are saved");
    if section != "connectors" {
        return Err(only_connectors());
    }
    let config = setup::preview(&agent, &section, &name, read_table(body).await?).await;
    let config = config.map_err(|refusal| refused(&refusal, &section, &name))?;
    let plan = config.connectors.get(&name).cloned().ok_or_else(only_connectors)?;
    let turn = TRIALS.try_acquire().map_err(|_| CommandError::unavailable("other tests are running; try again"))?;
    // It must get to its end, where it leaves the master as it found it.
    let trial = tokio::spawn(async move { (setup::trial::run(&agent, &name, &plan).await, turn).0 });
    let devices = trial.await.map_err(ApiError::internal)?.map_err(CommandError::unavailable)?;
    Ok(Json(json!({"devices": devices})))
}
