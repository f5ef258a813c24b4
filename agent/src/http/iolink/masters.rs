//! `/masters`, with their ports and data storage.

use base64::{Engine, prelude::BASE64_STANDARD};
use fieldtap_model::{Access, Command, hex};
use serde_json::{Value as Json, json};

use super::{
    body::{Fields, needed, without_nulls},
    call::Call,
    devices::TAGS,
    error::{Code, Result},
    iodds::REVISIONS,
    plant::{CHANGING, Master, Names, Plant, Port, is_default_alias},
    values::{milliseconds, octets_of},
};

/// As in ifm's IODDs.
const IFM: u16 = 310;
const APPLICATION_TAG: &str = TAGS[0].0;
const MANUAL: &str = "IOLINK_MANUAL";
/// The standard's words, and those of `configure_port`.
const MODES: [(&str, &str); 5] = [
    ("DEACTIVATED", "disabled"),
    ("IOLINK_AUTOSTART", "iolink"),
    (MANUAL, "iolink"),
    ("DIGITAL_INPUT", "di"),
    ("DIGITAL_OUTPUT", "do"),
];
const VALIDATIONS: [(&str, &str); 5] = [
    ("NO_DEVICE_CHECK", "none"),
    ("TYPE_COMPATIBLE_DEVICE_V1.0", "compatible_v10"),
    ("TYPE_COMPATIBLE_DEVICE_V1.1", "compatible_v11"),
    ("TYPE_COMPATIBLE_DEVICE_V1.1_BACKUP_AND_RESTORE", "backup_restore"),
    ("TYPE_COMPATIBLE_DEVICE_V1.1_RESTORE", "restore"),
];
const PIN2_MODES: [(&str, &str); 4] =
    [("NOT_SUPPORTED", "disabled"), ("DIGITAL_INPUT", "di"), ("DIGITAL_OUTPUT", "do"), ("POWER_2", "power")];

