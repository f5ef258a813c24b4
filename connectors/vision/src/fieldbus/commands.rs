//! The commands of users as commands of the command word (4.3, 4.4), and their replies as JSON.

use fieldtap_model::CommandError;
use serde_json::{Value as Json, json};

use super::controller::{Command, Reply};
use crate::{
    errors,
    order::{Order, string, within},
    report,
};

pub fn encode(order: Order) -> Result<Command, CommandError> {
    let word = |name, value: u32, least, most| within(name, value, least, most).map(|value| value as u16);
    Ok(match order {
        Order::Trigger {} => Command::Trigger,
        Order::SetGate { open } => Command::Gate(open),
        Order::ActivateApplication { application } => {
            Command::ActivateApplication(word("application", application.into(), 1, 99)?)
        }
        Order::ListApplications {} => Command::GetApplications,
        Order::Teach {} => Command::Button,
        Order::GetStatistics {} => Command::GetStatistics,
        Order::ResetStatistics {} => Command::ResetStatistics,
        Order::SetString { id, text, hex } => {
            Command::SetString(word("id", id.into(), 0, 9)?, string(&text, &hex, 256)?)
        }
        Order::GetString { id } => Command::GetString(word("id", id.into(), 0, 9)?),
        Order::SetFocus { millimetres } => Command::SetFocus(word("millimetres", millimetres, 0, 65_535)?),
        Order::GetFocus {} => Command::GetFocus,
        Order::SetIo { io, on } => Command::SetIo(word("io", io.into(), 1, 9)?, on),
        Order::GetIo { io } => Command::GetIo(word("io", io.into(), 1, 9)?),
        Order::SetViewIndicator { on, seconds } => {
            Command::ViewIndicator(on, word("seconds", seconds.unwrap_or(0).into(), 0, 600)?)
        }
        Order::GetError {} => Command::GetLastError,
        Order::GetConnectionId {} => Command::GetConnectionId,
        Order::SetAsyncOutput { results, errors, notifications } if [errors, notifications] == [results; 2] => {
            Command::AsyncOutput(results)
        }
        Order::SetAsyncOutput { .. } => {
            return Err(CommandError::invalid("a fieldbus has one switch for results, errors and notifications"));
        }
        Order::SetSegmentation { on } => Command::Partitioning(on),
        _ => return Err(CommandError::unsupported("a vision sensor does not take this command over a fieldbus")),
    })
}

pub fn answer(command: &Command, reply: Reply) -> Json {
    match (command, reply) {
        (Command::GetIo(_), Reply::Number(state)) => json!({"on": state != 0}),
        (Command::GetFocus, Reply::Number(millimetres)) => json!({"millimetres": millimetres}),
        (_, Reply::Number(id)) => json!({"id": id}),
        (_, Reply::Errors { device, .. }) => json!({"code": device, "text": errors::text(device)}),
        (_, Reply::Statistics { total, passed, failed }) => json!({"total": total, "passed": passed, "failed": failed}),
        (_, Reply::Applications { active, all }) => json!({"active": active, "applications": all}),
        (_, Reply::Bytes(bytes)) => report::text(&bytes),
        (_, Reply::Done) => json!({}),
    }
}
