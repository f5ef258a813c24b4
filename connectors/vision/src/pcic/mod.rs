//! The process interface over TCP (3). `session` runs one connection.

pub(crate) mod frame;
mod link;
pub(crate) mod request;
mod results;
mod session;

use std::path::PathBuf;

use async_trait::async_trait;
use fieldtap_api::{Address, Connector, Context, LinkError};
use fieldtap_model::{CommandSpec, DeviceKey, Entry, Span, State, Status, Timestamp};
use parking_lot::Mutex;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{layout::Layout, report::Tally};

const DEVICE: &str = "sensor";

/// An ifm vision sensor (O2D5xx, O2I4xx, O2I5xx), through its process interface over TCP.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct Config {
    /// The sensor, as `host` or `host:port`. The port is 50010 from the factory.
    address: Address,
    /// The protocol version that the sensor is set to. `v1` and `v2` carry only text.
    #[serde(default)]
    protocol: Protocol,
    /// A JSON file with the layout of results, for this connection alone. Default: the sensor's own.
    #[schemars(extend("format" = "path"))]
    layout: Option<PathBuf>,
    /// The results whose pictures are kept.
    #[serde(default)]
    images: Images,
    /// How long the sensor may be silent after a query before the link counts as dead.
    #[serde(default = "default_timeout")]
    timeout: Span,
}

fn default_timeout() -> Span {
    Span::seconds(5)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Protocol {
    V1,
    V2,
    #[default]
    V3,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Images {
    #[default]
    None,
    Failed,
    All,
}

/// The connector for one sensor.
pub struct Pcic {
    config: Config,
    layout: Option<Layout>,
    tally: Mutex<Tally>,
}

impl Pcic {
    /// Reads the layout's file. An error gives the key that is wrong, and why.
    pub fn new(config: Config) -> Result<Self, (&'static str, String)> {
        if config.address.scheme.as_ref().is_some_and(|scheme| scheme != "tcp") {
            return Err(("address", "write it as host or host:port, with the sensor's PCIC port".to_owned()));
        }
        let layout = config.layout.as_deref().map(Layout::from_file).transpose().map_err(|why| ("layout", why))?;
        if config.protocol != Protocol::V3 && config.images != Images::None {
            return Err(("images", "pictures need protocol = \"v3\", since the others have no length".to_owned()));
        }
        if config.protocol != Protocol::V3 && layout.as_ref().is_some_and(|layout| !layout.is_text()) {
            return Err((
                "layout",
                "binary results need protocol = \"v3\", since the others have no length".to_owned(),
            ));
        }
        Ok(Self { config, layout, tally: Mutex::default() })
    }
}

#[async_trait]
impl Connector for Pcic {
    fn commands(&self) -> Vec<CommandSpec> {
        request::COMMANDS.to_vec()
    }

    async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
        let (key, stop) = (DeviceKey::new(&context.site.name, DEVICE), context.stop.clone());
        let Some(Err(error)) = stop.run_until_cancelled(session::run(self, &key, context)).await else { return Ok(()) };
        // Makes the sensor visible even if it has never answered.
        let status = Status::new(State::Unreachable, &error.0);
        context.sink.submit(&mut vec![Entry::status(Timestamp::now(), &key, status)]);
        Err(error)
    }
}
