//! `GET /api/v1/devices`: each device with its newest values.

use axum::{Json, extract::State};
use serde_json::{Value, json};

use super::Shared;
use crate::{agent::Agent, recorder::Device};

pub async fn list(State(agent): Shared) -> Json<Value> {
    Json(json!({"devices": agent.devices().iter().map(|device| describe(&agent, device)).collect::<Vec<_>>()}))
}

pub fn describe(agent: &Agent, device: &Device) -> Value {
    let key = &device.key;
    let mut all = json!({"connector": key.connector(), "device": key.device(), "status": device.state()});
    if let Some(reason) = device.status().and_then(|status| status.reason.as_ref()) {
        all["reason"] = json!(reason);
    }
    all["place"] = json!(agent.config().plant.place_of(device));
    all["heartbeat"] = json!(device.heartbeat().map(|time| time.as_secs_f64()));
    all["since"] = json!(device.status.as_ref().map(|record| record.time));
    if let (Some(all), Value::Object(meta)) = (all.as_object_mut(), json!(device.meta().cloned().unwrap_or_default())) {
        all.extend(meta);
    }
    for signal in all["signals"].as_object_mut().into_iter().flat_map(|signals| signals.values_mut()) {
        signal["value"] = Value::Null;
        signal["time"] = Value::Null;
    }
    for (time, reading) in device.readings() {
        for (column, value) in reading.signals() {
            let signal = &mut all["signals"][&column.name];
            signal["value"] = json!(value);
            signal["unit"] = json!(column.unit);
            signal["time"] = json!(time);
            if let Some(quality) = value.quality() {
                signal["quality"] = json!(quality);
            }
        }
    }
    all
}
