//! Commands that arrive through a broker, on `PREFIX/AGENT/CONNECTOR/DEVICE/command`.

use std::sync::Arc;

use fieldtap_model::{Command, CommandError, DeviceKey};
use futures_util::future::BoxFuture;
use serde_json::{Value as Json, json};

use crate::{Feed, Host, topic::Topics};

/// The most commands that run at once.
pub const CONCURRENCY: usize = 32;
const MAX_PAYLOAD: usize = 256 << 10;

pub struct Commands {
    host: Arc<dyn Host>,
    publisher: String,
    agent: String,
    topics: Topics,
}

impl Commands {
    /// `None` unless the publisher has a role.
    pub fn of(feed: &Feed, topics: &Topics) -> Option<Self> {
        let (host, publisher, agent) = (feed.host.clone(), feed.name.clone(), feed.agent.clone());
        host.takes_commands(&publisher).then(|| Self { host, publisher, agent, topics: topics.clone() })
    }

    pub fn filter(&self) -> String {
        self.topics.any_device(&self.agent, "command")
    }

    /// Where the answer goes: where the caller `wished`, unless it could pass for one of the agent's own messages.
    pub fn reply_topic(&self, topic: &str, wished: Option<&str>) -> String {
        let own = || format!("{}reply", topic.strip_suffix("command").unwrap_or(topic));
        wished.filter(|wished| self.topics.is_free(wished)).map_or_else(own, str::to_owned)
    }

    /// Starts a command at once, so that commands keep their order, and gives the payload of its answer.
    ///
    /// With a `refusal` it is audited and not run.
    pub fn start(&self, topic: &str, payload: &[u8], refusal: Option<&str>) -> BoxFuture<'static, Vec<u8>> {
        let mut id = None;
        let started = self.read(topic, payload).map(|(device, mut command)| {
            id = command.args.remove("id");
            self.host.command(&self.publisher, device, command, refusal)
        });
        Box::pin(async move {
            let result = async { started?.await }.await;
            let mut answer = result.unwrap_or_else(|error| json!({"error": error}));
            if let (Json::Object(fields), Some(id)) = (&mut answer, id) {
                fields.insert("id".to_owned(), id);
            }
            answer.to_string().into_bytes()
        })
    }

    fn read(&self, topic: &str, payload: &[u8]) -> Result<(DeviceKey, Command), CommandError> {
        if payload.len() > MAX_PAYLOAD {
            return Err(CommandError::invalid(format!("a command has at most {} KiB here", MAX_PAYLOAD >> 10)));
        }
        let device = self.topics.device(topic).ok_or_else(|| CommandError::invalid("the topic names no device"))?;
        Ok((device, Command::from_json(payload)?))
    }
}
