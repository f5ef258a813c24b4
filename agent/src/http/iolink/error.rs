//! The standard's error codes, and its error object.

use axum::{
    Json as JsonBody,
    http::StatusCode,
    response::{IntoResponse, Response},
};
use fieldtap_model::{CommandError, ErrorKind};
use serde_json::{Value as Json, json};

/// The SMI's error for a backup that does not suit its port.
const INCONSISTENT_BACKUP: u16 = 0x4039;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Code {
    Internal,
    Communication,
    NotSupported,
    /// The same code, with the status that the description gives it under `/gateway`.
    NotForThisGateway,
    Locked,
    MqttNotSupported,
    PermissionDenied,
    Parsing,
    ValueInvalid,
    TypeInvalid,
    EnumerationUnknown,
    OutOfRange,
    OutOfBounds,
    AliasNotUnique,
    NoContent,
    ResourceNotFound,
    MasterNotFound,
    PortNotFound,
    AliasNotFound,
    QueryName,
    QueryValue,
    NotIoLink,
    NotAccessible,
    ParameterNotFound,
    NoParameterAccess,
    ParameterAccess,
    NameNotUnique,
    StorageMismatch,
    Pin2NoOutput,
    Pin4NoOutput,
    NoOutputs,
    NoIodd,
    IoddTooLarge,
    IoddInvalid,
    Incomplete,
    NotApplicable,
    Incompatible,
}

impl Code {
    /// The code, the HTTP status and the message.
    fn parts(self) -> (u16, u16, &'static str) {
        match self {
            Self::Internal => (101, 500, "Internal server error"),
            Self::Communication => (102, 500, "Internal communication error"),
            Self::NotSupported => (103, 404, "Operation not supported"),
            Self::NotForThisGateway => (103, 400, "Operation not supported"),
            Self::Locked => (104, 400, "Action locked by another client"),
            Self::MqttNotSupported => (106, 501, "MQTT feature not supported"),
            Self::PermissionDenied => (150, 403, "Permission denied"),
            Self::Parsing => (201, 400, "JSON parsing failed"),
            Self::ValueInvalid => (202, 400, "JSON data value invalid"),
            Self::TypeInvalid => (203, 400, "JSON data type invalid"),
            Self::EnumerationUnknown => (204, 400, "Enumeration value unknown"),
            Self::OutOfRange => (205, 400, "JSON data value out of range"),
            Self::OutOfBounds => (206, 400, "JSON data value out of bounds"),
            Self::AliasNotUnique => (207, 400, "deviceAlias is not unique"),
            Self::NoContent => (208, 400, "POST request without content"),
            Self::ResourceNotFound => (301, 404, "Resource not found"),
            Self::MasterNotFound => (302, 404, "masterNumber not found"),
            Self::PortNotFound => (303, 404, "portNumber not found"),
            Self::AliasNotFound => (304, 404, "deviceAlias not found"),
            Self::QueryName => (305, 400, "Query parameter name invalid"),
            Self::QueryValue => (306, 400, "Query parameter value invalid"),
            Self::NotIoLink => (307, 400, "Port is not configured to IO-Link"),
            Self::NotAccessible => (308, 404, "IO-Link Device is not accessible"),
            Self::ParameterNotFound => (309, 404, "IO-Link parameter not found"),
            Self::NoParameterAccess => (310, 404, "IO-Link parameter access not supported by the Device"),
            Self::ParameterAccess => (311, 400, "IO-Link parameter access error"),
            Self::NameNotUnique => (312, 404, "IO-Link parameter name is not unique"),
            Self::StorageMismatch => (401, 400, "Data storage mismatch"),
            Self::Pin2NoOutput => (501, 400, "I/Q is not configured as DIGITAL_OUTPUT"),
            Self::Pin4NoOutput => (502, 400, "C/Q is not configured as DIGITAL_OUTPUT"),
            Self::NoOutputs => (503, 400, "IO-Link Device has no output process data"),
            Self::NoIodd => (601, 400, "IODD is not available"),
            Self::IoddTooLarge => (602, 500, "IODD upload failed. Not enough memory"),
            Self::IoddInvalid => (603, 400, "IODD upload failed. IODD XML invalid"),
            Self::Incomplete => (701, 400, "Data set incomplete"),
            Self::NotApplicable => (702, 400, "Data set not applicable"),
            Self::Incompatible => (703, 400, "Data set combination incompatible"),
        }
    }

    pub fn because(self, detail: impl ToString) -> Error {
        Error { code: self, detail: detail.to_string(), iolink: None }
    }
}

#[derive(Debug)]
pub struct Error {
    pub code: Code,
    pub detail: String,
    /// The device's ErrorCode and AdditionalCode.
    pub iolink: Option<u16>,
}

impl Error {
    pub fn iolink_error(&self) -> Option<Json> {
        self.iolink.map(|code| json!({"code": code, "message": self.detail}))
    }
}

impl From<CommandError> for Error {
    fn from(error: CommandError) -> Self {
        let code = match (error.kind, error.iolink_error) {
            (_, Some(INCONSISTENT_BACKUP)) => Code::StorageMismatch,
            (_, Some(_)) => Code::ParameterAccess,
            (ErrorKind::Invalid, _) => Code::ValueInvalid,
            (ErrorKind::NotFound, _) => Code::PortNotFound,
            (ErrorKind::Forbidden, _) => Code::PermissionDenied,
            (ErrorKind::Conflict, _) => Code::Locked,
            (ErrorKind::Unsupported, _) => Code::NotSupported,
            (ErrorKind::Refused, _) => Code::NotApplicable,
            (ErrorKind::Unavailable | ErrorKind::OutcomeUnknown, _) => Code::Communication,
        };
        Self { code, detail: error.message, iolink: error.iolink_error }
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let (code, status, message) = self.code.parts();
        let mut body = json!({"code": code, "message": message, "detail": self.detail});
        if let Some(error) = self.iolink_error() {
            body["iolinkError"] = error;
        }
        (StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR), JsonBody(body)).into_response()
    }
}
