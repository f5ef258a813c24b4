//! `GET /api/v1/live`: what the web UI shows, pushed as server-sent events. Each has only what has changed.

use std::{collections::HashMap, convert::Infallible, sync::Arc, time::Duration};

use axum::{Extension, body::Body, extract::State, http::header, response::IntoResponse};
use fieldtap_model::{CommandError, DeviceKey, Record, RecordId, Timestamp};
use serde::Serialize;
use serde_json::Value;
use tokio::{
    sync::{Semaphore, mpsc},
    time::{MissedTickBehavior, interval, timeout},
};

use super::{ApiError, Shared, auth::Standing, devices, system};
use crate::{agent::Agent, recorder::Device};

const INTERVAL: Duration = Duration::from_millis(500);
/// A browser that takes no frame for this long is dropped. It connects again and starts from the present.
const READER_TIMEOUT: Duration = Duration::from_secs(10);
static STREAMS: Semaphore = Semaphore::const_new(64);

#[derive(Serialize)]
struct Frame<'a> {
    time: Timestamp,
    /// Those that are new, or whose status or description has changed.
    devices: Vec<Value>,
    /// The newest readings of the others.
    readings: Vec<&'a Record>,
    #[serde(skip_serializing_if = "Option::is_none")]
    alarms: Option<Vec<Value>>,
    system: Value,
    #[serde(skip_serializing_if = "Option::is_none")]
    caller: Option<Value>,
    /// Changes when an event was committed.
    last_event: Option<i64>,
}

/// The ids of a device's status and description.
type States = [Option<RecordId>; 2];

/// What a browser has been sent.
#[derive(Default)]
struct Sent {
    devices: HashMap<DeviceKey, (States, Vec<Arc<Record>>)>,
    alarms: Option<Vec<Value>>,
}

impl Sent {
    fn next<'a>(&mut self, agent: &Agent, now: &'a [Device]) -> Frame<'a> {
        let (mut described, mut readings) = (Vec::new(), Vec::new());
        for device in now {
            let states = [&device.status, &device.meta].map(|record| record.as_ref().map(|record| record.id));
            match self.devices.insert(device.key.clone(), (states, device.newest().cloned().collect())) {
                Some((before, sent)) if before == states => {
                    let is_news = |record: &&Arc<Record>| !sent.iter().any(|sent| Arc::ptr_eq(sent, record));
                    readings.extend(device.newest().filter(is_news).map(|record| &**record));
                }
                _ => described.push(devices::describe(agent, device)),
            }
        }
        let alarms = agent.monitoring.open_alarms();
        Frame {
            time: Timestamp::now(),
            devices: described,
            readings,
            alarms: (self.alarms.replace(alarms.clone()).as_ref() != Some(&alarms)).then_some(alarms),
            system: system::describe(agent),
            caller: None,
            last_event: None,
        }
    }
}

/// Ends when the config changes, so that the browser proves its token again and forgets devices that are gone.
async fn push(agent: Arc<Agent>, standing: Standing, frames: mpsc::Sender<String>) {
    let (config, mut sent, mut ticks) = (agent.config(), Sent::default(), interval(INTERVAL));
    let mut caller = Some(system::caller(&standing));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let last_event = timeout(INTERVAL / 5, agent.store.last_event()).await.ok().and_then(Result::ok);
        let devices = agent.devices();
        let frame = Frame { caller: caller.take(), last_event, ..sent.next(&agent, &devices) };
        let Ok(json) = serde_json::to_string(&frame) else { return };
        let is_current = Arc::ptr_eq(&config, &agent.config());
        if !is_current || frames.send_timeout(format!("data: {json}\n\n"), READER_TIMEOUT).await.is_err() {
            return;
        }
    }
}

pub async fn stream(
    State(agent): Shared,
    Extension(standing): Extension<Standing>,
) -> Result<impl IntoResponse, ApiError> {
    let place = STREAMS.try_acquire().map_err(|_| CommandError::unavailable("too many browsers are connected"))?;
    let (frames, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move { (push(agent, standing, frames).await, place) });
    let body = futures_util::stream::poll_fn(move |context| {
        receiver.poll_recv(context).map(|frame| frame.map(Ok::<_, Infallible>))
    });
    // The second header keeps nginx from holding frames back.
    let headers = [(header::CONTENT_TYPE.as_str(), "text/event-stream"), ("x-accel-buffering", "no")];
    Ok((headers, Body::from_stream(body)))
}
