//! Turns a command into the requests that carry it out.

use std::net::Ipv4Addr;

use base64::prelude::{BASE64_STANDARD, Engine};
use fieldtap_api::{MasterResult, Secret};
use fieldtap_model::{Command, CommandError, ErrorKind, Port};
use serde::Deserialize;
use serde_json::{Map, Value as Json, json};

use crate::{client::MAX_CID, ports};

/// What `set_data` may change. Ports are left out: their outputs and parameters have roles and owners of their own.
const SETTABLE: [&str; 7] =
    ["iotsetup", "fieldbussetup", "devicetag", "deviceinfo", "connections", "timer[1]", "timer[2]"];
const MAX_PATHS: usize = 50;
const LONGEST_TAG: usize = 32;

#[derive(Debug)]
pub struct Step {
    pub adr: String,
    pub data: Json,
    pub cid: Option<u16>,
}

/// An element of the tree, without its outer slashes.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Path(String);

impl TryFrom<String> for Path {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let path = text.trim().trim_matches('/');
        let is_name =
            |name: &str| !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "_-[]".contains(c));
        let is_path = path.len() <= 256 && path.split('/').all(is_name);
        is_path.then(|| Self(path.to_owned())).ok_or_else(|| "write a path such as devicetag/applicationtag".to_owned())
    }
}

impl Path {
    fn settable(self) -> MasterResult<String> {
        if self.0.split('/').next().is_some_and(|root| SETTABLE.contains(&root.to_lowercase().as_str())) {
            return Ok(format!("/{}", self.0));
        }
        let message = format!(
            "only what is under {} is set by its path; use write_output, write_parameter, configure_port or \
             update_firmware for the rest",
            SETTABLE.join(", ")
        );
        Err(CommandError::new(ErrorKind::Forbidden, message))
    }

    /// A service of the `datachanged` of a data point.
    fn changes(&self, service: &str) -> String {
        format!("/{}/datachanged/{service}", self.0.trim_end_matches("/datachanged"))
    }
}

#[derive(Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
enum OfMaster {
    GetIdentity {},
    GetTree {
        path: Option<Path>,
        level: Option<u8>,
    },
    QueryTree {
        profile: Option<String>,
        r#type: Option<String>,
        name: Option<String>,
    },
    GetElementInfo {
        path: Path,
    },
    GetData {
        path: Path,
    },
    GetDataMulti {
        paths: Vec<Path>,
    },
    GetBlobData {
        path: Path,
        pos: u32,
        length: u32,
    },
    GetSubscribers {},
    GetSubscriptionInfo {
        path: Path,
        callback: String,
        cid: Option<u16>,
    },
    SetData {
        path: Path,
        value: Json,
        duration: Option<String>,
    },
    SetBlock {
        path: Path,
        values: Map<String, Json>,
    },
    Subscribe {
        path: Path,
        callback: String,
        paths: Vec<Path>,
        cid: Option<u16>,
        codec: Option<String>,
        duration: Option<String>,
    },
    Unsubscribe {
        path: Path,
        callback: String,
        cid: Option<u16>,
    },
    ControlMqtt {
        action: String,
        command_channel: Option<bool>,
    },
    SetTag {
        tag: String,
    },
    SetNetwork {
        interface: Option<String>,
        dhcp: Option<bool>,
        address: Option<Ipv4Addr>,
        netmask: Option<Ipv4Addr>,
        gateway: Option<Ipv4Addr>,
    },
    SetSecurity {
        enabled: Option<bool>,
        password: Option<Secret>,
    },
    SetSmartobserver {
        address: Option<Ipv4Addr>,
        port: Option<u16>,
        interval_ms: Option<u32>,
    },
    Signal {},
    Reboot {},
    FactoryReset {},
}

#[derive(Deserialize)]
#[serde(tag = "command", rename_all = "snake_case", deny_unknown_fields)]
enum OfPort {
    SetDeviceTag { tag: String },
    SetSmartobserver { enabled: bool },
    UseConnectedDevice {},
}

/// Arguments that were left out are left out of the request.
fn given(mut data: Json) -> Json {
    data.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !value.is_null()));
    data
}

fn step(adr: impl Into<String>, data: Json) -> Step {
    Step { adr: adr.into(), data: given(data), cid: None }
}

fn set(path: &str, value: Json) -> Step {
    step(format!("{path}/setdata"), json!({"newvalue": value}))
}

fn invalid<T>(message: &str) -> MasterResult<T> {
    Err(CommandError::invalid(message))
}

fn listed(paths: Vec<Path>) -> MasterResult<Vec<String>> {
    if paths.len() > MAX_PATHS {
        return invalid("the master takes at most 50 paths");
    }
    Ok(paths.into_iter().map(|Path(path)| format!("/{path}")).collect())
}

fn subscription(adr: String, cid: Option<u16>, data: Json) -> MasterResult<Step> {
    // The callback DELETE would end the subscriptions of all clients.
    if !data["callback"].as_str().is_some_and(|callback| callback.contains("://")) || cid > Some(MAX_CID) {
        return invalid("callback must be a URL, and cid at most 32760");
    }
    Ok(Step { cid: cid.or(Some(1)), ..step(adr, data) })
}

fn tag(text: String) -> MasterResult<Json> {
    if text.len() > LONGEST_TAG { invalid("a tag has at most 32 bytes of UTF-8") } else { Ok(text.into()) }
}

