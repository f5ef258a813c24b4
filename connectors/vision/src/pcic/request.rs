//! The 25 commands (3.4), and their replies.

use fieldtap_model::{
    Access::{Configuration, Output, Parameter, Read},
    CommandError, CommandSpec,
};
use serde_json::{Value as Json, json};

use super::frame::{Expect, number};
use crate::{
    errors,
    order::{Order, string, within},
    report,
};

const FOCUS_DISTANCE: u32 = 3001;

pub const COMMANDS: &[CommandSpec] = &[
    CommandSpec::new("activate_application", Parameter, "Switches to the `application` with this number."),
    CommandSpec::new("list_applications", Read, "Gives the applications, and the active one."),
    CommandSpec::new("teach", Parameter, "Runs the function of the sensor's button."),
    CommandSpec::new("set_layout", Configuration, "Sets the `layout` of results until this connection ends."),
    CommandSpec::new("get_layout", Read, "Gives the layout of this connection's results."),
    CommandSpec::new("set_view_indicator", Output, "Turns the view indicator `on`, for up to 600 `seconds`, or off."),
    CommandSpec::new("get_error", Read, "Gives the sensor's error code and its text."),
    CommandSpec::new("set_temporary_parameter", Parameter, "Sets the parameter `id` to `value`, without saving it."),
    CommandSpec::new("get_temporary_parameter", Read, "Gives the value of the parameter `id`."),
    CommandSpec::new("set_focus", Parameter, "Sets the focus distance in `millimetres`, without saving it."),
    CommandSpec::new("get_focus", Read, "Gives the focus distance."),
    CommandSpec::new("set_gate", Output, "Makes the gate of the gated trigger `open`, or closed."),
    CommandSpec::new("get_device_info", Read, "Gives the sensor's identity and network settings."),
    CommandSpec::new("get_help", Read, "Gives the sensor's own list of commands."),
    CommandSpec::new("get_images", Read, "Stores the last pictures: `id` 1 for JPEG, 2 for raw, 3 for the reference."),
    CommandSpec::new("get_last_result", Read, "Gives the last result again, without an event."),
    CommandSpec::new("set_string", Parameter, "Writes `text` or `hex` into the logic layer's container `id`."),
    CommandSpec::new("get_string", Read, "Gives the content of the logic layer's container `id`."),
    CommandSpec::new("get_connection_id", Read, "Gives the sensor's number for this connection."),
    CommandSpec::new("set_io", Output, "Turns the output `io` `on` or off."),
    CommandSpec::new("get_io", Read, "Gives the state of the output `io`."),
    CommandSpec::new("set_async_output", Configuration, "Lets `results`, `errors` and `notifications` come, or not."),
    CommandSpec::new("reset_statistics", Parameter, "Sets the sensor's own counts to zero."),
    CommandSpec::new("get_statistics", Read, "Gives the sensor's own counts."),
    CommandSpec::new("trigger_async", Output, "Inspects once. The result comes as an event."),
    CommandSpec::new("trigger", Output, "Inspects once, and gives the result, which also becomes an event."),
    CommandSpec::new("set_protocol", Configuration, "Speaks `version` 1, 2 or 3 until this connection ends."),
    CommandSpec::new("get_protocol", Read, "Gives the protocol version, and the range that the sensor has."),
];

fn with_length(start: String, data: &[u8]) -> Vec<u8> {
    [format!("{start}{:09}", data.len()).as_bytes(), data].concat()
}

