//! The services (AL1301 manual, 14.3.3).

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value, json};
use tokio::sync::mpsc::Sender;

use super::{
    Core, describe,
    points::{FIRMWARE_CHUNK, FIRMWARE_SIZE, STORAGE_CHUNK, STORAGE_SIZE},
    state::{PASSWORD, SECURITY_MODE, State, Subscription},
};
use crate::{from_hex, to_hex};

const MAX_PATHS: usize = 50;
const MAX_SUBSCRIPTIONS: usize = 64;
const DETAILED_DEVICE_STATUS: u16 = 37;
const CONTAINER: &str = "firmware/container";
/// What the security mode leaves open.
const OPEN: [&str; 3] = ["getidentity", "deviceinfo/vendor/getdata", "deviceinfo/productcode/getdata"];

/// A diagnostic code, with the device's error where it is 531.
pub struct Refusal(pub u16, Option<u16>);

pub const BAD_REQUEST: Refusal = Refusal(400, None);
pub const NOT_FOUND: Refusal = Refusal(404, None);
pub const UNAVAILABLE: Refusal = Refusal(503, None);
pub const INVALID_DATA: Refusal = Refusal(530, None);
pub const PLC_CONNECTED: Refusal = Refusal(532, None);

/// From the error of an ISDU.
impl From<u16> for Refusal {
    fn from(error: u16) -> Self {
        Self(531, Some(error))
    }
}

pub fn split_port(path: &str) -> Option<(u8, &str)> {
    let (port, point) = path.strip_prefix("iolinkmaster/port[")?.split_once("]/")?;
    Some((port.parse().ok()?, point))
}

fn number<T: TryFrom<u64>>(value: &Value) -> Result<T, Refusal> {
    value.as_u64().and_then(|number| number.try_into().ok()).ok_or(BAD_REQUEST)
}

impl Core {
    /// `socket` is the WebSocket on which the request came.
    pub(super) fn answer(&self, request: &Value, socket: Option<&Sender<String>>) -> Value {
        let (cid, mut state) = (request["cid"].as_i64().unwrap_or(-1), self.state.lock());
        let password = &state.values[PASSWORD];
        let is_admitted = state.values[SECURITY_MODE] == 0
            || password == ""
            || request["auth"] == json!({"user": "YWRtaW5pc3RyYXRvcg==", "passwd": password});
        let result = match request["adr"].as_str().map(|adr| adr.trim_matches('/')) {
            _ if !(-2..=32_764).contains(&cid) => Err(self.violation()),
            Some(adr) if !is_admitted && !OPEN.contains(&adr) => Err(Refusal(401, None)),
            Some(adr) if request["code"] == "request" => self.service(&mut state, adr, request, socket),
            _ => Err(BAD_REQUEST),
        };
        if state.is_busy() {
            self.busy.notify_one();
        }
        match result {
            Ok((code, Value::Null)) => json!({"cid": cid, "code": code}),
            Ok((code, data)) => json!({"cid": cid, "data": data, "code": code}),
            Err(Refusal(code, None)) => json!({"cid": cid, "code": code}),
            Err(Refusal(code, Some(error))) => json!({"cid": cid, "error": format!("{error:04X}"), "code": code}),
        }
    }

    fn violation(&self) -> Refusal {
        self.traffic.lock().violations += 1;
        BAD_REQUEST
    }

