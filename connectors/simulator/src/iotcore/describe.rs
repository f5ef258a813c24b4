//! The tree of elements, for `gettree`, `querytree` and `getelementinfo`.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    Core,
    state::State,
    tree::{BAD_REQUEST, NOT_FOUND, Refusal},
};

/// Those that are not among the settings.
const DATA: &str = "deviceinfo/vendor deviceinfo/productcode deviceinfo/serialnumber deviceinfo/swrevision \
    processdatamaster/temperature processdatamaster/voltage processdatamaster/current firmware/container \
    firmware/container/maxsize firmware/container/chunksize firmware/container/size";
const SERVICES: &str = "gettree querytree getidentity getdatamulti getelementinfo getsubscriberlist firmware/install \
    firmware/factoryreset firmware/signal firmware/reboot iotsetup/network/setblock";
const PORT_DATA: &str = "mode comspeed mastercycletime_preset mastercycletime_actual validation_datastorage_mode \
    validation_vendorid validation_deviceid pin2in datastorage/maxsize datastorage/chunksize datastorage/size \
    iolinkdevice/status iolinkdevice/vendorid iolinkdevice/deviceid iolinkdevice/productname iolinkdevice/serial \
    iolinkdevice/applicationspecifictag iolinkdevice/pdin iolinkdevice/pdout";
const PORT_SERVICES: &str = "validation_useconnecteddevice datastorage/getblobdata datastorage/start_stream_set \
    datastorage/stream_set iolinkdevice/iolreadacyclic iolinkdevice/iolwriteacyclic";

/// The type of each element, by its path.
type Elements = BTreeMap<String, &'static str>;

fn elements(core: &Core, state: &State) -> Elements {
    let mut all: Elements =
        state.values.keys().filter(|path| core.has(path)).map(|path| (path.clone(), "data")).collect();
    for (kind, own, of_port) in [("data", DATA, PORT_DATA), ("service", SERVICES, PORT_SERVICES)] {
        all.extend(own.split(' ').map(|path| (path.to_owned(), kind)));
        for port in 1..=core.rack.ports() {
            all.extend(of_port.split(' ').map(|point| (format!("iolinkmaster/port[{port}]/{point}"), kind)));
        }
    }
    for path in all.clone().into_keys() {
        for (end, _) in path.match_indices('/') {
            all.entry(path[..end].to_owned()).or_insert("structure");
        }
    }
    all
}

fn info(path: &str, kind: &str) -> Value {
    let name = path.rsplit('/').next().filter(|name| !name.is_empty()).unwrap_or("device");
    let profiles: &[&str] = match (name, kind) {
        ("status", _) if path.starts_with("connections") => &["runcontrol"],
        ("firmware", _) => &["software", "software/uploadablesoftware"],
        ("pdin" | "pdout" | "pin2in", _) => &["processdata"],
        (_, "data") => &["parameter"],
        _ => &[],
    };
    json!({"identifier": name, "type": kind, "profiles": profiles})
}

fn subtree(all: &Elements, path: &str, kind: &str, levels: u64) -> Value {
    let mut element = info(path, kind);
    let is_child = |other: &str| other.rsplit_once('/').map_or("", |(parent, _)| parent) == path;
    let children = all.iter().filter(|(other, _)| levels > 0 && is_child(other));
    let subs: Vec<Value> = children.map(|(path, kind)| subtree(all, path, kind, levels - 1)).collect();
    if !subs.is_empty() {
        element["subs"] = subs.into();
    }
    element
}

pub fn answer(core: &Core, state: &State, service: &str, data: &Value) -> Result<Value, Refusal> {
    let (all, path) = (elements(core, state), data["adr"].as_str().unwrap_or_default().trim_matches('/'));
    let kind = if path.is_empty() { "device" } else { all.get(path).ok_or(NOT_FOUND)? };
    let criteria = ["name", "type", "profile"].map(|key| data.get(key));
    match service {
        "gettree" => Ok(subtree(&all, path, kind, data["level"].as_u64().unwrap_or(20))),
        "getelementinfo" => Ok(info(path, kind)),
        "querytree" if criteria == [None; 3] => Err(BAD_REQUEST),
        "querytree" => {
            let [name, kind, profile] = criteria;
            let fits = |info: Value| {
                name.is_none_or(|name| *name == info["identifier"])
                    && kind.is_none_or(|kind| *kind == info["type"])
                    && profile
                        .is_none_or(|profile| info["profiles"].as_array().is_some_and(|all| all.contains(profile)))
            };
            let found = all.iter().filter(|(path, kind)| fits(info(path, kind)));
            Ok(json!({"adrList": found.map(|(path, _)| format!("device/{path}")).collect::<Vec<_>>()}))
        }
        _ => Err(NOT_FOUND),
    }
}
