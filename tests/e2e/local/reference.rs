//! Devices that replay captures of real ones. Every octet of their answers comes from the capture.

use std::collections::{HashMap, VecDeque};

use fieldtap_local_master::Pty;
use fieldtap_model::hex;
use fieldtap_simulator::wire::seal_reply;
use serde_json::{Value, json};

use super::keys_for;
use crate::support::{Agent, reference, until};

/// What the capture's device was not asked, it refuses: "no such index".
const REFUSAL: [u8; 4] = [0xC4, 0x80, 0x11, 0x55];

#[derive(Default)]
struct Replay {
    /// The octets of outputs and inputs in type 2. Both devices have 8 and 2 octets of on-request data.
    lengths: (usize, usize),
    /// The replies to whole messages of type 0.
    startup: HashMap<Vec<u8>, Vec<u8>>,
    /// By request: how often the device was busy, and its response.
    isdus: HashMap<Vec<u8>, (u32, Vec<u8>)>,
    /// What each reading of the event memory found.
    events: VecDeque<Vec<u8>>,
    inputs: VecDeque<Vec<u8>>,
    is_flagged: bool,
    request: Vec<u8>,
    response: (u32, VecDeque<u8>),
}

impl Replay {
    fn of(trace: &str, lengths: (usize, usize)) -> Self {
        let mut replay = Self { lengths, ..Self::default() };
        let text = std::fs::read_to_string(reference(&format!("corpus/iolink-traces/{trace}.tsv"))).unwrap();
        for line in text.lines().filter(|line| line.ends_with("\tok")) {
            let [message, reply] = [1, 2].map(|column| hex::decode(line.split('\t').nth(column).unwrap()).unwrap());
            let (output, input) = if message[1] >> 6 == 2 { lengths } else { (0, 0) };
            let (read, data) = reply[..reply.len() - 1].split_at(reply.len() - 1 - input);
            replay.inputs.extend((input > 0).then(|| data.to_vec()));
            match message[0] {
                _ if message[1] >> 6 == 0 => drop(replay.startup.insert(message, reply)),
                0x60..=0x70 => replay.add_to_request(message[0], &message[2 + output..]),
                0xE0..=0xF0 => match replay.isdus.entry(replay.whole_request()).or_default() {
                    (busy, _) if message[0] == 0xF0 && read[0] == 1 => *busy = 1,
                    (_, response) if message[0] == 0xF0 => *response = read.to_vec(),
                    (_, response) => response.extend(read),
                },
                0xC0 => replay.events.push_back(vec![read[0]]),
                0xC1..=0xDF => replay.events.back_mut().unwrap().push(read[0]),
                _ => {}
            }
        }
        replay.is_flagged = !replay.events.is_empty();
        replay
    }

    fn add_to_request(&mut self, control: u8, piece: &[u8]) {
        self.request.retain(|_| control != 0x70);
        self.request.extend(piece);
    }

    fn whole_request(&self) -> Vec<u8> {
        self.request.iter().copied().take((self.request[0] & 15).into()).collect()
    }

