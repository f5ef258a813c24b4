//! Keeps connectors and publishers running: one that fails or panics starts again after a wait, and delays no other.

use std::{
    panic::AssertUnwindSafe,
    pin::pin,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use fieldtap_api::{Backoff, Connector, Context, LinkError};
use fieldtap_model::{CommandError, State, Status};
use fieldtap_publishers::{Feed, Publisher};
use futures_util::FutureExt;
use tokio::{
    runtime::Handle,
    task::JoinHandle,
    time::{Instant, sleep, timeout},
};
use tokio_util::sync::CancellationToken;

use crate::recorder::Recorder;

/// The time to unsubscribe, or to send what is left, before a task is cut off.
pub const STOP_TIMEOUT: Duration = Duration::from_secs(3);
/// A connection that lasted this long counts as good, and the waits start small again.
const STABLE: Duration = Duration::from_secs(10);
const LOG_INTERVAL: Duration = Duration::from_secs(600);

pub struct Task {
    stop: CancellationToken,
    handle: parking_lot::Mutex<Option<JoinHandle<()>>>,
}

impl Task {
    pub fn spawn(runtime: &Handle, stop: CancellationToken, work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self { stop, handle: Some(runtime.spawn(work)).into() }
    }

    pub async fn stop(&self) {
        self.stop.cancel();
        let Some(mut handle) = self.handle.lock().take() else { return };
        if timeout(STOP_TIMEOUT, &mut handle).await.is_err() {
            handle.abort();
            // A task that blocks its thread cannot even be aborted.
            let _ = timeout(STOP_TIMEOUT, handle).await;
        }
    }
}

/// The waits between attempts, and a log that an outage of days does not flood.
#[derive(Default)]
struct Retries {
    backoff: Backoff,
    logged: Option<(LinkError, Instant)>,
}

impl Retries {
    fn failed(&mut self, who: &str, error: &LinkError, was_good: bool) -> Duration {
        if was_good {
            *self = Self::default();
        }
        let is_news =
            |(last, at): &(LinkError, Instant)| at.elapsed() > if last == error { LOG_INTERVAL } else { STABLE };
        if self.logged.as_ref().is_none_or(is_news) {
            tracing::warn!("{who}: {error}; trying again");
            self.logged = Some((error.clone(), Instant::now()));
        }
        self.backoff.next_wait()
    }
}

async fn guarded(run: impl Future<Output = Result<(), LinkError>>) -> Result<(), LinkError> {
    let panicked = |_| Err(LinkError("it stopped over a bug in fieldtap; please report the message above".to_owned()));
    AssertUnwindSafe(run).catch_unwind().await.unwrap_or_else(panicked)
}

pub async fn connector(connector: Arc<dyn Connector>, mut context: Context, recorder: Arc<Recorder>) {
    let mut retries = Retries::default();
    loop {
        let started = Instant::now();
        let Err(error) = guarded(connector.run(&mut context)).await else { return };
        recorder.metrics.errors.inc();
        *recorder.last_error.lock() = Some(error.0.clone());
        recorder.set_all(&Status::new(State::Unreachable, &error.0));
        let mut wait = pin!(sleep(retries.failed(&context.site.name, &error, started.elapsed() > STABLE)));
        loop {
            tokio::select! {
                () = &mut wait => break,
                () = context.stop.cancelled() => return,
                Some(request) = context.requests.recv() => request.answer(Err(CommandError::unavailable(&error.0))),
            }
        }
    }
}

pub async fn publisher(name: String, publisher: Arc<dyn Publisher>, mut feed: Feed, stop: CancellationToken) {
    let (stats, who, mut retries) = (feed.stats(), format!("publisher {name}"), Retries::default());
    loop {
        feed.rewind();
        let result = guarded(publisher.run(&mut feed)).await;
        let was_connected = stats.connected.swap(false, Relaxed);
        let Err(error) = result else { return };
        *stats.last_error.lock() = Some(error.0.clone());
        stats.errors.fetch_add(1, Relaxed);
        if stop.run_until_cancelled(sleep(retries.failed(&who, &error, was_connected))).await.is_none() {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU32;

    use fieldtap_api::Site;
    use fieldtap_model::{CommandSpec, DeviceKey, Entry, Timestamp};
    use fieldtap_storage::{Limits, Store};
    use tokio::sync::{mpsc, watch};

    use super::*;
    use crate::metrics::ConnectorMetrics;
    use crate::recorder::Log;

    struct Panicky(AtomicU32);

    #[async_trait::async_trait]
    impl Connector for Panicky {
        fn commands(&self) -> Vec<CommandSpec> {
            Vec::new()
        }

        async fn run(&self, context: &mut Context) -> Result<(), LinkError> {
            context.sink.submit(&mut vec![Entry::status(Timestamp::now(), &DeviceKey::new("c", "d"), Status::ONLINE)]);
            assert!(self.0.fetch_add(1, Relaxed) == 1, "on purpose");
            Ok(())
        }
    }

    #[tokio::test]
    async fn a_connector_that_panics_is_marked_unreachable_and_started_again() {
        let (dir, day) = (tempfile::tempdir().unwrap(), Duration::from_secs(86_400));
        let store = Store::open(
            dir.path(),
            Limits {
                retention: day,
                rollup_retention: day,
                max_size: 1 << 30,
                max_image_size: 0,
                commit_interval: day,
            },
        )
        .await
        .unwrap();
        let recorder = Arc::new(Recorder::new(
            "c",
            Log { store: store.clone(), monitoring: None },
            Default::default(),
            ConnectorMetrics::new("c").unwrap(),
        ));
        let context = Context {
            site: Site { name: "c".into(), allow_writes: false, state_dir: dir.path().into() },
            sink: recorder.clone(),
            requests: mpsc::channel(1).1,
            iodds: watch::channel(Arc::default()).1,
            stop: CancellationToken::new(),
        };
        connector(Arc::new(Panicky(0.into())), context, recorder).await;

        store.flush().await.unwrap();
        let events = serde_json::json!(store.events(&Default::default()).await.unwrap().events);
        assert_eq!([0, 1, 2].map(|n| events[n]["kind"].clone()), ["connected", "disconnected", "connected"]);
        assert_eq!(events[1]["data"]["status"], "unreachable");
    }
}
