//! The commands that the AL1340 has beyond the standard ones.

use fieldtap_api::MasterResult;
use fieldtap_model::{
    Access::{Configuration, Read},
    Command, CommandError, CommandResult, CommandSpec, Port, Timestamp, hex,
};
use serde::Deserialize;
use serde_json::{Value as Json, json};

use crate::{
    acyclic::Request,
    link::Failure,
    master::{Connection, number_of},
    poller,
    registers::{Input, LENGTHS, PortSettings, Settings, SinglePort, place},
};

pub const ALL: &[CommandSpec] = &[
    CommandSpec::new("device_identification", Read, "Gives the master's texts from Modbus function 43."),
    CommandSpec::new("master_configuration", Read, "Gives what `configure_master` sets."),
    CommandSpec::new(
        "configure_master",
        Configuration,
        "Sets any of `process_data_length` (2, 4, 8, 16, 32), `byte_swap` and `access_rights` (`modbus_and_iot`, \
         `iot_read_only`, `modbus_only`, `keep`).",
    ),
    CommandSpec::new("port_diagnostics", Read, "Gives the port's diagnostic flags, and the events that it lists."),
    CommandSpec::new("fail_safe", Read, "Gives what the port's outputs do when the connection ends."),
    CommandSpec::new(
        "set_fail_safe",
        Configuration,
        "Sets `iolink` (`off`, `reset`, `old`, or `pattern` with `hex`), `digital` (`reset`, `old`, `set`) or both.",
    ),
    CommandSpec::new("reboot", Configuration, "Restarts the master."),
    CommandSpec::new("factory_reset", Configuration, "Puts the master back to its factory settings."),
];

const ACCESS_RIGHTS: [&str; 4] = ["modbus_and_iot", "iot_read_only", "modbus_only", "keep"];
const IOLINK_FAIL_SAFES: [&str; 4] = ["off", "reset", "old", "pattern"];
const DIGITAL_FAIL_SAFES: [&str; 3] = ["reset", "old", "set"];
const OBJECTS: [&str; 7] =
    ["vendor_name", "product_code", "revision", "vendor_url", "product_name", "model_name", "application_name"];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Nothing {}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct MasterChange {
    process_data_length: Option<usize>,
    byte_swap: Option<bool>,
    access_rights: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FailSafe {
    iolink: Option<String>,
    hex: Option<String>,
    digital: Option<String>,
}

fn choice<T: PartialEq + std::fmt::Debug>(key: &str, all: &[T], value: Option<T>) -> MasterResult<Option<u8>> {
    let wrong = || CommandError::invalid(format!("{key} must be one of {all:?}"));
    value.map(|value| number_of(all, value).ok_or_else(wrong)).transpose()
}

pub async fn run(connection: &Connection, port: Option<Port>, command: &Command) -> CommandResult {
    match (command.name.as_str(), port) {
        ("device_identification", None) => {
            Ok(OBJECTS.into_iter().zip(connection.link.identification().await?).collect())
        }
        ("master_configuration", None) => {
            let Settings { access_rights, layout, .. } = connection.settings().await?;
            let rights = ACCESS_RIGHTS.get(usize::from(access_rights));
            Ok(json!({"process_data_length": layout.length, "byte_swap": layout.swap, "access_rights": rights}))
        }
        ("configure_master", None) => configure_master(connection, command.parse()?).await,
        (name @ ("reboot" | "factory_reset"), None) => {
            let Nothing {} = command.parse()?;
            connection.command(if name == "reboot" { Request::Reboot } else { Request::FactoryReset }).await?;
            Ok(json!({}))
        }
        ("port_diagnostics", Some(port)) => diagnostics(connection, port).await,
        ("fail_safe", Some(port)) => {
            let settings = connection.settings().await?.ports[place(port)];
            Ok(json!({
                "iolink": IOLINK_FAIL_SAFES.get(usize::from(settings.fail_safe_iolink)),
                "digital": DIGITAL_FAIL_SAFES.get(usize::from(settings.fail_safe_do)),
            }))
        }
        ("set_fail_safe", Some(port)) => set_fail_safe(connection, port, command.parse()?).await,
        (name, None) => Err(CommandError::invalid(format!("{name} is for the device on a port, not for the master"))),
        (name, Some(_)) => Err(CommandError::invalid(format!("{name} is for the device \"master\", not for a port"))),
    }
}

async fn configure_master(connection: &Connection, change: MasterChange) -> CommandResult {
    let length = choice("process_data_length", &LENGTHS, change.process_data_length)?;
    let rights = choice("access_rights", &ACCESS_RIGHTS, change.access_rights.as_deref())?;
    if (length, rights, change.byte_swap) == (None, None, None) {
        return Err(CommandError::invalid("configure_master needs a setting, such as process_data_length"));
    }
    let _changing = connection.changing().await;
    let [first, swap] = connection.link.read_array(Settings::FIRST).await?;
    let [old_rights, old_length] = first.to_be_bytes();
    let first = u16::from_be_bytes([rights.unwrap_or(old_rights), length.unwrap_or(old_length)]);
    let words = [first, change.byte_swap.map_or(swap, u16::from)];
    connection.link.write(Settings::FIRST, &words).await.map_err(Failure::of_write)?;
    Ok(json!({}))
}

async fn diagnostics(connection: &Connection, port: Port) -> CommandResult {
    let (layout, diagnosis) = (connection.settings().await?.layout, connection.diagnoses().await?[place(port)]);
    let input = Input::single(&connection.link.read_array::<2>(SinglePort(port).input()).await?, layout);
    let mut answer: Json = poller::flags(&diagnosis, &input).into_iter().map(|(name, _, set)| (name, set)).collect();
    let events = diagnosis.events.iter().filter_map(|event| event.decode(Timestamp::now()));
    answer["events"] =
        events.map(|e| json!({"code": format!("0x{:04X}", e.code), "mode": e.mode, "type": e.severity})).collect();
    Ok(answer)
}

async fn set_fail_safe(connection: &Connection, port: Port, change: FailSafe) -> CommandResult {
    let iolink = choice("iolink", &IOLINK_FAIL_SAFES, change.iolink.as_deref())?;
    let digital = choice("digital", &DIGITAL_FAIL_SAFES, change.digital.as_deref())?;
    if iolink.or(digital).is_none() || change.hex.is_some() != (change.iolink.as_deref() == Some("pattern")) {
        return Err(CommandError::invalid("set_fail_safe needs iolink or digital, and hex exactly with a pattern"));
    }
    let Settings { layout, ports, .. } = connection.settings().await?;
    let mut old = ports[place(port)];
    if let (Some(mode), Some(text)) = (iolink, &change.hex) {
        let mut pattern = hex::decode(text).map_err(|error| CommandError::invalid(error.to_string()))?;
        if !(1..=layout.length).contains(&pattern.len()) {
            return Err(CommandError::invalid(format!("the pattern must have 1 to {} bytes", layout.length)));
        }
        pattern.resize(layout.length, 0);
        connection.command(Request::SetFailSafe { port, mode, pattern: &pattern }).await?;
        old.fail_safe_iolink = mode;
    }
    let (fail_safe_iolink, fail_safe_do) =
        (iolink.unwrap_or(old.fail_safe_iolink), digital.unwrap_or(old.fail_safe_do));
    let new = PortSettings { fail_safe_iolink, fail_safe_do, ..old };
    if new != old {
        connection.write_port_settings(port, &new).await?;
    }
    Ok(json!({}))
}