    fn service(
        &self,
        state: &mut State,
        adr: &str,
        request: &Value,
        socket: Option<&Sender<String>>,
    ) -> Result<(u16, Value), Refusal> {
        self.traffic.lock().note(adr);
        let ((path, service), data) = (adr.rsplit_once('/').unwrap_or(("", adr)), &request["data"]);
        let lasting = data["duration"] != "uptime";
        let answer = match (path, service) {
            ("", "getdatamulti") => self.get_many(state, data["datatosend"].as_array().ok_or(BAD_REQUEST)?)?,
            ("", "getsubscriberlist") => state.subscriptions.iter().map(Subscription::listed).collect(),
            ("", "getidentity") => json!({
                "iot": {"name": "fieldtap simulator", "version": "1"},
                "device": {"serialnumber": self.get(state, "deviceinfo/serialnumber")?},
                "security": {"securitymode": state.values[SECURITY_MODE], "ispasswordset": state.values[PASSWORD] != ""},
            }),
            ("", _) => describe::answer(self, state, service, data)?,
            (_, "getdata") => json!({"value": self.get(state, path)?}),
            (_, "setdata") => return Ok((self.set(state, path, &data["newvalue"], lasting)?, Value::Null)),
            (_, "setblock") => {
                for (point, value) in data["datatoset"].as_object().ok_or(BAD_REQUEST)? {
                    self.set(state, &format!("{path}/{point}"), value, lasting)?;
                }
                return Ok((if path == "iotsetup/network" { 233 } else { 200 }, Value::Null));
            }
            (_, "subscribe" | "unsubscribe" | "getsubscriptioninfo") => {
                self.subscription(state, path, service, request, socket)?
            }
            (_, "start_stream_set" | "stream_set") => self.stream(state, path, service, data).map(|()| Value::Null)?,
            (_, "start" | "stop" | "reset") if path.starts_with("connections") && path.ends_with("/status") => {
                *state.values.get_mut(path).ok_or(NOT_FOUND)? =
                    json!(if service == "stop" { "stopped" } else { "running" });
                Value::Null
            }
            ("firmware", _) => self.firmware(state, service).map(|()| Value::Null)?,
            _ => self.of_port(state, adr, data)?,
        };
        Ok((200, answer))
    }

    fn firmware(&self, state: &mut State, service: &str) -> Result<(), Refusal> {
        match service {
            "signal" => return Ok(()),
            "reboot" => {}
            "install" if state.container.is_empty() => return Err(BAD_REQUEST),
            "install" => state.installed = std::mem::take(&mut state.container),
            "factoryreset" => {
                *state = State::new();
                self.rack.reset_settings();
            }
            _ => return Err(NOT_FOUND),
        }
        state.reboot();
        Ok(())
    }

    fn stream(&self, state: &mut State, path: &str, service: &str, data: &Value) -> Result<(), Refusal> {
        let (slot, most, chunk) = match split_port(path) {
            Some((_, "datastorage")) if state.plc_running => return Err(PLC_CONNECTED),
            Some((port, "datastorage")) => (Some(self.rack.slot(port).ok_or(NOT_FOUND)?), STORAGE_SIZE, STORAGE_CHUNK),
            None if path == CONTAINER => (None, FIRMWARE_SIZE, FIRMWARE_CHUNK),
            _ => return Err(NOT_FOUND),
        };
        if service == "start_stream_set" {
            let size = Some(number(&data["size"])?).filter(|size| *size <= most).ok_or(BAD_REQUEST)?;
            state.uploads.insert(path.to_owned(), (size, Vec::new()));
        }
        let (size, received) = state.uploads.get_mut(path).ok_or(BAD_REQUEST)?;
        if service == "stream_set" {
            let part = data["value"].as_str().and_then(|text| BASE64_STANDARD.decode(text).ok());
            received.extend(part.filter(|part| part.len() <= chunk.min(*size - received.len())).ok_or(BAD_REQUEST)?);
        }
        match slot {
            _ if received.len() < *size => {}
            Some(mut slot) => slot.data_storage = received.clone(),
            None => state.container = received.clone(),
        }
        Ok(())
    }

