//! A sensor on EtherNet/IP (4) or PROFINET (5), apart from the transport.
//!
//! A connector keeps one [`Sensor`], and starts a [`Session`] for each connection. It hands the session the inputs,
//! the requests and a tick, and after each of them sends [`Session::output`].

mod commands;
pub(crate) mod controller;
pub(crate) mod header;
pub(crate) mod listener;
mod session;

use std::{path::PathBuf, sync::Arc};

use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::Deserialize;

use self::header::Sequence;
pub use self::session::{Session, Setup};
pub use crate::order::COMMANDS;
use crate::{ByteOrder, layout::Layout, report::Tally};

/// The name of the device.
pub const DEVICE: &str = "sensor";

#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
pub struct Config {
    /// Vision: a JSON file with the layout that the sensor has for this bus. Default: a code reader's from the factory.
    #[schemars(extend("format" = "path"))]
    layout: Option<PathBuf>,
    /// Vision: the byte order that the sensor is set to. Default: little on EtherNet/IP, big on PROFINET.
    byte_order: Option<ByteOrder>,
    /// Vision: has results that are longer than the inputs sent in segments. It needs `allow_writes`.
    #[serde(default)]
    segmentation: bool,
}

/// What outlasts a connection. Clones share it.
#[derive(Clone)]
pub struct Sensor {
    layout: Arc<Layout>,
    has_own_layout: bool,
    order: ByteOrder,
    segmentation: bool,
    tally: Arc<Mutex<Tally>>,
    sequence: Arc<Mutex<Sequence>>,
}

impl Sensor {
    /// `order` is the bus's own. An error gives the key that is wrong, and why.
    pub fn new(config: &Config, order: ByteOrder) -> Result<Self, (&'static str, String)> {
        let layout = config.layout.as_deref().map_or_else(Layout::code_reader, Layout::from_file);
        Ok(Self {
            layout: Arc::new(layout.map_err(|reason| ("layout", reason))?),
            has_own_layout: config.layout.is_some(),
            order: config.byte_order.unwrap_or(order),
            segmentation: config.segmentation,
            tally: Arc::default(),
            sequence: Arc::default(),
        })
    }
}
