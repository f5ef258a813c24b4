//! `GET /api/v1/system`: the state of the agent itself.

use std::sync::atomic::Ordering::Relaxed;

use axum::{Extension, Json, extract::State};
use fieldtap_model::{Access, State as DeviceState};
use serde_json::{Value, json};

use super::{Shared, auth::Standing};
use crate::{
    agent::{Agent, RunningConnector},
    roles::Caller,
};

pub async fn get(State(agent): Shared, Extension(standing): Extension<Standing>) -> Json<Value> {
    let mut system = describe(&agent);
    system["caller"] = caller(&standing);
    Json(system)
}

/// Who calls, and which kinds of command it may send. Without a token on loopback that is none.
pub fn caller(standing: &Standing) -> Value {
    let all = [Access::Read, Access::Parameter, Access::Output, Access::Configuration];
    match standing {
        Standing::Granted(Caller { name, role, .. }) => {
            json!({"client": name, "role": role, "may": all.into_iter().filter(|access| role.allows(*access)).collect::<Vec<_>>()})
        }
        Standing::Local | Standing::Refused(_) => json!({"client": super::ANONYMOUS, "role": null, "may": []}),
    }
}

fn connector(name: &str, connector: &RunningConnector) -> Value {
    let (recorder, devices) = (&connector.recorder, connector.recorder.devices());
    let connected = devices.iter().any(|device| device.state() != DeviceState::Unreachable);
    json!({
        "name": name,
        "type": connector.plan.kind,
        "allow_writes": connector.plan.allow_writes,
        "connected": connected,
        "reason": recorder.last_error.lock().as_ref().filter(|_| !connected),
        "online_devices": devices.iter().filter(|device| device.state() == DeviceState::Online).count(),
        "missed_polls": recorder.metrics.missed_polls.get(),
        "errors": recorder.metrics.errors.get(),
    })
}

pub fn describe(agent: &Agent) -> Value {
    let (config, health) = (agent.config(), agent.store.health());
    let publishers = agent.publishers().into_iter().map(|(name, publisher)| {
        let (stats, progress) = (&publisher.stats, agent.store.progress(&name));
        let connected = stats.connected.load(Relaxed);
        json!({
            "name": name,
            "type": publisher.plan.kind,
            "connected": connected,
            "reason": stats.last_error.lock().as_ref().filter(|_| !connected),
            "backlog": progress.backlog,
            "sent": stats.sent.load(Relaxed),
            "refused": stats.refused.load(Relaxed),
            "dropped": progress.dropped,
        })
    });
    let limits = config.storage.limits();
    json!({
        "agent": config.agent.name,
        "version": env!("CARGO_PKG_VERSION"),
        "started": agent.started,
        "connectors": agent.connectors().iter().map(|(name, running)| connector(name, running)).collect::<Value>(),
        "publishers": publishers.collect::<Value>(),
        "storage": {
            "size": health.size,
            "max_size": limits.max_size,
            "image_size": agent.store.blobs().size(),
            "max_image_size": limits.max_image_size,
            "retention": config.storage.retention,
            "failure": health.failure,
            "lost_records": health.lost,
            "damaged": health.damaged,
            "set_aside": health.set_aside,
        },
    })
}
