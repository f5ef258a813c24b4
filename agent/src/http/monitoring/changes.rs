//! What people change. Each change needs a role, goes to the audit trail, and is on the disk before it is answered.

use std::{sync::Arc, time::Duration};

use axum::{
    Extension, Json, RequestExt,
    extract::{FromRequest, Path, Request},
};
use fieldtap_model::{Access, Command, CommandError, CommandResult, DeviceKey, ErrorKind, Span, Timestamp};
use fieldtap_monitoring::{Action, Engine, Message, Note, Target};
use serde::Deserialize;
use serde_json::{Map, Value, json};

use crate::{
    agent::Agent,
    gateway,
    http::{
        ApiError,
        auth::{self, Standing},
        commands::read_body,
    },
    roles::{Caller, Role},
};

const MAX_BODY: usize = 16 << 10;
const LONGEST_COMMENT: usize = 1000;
const LONGEST_SHELF: Duration = Duration::from_secs(366 * 86_400);
/// How long a change waits for a disk that is known to fail.
const FAILING_DISK_TIMEOUT: Duration = Duration::from_secs(3);

type Answer = Result<Json<Value>, ApiError>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Arguments {
    comment: Option<String>,
    connector: Option<String>,
    device: Option<String>,
    signal: Option<String>,
    #[serde(rename = "for")]
    time: Option<Span>,
}

/// A request to change the thing that its path names.
pub struct Change {
    agent: Arc<Agent>,
    standing: Standing,
    name: String,
    body: Result<Map<String, Value>, CommandError>,
}

impl FromRequest<Arc<Agent>> for Change {
    type Rejection = ApiError;

    async fn from_request(mut request: Request, agent: &Arc<Agent>) -> Result<Self, ApiError> {
        let Path(name) = request.extract_parts::<Path<String>>().await.map_err(ApiError::invalid)?;
        let Extension(standing) = request.extract_parts::<Extension<Standing>>().await.map_err(ApiError::internal)?;
        let text = fieldtap_model::text::decode(&read_body(request.into_body(), MAX_BODY).await?);
        let body = if text.trim().is_empty() { Ok(Map::new()) } else { serde_json::from_str(&text) };
        let body = body.map_err(|error| CommandError::invalid(format!("the body must be a JSON object: {error}")));
        Ok(Self { agent: agent.clone(), standing, name, body })
    }
}

impl Change {
    /// The caller for the audit trail, and why it may change nothing.
    fn caller(&self) -> (Caller, Option<ApiError>) {
        let caller = match &self.standing {
            Standing::Granted(caller) => caller.clone(),
            Standing::Local | Standing::Refused(_) => auth::anonymous(Role::Denied),
        };
        (caller, self.standing.clone().allowed(Access::Parameter, "make changes").err())
    }

    /// The command for the audit trail, and its arguments if the caller may change things.
    fn admit(&self, name: &str) -> (Command, Result<(Arguments, Note), CommandError>) {
        let mut command = Command { name: name.to_owned(), args: self.body.clone().unwrap_or_default() };
        let admitted = match self.caller() {
            (_, Some(refusal)) => Err(CommandError::new(ErrorKind::Forbidden, refusal.message())),
            (caller, None) => self.body.clone().and_then(|_| command.parse()).and_then(|arguments: Arguments| {
                let comment = arguments.comment.clone().filter(|comment| !comment.trim().is_empty());
                if comment.as_ref().is_some_and(|comment| comment.chars().count() > LONGEST_COMMENT) {
                    return Err(CommandError::invalid(format!(
                        "a comment may have {LONGEST_COMMENT} characters at most"
                    )));
                }
                Ok((arguments, Note { client: caller.name, time: Timestamp::now(), comment }))
            }),
        };
        command.args.insert("name".to_owned(), self.name.clone().into());
        (command, admitted)
    }

    fn audit(&self, command: &Command, result: CommandResult) -> Answer {
        let (caller, refusal) = self.caller();
        gateway::audit(&self.agent, &caller, &DeviceKey::new(DeviceKey::AGENT, "monitoring"), command, &result);
        refusal.map_or_else(|| Ok(Json(result?)), Err)
    }

    async fn apply(&self, name: &str, work: impl FnOnce(&mut Engine, Arguments, Note) -> CommandResult) -> Answer {
        let (command, admitted) = self.admit(name);
        let result = admitted.and_then(|(arguments, note)| {
            let done = self.agent.monitoring.change(|engine| work(engine, arguments, note));
            done.unwrap_or_else(|| Err(CommandError::unavailable("the agent is stopping")))
        });
        let answer = self.audit(&command, result)?;
        let store = &self.agent.store;
        let failure = match store.health().failure {
            Some(known) => tokio::time::timeout(FAILING_DISK_TIMEOUT, store.flush())
                .await
                .map_or(Some(known), |flushed| flushed.err().map(|error| error.to_string())),
            None => store.flush().await.err().map(|error| error.to_string()),
        };
        let unsaved = |reason| format!("it is done but not stored, so a restart would undo it: {reason}");
        failure.map_or(Ok(answer), |reason| Err(CommandError::unavailable(unsaved(reason)).into()))
    }

    async fn act(&self, name: &str, action: impl FnOnce(Option<Span>) -> Result<Action, CommandError>) -> Answer {
        let work = |engine: &mut Engine, Arguments { connector, device, signal, time, .. }, note| {
            let changed = engine.act(&self.name, &Target { connector, device, signal }, action(time)?, &note)?;
            Ok(json!({"changed": changed}))
        };
        self.apply(name, work).await
    }
}

pub async fn acknowledge(change: Change) -> Answer {
    change.act("acknowledge_alarm", |_| Ok(Action::Acknowledge)).await
}

pub async fn shelve(change: Change) -> Answer {
    let action = |time: Option<Span>| {
        let time = time.map(|time| time.0).filter(|time| *time <= LONGEST_SHELF);
        time.map(Action::Shelve)
            .ok_or_else(|| CommandError::invalid("say for how long, up to a year: {\"for\": \"2h\"}"))
    };
    change.act("shelve_alarm", action).await
}

pub async fn unshelve(change: Change) -> Answer {
    change.act("unshelve_alarm", |_| Ok(Action::Unshelve)).await
}

pub async fn forget(change: Change) -> Answer {
    change.act("forget_alarm", |_| Ok(Action::Forget)).await
}

pub async fn complete_task(change: Change) -> Answer {
    change.apply("complete_task", |engine, _, note| engine.complete_task(&change.name, &note).map(|()| json!({}))).await
}

pub async fn reset_counter(change: Change) -> Answer {
    change.apply("reset_counter", |engine, _, _| Ok(json!({"before": engine.reset_counter(&change.name)?}))).await
}

pub async fn test_notification(change: Change) -> Answer {
    let (monitoring, (command, admitted)) = (&change.agent.monitoring, change.admit("test_notification"));
    let result = match admitted {
        Err(error) => Err(error),
        Ok(_) if monitoring.notifier(&change.name).is_none() => {
            Err(CommandError::new(ErrorKind::NotFound, format!("there is no notification {:?}", change.name)))
        }
        Ok((_, note)) => match monitoring.send(&Message::test(&change.name, note.time, &note.client)).await {
            Ok(None) => Ok(json!({})),
            Ok(Some(problem)) => Err(CommandError::new(ErrorKind::Refused, format!("it reached only some: {problem}"))),
            Err(problem) => Err(CommandError::unavailable(problem)),
        },
    };
    change.audit(&command, result)
}
