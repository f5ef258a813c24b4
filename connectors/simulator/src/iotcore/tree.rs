//! The data points and services (AL1301 manual, 9.2).

use serde_json::{Map, Value, json};

use super::Core;
use crate::{Mode, from_hex, to_hex};

const MAX_PATHS: usize = 50;

/// A diagnostic code, with the device's error where it is 531.
struct Refusal(u16, Option<u16>);

const BAD_REQUEST: Refusal = Refusal(400, None);
const NOT_FOUND: Refusal = Refusal(404, None);
const UNAVAILABLE: Refusal = Refusal(503, None);
const INVALID_DATA: Refusal = Refusal(530, None);

fn split_port(path: &str) -> Option<(u8, &str)> {
    let (port, point) = path.strip_prefix("iolinkmaster/port[")?.split_once("]/")?;
    Some((port.parse().ok()?, point))
}

impl Core {
    pub(super) fn answer(&self, request: &Value) -> Value {
        let cid = request["cid"].as_i64().unwrap_or(-1);
        let result = match request["adr"].as_str() {
            _ if !(-2..=32_764).contains(&cid) => Err(self.violation()),
            Some(adr) if request["code"] == "request" => self.service(adr.trim_matches('/'), &request["data"]),
            _ => Err(BAD_REQUEST),
        };
        match result {
            Ok(Value::Null) => json!({"cid": cid, "code": 200}),
            Ok(data) => json!({"cid": cid, "data": data, "code": 200}),
            Err(Refusal(code, None)) => json!({"cid": cid, "code": code}),
            Err(Refusal(code, Some(error))) => json!({"cid": cid, "error": format!("{error:04X}"), "code": code}),
        }
    }

    fn violation(&self) -> Refusal {
        self.traffic.lock().violations += 1;
        BAD_REQUEST
    }

    fn service(&self, adr: &str, data: &Value) -> Result<Value, Refusal> {
        self.traffic.lock().note(adr);
        if adr == "getdatamulti" {
            return self.get_many(data["datatosend"].as_array().ok_or(BAD_REQUEST)?);
        }
        if let Some(path) = adr.strip_suffix("/getdata") {
            return Ok(json!({"value": self.get(path)?}));
        }
        let (port, service) = split_port(adr).ok_or(NOT_FOUND)?;
        let mut slot = self.rack.slot(port).ok_or(NOT_FOUND)?;
        let bytes = |key: &str| data[key].as_str().and_then(from_hex).ok_or(BAD_REQUEST);
        match service {
            "mode/setdata" => slot.mode = data["newvalue"].as_u64().and_then(Mode::numbered).ok_or(BAD_REQUEST)?,
            "iolinkdevice/pdout/setdata" if slot.mode == Mode::DigitalOutput => slot.pin4 = bytes("newvalue")? == [1],
            "iolinkdevice/pdout/setdata" => slot.set_output(&bytes("newvalue")?).then_some(()).ok_or(UNAVAILABLE)?,
            "iolinkdevice/iolreadacyclic" | "iolinkdevice/iolwriteacyclic" => {}
            _ => return Err(NOT_FOUND),
        }
        if service.ends_with("setdata") {
            return Ok(Value::Null);
        }
        let index = data["index"].as_u64().and_then(|index| index.try_into().ok()).ok_or(BAD_REQUEST)?;
        let subindex = data["subindex"].as_u64().and_then(|index| index.try_into().ok()).ok_or(BAD_REQUEST)?;
        if service.contains("write") {
            let written = slot.operating().ok_or(UNAVAILABLE)?.write(index, subindex, &bytes("value")?);
            return written.map(|()| Value::Null).map_err(|e| Refusal(531, Some(e)));
        }
        let value = slot.operating().ok_or(UNAVAILABLE)?.read(index, subindex).map_err(|e| Refusal(531, Some(e)))?;
        Ok(json!({"value": to_hex(&value)}))
    }

    fn get_many(&self, paths: &[Value]) -> Result<Value, Refusal> {
        let mut traffic = self.traffic.lock();
        traffic.most_paths = traffic.most_paths.max(paths.len());
        drop(traffic);
        if paths.len() > MAX_PATHS {
            return Err(self.violation());
        }
        let mut items = Map::new();
        for path in paths.iter().filter_map(Value::as_str).filter(|_| !self.quirks.empty_multi) {
            let item = match self.get(path.trim_matches('/')) {
                Ok(data) => json!({"code": 200, "data": data}),
                Err(Refusal(code, _)) if self.quirks.null_data => json!({"code": code, "data": null}),
                Err(Refusal(code, _)) => json!({"code": code}),
            };
            items.insert(if self.quirks.bare_keys { path.trim_start_matches('/') } else { path }.to_owned(), item);
        }
        Ok(items.into())
    }

    fn get(&self, path: &str) -> Result<Value, Refusal> {
        self.traffic.lock().note(path);
        Ok(match path {
            "deviceinfo/vendor" => json!("fieldtap simulator"),
            "deviceinfo/productcode" => json!(if self.rack.ports() > 4 { "SIM-8" } else { "SIM-4" }),
            "deviceinfo/serialnumber" => json!("000000000001"),
            "deviceinfo/swrevision" => json!("simulated"),
            "processdatamaster/temperature" => json!(38),
            "processdatamaster/voltage" => json!(24_100),
            "processdatamaster/current" => json!(120),
            _ => return split_port(path).map_or(Err(NOT_FOUND), |(port, point)| self.get_of_port(port, point)),
        })
    }

    fn get_of_port(&self, port: u8, point: &str) -> Result<Value, Refusal> {
        let mut slot = self.rack.slot(port).ok_or(NOT_FOUND)?;
        let level = json!(to_hex(&[slot.pin4.into()]));
        let failed_status = if slot.broken && slot.mode == Mode::IoLink { 3 } else { 0 };
        let mut identity = || slot.operating().map(|device| device.identity()).ok_or(UNAVAILABLE);
        Ok(match point {
            "iolinkdevice/status" => json!(identity().map_or(failed_status, |_| 2)),
            "iolinkdevice/vendorid" => json!(identity()?.vendor_id),
            "iolinkdevice/deviceid" => json!(identity()?.device_id),
            "iolinkdevice/productname" => json!(identity()?.product),
            "iolinkdevice/serial" => json!(identity()?.serial),
            "mode" => json!(slot.mode as u8),
            "pin2in" => json!(u8::from(slot.pin2)),
            "iolinkdevice/pdin" if slot.mode == Mode::DigitalInput => level,
            "iolinkdevice/pdin" => match slot.operating().ok_or(UNAVAILABLE)?.input(self.rack.now()) {
                Some(data) if data.is_empty() => return Err(UNAVAILABLE),
                data => json!(to_hex(&data.ok_or(INVALID_DATA)?)),
            },
            "iolinkdevice/pdout" if slot.mode == Mode::DigitalOutput => level,
            "iolinkdevice/pdout" => json!(to_hex(slot.output.as_ref().ok_or(INVALID_DATA)?)),
            _ => return Err(NOT_FOUND),
        })
    }
}
