//! The services of the manual's 14.3 that the standard commands do not cover.

mod plan;
#[cfg(test)]
mod tests;

use std::time::Duration;

use fieldtap_model::{
    Access::{Configuration, Parameter, Read},
    Command, CommandResult, CommandSpec, Port,
};
use serde_json::{Value as Json, json};

use crate::{
    client::{Call, Client},
    reply, smi,
};

pub const UPDATE_FIRMWARE: &str = "update_firmware";
/// A whole tree, or a write to the flash, takes longer than a poll.
const SHORTEST_TIMEOUT: Duration = Duration::from_secs(10);

const fn read(name: &'static str, summary: &'static str) -> CommandSpec {
    CommandSpec::new(name, Read, summary)
}

const fn change(name: &'static str, summary: &'static str) -> CommandSpec {
    CommandSpec::new(name, Configuration, summary)
}

pub const ALL: &[CommandSpec] = &[
    read("get_identity", "Gives the IoT Core's description of itself."),
    read("get_tree", "Gives the tree of elements, or that under `path`, down to a `level`."),
    read("query_tree", "Gives the `paths` of the elements with a `profile`, `type` or `name`."),
    read("get_element_info", "Gives the type and format of the element at `path`."),
    read("get_data", "Gives the `value` at `path`."),
    read("get_data_multi", "Gives the code and data of up to 50 `paths`."),
    read("get_blob_data", "Gives `length` bytes from `pos` of the blob at `path`, in Base64."),
    read("get_subscribers", "Gives all `subscriptions` of the master."),
    read("get_subscription_info", "Gives the subscription of `callback` and `cid` to `path`."),
    change("set_data", "Sets `path` to a `value`, for a `duration` of `lifetime` or `uptime`. Not for ports."),
    change("set_block", "Sets several `values` under `path` at once. Not for ports."),
    change("subscribe", "Has changes of `path` sent to `callback`, with `paths`; also `cid`, `codec` and `duration`."),
    change("unsubscribe", "Ends the subscription of `callback` and `cid` to `path`."),
    change("control_mqtt", "Runs an `action` (`start`, `stop`, `reset`) on MQTT, or on its `command_channel`."),
    change("set_tag", "Sets the master's application `tag`, of up to 32 bytes."),
    change(
        "set_network",
        "Sets `dhcp`, or `address`, `netmask` and `gateway`, of the `interface` `iot` or `fieldbus`.",
    ),
    change("set_security", "Switches the security mode on with a `password`, or off with `enabled: false`."),
    change("set_smartobserver", "Sets LR SMARTOBSERVER's `address`, `port` and `interval_ms`; on a port, `enabled`."),
    change("use_connected_device", "Runs the port's validation with the device that is connected."),
    change("signal", "Flashes the master's LEDs."),
    change("reboot", "Restarts the master."),
    change("factory_reset", "Puts the master back to its factory settings."),
    change(UPDATE_FIRMWARE, "Starts to install the file in `base64`. Events of the kind `firmware_update` follow."),
    CommandSpec::new("set_device_tag", Parameter, "Sets the application `tag` of the device on a port."),
];

pub async fn run(client: &Client, port: Option<Port>, command: &Command) -> CommandResult {
    let reads = ALL.iter().any(|spec| spec.name == command.name && spec.access == Read);
    let steps = plan::steps(port, command)?;
    let (mut done, mut answer) = (Vec::new(), json!({}));
    for step in &steps {
        let call = Call { adr: &step.adr, data: &step.data.to_string(), reads, cid: step.cid };
        let reply = client.call(call, client.timeout.max(SHORTEST_TIMEOUT)).await;
        let (code, data) = reply.map_err(|error| smi::after(&done, error))?;
        done.push(&step.adr);
        if reads {
            answer = shaped(&command.name, data);
        } else if let Some(note) = reply::note(code) {
            answer = json!({"code": code, "note": note});
        }
    }
    Ok(answer)
}

fn shaped(name: &str, data: Json) -> Json {
    match name {
        // The manual has both names.
        "query_tree" => json!({"paths": data.get("adrList").or(data.get("urlList")).unwrap_or(&json!([]))}),
        "get_subscribers" => json!({"subscriptions": data.as_array().unwrap_or(&Vec::new())}),
        _ => data,
    }
}
