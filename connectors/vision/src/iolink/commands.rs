//! The ten commands over IO-Link (6.4), and their replies.

use fieldtap_model::CommandError;
use serde_json::{Value as Json, json};

use crate::{
    order::{Order, string, within},
    report,
};

pub const TRIGGER: u8 = 1;

/// The command value and the payload.
pub fn encode(order: &Order) -> Result<(u8, Vec<u8>), CommandError> {
    Ok(match order {
        Order::Trigger {} => (TRIGGER, vec![]),
        Order::ActivateApplication { application } => (2, vec![within("application", *application, 1, 99)? as u8]),
        Order::ListApplications {} => (3, vec![]),
        Order::GetStatistics {} => (4, vec![]),
        Order::ResetStatistics {} => (5, vec![]),
        Order::SetString { id, text, hex } => {
            let bytes = string(text, hex, 255)?;
            (6, [&[within("id", *id, 0, 9)? as u8, bytes.len() as u8], &bytes[..]].concat())
        }
        Order::GetString { id } => (7, vec![within("id", *id, 0, 9)? as u8]),
        Order::SetFocus { millimetres } => (8, millimetres.to_be_bytes().to_vec()),
        Order::GetFocus {} => (9, vec![]),
        Order::Teach {} => (10, vec![]),
        _ => return Err(CommandError::unsupported("a vision sensor does not take this command over IO-Link")),
    })
}

pub fn word(payload: &[u8], index: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*payload.get(4 * index..)?.first_chunk()?))
}

/// `None` if the reply is cut short.
pub fn decode(order: &Order, payload: &[u8]) -> Option<Json> {
    let count = usize::from(*payload.first()?);
    Some(match order {
        Order::ListApplications {} => json!({"active": payload.get(1)?, "applications": payload.get(2..2 + count)?}),
        Order::GetStatistics {} => {
            json!({"total": word(payload, 0)?, "passed": word(payload, 1)?, "failed": word(payload, 2)?})
        }
        Order::GetString { .. } => report::text(payload.get(1..=count)?),
        Order::GetFocus {} => json!({"millimetres": word(payload, 0)?}),
        _ => json!({}),
    })
}
