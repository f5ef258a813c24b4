//! Requests to the master that run beside the polling, first come, first served on each port.

use std::sync::Arc;

use fieldtap_api::{Master, MasterResult};
use fieldtap_model::Port;
use futures_util::{future::BoxFuture, stream::FuturesUnordered};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::describe::Description;

/// The most jobs that wait in one lane.
const LANE_LIMIT: usize = 32;

pub type Jobs = FuturesUnordered<BoxFuture<'static, Option<Done>>>;

/// A job's result, for the device that was on the port when it started.
pub struct Done {
    pub port: Port,
    pub generation: u64,
    pub outcome: Outcome,
}

pub enum Outcome {
    Described(Description),
    /// A write may have changed what the process data means.
    Written,
    /// For the driver that was started as the `driver`th on this port.
    Reply {
        driver: u64,
        tag: u32,
        result: MasterResult<Vec<u8>>,
    },
}

/// A fair queue. A job holds it to its end, so that a batch is never interleaved.
#[derive(Clone, Default)]
pub struct Lane(Arc<Mutex<()>>);

impl Lane {
    pub fn is_full(&self) -> bool {
        Arc::strong_count(&self.0) > LANE_LIMIT
    }

    pub async fn enter(self) -> OwnedMutexGuard<()> {
        self.0.lock_owned().await
    }
}

/// What a port needs of its session.
pub struct Shared {
    pub master: Arc<dyn Master>,
    pub jobs: Jobs,
    pub entries: Vec<fieldtap_model::Entry>,
    pub library: Arc<fieldtap_iodd::Library>,
    pub drivers: Vec<Arc<dyn fieldtap_api::DriverFactory>>,
    pub sink: Arc<dyn fieldtap_api::Sink>,
    pub allow_writes: bool,
}