fn standard_word(table: &[(&'static str, &str)], ours: &Json) -> Option<&'static str> {
    table.iter().find(|(_, word)| ours == word).map(|(word, _)| *word)
}

/// The description demands a figure, and no master tells it.
fn unknown_supply() -> Json {
    json!({"value": 0, "unit": "A"})
}

pub fn list(plant: &Plant) -> Json {
    let row = |master: &Master| {
        let (serial, location) = (&master.identity.serial, master.names.tags.get("locationTag"));
        without_nulls(json!({"masterNumber": master.number, "serialNumber": serial, "locationTag": location}))
    };
    plant.masters.iter().map(row).collect()
}

pub fn capabilities(master: &Master) -> Result<Json> {
    if master.identity == Default::default() || master.ports.is_empty() {
        return Err(Code::Communication.because("the master has not answered yet"));
    }
    Ok(json!({"numberOfPorts": master.ports.len(), "maxPowerSupply": unknown_supply()}))
}

/// Whether the master has an application tag of its own, within reach.
fn keeps_tag(call: &Call, master: &Master) -> bool {
    let connector = call.agent.connector(master.key.connector());
    connector.is_some_and(|connector| connector.commands.iter().any(|spec| spec.name == "set_tag"))
}

pub async fn identification(call: &Call, master: &Master) -> Result<Json> {
    let own = call.run(&master.key, "identify_master", json!({})).await?;
    let vendor = own["vendor"].as_str().unwrap_or_default();
    // The description demands both ids. All ones stand for one that is not known.
    let vendor_id = if vendor.to_lowercase().starts_with("ifm") { IFM } else { u16::MAX };
    let mut answer = json!({
        "vendorName": vendor,
        "vendorId": own["vendor_id"].as_u64().unwrap_or(vendor_id.into()),
        "masterId": own["device_id"].as_u64().unwrap_or(u32::MAX.into()),
        "masterType": "Master acc. V1.1",
        "serialNumber": own["serial"],
        "productName": own["product"],
        "firmwareRevision": own["firmware"],
        "applicationSpecificTag": master.key.connector(),
    });
    master.names.tags.iter().for_each(|(key, text)| answer[key] = json!(text));
    if keeps_tag(call, master) {
        let tag = call.run(&master.key, "get_data", json!({"path": "devicetag/applicationtag"})).await;
        answer[APPLICATION_TAG] = json!(tag.as_ref().ok().and_then(|tag| tag["value"].as_str()));
    }
    Ok(without_nulls(answer))
}

pub async fn set_tags(call: &Call, master: &Master) -> Result<Json> {
    let body = call.json().await?;
    let (fields, mut tags) = (Fields::some_of(&body, &TAGS.map(|tag| tag.0))?, Vec::new());
    for (key, _) in TAGS {
        tags.extend(fields.short_text(key)?.map(|text| (key.to_owned(), text.to_owned())));
    }
    if keeps_tag(call, master) {
        if let Some((_, tag)) = tags.iter().find(|(key, _)| key == APPLICATION_TAG) {
            call.run(&master.key, "set_tag", json!({"tag": tag})).await?;
        }
        tags.retain(|(key, _)| key != APPLICATION_TAG);
    }
    let store = async {
        let _alone = CHANGING.lock().await;
        Names::change(&call.agent, master.key.connector(), |names| names.tags.extend(tags)).await
    };
    call.change(Access::Configuration, &master.key, Command::new("set_master_tags", body.clone()), store).await
}

pub async fn ports(call: &Call, master: &Master) -> Result<Json> {
    let mut rows = Vec::new();
    for port in &master.ports {
        let status = &port_status(call, port).await?["statusInfo"];
        rows.push(json!({"portNumber": port.number, "statusInfo": status, "deviceAlias": port.alias}));
    }
    Ok(rows.into())
}

pub async fn port_capabilities(call: &Call, port: &Port) -> Result<Json> {
    let status = call.run(&port.key, "port_status", json!({})).await?;
    let kind = if status["powered"].is_null() { "CLASS_A" } else { "CLASS_A_WITH_PORT_POWER_OFF_ON" };
    Ok(json!({"maxPowerSupply": unknown_supply(), "portType": kind}))
}

pub async fn port_status(call: &Call, port: &Port) -> Result<Json> {
    let status = if port.is_unreachable { Ok(Json::Null) } else { call.run(&port.key, "port_status", json!({})).await };
    let status = status.or_else(|error| match error.code {
        Code::Communication | Code::PortNotFound => Ok(Json::Null),
        _ => Err(error),
    })?;
    let info = match status["state"].as_str() {
        Some("operate") => "DEVICE_ONLINE",
        Some("no_device") if status["baud"].is_u64() => "DEVICE_STARTING",
        Some("no_device") => "COMMUNICATION_LOST",
        Some("fault") => "INCORRECT_DEVICE",
        Some("disabled") => "DEACTIVATED",
        Some("di") => "DIGITAL_INPUT_C/Q",
        Some("do") => "DIGITAL_OUTPUT_C/Q",
        _ => "NOT_AVAILABLE",
    };
    let rate = [(4800, "COM1"), (38_400, "COM2"), (230_400, "COM3")].into_iter().find(|rate| status["baud"] == rate.0);
    Ok(without_nulls(json!({
        "statusInfo": info,
        "ioLinkRevision": status["revision"],
        "transmissionRate": rate.map(|rate| rate.1),
        "masterCycleTime": status["cycle_time_us"].as_u64().map(milliseconds),
    })))
}

/// Where the master does not tell the settings, the state tells the mode.
async fn settings(call: &Call, port: &Port) -> Result<Json> {
    let mut settings = match call.run(&port.key, "port_configuration", json!({})).await {
        Err(error) if error.code == Code::NotSupported => json!({}),
        settings => settings?,
    };
    if settings["mode"].is_null() {
        settings["mode"] = call.run(&port.key, "port_status", json!({})).await?["state"].take();
    }
    Ok(settings)
}

fn checks_device(settings: &Json) -> bool {
    settings["validation"].as_str().is_some_and(|validation| validation != "none")
}

pub async fn port_configuration(call: &Call, port: &Port) -> Result<Json> {
    let settings = settings(call, port).await?;
    let mode = standard_word(&MODES, &settings["mode"]).unwrap_or(MODES[1].0);
    let is_manual = mode == MODES[1].0 && checks_device(&settings);
    let id = |key: &str| settings[key].as_u64().filter(|id| is_manual && *id > 0);
    Ok(without_nulls(json!({
        "mode": if is_manual { MANUAL } else { mode },
        "validationAndBackup": standard_word(&VALIDATIONS, &settings["validation"]).filter(|_| is_manual),
        "cycleTime": settings["cycle_time_us"].as_u64().map(milliseconds),
        "vendorId": id("vendor_id"),
        "deviceId": id("device_id"),
        "iqConfiguration": standard_word(&PIN2_MODES, &settings["pin2"]).unwrap_or(PIN2_MODES[usize::from(port.reads_pin2)].0),
        "deviceAlias": port.alias,
    })))
}

fn ids(fields: Fields) -> Result<(Option<u32>, Option<u32>)> {
    Ok((fields.integer("vendorId", 1, 0xFFFF)?, fields.integer("deviceId", 1, 0xFF_FFFF)?))
}

fn cycle_time_us(time: &Json) -> Result<u32> {
    let fields = Fields::of(time, &["value", "unit"])?;
    needed("unit", fields.choice("unit", &[("ms", ())])?)?;
    Ok((needed("value", fields.number("value", 0.0..=132.8)?)? * 1000.0).round() as u32)
}

/// The arguments of `configure_port`.
fn change_of(fields: Fields, present: &Json) -> Result<Json> {
    let (mode, mut validation) = (fields.choice("mode", &MODES)?, fields.choice("validationAndBackup", &VALIDATIONS)?);
    let (vendor_id, device_id) = ids(fields)?;
    match (fields.text("mode")?, validation) {
        (Some(MANUAL), None) => return Err(Code::Incomplete.because("IOLINK_MANUAL needs validationAndBackup")),
        (Some(MANUAL) | None, Some(validation)) if validation != "none" => {
            needed("vendorId", vendor_id).and(needed("deviceId", device_id))?;
        }
        (Some(MANUAL) | None, _) => {}
        (Some(_), Some(_)) => return Err(Code::Incompatible.because("validationAndBackup needs IOLINK_MANUAL")),
        (Some(_), None) => validation = (mode == Some("iolink") && checks_device(present)).then_some("none"),
    }
    let pin2 = fields.choice("iqConfiguration", &PIN2_MODES)?;
    if pin2 == Some("power") {
        return Err(Code::NotApplicable.because("no master here has a second supply on pin 2"));
    }
    let cycle = fields.get("cycleTime").map(cycle_time_us).transpose()?;
    Ok(without_nulls(json!({
        "mode": mode, "validation": validation, "vendor_id": vendor_id, "device_id": device_id,
        "cycle_time_us": cycle, "pin2": pin2,
    })))
}

fn check_alias(plant: &Plant, port: &Port, alias: &str) -> Result<()> {
    if alias.is_empty() || !alias.chars().all(|c| c.is_alphanumeric() || "_- ".contains(c)) {
        return Err(Code::ValueInvalid.because("a deviceAlias has letters, digits, spaces, _ and -"));
    }
    let is_taken = plant.by_alias(alias).map_or(is_default_alias(alias), |other| other.key != port.key);
    if is_taken { Err(Code::AliasNotUnique.because(format!("{alias:?} names another port"))) } else { Ok(()) }
}

pub async fn configure_port(call: &Call, plant: &Plant, port: &Port) -> Result<Json> {
    let body = call.json().await?;
    let keys = ["mode", "validationAndBackup", "cycleTime", "vendorId", "deviceId", "iqConfiguration", "deviceAlias"];
    let fields = Fields::some_of(&body, &keys)?;
    // An alias that a caller has read may be sent back, whatever the config has put into it.
    let alias = if body["deviceAlias"] == port.alias.as_str() { None } else { fields.short_text("deviceAlias")? };
    alias.map_or(Ok(()), |alias| check_alias(plant, port, alias))?;
    let present = if fields.get("mode").is_some() { settings(call, port).await? } else { Json::Null };
    let change = change_of(fields, &present)?;
    if change != json!({}) {
        call.run(&port.key, "configure_port", change).await.map_err(|error| match error.code {
            Code::ValueInvalid | Code::NotSupported => Code::NotApplicable.because(error.detail),
            _ => error,
        })?;
    }
    let Some(alias) = alias else { return call.demand(Access::Configuration).map(|()| Json::Null) };
    let store = async {
        let _alone = CHANGING.lock().await;
        check_alias(&Plant::survey(&call.agent).await?, port, alias)?;
        Names::change(&call.agent, port.key.connector(), |names| drop(names.aliases.insert(port.number, alias.into())))
            .await
    };
    call.change(Access::Configuration, &port.key, Command::new("set_device_alias", json!({"alias": alias})), store)
        .await
}

/// The device that the port's backup is for: the one that it demands, or else the one that it has.
async fn header(call: &Call, port: &Port) -> Result<Json> {
    let mut source = settings(call, port).await?;
    if !checks_device(&source) {
        source = call.run(&port.key, "port_status", json!({})).await?;
    }
    let [vendor, device] = ["vendor_id", "device_id"].map(|key| source[key].as_u64().filter(|id| *id > 0));
    let header = |(vendor, device)| json!({"vendorId": vendor, "deviceId": device, "ioLinkRevision": "1.1"});
    Ok(vendor.zip(device).map_or_else(|| json!({}), header))
}

pub async fn data_storage(call: &Call, port: &Port) -> Result<Json> {
    let backup = octets_of(&call.run(&port.key, "backup_data_storage", json!({})).await?);
    if backup.iter().all(|octet| *octet == 0) {
        return Ok(json!({"header": {}, "content": ""}));
    }
    Ok(json!({"header": header(call, port).await?, "content": BASE64_STANDARD.encode(backup)}))
}

pub async fn set_data_storage(call: &Call, port: &Port) -> Result<Json> {
    let body = call.json().await?;
    let fields = Fields::of(&body, &["header", "content"])?;
    let given = Fields::of(fields.required("header")?, &["vendorId", "deviceId", "ioLinkRevision"])?;
    let content = BASE64_STANDARD.decode(needed("content", fields.text("content")?)?.trim());
    let content = content.map_err(|error| Code::ValueInvalid.because(format!("content is no base64: {error}")))?;
    if !content.is_empty() {
        needed("ioLinkRevision", given.choice("ioLinkRevision", &REVISIONS)?)?;
        let ((vendor, device), own) = (ids(given)?, header(call, port).await?);
        if own["vendorId"] != needed("vendorId", vendor)? || own["deviceId"] != needed("deviceId", device)? {
            return Err(Code::StorageMismatch.because("the port is set up for another type of device, or for none"));
        }
    }
    call.run(&port.key, "restore_data_storage", json!({"hex": hex::encode(&content)})).await.map(|_| Json::Null)
}
