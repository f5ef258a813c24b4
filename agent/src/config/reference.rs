//! The reference of keys, written from the types that read them.

use fieldtap_monitoring::{AlarmConfig, CalculatedConfig, CounterConfig, Routing, TaskConfig};
use serde_json::Value as Json;

use super::{
    Keys, Kind, SINGLE, keys,
    section::{declares, properties},
};
use crate::{connectors, monitoring, publishers, roles::ClientConfig};

const INTRODUCTION: &str = "\
# Config reference

`fieldtap reference` prints this page. `fieldtap check` validates a config without using the network.

- The file is TOML: the one that `--config` or `FIELDTAP_CONFIG` names, else `./fieldtap.toml`, else
  `/etc/fieldtap/fieldtap.toml`. It may be UTF-8, UTF-16 or Windows-1252, of up to 4 MiB. Paths are relative to it.
- Any key can be set as a variable, which wins over the file: `FIELDTAP_CONNECTORS__PRESS__ADDRESS=192.168.0.250`.
  The items of a list are separated by commas.
- Any secret, and any `url`, can be given as a file: `password_file = \"/run/secrets/mqtt\"`.
- A duration is written as `\"100ms\"`, `\"5s\"` or `\"90d\"`, a size as `\"500MB\"` or `\"10GiB\"`.
- SIGHUP reloads the config and restarts only the connectors and publishers that changed. A wrong config is refused,
  and the old one keeps running. `agent.data_dir`, `http.listen`, `[storage]` and `[log]` need a restart.
";

fn choices(schema: &Json) -> Vec<&str> {
    let own = schema["enum"].as_array().into_iter().flatten().chain(schema.get("const")).filter_map(Json::as_str);
    let inner = ["anyOf", "oneOf"].iter().filter_map(|name| schema[name].as_array()).flatten().flat_map(choices);
    own.chain(inner).collect()
}

fn type_name(schema: &Json) -> String {
    let choices = choices(schema);
    if !choices.is_empty() {
        return choices.iter().map(|choice| format!("`{choice}`")).collect::<Vec<_>>().join(", ");
    }
    if declares(schema, "type", "array") {
        return format!("list of {}", type_name(&schema["items"]));
    }
    let formats = ["duration", "size", "secret", "address", "pattern", "path"].map(|name| ("format", name, name));
    let types =
        [("boolean", "boolean"), ("integer", "integer"), ("number", "number"), ("string", "text"), ("object", "table")];
    let mut all = formats.into_iter().chain(types.map(|(value, name)| ("type", value, name)));
    all.find(|(key, value, _)| declares(schema, key, value)).map_or("any", |(.., name)| name).to_owned()
}

fn description(schema: &Json) -> String {
    schema["description"].as_str().unwrap_or_default().replace('\n', " ")
}

fn table(heading: &str, keys: &[Keys]) -> String {
    let Some(first) = keys.first() else { return String::new() };
    let mut text =
        format!("\n{heading}\n\n{}\n\n| Key | Type | Default | Meaning |\n|---|---|---|---|\n", description(&first()));
    for (key, schema) in properties(keys) {
        let default = match &schema["default"] {
            _ if keys.iter().any(|all| declares(&all(), "required", &key)) => "required".to_owned(),
            Json::Null => String::new(),
            default => format!("`{default}`"),
        };
        text += &format!("| `{key}` | {} | {default} | {} |\n", type_name(&schema), description(&schema));
    }
    text.replace("\n\n\n\n", "\n\n")
}

fn kinds<B: 'static>(kinds: impl IntoIterator<Item = &'static Kind<B>>) -> String {
    let kind = |kind: &Kind<B>| {
        table(&format!("### `type = \"{}\"`", kind.name), kind.keys)
            + &table(&format!("#### The ports of `{}`", kind.name), kind.port_keys.unwrap_or_default())
    };
    kinds.into_iter().map(kind).collect()
}

pub fn config() -> String {
    let mut text = INTRODUCTION.to_owned();
    text.extend(SINGLE.iter().map(|(name, keys)| table(&format!("## `[{name}]`"), &[*keys])));
    text += &table("## `[clients.NAME]`", &[keys::<ClientConfig>]);
    text += &table("## `[plant.NAME]`", &[keys::<crate::plant::Machine>]);
    text += &table("## `[connectors.NAME]`", connectors::COMMON_KEYS);
    text += &table("### `[connectors.NAME.ports.N]`", &connectors::port_keys());
    text += &kinds(connectors::kinds());
    text += &table("## `[publishers.NAME]`", publishers::COMMON_KEYS);
    text += &kinds(publishers::kinds());
    text += &table("## `[alarms.NAME]`", &[keys::<AlarmConfig>]);
    text += &table("## `[calculated.NAME]`", &[keys::<CalculatedConfig>]);
    text += &table("## `[counters.NAME]`", &[keys::<CounterConfig>]);
    text += &table("## `[maintenance.NAME]`", &[keys::<TaskConfig>]);
    text += &table("## `[notifications.NAME]`", &[keys::<Routing>]);
    text + &kinds(monitoring::KINDS.iter().copied())
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_reference_in_the_docs_is_current() {
        let page = include_str!("../../../docs/config.md");
        assert!(page == super::config(), "run: cargo run -- reference > docs/config.md");
    }
}
