//! Chosen parameters and the device status, polled as slow signals.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use fieldtap_api::Request;
use fieldtap_model::{Command, DeviceKey, SignalMeta, Span, Value, hex, snake_case};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tokio::{
    sync::{mpsc, oneshot},
    time::{Instant, sleep, timeout},
};

use crate::recorder::Recorder;

const DEVICE_STATUS: u16 = 36;
const DEVICE_STATES: [&str; 5] = ["OK", "Maintenance required", "Out of specification", "Functional check", "Failure"];
const MAX_PARAMETERS: usize = 64;
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// How soon a device that has come online is read.
const LOOK_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub struct PolledParameters {
    /// Parameters to record as signals, by their name or id in the IODD. An index, such as `"21"`, gives hex.
    parameters: Option<Vec<String>>,
    /// Records the signal `device_status`: 0 is OK, then maintenance, out of specification, functional check, failure.
    #[serde(default)]
    device_status: bool,
    /// The time between two readings of these, at least 100 ms.
    #[serde(default = "default_interval")]
    parameter_interval: Span,
}

fn default_interval() -> Span {
    Span::seconds(60)
}

type Signal = (String, SignalMeta, Value);

impl PolledParameters {
    pub fn is_empty(&self) -> bool {
        !self.device_status && self.parameters.as_ref().is_none_or(Vec::is_empty)
    }

    pub fn check(&self) -> Result<(), (&'static str, String)> {
        if self.parameters.as_ref().is_some_and(|all| all.len() > MAX_PARAMETERS) {
            return Err(("parameters", format!("at most {MAX_PARAMETERS} can be polled")));
        }
        if self.parameter_interval < Span::millis(100) {
            return Err(("parameter_interval", "it must be at least 100 ms".to_owned()));
        }
        Ok(())
    }

    /// The arguments of each `read_parameter`.
    fn reads(&self) -> Vec<Json> {
        let read = |name: &String| name.parse::<u16>().map_or(json!({"name": name}), |index| json!({"index": index}));
        let status = self.device_status.then(|| json!({"index": DEVICE_STATUS}));
        self.parameters.iter().flatten().map(read).chain(status).collect()
    }
}

fn signal(title: &str, unit: Option<&str>, value: Value) -> Signal {
    (snake_case(title), SignalMeta::new(title, value.value_type().unwrap_or_default(), unit), value)
}

/// The signals in the answer to a `read_parameter`.
fn signals(answer: &Json) -> Vec<Signal> {
    match (answer["name"].as_str(), &answer["value"]) {
        (Some(name), Json::Object(items)) => {
            let item = |(item, value)| {
                signal(&format!("{name} {item}"), answer["units"][item].as_str(), Value::from_json(value))
            };
            items.iter().map(item).collect()
        }
        (Some(name), value) => vec![signal(name, answer["unit"].as_str(), Value::from_json(value))],
        (None, _) => match answer["hex"].as_str().and_then(|text| hex::decode(text).ok()).as_deref() {
            Some(&[state]) if answer["index"] == DEVICE_STATUS => {
                let (name, meta, value) = signal("Device status", None, Value::integer(state.into()));
                let states = (0..).zip(DEVICE_STATES).map(|(number, label)| (number.to_string(), label.to_owned()));
                vec![(name, SignalMeta { states: states.collect(), ..meta }, value)]
            }
            _ => vec![signal(&format!("Index {}", answer["index"]), None, Value::from_json(&answer["hex"]))],
        },
    }
}

async fn read(requests: &mpsc::Sender<Request>, device: &DeviceKey, args: &Json) -> Result<Json, String> {
    let (reply, answer) = oneshot::channel();
    let request =
        Request { device: device.device().to_owned(), command: Command::new("read_parameter", args.clone()), reply };
    requests.try_send(request).map_err(|_| "too many commands are waiting")?;
    let answer = timeout(READ_TIMEOUT, answer).await.ok().and_then(Result::ok).ok_or("no answer came")?;
    answer.map_err(|error| error.message)
}

pub async fn poll(
    device: DeviceKey,
    polled: PolledParameters,
    requests: mpsc::Sender<Request>,
    recorder: Arc<Recorder>,
) {
    let (reads, mut last) = (polled.reads(), None);
    // What each read gave last, so that one that fails ends its signals.
    let mut known: BTreeMap<usize, Vec<Signal>> = BTreeMap::new();
    loop {
        sleep(LOOK_INTERVAL.min(polled.parameter_interval.0)).await;
        let Some(since) = recorder.online_since(&device) else { continue };
        match last {
            Some((same, due)) if same == since && Instant::now() + LOOK_INTERVAL / 2 < due => continue,
            Some((same, _)) if same == since => {}
            _ => known.clear(),
        }
        last = Some((since, Instant::now() + polled.parameter_interval.0));
        for (place, args) in reads.iter().enumerate() {
            match read(&requests, &device, args).await {
                Ok(answer) => drop(known.insert(place, signals(&answer))),
                Err(reason) => {
                    fieldtap_api::Sink::problem(
                        &*recorder,
                        &format!("cannot poll {args} of {}: {reason}", device.device()),
                    );
                    known
                        .get_mut(&place)
                        .into_iter()
                        .flatten()
                        .for_each(|signal| signal.2 = Value::missing("unavailable"));
                }
            }
        }
        recorder.submit_polled(&device, since, known.values().flatten().cloned().collect());
    }
}
