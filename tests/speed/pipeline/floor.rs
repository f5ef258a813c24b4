//! The floor: a process that moves the bytes that fieldtap moves, and looks at none of them.
//!
//! It asks all masters at once, publishes after each reply, and takes the acknowledgements once a round.

use std::{
    io::{Read, Write},
    net::TcpStream,
    time::Instant,
};

use super::plant::{DEVICES, INTERVAL, Interface};

/// The argument that makes the benchmark's binary the floor. The interface, the broker and the masters follow it.
pub const ARGUMENT: &str = "--floor";
const MESSAGE: &str = r#"{"id":"5f0c1b7e9a2d4c68-812345","time":"2026-03-02T10:00:00.123Z","connector":"m12","device":"port1","values":{"velocity":1.83,"acceleration_peak":11.2,"acceleration_rms":3.2,"crest_factor":3.5,"temperature":41.2,"speed":14800,"condition":0,"out1":false,"pin2":false}}"#;

fn request(kind: &str, address: &str) -> Vec<u8> {
    if kind == Interface::Modbus.kind() {
        // 35 holding registers from 197.
        return vec![0, 1, 0, 0, 0, 6, 1, 3, 0, 197, 0, 35];
    }
    let points = ["iolinkdevice/status", "iolinkdevice/pdin", "pin2in"];
    let paths: Vec<_> =
        (1..=DEVICES).flat_map(|port| points.map(|point| format!("/iolinkmaster/port[{port}]/{point}"))).collect();
    let body = serde_json::json!({"code": "request", "cid": 1, "adr": "/getdatamulti", "data": {"datatosend": paths}})
        .to_string();
    format!(
        "POST / HTTP/1.1\r\nHost: {address}\r\nContent-Type: application/json\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
    .into()
}

fn connect(address: &str) -> TcpStream {
    let stream = TcpStream::connect(address).unwrap();
    stream.set_nodelay(true).unwrap();
    stream.set_read_timeout(Some(INTERVAL * 100)).unwrap();
    stream
}

pub fn run(arguments: &[String]) -> ! {
    let [kind, broker, addresses @ ..] = arguments else { panic!("{arguments:?}") };
    let (mut broker, mut buffer, mut packet) = (connect(broker), [0; 4096], Default::default());
    rumqttc::Connect::new("floor").write(&mut packet).unwrap();
    broker.write_all(&packet.split()).unwrap();
    broker.read_exact(&mut buffer[..4]).unwrap();
    let mut masters = Vec::new();
    for (number, address) in (0..).zip(addresses) {
        for port in 1..=u16::from(DEVICES) {
            let topic = format!("fieldtap/edge/m{number}/port{port}/data");
            let pkid = number * u16::from(DEVICES) + port;
            rumqttc::Publish { pkid, ..rumqttc::Publish::new(topic, rumqttc::QoS::AtLeastOnce, MESSAGE) }
                .write(&mut packet)
                .unwrap();
        }
        masters.push((connect(address), request(kind, address), packet.split()));
    }
    let (mut due, mut acknowledgements) = (Instant::now(), vec![0; 4 * masters.len() * usize::from(DEVICES)]);
    loop {
        masters.iter_mut().for_each(|(master, request, _)| master.write_all(request).unwrap());
        for (master, _, messages) in &mut masters {
            assert_ne!(master.read(&mut buffer).unwrap(), 0);
            broker.write_all(messages).unwrap();
        }
        due += INTERVAL;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        broker.read_exact(&mut acknowledgements).unwrap();
    }
}
