//! What is known about a device, apart from its values.

use std::{collections::BTreeMap, fmt};

use serde::{Deserialize, Serialize};

use crate::ValueType;

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($inner:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub $inner);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

number!(
    /// A port of a master, counted from 1.
    Port(u8)
);
number!(
    /// The number that the IO-Link Community gave to a vendor.
    VendorId(u16)
);
number!(
    /// The number that a vendor gave to a type of device.
    DeviceId(u32)
);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    Online,
    /// Unplugged, or its port is switched off.
    Offline,
    /// Its master does not answer.
    Unreachable,
    /// Present, but it gives no usable data.
    Fault,
}

impl State {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Online => "online",
            Self::Offline => "offline",
            Self::Unreachable => "unreachable",
            Self::Fault => "fault",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    #[serde(rename = "status")]
    pub state: State,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

impl Status {
    pub const ONLINE: Self = Self { state: State::Online, reason: None };

    pub fn new(state: State, reason: impl Into<String>) -> Self {
        Self { state, reason: Some(reason.into()) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Identity {
    pub vendor_id: Option<VendorId>,
    pub device_id: Option<DeviceId>,
    pub vendor: Option<String>,
    pub product: Option<String>,
    pub serial: Option<String>,
    pub firmware: Option<String>,
}

/// The content of a `meta` message.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DeviceMeta {
    #[serde(flatten)]
    pub identity: Identity,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub port: Option<Port>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub driver: Option<String>,
    /// The name of the IODD's file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub iodd: Option<String>,
    pub labels: BTreeMap<String, String>,
    pub signals: BTreeMap<String, SignalMeta>,
    /// What a user should know before trusting the values, such as a unit that had to be assumed.
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SignalMeta {
    /// The name for people.
    pub title: String,
    #[serde(rename = "type")]
    pub value_type: ValueType,
    pub unit: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subindex: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
    /// The labels of an enumeration, by value.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub states: BTreeMap<String, String>,
}

impl SignalMeta {
    pub fn new(title: &str, value_type: ValueType, unit: Option<&str>) -> Self {
        Self { title: title.to_owned(), value_type, unit: unit.map(str::to_owned), ..Self::default() }
    }
}