    fn answer(&mut self, message: &[u8]) -> Vec<u8> {
        let message = if message.ends_with(&[0xA2, 0]) && message.len() == 3 { &message[1..] } else { message };
        let (size, (output, input)) = match message.get(1).map(|second| second >> 6) {
            Some(1) => (8, (0, 0)),
            Some(2) => (2, self.lengths),
            _ => return self.startup.get(message).cloned().unwrap_or_default(),
        };
        assert_eq!(message.len(), 2 + output + if message[0] < 0x80 { size } else { 0 });
        let mut reply = Vec::new();
        match message[0] {
            0x60..=0x70 => {
                self.add_to_request(message[0], &message[2 + output..]);
                let (busy, response) = self.isdus.get(&self.whole_request()).cloned().unwrap_or((0, REFUSAL.into()));
                self.response = (busy, response.into());
            }
            0xF0 if std::mem::take(&mut self.response.0) > 0 => reply.push(1),
            0xE0..=0xF0 => {
                reply.extend((0..size).filter_map(|_| self.response.1.pop_front()));
                // As in the capture, a later event is confirmed in the middle of an ISDU.
                self.is_flagged |= input > 0 && message[0] == 0xE1 && !self.events.is_empty();
            }
            0xC0..=0xDF => reply.extend(self.events.front().map(|memory| memory[usize::from(message[0] & 31)])),
            _ => {}
        }
        reply.resize(if message[0] < 0x80 { 0 } else { size }, 0);
        // Once the capture's inputs are used up, the inputs are invalid.
        let data = if input > 0 { self.inputs.pop_front() } else { Some(Vec::new()) };
        let status = u8::from(self.is_flagged) << 7 | u8::from(data.is_none()) << 6;
        if message[0] == 0x40 {
            self.events.pop_front();
            self.is_flagged = false;
        }
        seal_reply([reply, data.unwrap_or(vec![0; input]), vec![status]].concat())
    }
}

/// Checks that the agent records each of the capture's inputs, in order.
async fn replayed(trace: &str, lengths: (usize, usize), count: usize) -> (Pty, Agent) {
    let mut replay = Replay::of(trace, lengths);
    let inputs: Vec<Value> = replay.inputs.iter().map(|data| hex::encode(data).into()).collect();
    assert_eq!(inputs.len(), count);
    let pty = Pty::serve(move |message| replay.answer(message)).unwrap();
    let agent = Agent::start(&keys_for(&pty).replace("'20ms'", "'cycle'")).await;
    until("all inputs", async || agent.history("press/port1/pdin").await.len() > count).await;
    let history = agent.history("press/port1/pdin").await;
    assert_eq!(history.into_iter().map(|point| point.1).filter(|value| !value.is_null()).collect::<Vec<_>>(), inputs);
    (pty, agent)
}

async fn ask(agent: &Agent, command: Value, keys: &[&str]) -> Value {
    let answer = agent.command("press/port1", command).await.1;
    keys.iter().map(|key| answer[key].clone()).collect()
}

const STATUS: [&str; 5] = ["vendor_id", "device_id", "cycle_time_us", "input_length", "output_length"];

#[tokio::test]
#[ignore = "needs FIELDTAP_REFERENCE"]
async fn a_real_com3_torque_sensor_is_read_as_in_its_capture() {
    let (_pty, agent) = replayed("hbm-com3", (0, 4), 310).await;
    assert_eq!(agent.shows("press/port1", "/product", "T3X-2Nm").await["serial"], "123");
    assert_eq!(ask(&agent, json!({"command": "port_status"}), &STATUS).await, json!([0x01AD, 1, 1000, 4, 0]));
    let product = ask(&agent, json!({"command": "read_parameter", "index": 18}), &["hex"]).await;
    assert_eq!(product, json!([hex::encode(b"T3X-2Nm")]));
}

#[tokio::test]
#[ignore = "needs FIELDTAP_REFERENCE"]
async fn a_real_com2_device_with_outputs_and_events_is_read_as_in_its_capture() {
    let (_pty, agent) = replayed("iolink-utils-com2-operate", (7, 10), 570).await;
    assert_eq!(
        ask(&agent, json!({"command": "port_status"}), &STATUS).await,
        json!([0x0135, 0x03_0101, 10_000, 10, 7])
    );
    let list = ask(&agent, json!({"command": "read_parameter", "index": 3, "subindex": 5}), &["hex"]).await;
    assert_eq!(list, json!(["00F0000000"]));
    let events = agent.events("kind=iolink_event", 2).await;
    let events: Vec<_> =
        events.iter().map(|e| json!([e["data"]["code"], e["data"]["type"], e["data"]["mode"]])).collect();
    assert_eq!(events, [json!(["0x1804", "warning", "appears"]), json!(["0xB00A", "error", "appears"])]);
}
