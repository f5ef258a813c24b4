//! The standard's event log, as a view of the agent's.

use fieldtap_model::{Body, DeviceKey, Record, Severity};
use fieldtap_storage::EventQuery;
use serde_json::{Value as Json, json};

use super::{
    body::without_nulls,
    call::Call,
    error::{Code, Result},
    plant::{Plant, Port},
};

/// The log is the newest events, up to this many.
const LOG_SIZE: usize = 1000;
const IOLINK_EVENT: &str = "iolink_event";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    All,
    Gateway,
    Masters,
    Ports,
    Devices,
}

const ORIGINS: [(&str, Origin); 5] = [
    ("ALL", Origin::All),
    ("GATEWAY", Origin::Gateway),
    ("MASTERS", Origin::Masters),
    ("PORTS", Origin::Ports),
    ("DEVICES", Origin::Devices),
];

/// The kind of origin, and the entry. `None` for what is not of a master, its port or its device.
fn entry(plant: &Plant, record: &Record, agent: &str) -> Option<(Origin, Json)> {
    let Body::Event(event) = &record.body else { return None };
    let data = &event.data;
    let severity = if event.kind == IOLINK_EVENT { serde_json::from_value(data["type"].clone()).ok() } else { None };
    let severity = match severity.unwrap_or(event.severity) {
        Severity::Info => "NOTICE",
        Severity::Warning => "WARNING",
        Severity::Error => "ERROR",
    };
    let (kind, origin, message) = if event.kind == IOLINK_EVENT {
        let port = plant.ports().find(|port| port.key == record.device)?;
        let is_ports = data["source"] == "master";
        let alias = (!is_ports).then_some(&port.alias);
        let code = u16::from_str_radix(data["code"].as_str()?.strip_prefix("0x")?, 16).ok()?;
        let mode = data["mode"].as_str()?.replace("single", "singleshot").to_uppercase();
        (
            if is_ports { Origin::Ports } else { Origin::Devices },
            json!({"masterNumber": port.master, "portNumber": port.number, "deviceAlias": alias}),
            json!({"code": code, "mode": mode, "text": data["text"]}),
        )
    } else {
        let detail = ["reason", "command", "message"].iter().filter_map(|key| data[key].as_str());
        let text = std::iter::once(event.kind.as_str()).chain(detail).collect::<Vec<_>>().join(": ");
        let message = json!({"text": text});
        match plant.masters.iter().find(|master| master.key == record.device) {
            Some(master) => (Origin::Masters, json!({"masterNumber": master.number}), message),
            None if record.device.connector() == DeviceKey::AGENT => {
                (Origin::Gateway, json!({"gateway": agent}), message)
            }
            None => return None,
        }
    };
    let (origin, message) = (without_nulls(origin), without_nulls(message));
    Some((kind, json!({"time": record.time, "severity": severity, "origin": origin, "message": message})))
}

async fn log(
    call: &Call,
    plant: &Plant,
    origin: Origin,
    connector: Option<&str>,
    device: Option<&str>,
) -> Result<Vec<Json>> {
    let (top, bottom) = (call.query::<usize>("top")?, call.query::<usize>("bottom")?);
    if top.and(bottom).is_some() {
        return Err(Code::QueryValue.because("top and bottom exclude each other"));
    }
    let sources = [
        (&[Origin::Gateway][..], Some(DeviceKey::AGENT), None, None),
        (&[Origin::Masters], connector, Some(DeviceKey::MASTER), None),
        (&[Origin::Ports, Origin::Devices], connector, device, Some(IOLINK_EVENT)),
    ];
    let mut records = Vec::new();
    for (_, connector, device, kind) in sources.into_iter().filter(|s| origin == Origin::All || s.0.contains(&origin)) {
        let [connector, device, kind] = [connector, device, kind].map(|name| name.map(str::to_owned));
        let kinds = kind.into_iter().collect();
        let query = EventQuery { connector, device, kinds, newest_first: true, limit: LOG_SIZE, ..Default::default() };
        records.extend(call.agent.store.events(&query).await.map_err(|error| Code::Internal.because(error))?.events);
    }
    records.sort_by_key(|record| (record.time, record.id.seq));
    let config = call.agent.config();
    let entries = records.iter().filter_map(|record| entry(plant, record, &config.agent.name));
    let mut entries: Vec<_> = entries.filter(|e| origin == Origin::All || e.0 == origin).map(|e| e.1).collect();
    entries.drain(..entries.len().saturating_sub(bottom.unwrap_or(LOG_SIZE).min(LOG_SIZE)));
    entries.truncate(top.unwrap_or(LOG_SIZE));
    Ok(entries)
}

pub async fn of_gateway(call: &Call) -> Result<Json> {
    let (plant, origin) = (Plant::survey(&call.agent).await?, call.choice("origin", &ORIGINS)?.unwrap_or(Origin::All));
    // The description gives this operation no 404.
    let as_value = |error: super::error::Error| Code::QueryValue.because(error.detail);
    let named = |name| call.query::<String>(name);
    let key = match (origin, named("masterNumber")?, named("portNumber")?, named("deviceAlias")?) {
        (_, None, None, None) => None,
        (Origin::Masters | Origin::Ports, Some(master), None, None) => {
            Some(&plant.master(&master).map_err(as_value)?.key)
        }
        (Origin::Ports, Some(master), Some(port), None) => {
            Some(&plant.master(&master).and_then(|master| master.port(&port)).map_err(as_value)?.key)
        }
        (Origin::Devices, None, None, Some(alias)) => Some(&plant.by_alias(&alias).map_err(as_value)?.key),
        _ => {
            let rule = "masterNumber goes with the origins MASTERS and PORTS, portNumber with PORTS and a masterNumber, \
                        and deviceAlias with DEVICES";
            return Err(Code::QueryName.because(rule));
        }
    };
    let device = key.map(DeviceKey::device).filter(|device| *device != DeviceKey::MASTER);
    Ok(log(call, &plant, origin, key.map(DeviceKey::connector), device).await?.into())
}

pub async fn of_device(call: &Call, plant: &Plant, port: &Port) -> Result<Json> {
    let mut entries = log(call, plant, Origin::Devices, Some(port.key.connector()), Some(port.key.device())).await?;
    for entry in &mut entries {
        // Here alone the description demands these keys, beside the usual ones.
        (entry["origin"]["master"], entry["origin"]["port"]) = (port.master.into(), port.number.into());
    }
    Ok(entries.into())
}
