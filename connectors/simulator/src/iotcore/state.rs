//! What the master keeps besides its ports: settings, subscriptions and uploads.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tokio::sync::mpsc::Sender;

use crate::DeviceEvent;

pub const SECURITY_MODE: &str = "iotsetup/security/securitymode";
pub const PASSWORD: &str = "iotsetup/security/password";
pub const COMMAND_CHANNEL: &str = "connections/mqttConnection/mqttCmdChannel";

pub struct Subscription {
    pub point: String,
    pub cid: i64,
    pub callback: String,
    pub paths: Vec<String>,
    pub codec: String,
    pub duration: String,
    pub socket: Option<Sender<String>>,
}

impl Subscription {
    pub fn listed(&self) -> Value {
        let adr = format!("/{}/datachanged/subscribe", self.point);
        json!({"adr": adr, "datatosend": self.paths, "cid": self.cid, "callbackurl": self.callback, "duration": self.duration})
    }
}

#[derive(Default)]
pub struct State {
    pub values: BTreeMap<String, Value>,
    /// The values after a restart.
    flash: BTreeMap<String, Value>,
    pub subscriptions: Vec<Subscription>,
    pub event_number: u64,
    /// By blob: the announced size, and what has come.
    pub uploads: BTreeMap<String, (usize, Vec<u8>)>,
    pub container: Vec<u8>,
    pub installed: Vec<u8>,
    pub plc_running: bool,
    /// The events that have appeared and not yet disappeared, with their ports.
    pub pending: Vec<(u8, DeviceEvent)>,
}

impl State {
    pub fn new() -> Self {
        let network = json!({"dhcp": 0, "ipaddress": "", "subnetmask": "", "ipdefaultgateway": ""});
        let timer = json!({"counter": 0, "interval": 1000});
        let setup = json!({"brokerIP": "", "brokerPort": 1883, "cmdTopic": "", "defaultReplyTopic": ""});
        let mut tree = json!({
            "devicetag/applicationtag": "",
            "iotsetup": {"accessrights": 0, "network": network, "smobip": "", "smobport": 35_100, "smobinterval": 1000},
            "fieldbussetup": {"network": network, "hostname": "", "connectionstatus": 0},
            "timer[1]": timer,
            "timer[2]": timer,
            "connections/mqttConnection": {"status": "running", "MQTTSetup/QoS": 0},
            COMMAND_CHANNEL: {"status": "stopped", "mqttCmdChannelSetup": setup},
            SECURITY_MODE: 0,
            PASSWORD: "",
        });
        for port in 1..=8 {
            tree[format!("iolinkmaster/port[{port}]")] =
                json!({"senddatatosmob": 0, "portevent": "", "iolinkdevice/iolinkevent": ""});
        }
        let mut state = Self::default();
        state.store("", tree, true);
        state
    }

    /// An object stands for the data points under the path.
    pub fn store(&mut self, path: &str, value: Value, lasting: bool) {
        if let Value::Object(points) = value {
            for (name, value) in points {
                self.store(format!("{path}/{name}").trim_start_matches('/'), value, lasting);
            }
            return;
        }
        if lasting {
            self.flash.insert(path.to_owned(), value.clone());
        }
        self.values.insert(path.to_owned(), value);
    }

    pub fn reboot(&mut self) {
        (self.values, self.event_number) = (self.flash.clone(), 0);
        self.subscriptions.retain(|subscription| subscription.duration == "lifetime");
        self.uploads.clear();
    }

    /// Whether there is anything to send, or a broker to listen to.
    pub fn is_busy(&self) -> bool {
        !self.subscriptions.is_empty() || self.values[&format!("{COMMAND_CHANNEL}/status")] == "running"
    }

    pub fn detailed_status(&self, port: u8) -> Vec<u8> {
        let events = self.pending.iter().filter(|(at, _)| *at == port);
        let entries = events.flat_map(|(_, event)| [event.qualifier, (event.code >> 8) as u8, event.code as u8]);
        entries.chain([0; 3]).collect()
    }
}