pub fn encode(order: &Order) -> Result<Vec<u8>, CommandError> {
    let set = |id: u32, value: i64| -> Result<String, CommandError> {
        Ok(format!("f{:05}#00000{:+06}", within("id", id, 0, 99_999)?, within("the value", value, -99_999, 99_999)?))
    };
    let text = match *order {
        Order::ActivateApplication { application } => format!("a{:02}", within("application", application, 1, 99)?),
        Order::ListApplications {} => "A?".into(),
        Order::Teach {} => "b".into(),
        Order::SetLayout { ref layout } => return Ok(with_length("c".into(), layout.to_string().as_bytes())),
        Order::GetLayout {} => "C?".into(),
        Order::SetViewIndicator { on, seconds } => {
            format!("d{}{:03}", u8::from(on), within("seconds", seconds.unwrap_or(0), 0, 600)?)
        }
        Order::GetError {} => "E?".into(),
        Order::SetTemporaryParameter { id, value } => set(id, value.into())?,
        Order::SetFocus { millimetres } => set(FOCUS_DISTANCE, millimetres.into())?,
        Order::GetTemporaryParameter { id } => format!("F{:05}?", within("id", id, 0, 99_999)?),
        Order::GetFocus {} => format!("F{FOCUS_DISTANCE:05}?"),
        Order::SetGate { open } => format!("g{}", u8::from(open)),
        Order::GetDeviceInfo {} => "G?".into(),
        Order::GetHelp {} => "H?".into(),
        Order::GetImages { id } => format!("I{:02}?", within("id", id.unwrap_or(1), 1, 3)?),
        Order::GetLastResult {} => "I10?".into(),
        Order::SetString { id, ref text, ref hex } => {
            return Ok(with_length(format!("j{:02}", within("id", id, 0, 9)?), &string(text, hex, 256)?));
        }
        Order::GetString { id } => format!("J{:02}?", within("id", id, 0, 9)?),
        Order::GetConnectionId {} => "L?".into(),
        Order::SetIo { io, on } => format!("o{:02}{}", within("io", io, 1, 9)?, u8::from(on)),
        Order::GetIo { io } => format!("O{:02}?", within("io", io, 1, 9)?),
        Order::SetAsyncOutput { results, errors, notifications } => {
            format!("p{}", u8::from(results) | u8::from(errors) << 1 | u8::from(notifications) << 2)
        }
        Order::SetSegmentation { .. } => return Err(CommandError::unsupported("TCP needs no segments")),
        Order::ResetStatistics {} => "s".into(),
        Order::GetStatistics {} => "S?".into(),
        Order::TriggerAsync {} => "t".into(),
        Order::Trigger {} => "T?".into(),
        Order::SetProtocol { version } => format!("v{:02}", within("version", version, 1, 3)?),
        Order::GetProtocol {} => "V?".into(),
    };
    Ok(text.into_bytes())
}

pub fn expect(order: &Order) -> Expect {
    match order {
        Order::GetLayout {} | Order::GetImages { .. } | Order::GetLastResult {} | Order::GetString { .. } => {
            Expect::Sized
        }
        Order::SetProtocol { .. } => Expect::AnyVersion,
        _ => Expect::Plain,
    }
}

/// The data of a reply that starts with its length.
pub fn sized(reply: &[u8]) -> Option<&[u8]> {
    let (length, data) = reply.split_at_checked(9)?;
    (number(length) == Some(data.len())).then_some(data)
}

/// `None` if it is no reply to this order. Results and pictures are left to the caller.
pub fn decode(order: &Order, reply: &[u8]) -> Option<Json> {
    let numbers = |separator: u8| reply.split(|byte| *byte == separator).map(number).collect::<Option<Vec<u64>>>();
    let parameter = || str::from_utf8(reply).ok()?.split_once("#00000")?.1.parse::<i32>().ok();
    Some(match order {
        Order::ListApplications {} => {
            let numbers = numbers(b'\t')?;
            let [_, active, all @ ..] = &numbers[..] else { return None };
            json!({"active": active, "applications": all})
        }
        Order::GetLayout {} => json!({"layout": serde_json::from_slice::<Json>(sized(reply)?).ok()?}),
        Order::GetError {} => number(reply).map(|code| json!({"code": code, "text": errors::text(code)}))?,
        Order::GetTemporaryParameter { .. } => json!({"value": parameter()?}),
        Order::GetFocus {} => json!({"millimetres": parameter()?}),
        Order::GetDeviceInfo {} => device_info(&String::from_utf8_lossy(reply))?,
        Order::GetHelp {} => report::text(reply),
        Order::GetImages { .. } | Order::GetLastResult {} => sized(reply).map(|_| Json::Null)?,
        Order::GetString { .. } => report::text(sized(reply)?),
        Order::GetConnectionId {} => json!({"id": number::<u32>(reply)?}),
        Order::GetIo { .. } => match reply {
            [_, _, state @ (b'0' | b'1')] => json!({"on": *state == b'1'}),
            _ => return None,
        },
        Order::GetStatistics {} => {
            let [total, passed, failed] = numbers(b'\t')?[..] else { return None };
            json!({"total": total, "passed": passed, "failed": failed})
        }
        Order::GetProtocol {} => {
            let [version, lowest, highest] = numbers(b' ')?[..] else { return None };
            json!({"version": version, "lowest": lowest, "highest": highest})
        }
        Order::Trigger {} => Json::Null,
        _ => (reply == b"*").then(|| json!({}))?,
    })
}

fn device_info(reply: &str) -> Option<Json> {
    let mut parts = reply.splitn(6, '\t');
    let mut info = serde_json::Map::new();
    for key in ["vendor", "product", "name", "location", "description"] {
        info.insert(key.to_owned(), parts.next()?.into());
    }
    // The manual parts the address from the mask with a space, and all else with tabs.
    let network = ["address", "subnet_mask", "gateway", "mac", "dhcp", "xml_rpc_port"];
    for (key, text) in network.into_iter().zip(parts.next()?.split_whitespace()) {
        let value = match key {
            "dhcp" => (text == "1").into(),
            "xml_rpc_port" => text.parse::<u16>().ok().into(),
            _ => text.into(),
        };
        info.insert(key.to_owned(), value);
    }
    Some(info.into())
}
