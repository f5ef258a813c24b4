//! The commands that are one explicit message.

use fieldtap_api::Request;
use fieldtap_model::{
    Access::{Configuration, Read},
    Command, CommandError, CommandResult, CommandSpec, ErrorKind, hex,
};
use fieldtap_vision::fieldbus::DEVICE;
use serde::Deserialize;
use serde_json::json;

use crate::{explicit::Client, wire::cip};

/// What an unconnected message carries, less its longest path.
const MOST_DATA: usize = 490;

pub const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("get_identity", Read, "Gives the device's identity, and whether a scanner owns it."),
    CommandSpec::new("get_attribute", Read, "Gives the `attribute` of a `class` and `instance`, or all of them."),
    CommandSpec::new("set_attribute", Configuration, "Writes `hex` to the `attribute` of a `class` and `instance`."),
];

#[derive(Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
enum Service {
    GetIdentity {},
    GetAttribute { class: u16, instance: u16, attribute: Option<u16> },
    SetAttribute { class: u16, instance: u16, attribute: u16, hex: String },
}

/// Answers a request to another device, and gives any other back unless its caller has left.
pub fn admit(request: Request) -> Option<Request> {
    if request.device == DEVICE {
        return Some(request).filter(|request| !request.reply.is_closed());
    }
    request.answer(Err(CommandError::new(ErrorKind::NotFound, format!("this connector's device is {DEVICE:?}"))));
    None
}

pub fn takes(request: &Request) -> bool {
    COMMANDS.iter().any(|spec| spec.name == request.command.name)
}

pub async fn serve(client: &mut Client, request: Request) {
    if !request.reply.is_closed() {
        let result = run(client, &request.command).await;
        request.answer(result);
    }
}

async fn run(client: &mut Client, command: &Command) -> CommandResult {
    let service = serde_json::from_value(json!(command));
    let request = match service.map_err(|error| CommandError::invalid(format!("{}: {error}", command.name)))? {
        Service::GetIdentity {} => {
            return client
                .identity()
                .await
                .map(|identity| json!(identity))
                .map_err(|error| CommandError::unavailable(error.0));
        }
        Service::GetAttribute { class, instance, attribute } => {
            let service = if attribute.is_some() { cip::GET_ATTRIBUTE } else { cip::GET_ATTRIBUTES_ALL };
            cip::Request { service, class, instance, attribute, ..Default::default() }
        }
        Service::SetAttribute { class, instance, attribute, hex } => {
            let data = hex::decode(&hex).map_err(|error| CommandError::invalid(format!("hex: {error}")))?;
            if data.len() > MOST_DATA {
                return Err(CommandError::invalid(format!("an explicit message carries at most {MOST_DATA} bytes")));
            }
            cip::Request { service: cip::SET_ATTRIBUTE, data, ..cip::Request::get(class, instance, attribute) }
        }
    };
    let writes = request.service == cip::SET_ATTRIBUTE;
    let silence = if writes { ErrorKind::OutcomeUnknown } else { ErrorKind::Unavailable };
    let reply = client.request(&request).await.map_err(|error| CommandError::new(silence, error.0))?;
    let data = reply.into_data().map_err(|reason| CommandError::new(ErrorKind::Refused, reason))?;
    Ok(if writes { json!({}) } else { json!({"hex": hex::encode(&data)}) })
}
