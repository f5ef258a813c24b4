//! The commands that users give, under the same names over every interface.

use fieldtap_model::{Command, CommandError, hex};
use serde::Deserialize;
use serde_json::{Value as Json, json};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
pub enum Order {
    ActivateApplication { application: u8 },
    ListApplications {},
    Teach {},
    SetLayout { layout: Json },
    GetLayout {},
    SetViewIndicator { on: bool, seconds: Option<u16> },
    GetError {},
    SetTemporaryParameter { id: u32, value: i32 },
    GetTemporaryParameter { id: u32 },
    SetFocus { millimetres: u32 },
    GetFocus {},
    SetGate { open: bool },
    GetDeviceInfo {},
    GetHelp {},
    GetImages { id: Option<u8> },
    GetLastResult {},
    SetString { id: u8, text: Option<String>, hex: Option<String> },
    GetString { id: u8 },
    GetConnectionId {},
    SetIo { io: u8, on: bool },
    GetIo { io: u8 },
    SetAsyncOutput { results: bool, errors: bool, notifications: bool },
    SetSegmentation { on: bool },
    ResetStatistics {},
    GetStatistics {},
    TriggerAsync {},
    Trigger {},
    SetProtocol { version: u8 },
    GetProtocol {},
}

impl Order {
    pub fn parse(command: &Command) -> Result<Self, CommandError> {
        serde_json::from_value(json!(command)).map_err(|e| CommandError::invalid(format!("{}: {e}", command.name)))
    }
}

pub fn within(name: &str, value: impl Into<i64>, least: i64, most: i64) -> Result<i64, CommandError> {
    let value = value.into();
    let wrong = || CommandError::invalid(format!("{name} must be from {least} to {most}, and is {value}"));
    (least..=most).contains(&value).then_some(value).ok_or_else(wrong)
}

/// The content for a string container.
pub fn string(text: &Option<String>, digits: &Option<String>, most: i64) -> Result<Vec<u8>, CommandError> {
    let bytes = match (text, digits) {
        (Some(text), None) => text.clone().into_bytes(),
        (None, Some(digits)) => hex::decode(digits).map_err(|error| CommandError::invalid(format!("hex: {error}")))?,
        _ => return Err(CommandError::invalid("give either text or hex")),
    };
    within("the length in bytes", bytes.len() as i64, 0, most)?;
    Ok(bytes)
}
