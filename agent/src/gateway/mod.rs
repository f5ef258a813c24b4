//! The one door for commands, from every interface: role check, `allow_writes`, ownership, audit.

mod audit;
mod owners;

use std::{sync::Arc, time::Duration};

use fieldtap_api::Request;
use fieldtap_model::{
    Access, Command, CommandError, CommandResult, CommandSpec, DeviceKey, ErrorKind, Span, Timestamp,
};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value as Json, json};
use tokio::{sync::oneshot, time::Instant};

use self::{audit::Audit, owners::Owners};
use crate::{
    agent::{Agent, RunningConnector},
    roles::{Caller, Role},
    telemetry::CommandSpan,
};

const RELEASE_OUTPUT: &str = "release_output";
const LIST_CLIENTS: &str = "list_clients";
const RELEASE_CONFIGURATION: &str = "release_configuration";
const LEASE_CHECK: Duration = Duration::from_millis(100);

/// The commands that the gateway answers itself.
pub const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new(LIST_CLIENTS, Access::Read, "Gives the clients, their roles, and what they own."),
    CommandSpec::new(RELEASE_CONFIGURATION, Access::Configuration, "Lets another client configure the port."),
];

/// How commands are handled.
#[derive(Clone, Debug, Deserialize, schemars::JsonSchema)]
#[serde(default)]
pub struct GatewayConfig {
    /// How long a caller waits for a command.
    pub timeout: Span,
    /// How long a client owns a port's outputs or configuration after its last write to them.
    pub ownership: Span,
}

impl Default for GatewayConfig {
    fn default() -> Self {
        Self { timeout: Span::seconds(30), ownership: Span::seconds(300) }
    }
}

#[derive(Default)]
pub struct Gateway {
    owners: Mutex<Owners>,
    audit: Audit,
}

fn spec(connector: Option<&RunningConnector>, name: &str) -> Option<CommandSpec> {
    let own = connector.map_or(&[][..], |connector| &connector.commands);
    COMMANDS.iter().chain(own).find(|spec| spec.name == name).copied()
}

/// Starts a command at once. It runs to its end and is audited, even if the caller leaves meanwhile.
pub fn execute(
    agent: &Arc<Agent>,
    caller: Caller,
    device: DeviceKey,
    command: Command,
) -> impl Future<Output = CommandResult> + use<> {
    let agent = agent.clone();
    let task = tokio::spawn(async move {
        let name = || Some(spec(agent.connector(device.connector()).as_deref(), &command.name)?.name);
        let span = CommandSpan::start(&agent, &caller, &device, name);
        let result = run(&agent, &caller, &device, command.clone()).await;
        if let Some(span) = span {
            span.end(&result);
        }
        audit(&agent, &caller, &device, &command, &result);
        result
    });
    async { task.await.unwrap_or_else(|_| Err(CommandError::new(ErrorKind::OutcomeUnknown, "the outcome is unknown"))) }
}

/// Records a command, unless it only reads.
pub fn audit(agent: &Agent, caller: &Caller, device: &DeviceKey, command: &Command, result: &CommandResult) {
    let connector = agent.connector(device.connector());
    if spec(connector.as_deref(), &command.name).is_none_or(|spec| spec.access != Access::Read) {
        let is_known = connector.is_some_and(|connector| connector.recorder.knows(device));
        agent.gateway.audit.record(&agent.store, caller, (device, is_known), command, result);
    }
}

