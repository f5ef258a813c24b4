//! The commands that users give, under the same names over every interface.

use fieldtap_model::{Access::Output, Command, CommandError, CommandSpec, hex};
use serde::Deserialize;
use serde_json::{Value as Json, json};

/// Those of a fieldbus. Even a query drives outputs, and holds results back meanwhile.
pub const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("trigger", Output, "Vision: inspects once, and gives the result, which also becomes an event."),
    CommandSpec::new("activate_application", Output, "Vision: switches to the `application` with this number."),
    CommandSpec::new("list_applications", Output, "Vision: gives the applications, and the active one."),
    CommandSpec::new("get_statistics", Output, "Vision: gives the sensor's own counts."),
    CommandSpec::new("reset_statistics", Output, "Vision: sets the sensor's own counts to zero."),
    CommandSpec::new("set_string", Output, "Vision: writes `text` or `hex` into the logic layer's container `id`."),
    CommandSpec::new("get_string", Output, "Vision: gives the content of the logic layer's container `id`."),
    CommandSpec::new("set_focus", Output, "Vision: sets the focus distance in `millimetres`, without saving it."),
    CommandSpec::new("get_focus", Output, "Vision: gives the focus distance."),
    CommandSpec::new("teach", Output, "Vision: runs the function of the sensor's button."),
    CommandSpec::new("set_gate", Output, "Vision: makes the gate of the gated trigger `open`, or closed."),
    CommandSpec::new("set_io", Output, "Vision: turns the output `io` `on` or off."),
    CommandSpec::new("get_io", Output, "Vision: gives the state of the output `io`."),
    CommandSpec::new("set_view_indicator", Output, "Vision: turns the indicator `on`, for some `seconds`, or off."),
    CommandSpec::new("get_error", Output, "Vision: gives the sensor's error code and its text, and clears it."),
    CommandSpec::new("get_connection_id", Output, "Vision: gives the sensor's number for this connection."),
    CommandSpec::new("set_async_output", Output, "Vision: lets `results`, `errors` and `notifications` come, or not."),
    CommandSpec::new("set_segmentation", Output, "Vision: turns segments `on` or off until this connection ends."),
];
/// IO-Link has the first ten of them (6.4).
pub const OVER_IOLINK: &[CommandSpec] = COMMANDS.split_at(10).0;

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