    fn subscription(
        &self,
        state: &mut State,
        path: &str,
        service: &str,
        request: &Value,
        socket: Option<&Sender<String>>,
    ) -> Result<Value, Refusal> {
        let can_change = |point: &&str| point.ends_with("event") || point.ends_with("/counter");
        let point = path.strip_suffix("/datachanged").filter(can_change).ok_or(NOT_FOUND)?;
        self.get(state, point)?;
        // The manual's CSV example has two of the fields outside `data`.
        let field = |name| request["data"][name].as_str().or(request[name].as_str());
        let callback = field("callback").or(socket.map(|_| "ws://")).ok_or(BAD_REQUEST)?;
        let cid = request["cid"].as_i64().unwrap_or(-1);
        let found =
            state.subscriptions.iter().position(|it| (&*it.point, it.cid, &*it.callback) == (point, cid, callback));
        match (service, found) {
            ("unsubscribe", _) if callback == "DELETE" => state.subscriptions.clear(),
            ("unsubscribe", Some(at)) => drop(state.subscriptions.remove(at)),
            ("getsubscriptioninfo", Some(at)) => {
                let mut info = state.subscriptions[at].listed();
                info["subscription"] = json!(true);
                return Ok(info);
            }
            ("getsubscriptioninfo", None) => return Ok(json!({"subscription": false})),
            ("subscribe", _) if found.is_some() || state.subscriptions.len() < MAX_SUBSCRIPTIONS => {
                let paths: Vec<String> =
                    serde_json::from_value(request["data"]["datatosend"].clone()).map_err(|_| BAD_REQUEST)?;
                if paths.len() > MAX_PATHS {
                    return Err(self.violation());
                }
                found.map(|at| state.subscriptions.remove(at));
                state.subscriptions.push(Subscription {
                    point: point.to_owned(),
                    cid,
                    callback: callback.to_owned(),
                    paths,
                    codec: field("codec").unwrap_or("json").to_owned(),
                    duration: field("duration").unwrap_or("uptime").to_owned(),
                    socket: socket.cloned(),
                });
            }
            _ => return Err(BAD_REQUEST),
        }
        Ok(Value::Null)
    }

    fn of_port(&self, state: &State, adr: &str, data: &Value) -> Result<Value, Refusal> {
        let (port, service) = split_port(adr).ok_or(NOT_FOUND)?;
        let mut slot = self.rack.slot(port).ok_or(NOT_FOUND)?;
        match service {
            "iolinkdevice/iolreadacyclic" => {
                let index = number(&data["index"])?;
                let value = match slot.operating().ok_or(UNAVAILABLE)?.read(index, number(&data["subindex"])?) {
                    // The master stands in for a simulated device that keeps no list of its events.
                    Err(_) if index == DETAILED_DEVICE_STATUS => state.detailed_status(port),
                    result => result?,
                };
                return Ok(json!({"value": to_hex(&value)}));
            }
            "datastorage/getblobdata" => {
                let rest = slot.data_storage.get(number(&data["pos"])?..).ok_or(BAD_REQUEST)?;
                let length = rest.len().min(STORAGE_CHUNK).min(number(&data["length"])?);
                return Ok(json!({"data": BASE64_STANDARD.encode(&rest[..length])}));
            }
            "iolinkdevice/iolwriteacyclic" => {
                let value = data["value"].as_str().and_then(from_hex).ok_or(BAD_REQUEST)?;
                slot.operating().ok_or(UNAVAILABLE)?.write(
                    number(&data["index"])?,
                    number(&data["subindex"])?,
                    &value,
                )?;
            }
            "validation_useconnecteddevice" if state.plc_running => return Err(PLC_CONNECTED),
            "validation_useconnecteddevice" => {
                let identity = slot.device.as_ref().ok_or(UNAVAILABLE)?.identity();
                slot.expected = (identity.vendor_id, identity.device_id);
            }
            _ => return Err(NOT_FOUND),
        }
        Ok(Value::Null)
    }

    pub(super) fn item(&self, state: &State, path: &str) -> Value {
        match self.get(state, path.trim_matches('/')) {
            Ok(data) => json!({"code": 200, "data": data}),
            Err(Refusal(code, _)) if self.quirks.null_data => json!({"code": code, "data": null}),
            Err(Refusal(code, _)) => json!({"code": code}),
        }
    }

    fn get_many(&self, state: &State, paths: &[Value]) -> Result<Value, Refusal> {
        let mut traffic = self.traffic.lock();
        traffic.most_paths = traffic.most_paths.max(paths.len());
        drop(traffic);
        if paths.len() > MAX_PATHS {
            return Err(self.violation());
        }
        let mut items = Map::new();
        for path in paths.iter().filter_map(Value::as_str).filter(|_| !self.quirks.empty_multi) {
            let item = self.item(state, path);
            items.insert(if self.quirks.bare_keys { path.trim_start_matches('/') } else { path }.to_owned(), item);
        }
        Ok(items.into())
    }
}