pub fn steps(port: Option<Port>, command: &Command) -> MasterResult<Vec<Step>> {
    let (name, whole) = (command.name.as_str(), json!(command));
    let wrong = |error: serde_json::Error| CommandError::invalid(format!("{name}: {error}"));
    match (port, name) {
        (Some(port), "set_device_tag" | "set_smartobserver" | "use_connected_device") => {
            Ok(vec![match OfPort::deserialize(&whole).map_err(wrong)? {
                OfPort::SetDeviceTag { tag: text } => {
                    set(&ports::path(port, "iolinkdevice/applicationspecifictag"), tag(text)?)
                }
                OfPort::SetSmartobserver { enabled } => {
                    set(&ports::path(port, "senddatatosmob"), json!(u8::from(enabled)))
                }
                OfPort::UseConnectedDevice {} => step(ports::path(port, "validation_useconnecteddevice"), json!({})),
            }])
        }
        (Some(_), _) => invalid(&format!("{name} is for the device \"master\", not for a port")),
        (None, "set_device_tag" | "use_connected_device") => {
            invalid(&format!("{name} is for a port, not for the master"))
        }
        (None, _) => of_master(OfMaster::deserialize(&whole).map_err(wrong)?),
    }
}

fn of_master(command: OfMaster) -> MasterResult<Vec<Step>> {
    use OfMaster::*;
    const SECURITY_MODE: &str = "/iotsetup/security/securitymode";
    let plain = |adr: &str| step(adr, json!({}));
    Ok(vec![match command {
        GetIdentity {} => plain("/getidentity"),
        GetTree { path, level } => step("/gettree", json!({"adr": path.map(|path| path.0), "level": level})),
        QueryTree { profile: None, r#type: None, name: None } => return invalid("give a profile, type or name"),
        QueryTree { profile, r#type, name } => {
            step("/querytree", json!({"profile": profile, "type": r#type, "name": name}))
        }
        GetElementInfo { path } => step("/getelementinfo", json!({"adr": path.0})),
        GetData { path } => plain(&format!("/{}/getdata", path.0.trim_end_matches("/getdata"))),
        GetDataMulti { paths } => step("/getdatamulti", json!({"datatosend": listed(paths)?})),
        GetBlobData { path, pos, length } => {
            step(format!("/{}/getblobdata", path.0), json!({"pos": pos, "length": length}))
        }
        GetSubscribers {} => plain("/getsubscriberlist"),
        GetSubscriptionInfo { path, callback, cid } => {
            subscription(path.changes("getsubscriptioninfo"), cid, json!({"callback": callback}))?
        }
        SetData { path, value, duration } => {
            step(format!("{}/setdata", path.settable()?), json!({"newvalue": value, "duration": duration}))
        }
        SetBlock { values, .. }
            if values.keys().any(|key| key.contains('/') || Path::try_from(key.clone()).is_err()) =>
        {
            return invalid("values are named by the data points right under path");
        }
        SetBlock { path, values } => step(format!("{}/setblock", path.settable()?), json!({"datatoset": values})),
        Subscribe { path, callback, paths, cid, codec, duration } => {
            let data =
                json!({"callback": callback, "datatosend": listed(paths)?, "codec": codec, "duration": duration});
            subscription(path.changes("subscribe"), cid, data)?
        }
        Unsubscribe { path, callback, cid } => {
            subscription(path.changes("unsubscribe"), cid, json!({"callback": callback}))?
        }
        ControlMqtt { action, command_channel } if ["start", "stop", "reset"].contains(&action.as_str()) => {
            let channel = if command_channel == Some(true) { "/mqttCmdChannel" } else { "" };
            plain(&format!("/connections/mqttConnection{channel}/status/{action}"))
        }
        ControlMqtt { .. } => return invalid("action must be start, stop or reset"),
        SetTag { tag: text } => set("/devicetag/applicationtag", tag(text)?),
        SetNetwork { interface, dhcp, address, netmask, gateway } => {
            let root = match interface.as_deref() {
                None | Some("iot") => "iotsetup",
                Some("fieldbus") => "fieldbussetup",
                Some(_) => return invalid("interface must be iot or fieldbus"),
            };
            if dhcp != Some(true) && address.and(netmask).and(gateway).is_none() {
                return invalid("give dhcp: true, or all of address, netmask and gateway");
            }
            // The PROFINET port has no such data point.
            let dhcp = dhcp.or((root == "iotsetup").then_some(false)).map(u8::from);
            let values =
                json!({"ipaddress": address, "subnetmask": netmask, "ipdefaultgateway": gateway, "dhcp": dhcp});
            step(format!("/{root}/network/setblock"), json!({"datatoset": given(values)}))
        }
        SetSecurity { enabled: Some(false), password: None } => set(SECURITY_MODE, json!(0)),
        SetSecurity { enabled: None | Some(true), password: Some(password) } if !password.expose().is_empty() => {
            let password = BASE64_STANDARD.encode(password.expose());
            return Ok(vec![set(SECURITY_MODE, json!("1")), set("/iotsetup/security/password", password.into())]);
        }
        SetSecurity { .. } => return invalid("give either a password or enabled: false"),
        SetSmartobserver { address: None, port: None, interval_ms: None } => {
            return invalid("give an address, port or interval_ms");
        }
        SetSmartobserver { address, port, interval_ms } => {
            let values = [("smobip", json!(address)), ("smobport", json!(port)), ("smobinterval", json!(interval_ms))];
            let values = values.into_iter().filter(|(_, value)| !value.is_null());
            return Ok(values.map(|(point, value)| set(&format!("/iotsetup/{point}"), value)).collect());
        }
        Signal {} => plain("/firmware/signal"),
        Reboot {} => plain("/firmware/reboot"),
        FactoryReset {} => plain("/firmware/factoryreset"),
    }])
}