async fn run(agent: &Agent, caller: &Caller, device: &DeviceKey, mut command: Command) -> CommandResult {
    let forbidden = |message: String| Err(CommandError::new(ErrorKind::Forbidden, message));
    let not_found = |message: String| CommandError::new(ErrorKind::NotFound, message);
    if caller.role == Role::Denied {
        return forbidden("the role denied may do nothing".to_owned());
    }
    if command.name == LIST_CLIENTS {
        return Ok(table(agent, caller));
    }
    let connector = agent.connector(device.connector());
    let connector = connector.ok_or_else(|| not_found(format!("there is no connector {:?}", device.connector())))?;
    let Some(CommandSpec { access, name, .. }) = spec(Some(&connector), &command.name) else {
        let known = COMMANDS.iter().chain(&connector.commands).map(|spec| spec.name);
        let hint = crate::config::nearest(&command.name, known)
            .map_or(String::new(), |name| format!("; did you mean {name}?"));
        return Err(CommandError::invalid(format!("this connector has no command {:?}{hint}", command.name)));
    };
    if !caller.role.allows(access) {
        return forbidden(format!("the role {} may not use {name}", caller.role));
    }
    if access != Access::Read && !connector.plan.allow_writes {
        return forbidden(format!("{name} needs allow_writes = true on the connector {:?}", device.connector()));
    }
    let config = agent.config();
    let timeout = time_left(&mut command)?.min(config.gateway.timeout.0);
    if matches!(access, Access::Read | Access::Parameter) {
        return send(&connector, device, command, access, timeout).await;
    }

    let lease = command.args.remove("lease").map(Span::deserialize).transpose();
    let lease = lease.map_err(|error| CommandError::invalid(format!("lease: {error}")))?;
    if lease.is_some() && access != Access::Output {
        return Err(CommandError::invalid("only outputs can be leased"));
    }
    let claim = agent.gateway.owners.lock().claim(device, access, caller, Instant::now())?;
    let result = match name {
        RELEASE_CONFIGURATION => Ok(json!({})),
        _ => send(&connector, device, command, access, timeout).await,
    };
    let may_have_acted = result.as_ref().map_or_else(|error| error.kind == ErrorKind::OutcomeUnknown, |_| true);
    let term = match name {
        _ if !may_have_acted => owners::Term::Unchanged,
        RELEASE_OUTPUT | RELEASE_CONFIGURATION => owners::Term::Released,
        _ => owners::Term::Until(Instant::now() + lease.unwrap_or(config.gateway.ownership).0, lease.is_some()),
    };
    agent.gateway.owners.lock().settle(claim, term);
    result
}

/// Takes `expires` out of a command. A command that is still in a queue at that time is dropped from it.
fn time_left(command: &mut Command) -> Result<Duration, CommandError> {
    let Some(expires) = command.args.remove("expires") else { return Ok(Duration::MAX) };
    let expires =
        Timestamp::deserialize(expires).map_err(|error| CommandError::invalid(format!("expires: {error}")))?;
    let left = u64::try_from(expires.micros() - Timestamp::now_exact().micros());
    left.map(Duration::from_micros)
        .map_err(|_| CommandError::new(ErrorKind::Forbidden, format!("the command expired at {expires}")))
}

/// Hands a command to its connector, once.
async fn send(
    to: &RunningConnector,
    device: &DeviceKey,
    command: Command,
    access: Access,
    timeout: Duration,
) -> CommandResult {
    let (reply, answer) = oneshot::channel();
    let request = Request { device: device.device().to_owned(), command, reply };
    to.requests
        .try_send(request)
        .map_err(|_| CommandError::unavailable("too many commands are waiting; try again later"))?;
    let cause = match tokio::time::timeout(timeout, answer).await {
        Ok(Ok(result)) => return result,
        Ok(Err(_)) => "the connection was lost before the answer came".to_owned(),
        Err(_) => format!("no answer came within {}", Span(timeout)),
    };
    Err(match access {
        Access::Read => CommandError::unavailable(cause),
        _ => CommandError::new(
            ErrorKind::OutcomeUnknown,
            format!("{cause}, so the outcome is unknown; read the value back"),
        ),
    })
}

/// The guideline's gateway management object.
pub fn table(agent: &Agent, caller: &Caller) -> Json {
    let clients = agent.config().callers();
    json!({"caller": caller, "clients": clients, "owners": agent.gateway.owners.lock().list(Instant::now())})
}

/// Gives up the outputs of owners that have gone: their lease has run out, or the config has taken their right.
pub async fn watch_leases(agent: Arc<Agent>) {
    loop {
        tokio::time::sleep(LEASE_CHECK).await;
        let config = agent.config();
        let may_own =
            |owner: &Caller, access| config.callers().iter().any(|c| c.name == owner.name && c.role.allows(access));
        let gone = agent.gateway.owners.lock().take_gone(Instant::now(), may_own);
        for device in gone {
            let caller = Caller { name: "gateway".to_owned(), role: Role::DeviceSuperuser, interface: "agent" };
            tokio::spawn(execute(&agent, caller, device, Command::new(RELEASE_OUTPUT, json!({}))));
        }
    }
}
