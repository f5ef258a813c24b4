//! A source of records that the agent supervises.

use std::{path::PathBuf, sync::Arc, time::Duration};

use async_trait::async_trait;
use fieldtap_iodd::Library;
use fieldtap_model::{Command, CommandResult, CommandSpec, Entry};
use tokio::sync::{mpsc, oneshot, watch};
use tokio_util::sync::CancellationToken;

/// Why a connection ended or could not be made, in words that say what to do.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct LinkError(pub String);

/// All connectors and publishers share one thread, so none may block it.
#[async_trait]
pub trait Connector: Send + Sync {
    /// Every command that any of its devices may take. The gateway lets no other through.
    fn commands(&self) -> Vec<CommandSpec>;

    /// Collects over one connection, until `context.stop` fires or the connection is lost.
    ///
    /// After an error the agent marks all its devices as unreachable, waits, and calls again.
    async fn run(&self, context: &mut Context) -> Result<(), LinkError>;
}

/// What is the same for every type of connector.
#[derive(Clone, Debug)]
pub struct Site {
    pub name: String,
    pub allow_writes: bool,
    /// For what must outlast a restart. Whoever needs it creates it.
    pub state_dir: PathBuf,
}

pub struct Context {
    pub site: Site,
    pub sink: Arc<dyn Sink>,
    /// Commands that have passed the gateway.
    pub requests: mpsc::Receiver<Request>,
    pub iodds: watch::Receiver<Arc<Library>>,
    pub stop: CancellationToken,
}

/// Where a connector's output goes. No call waits for a disk or a reader.
pub trait Sink: Send + Sync {
    /// Takes all entries out of the vector.
    ///
    /// A status or meta that repeats the last is dropped. A change of status raises `connected` or `disconnected`, and
    /// ends the device's values.
    fn submit(&self, entries: &mut Vec<Entry>);

    /// Keeps a `jpg` or `png` under the size cap for images, and gives the URL path that serves it.
    ///
    /// It is written in the background. `None` if too many wait for the disk.
    fn store_image(&self, extension: &'static str, bytes: Vec<u8>) -> Option<String>;

    /// A poll took this long, and this many before it were skipped for lack of time.
    fn polled(&self, duration: Duration, missed: u64);

    /// Something went wrong and collection goes on. It is counted, and logged without flooding.
    fn problem(&self, text: &str);
}

#[derive(Debug)]
pub struct Request {
    pub device: String,
    pub command: Command,
    /// Closed once the caller has given up. A command that has not started by then must not start.
    pub reply: oneshot::Sender<CommandResult>,
}

impl Request {
    pub fn answer(self, result: CommandResult) {
        // A caller that has given up needs no answer.
        let _ = self.reply.send(result);
    }
}
