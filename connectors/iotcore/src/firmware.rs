//! A firmware update, which outlasts its command and tells of its progress by events (manual, 9.2.20).

use std::{collections::VecDeque, sync::Arc, time::Duration};

use base64::prelude::{BASE64_STANDARD, Engine};
use fieldtap_api::{MasterResult, Update};
use fieldtap_model::{Command, CommandError, CommandResult, ErrorKind, Event, Severity};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tokio::task::JoinHandle;

use crate::{blob, client::Client};

const CONTAINER: &str = "/firmware/container";
const INSTALL_TIMEOUT: Duration = Duration::from_secs(60);
const MOST_WAITING: usize = 64;

/// Events that wait to be handed on. They outlast a connection, since the master restarts at the end.
#[derive(Debug, Default)]
pub struct Progress(Mutex<VecDeque<Event>>);

impl Progress {
    fn tell(&self, severity: Severity, data: Json) {
        let mut events = self.0.lock();
        if events.len() == MOST_WAITING {
            events.pop_front();
        }
        events.push_back(Event::new("firmware_update", severity, data));
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Image {
    base64: String,
}

pub struct Updater {
    progress: Arc<Progress>,
    task: Mutex<Option<JoinHandle<()>>>,
}

impl Updater {
    pub fn new(progress: Arc<Progress>) -> Self {
        Self { progress, task: Mutex::default() }
    }

    pub fn news(&self) -> Vec<Update> {
        self.progress.0.lock().drain(..).map(|event| Update::Notice(None, event)).collect()
    }

    pub async fn start(&self, client: &Arc<Client>, command: &Command) -> CommandResult {
        let mut text = command.parse::<Image>()?.base64.into_bytes();
        // The tool `base64` breaks its lines.
        text.retain(|byte| !byte.is_ascii_whitespace());
        let image = BASE64_STANDARD.decode(text).ok().filter(|image| !image.is_empty());
        let image = image.ok_or_else(|| CommandError::invalid("base64 must hold the firmware file, in Base64"))?;
        let (segment, size) = (blob::segment_for(client, CONTAINER, &image).await?, image.len());
        let mut task = self.task.lock();
        if task.as_ref().is_some_and(|task| !task.is_finished()) {
            return Err(CommandError::new(ErrorKind::Conflict, "a firmware update is running; wait for its end"));
        }
        let (client, progress) = (client.clone(), self.progress.clone());
        *task = Some(tokio::spawn(async move {
            match update(&client, &image, segment, &progress).await {
                Ok(()) => progress.tell(Severity::Info, json!({"stage": "done"})),
                Err(error) => progress.tell(Severity::Error, json!({"stage": "failed", "error": error})),
            }
        }));
        Ok(json!({"started": true, "bytes": size}))
    }

    pub fn abort(&self) {
        if let Some(task) = self.task.lock().take().filter(|task| !task.is_finished()) {
            task.abort();
            let error =
                CommandError::new(ErrorKind::OutcomeUnknown, "the connection ended; check the firmware version");
            self.progress.tell(Severity::Error, json!({"stage": "failed", "error": error}));
        }
    }
}

async fn update(client: &Client, image: &[u8], segment: usize, progress: &Progress) -> MasterResult<()> {
    let mut told = None;
    let sent = |bytes: usize| {
        let percent = bytes * 10 / image.len() * 10;
        if told.replace(percent) != Some(percent) {
            progress.tell(Severity::Info, json!({"stage": "upload", "percent": percent}));
        }
    };
    blob::upload(client, CONTAINER, image, segment, sent).await?;
    progress.tell(Severity::Info, json!({"stage": "install"}));
    client.change("/firmware/install", &json!({}), INSTALL_TIMEOUT).await
}
