//! The JSON Integration for IO-Link, under `/iolink/v1`.
//!
//! `route` lists the operations. Each becomes commands for the gateway, so roles, ownership and the audit hold.

mod body;
mod call;
mod devices;
mod error;
mod events;
mod host;
mod iodds;
mod masters;
mod parameters;
mod plant;
mod process_data;
mod values;

use std::sync::Arc;

use axum::{
    Extension, Json as JsonBody, Router,
    extract::{Request, State},
    http::{Method, StatusCode, header},
    response::{IntoResponse, Response},
    routing::any,
};
use fieldtap_model::{Access, Command, CommandError, DeviceKey, ErrorKind};
use serde_json::{Value as Json, json};

use self::{
    call::Call,
    error::{Code, Result},
    process_data::Side,
};
use super::{
    Shared,
    auth::{self, Standing},
};
use crate::{agent::Agent, gateway, roles::Role};

pub fn router() -> Router<Arc<Agent>> {
    Router::new().route("/{*path}", any(serve))
}

async fn serve(State(agent): Shared, Extension(standing): Extension<Standing>, request: Request) -> Result<Response> {
    let (parts, body) = request.into_parts();
    let refusal = match standing {
        Standing::Granted(caller) if caller.role.allows(Access::Read) => Ok(caller),
        Standing::Local => Ok(auth::anonymous(Role::Monitoring)),
        Standing::Granted(caller) => Err((caller, "the role denied may do nothing".to_owned())),
        Standing::Refused(error) => Err((auth::anonymous(Role::Denied), error.message().to_owned())),
    };
    let caller = refusal.map_err(|(caller, reason)| {
        if !parts.method.is_safe() {
            let command = Command::new("iolink_json", json!({"route": parts.uri.path()}));
            let refused = Err(CommandError::new(ErrorKind::Forbidden, &reason));
            gateway::audit(&agent, &caller, &DeviceKey::new(DeviceKey::AGENT, "gateway"), &command, &refused);
        }
        Code::PermissionDenied.because(reason)
    })?;
    let decoded = |segment| percent_encoding::percent_decode_str(segment).decode_utf8_lossy();
    let segments: Vec<_> = parts.uri.path().trim_matches('/').split('/').map(decoded).collect();
    let path: Vec<&str> = segments.iter().map(AsRef::as_ref).collect();
    route(&Call::new(agent, caller, &parts.uri, body)?, &parts.method, &path).await
}

/// The query parameters that an operation takes.
fn query_names(method: &Method, path: &[&str]) -> &'static [&'static str] {
    match path {
        ["gateway", "events"] => &["origin", "masterNumber", "portNumber", "deviceAlias", "top", "bottom"],
        ["devices", _, "events"] => &["top", "bottom"],
        ["iodds", ..] if method != Method::POST => &["vendorId", "deviceId", "revision"],
        ["devices", _, .., "value" | "blockparameterization"] => &["format"],
        _ => &[],
    }
}

async fn route(call: &Call, method: &Method, path: &[&str]) -> Result<Response> {
    call.allow_query(query_names(method, path))?;
    let no_mqtt = "MQTT is set up by the [publishers] of the config file";
    let answer = match (method.as_str(), path) {
        ("GET", ["gateway", "identification"]) => host::identification().await,
        ("GET", ["gateway", "capabilities"]) => json!({"ioddSupported": true, "mqttSupported": false}),
        // The interfaces that this API configures, which are none.
        ("GET", ["gateway", "configuration"]) => json!({"ethIpv4": []}),
        ("POST", ["gateway", "configuration" | "reset" | "reboot"]) => {
            call.demand(Access::Configuration)?;
            return Err(Code::NotForThisGateway.because("the computer is managed by its operating system"));
        }
        ("GET", ["gateway", "events"]) => events::of_gateway(call).await?,

        ("GET", ["mqtt", "configuration"]) => host::mqtt_configuration(call),
        ("GET", ["mqtt", "connectionstatus"]) => host::mqtt_status(call),
        ("GET", ["mqtt", "topics"]) => json!([]),
        ("POST", ["mqtt", "configuration" | "topics"]) | ("GET" | "DELETE", ["mqtt", "topics", _]) => {
            return Err(Code::MqttNotSupported.because(no_mqtt));
        }

        ("GET", ["iodds"]) => iodds::list(call)?,
        ("DELETE", ["iodds"]) => iodds::delete(call).await?,
        ("GET", ["iodds", "file"]) => {
            return Ok(([(header::CONTENT_TYPE, "application/xml")], iodds::download(call).await?).into_response());
        }
        ("POST", ["iodds", "file"]) => iodds::upload(call).await?,

        (method, ["masters", rest @ ..]) => route_master(call, method, rest).await?,
        (method, ["devices", rest @ ..]) => route_device(call, method, rest).await?,
        _ => return Err(unknown()),
    };
    Ok(if answer.is_null() { StatusCode::NO_CONTENT.into_response() } else { JsonBody(answer).into_response() })
}

