//! Requests to a device, and what can come of them.

use serde::{Deserialize, Serialize, de::DeserializeOwned};
use serde_json::{Map, Value as Json};

/// `{"command": NAME, …arguments}`. Whoever runs a command declares it with a [`CommandSpec`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Command {
    #[serde(rename = "command")]
    pub name: String,
    #[serde(flatten)]
    pub args: Map<String, Json>,
}

impl Command {
    /// `args` is a JSON object.
    pub fn new(name: &str, args: Json) -> Self {
        Self { name: name.to_owned(), args: if let Json::Object(args) = args { args } else { Map::new() } }
    }

    /// Reads the body of a request, in whatever encoding the caller's tool has sent it.
    pub fn from_json(body: &[u8]) -> Result<Self, CommandError> {
        serde_json::from_str(&crate::text::decode(body)).map_err(|error| {
            CommandError::invalid(format!("a command is written as {{\"command\": NAME, …}}: {error}"))
        })
    }

    /// The arguments as a type, which should deny unknown fields: a mistyped argument must not change a device.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T, CommandError> {
        T::deserialize(&self.args).map_err(|error| CommandError::invalid(format!("{}: {error}", self.name)))
    }
}

/// The groups of services in Table 8 of the IO-Link gateway guideline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Access {
    /// Changes nothing.
    Read,
    /// Changes a device's parameters or data storage.
    Parameter,
    /// Drives an output.
    Output,
    /// Changes a port or the master.
    Configuration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct CommandSpec {
    pub name: &'static str,
    pub access: Access,
    /// What it does, with its arguments.
    pub summary: &'static str,
}

impl CommandSpec {
    pub const fn new(name: &'static str, access: Access, summary: &'static str) -> Self {
        Self { name, access, summary }
    }
}

pub type CommandResult = Result<Json, CommandError>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ErrorKind {
    /// The request is wrong.
    Invalid,
    NotFound,
    /// The role or `allow_writes` forbids it.
    Forbidden,
    /// Another client or a PLC owns what it would change.
    Conflict,
    /// This master or device cannot do it.
    Unsupported,
    /// The master or device said no.
    Refused,
    /// It was not carried out, because the master or device is away or busy.
    Unavailable,
    /// It was sent and no answer came, so it may have been carried out.
    OutcomeUnknown,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, thiserror::Error)]
#[error("{message}")]
pub struct CommandError {
    #[serde(rename = "code")]
    pub kind: ErrorKind,
    pub message: String,
    /// The device's ErrorCode and AdditionalCode, where it refused an ISDU.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iolink_error: Option<u16>,
}

impl CommandError {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), iolink_error: None }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub fn unavailable(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    pub fn unsupported(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unsupported, message)
    }

    /// A device's negative answer to an ISDU.
    pub fn iolink(code: u16) -> Self {
        let message = format!("the device refused with IO-Link error 0x{code:04X}");
        Self { kind: ErrorKind::Refused, message, iolink_error: Some(code) }
    }
}
