//! What the assemblies mean: the messages of a vision sensor, or plain bytes.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_api::{Context, Request, Sink};
use fieldtap_model::{
    Access::Output, Column, CommandError, CommandResult, CommandSpec, DeviceKey, DeviceMeta, Entry, Layout, Reading,
    SignalMeta, Status, Timestamp, Value, ValueType, hex,
};
use fieldtap_vision::fieldbus::{DEVICE, Session, Setup};
use serde::Deserialize;
use serde_json::json;

use crate::{EthernetIp, config::DriverKind, wire::identity::Identity};

const WRITE_OUTPUT: &str = "write_output";
const RELEASE_OUTPUT: &str = "release_output";
const SIGNAL: &str = "pdin";
/// For inputs that do not change.
const READING_INTERVAL: Duration = Duration::from_secs(1);
/// The least that a vision sensor has of outputs and of inputs.
const VISION_SIZES: (usize, usize) = (8, 16);

pub const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new(WRITE_OUTPUT, Output, "Raw: sends `hex` as the whole output assembly, in run mode."),
    CommandSpec::new(RELEASE_OUTPUT, Output, "Lets another client drive the outputs. Raw outputs become idle."),
];

pub enum Driver {
    Vision(Box<Session>),
    Raw(Raw),
}

impl Driver {
    /// Reports the device as online. `outputs` is their size, where the connector owns them.
    pub fn start(
        connector: &EthernetIp,
        identity: &Identity,
        context: &Context,
        (outputs, inputs): (Option<usize>, usize),
    ) -> Result<Self, String> {
        let outputs = outputs.filter(|size| context.site.allow_writes && *size > 0);
        let (name, sink, chosen) = (context.site.name.clone(), context.sink.clone(), connector.config.driver);
        if chosen.map_or(identity.is_vision_sensor(), |chosen| chosen == DriverKind::Vision) {
            if inputs < VISION_SIZES.1 || outputs.is_some_and(|size| size < VISION_SIZES.0) {
                return Err("its assemblies are too small for a vision sensor; set driver = \"raw\"".to_owned());
            }
            let setup = Setup { connector: name, sink, identity: identity.to_model(), notes: Vec::new(), outputs };
            return Ok(Self::Vision(Box::new(Session::start(&connector.sensor, setup, Instant::now()))));
        }
        let note = "it is not known as a vision sensor, so its inputs are given as hex; `driver` chooses otherwise";
        let meta = DeviceMeta {
            identity: identity.to_model(),
            driver: Some("raw".to_owned()),
            signals: [(SIGNAL.to_owned(), SignalMeta::new("Input assembly", ValueType::Text, None))].into(),
            notes: chosen.is_none().then(|| note.to_owned()).into_iter().collect(),
            ..DeviceMeta::default()
        };
        let (device, now) = (DeviceKey::new(&name, DEVICE), Timestamp::now());
        sink.submit(&mut vec![Entry::meta(now, &device, meta), Entry::status(now, &device, Status::ONLINE)]);
        let source = format!("cip:{}:{}", identity.vendor_id, identity.product_code);
        let layout = Arc::new(Layout { device, source, columns: vec![Column { name: SIGNAL.to_owned(), unit: None }] });
        Ok(Self::Raw(Raw { sink, layout, outputs, output: None, last: None }))
    }

    /// `None` stands for inputs that the device marks as idle.
    pub fn on_input(&mut self, input: Option<&[u8]>, time: Timestamp) {
        match self {
            Self::Vision(session) => session.on_assembly(input.unwrap_or_default(), time, Instant::now()),
            Self::Raw(raw) => {
                raw.record(input.map_or_else(|| Value::missing("idle"), |bytes| Value::Text(hex::encode(bytes))), time)
            }
        }
    }

    pub fn on_tick(&mut self) {
        match self {
            Self::Vision(session) => session.on_tick(Instant::now()),
            Self::Raw(raw) => raw.last.clone().into_iter().for_each(|(value, _)| raw.record(value, Timestamp::now())),
        }
    }

    pub fn on_request(&mut self, request: Request) {
        let result = match (self, request.command.name.as_str()) {
            (Self::Vision(_), RELEASE_OUTPUT) => Ok(json!({})),
            (Self::Vision(_), WRITE_OUTPUT) => {
                Err(CommandError::unsupported("a vision sensor's outputs carry its commands"))
            }
            (Self::Vision(session), _) => return session.on_request(request, Instant::now()),
            (Self::Raw(raw), RELEASE_OUTPUT) => {
                raw.output = None;
                Ok(json!({}))
            }
            (Self::Raw(raw), WRITE_OUTPUT) => raw.write(&request),
            (Self::Raw(_), name) => Err(CommandError::unsupported(format!("{name} needs driver = \"vision\""))),
        };
        request.answer(result);
    }

    /// `None` is idle.
    pub fn output(&self) -> Option<&[u8]> {
        match self {
            Self::Vision(session) => session.output(),
            Self::Raw(raw) => raw.output.as_deref(),
        }
    }
}

pub struct Raw {
    sink: Arc<dyn Sink>,
    layout: Arc<Layout>,
    outputs: Option<usize>,
    output: Option<Vec<u8>>,
    last: Option<(Value, Instant)>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Write {
    hex: String,
}

impl Raw {
    fn record(&mut self, value: Value, time: Timestamp) {
        if self.last.as_ref().is_none_or(|(last, at)| *last != value || at.elapsed() >= READING_INTERVAL) {
            self.last = Some((value.clone(), Instant::now()));
            self.sink
                .submit(&mut vec![Entry::reading(time, Reading { layout: self.layout.clone(), values: vec![value] })]);
        }
    }

    fn write(&mut self, request: &Request) -> CommandResult {
        let size =
            self.outputs.ok_or_else(|| CommandError::unsupported("only a scanner with outputs can write them"))?;
        let bytes = hex::decode(&request.command.parse::<Write>()?.hex);
        let bytes = bytes.map_err(|error| CommandError::invalid(format!("hex: {error}")))?;
        if bytes.len() != size {
            return Err(CommandError::invalid(format!("the device expects {size} bytes, and not {}", bytes.len())));
        }
        self.output = Some(bytes);
        Ok(json!({}))
    }
}