fn unknown() -> error::Error {
    Code::ResourceNotFound.because("the standard has no such operation")
}

async fn route_master(call: &Call, method: &str, path: &[&str]) -> Result<Json> {
    let plant = plant::Plant::survey(&call.agent).await?;
    let [number, path @ ..] = path else {
        return if method == "GET" { Ok(masters::list(&plant)) } else { Err(unknown()) };
    };
    let master = plant.master(number)?;
    match (method, path) {
        ("GET", ["capabilities"]) => masters::capabilities(master),
        ("GET", ["identification"]) => masters::identification(call, master).await,
        ("POST", ["identification"]) => masters::set_tags(call, master).await,
        ("GET", ["ports"]) => masters::ports(call, master).await,
        (_, ["ports", number, what]) => {
            let port = master.port(number)?;
            match (method, *what) {
                ("GET", "capabilities") => masters::port_capabilities(call, port).await,
                ("GET", "status") => masters::port_status(call, port).await,
                ("GET", "configuration") => masters::port_configuration(call, port).await,
                ("POST", "configuration") => masters::configure_port(call, &plant, port).await,
                ("GET", "datastorage") => masters::data_storage(call, port).await,
                ("POST", "datastorage") => masters::set_data_storage(call, port).await,
                _ => Err(unknown()),
            }
        }
        _ => Err(unknown()),
    }
}

async fn route_device(call: &Call, method: &str, path: &[&str]) -> Result<Json> {
    let plant = plant::Plant::survey(&call.agent).await?;
    let [alias, path @ ..] = path else {
        return if method == "GET" { Ok(devices::list(&plant)) } else { Err(unknown()) };
    };
    let port = plant.by_alias(alias)?;
    if let ("GET", ["events"]) = (method, path) {
        return events::of_device(call, &plant, port).await;
    }
    let device = &devices::Device::on(call, port).await?;
    match (method, path) {
        ("GET", ["capabilities"]) => device.capabilities().await,
        ("GET", ["identification"]) => device.identification().await,
        ("POST", ["identification"]) => device.set_tags().await,
        ("GET", ["processdata", "value"]) => process_data::both(device).await,
        ("POST", ["processdata", "value"]) => process_data::write(device).await,
        ("GET", ["processdata", "getdata", "value"]) => process_data::one(device, Side::Get).await,
        ("GET", ["processdata", "setdata", "value"]) => process_data::one(device, Side::Set).await,
        ("GET", ["parameters"]) => parameters::list(device).await,
        ("GET", ["parameters", name, "subindices"]) => parameters::list_items(device, name).await,
        ("GET", ["parameters", name, "value"]) => parameters::read(device, name, None).await,
        ("POST", ["parameters", name, "value"]) => parameters::write(device, name, None).await,
        ("GET", ["parameters", name, "subindices", item, "value"]) => parameters::read(device, name, Some(item)).await,
        ("POST", ["parameters", name, "subindices", item, "value"]) => {
            parameters::write(device, name, Some(item)).await
        }
        ("POST", ["blockparameterization"]) => parameters::block(device).await,
        _ => Err(unknown()),
    }
}
