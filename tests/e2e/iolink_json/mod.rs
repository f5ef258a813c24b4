//! The JSON Integration for IO-Link. Each tour checks the answers, and `reference` has the description check them too.

mod devices;
mod gateway;
mod masters;

use std::cell::RefCell;

use fieldtap_simulator::{DeviceEvent, Mode, Rack, Sensor, sensors};
use serde_json::{Value, json};

use crate::{
    iotcore::Polled,
    local::Wired,
    masters::Rig,
    modbus::Al1340,
    support::{Agent, at_24_2},
};

/// Master 1 is `cabinet`, which is local. Master 2 is `press`, over Modbus, and has no `allow_writes`.
/// Master 3 is `store`, an IoT Core.
struct Tour {
    agent: Agent,
    rack: Rack,
    remote: Al1340,
    _others: (Wired, Polled<0>),
    /// Each request with its answer.
    log: RefCell<Vec<Value>>,
}

impl Tour {
    async fn start() -> Self {
        let [rack, far] = [Rack::new(6), Rack::new(4)];
        let warm = DeviceEvent { qualifier: 0xE4, code: 0x4210 };
        rack.plug(1, at_24_2().with_event(warm).with_parameter(13, &[0, 10, 0x80, 2])).plug(2, sensors::lamp(1));
        rack.change(3, |slot| slot.mode = Mode::DigitalOutput);
        rack.change(4, |slot| (slot.mode, slot.pin4) = (Mode::DigitalInput, true));
        rack.plug(5, Sensor::fixed(sensors::VENDOR_ID, 4711, &[1, 2]).with_parameter(70, &[0, 5, 0, 7]));
        far.plug(1, at_24_2().with_parameter(64, &[1])).plug(2, sensors::thermometer_with(2, |_| 8184));
        let (wires, remote) = (Wired::start(&rack).await, Al1340::start(&far).await);
        let store = Polled::start(&sensors::mixed_rack(4, 1)).await;
        let agent = Agent::start(&format!(
            "clients.fitter = {{ token = 'fitter', role = 'device-commissioning' }}
             clients.plc = {{ token = 'plc', role = 'device-superuser' }}
             [connectors.cabinet]\n{}allow_writes = true\nports.1.name = 'oil'\nports.2.name = 'lamp'
             [connectors.press]\n{}\nports.4.name = 'lamp'
             [connectors.store]\n{}\nallow_writes = true",
            wires.keys(),
            remote.keys(),
            store.keys()
        ))
        .await;
        for device in ["oil", "lamp", "port3", "port4", "port5"] {
            agent.shows(&format!("cabinet/{device}"), "/status", "online").await;
        }
        agent.shows("cabinet/port6", "/status", "offline").await;
        agent.shows("press/port1", "/status", "online").await;
        agent.shows("press/port2", "/status", "online").await;
        agent.shows("store/port4", "/status", "online").await;
        Self { agent, rack, remote, _others: (wires, store), log: RefCell::default() }
    }

    /// `request` is the method and the path. A string is sent and given back as it is, and is no JSON.
    async fn send(&self, token: Option<&str>, request: &str, body: Value) -> (u16, Value) {
        let (method, path) = request.split_once(' ').unwrap();
        let mut request = self.agent.request(method.parse().unwrap(), &format!("/iolink/v1{path}"));
        request = match &body {
            Value::Null => request,
            Value::String(text) => request.body(text.clone()),
            body => request.json(body),
        };
        let response = token.into_iter().fold(request, reqwest::RequestBuilder::bearer_auth).send().await.unwrap();
        let (status, kind) = (response.status().as_u16(), response.headers().get("content-type").cloned());
        let (kind, text) = (kind.map(|kind| kind.to_str().unwrap().to_owned()), response.text().await.unwrap());
        let answer: Value =
            if kind.as_deref() == Some("application/json") { text.parse().unwrap() } else { text.into() };
        let entry = json!({"method": method, "path": path, "status": status, "type": kind, "answer": answer});
        self.log.borrow_mut().push(entry);
        (status, answer)
    }

    async fn get(&self, path: &str) -> Value {
        let (status, answer) = self.send(None, &format!("GET {path}"), Value::Null).await;
        assert_eq!(status, 200, "{path}: {answer}");
        answer
    }

    async fn post(&self, path: &str, body: Value) -> Value {
        let (status, answer) = self.send(Some("admin-token"), &format!("POST {path}"), body).await;
        assert!(matches!(status, 200 | 204), "{path}: {answer}");
        answer
    }

    /// Each case is a request, its body, and the standard's error code.
    async fn refuses(&self, token: Option<&str>, cases: &[(&str, Value, u16)]) {
        for (request, body, code) in cases {
            let (status, answer) = self.send(token, request, body.clone()).await;
            assert!(status >= 400 && answer["code"] == *code, "{request} {body}: {status} {answer}");
        }
    }

    fn parameter(&self, port: u8, index: u16) -> Vec<u8> {
        self.rack.slot(port).unwrap().device.as_mut().unwrap().read(index, 0).unwrap()
    }
}

const ADMIN: Option<&str> = Some("admin-token");
const NONE: Value = Value::Null;

macro_rules! tours {
    ($($module:ident::$name:ident),*) => {
        $(
            #[tokio::test]
            async fn $name() {
                $module::$name(&mut Tour::start().await).await;
            }
        )*

        mod reference {
            use super::*;
            use crate::support::{peer, reference, stdout};

            #[tokio::test]
            #[ignore = "needs FIELDTAP_REFERENCE and the peer iolink"]
            async fn every_answer_fits_the_standards_description_and_all_its_operations_are_called() {
                let (file, mut log) = (tempfile::NamedTempFile::new().unwrap(), Vec::new());
                $(
                    let mut tour = Tour::start().await;
                    $module::$name(&mut tour).await;
                    log.extend(tour.log.take());
                )*
                let validate = |log: &[Value]| {
                    std::fs::write(&file, json!(log).to_string()).unwrap();
                    let description = reference("specs/json-for-io-link/JSON_for_IO-Link.yaml");
                    stdout(peer("iolink").arg("iolink_validate.py").arg(description).arg(file.path()))
                };
                assert_eq!(validate(&log), "50 of 50 operations\n");
                let wrong = json!({"method": "GET", "path": "/masters", "status": 200, "type": "application/json", "answer": [{}]});
                assert!(validate(&[wrong]).contains("'masterNumber' is a required property"));
            }
        }
    };
}

tours!(
    gateway::the_gateway_tells_of_itself_and_refuses_what_is_not_its_business,
    gateway::iodds_are_listed_fetched_uploaded_and_only_uploads_deleted,
    masters::masters_and_ports_are_numbered_named_and_configured,
    masters::data_storage_is_carried_from_port_to_port,
    devices::process_data_is_read_and_written_in_both_formats,
    devices::parameters_are_reached_by_number_and_by_name
);
