//! Our master's transcripts, read by the independent decoder iolink-utils.

use std::sync::{Arc, Mutex};

use fieldtap_local_master::Pty;
use fieldtap_model::hex;
use fieldtap_simulator::{
    DeviceEvent, Rack, Sensor,
    wire::{Profile, WireDevice},
};
use serde_json::json;

use super::keys_for;
use crate::support::{Agent, peer, stdout};

async fn transcript(profile: Profile) -> String {
    let rack = Rack::new(1);
    let sensor = Sensor::fixed(65535, 77, &vec![0xA5; profile.input]).with_parameter(0x1234, &[0; 232]);
    rack.plug(1, sensor.with_event(DeviceEvent { qualifier: 0xE4, code: 0x4210 }));
    let outputs = "5A".repeat(profile.output);
    let (mut device, lines) = (WireDevice::new(&rack, 1).with_profile(profile), Arc::new(Mutex::new(String::new())));
    let written = lines.clone();
    let pty = Pty::serve(move |octets| {
        let reply = device.receive(octets);
        if !reply.is_empty() {
            let message = if octets == [0, 0xA2, 0] { &octets[1..] } else { octets };
            *written.lock().unwrap() += &format!("{} {}\n", hex::encode(message), hex::encode(&reply));
        }
        reply
    })
    .unwrap();
    let backed_up = "ports.1.validation = 'restore'\nports.1.vendor_id = 65535\nports.1.device_id = 77";
    let mut agent = Agent::start(&format!("{}allow_writes = true\n{backed_up}", keys_for(&pty))).await;
    agent.shows("press/port1", "/status", "online").await;
    let write = json!({"command": "write_parameter", "index": 0x1234, "hex": "C3".repeat(232)});
    let output = (!outputs.is_empty()).then(|| json!({"command": "write_output", "hex": outputs}));
    for command in [write, json!({"command": "read_parameter", "index": 0x1234})].into_iter().chain(output) {
        assert_eq!(agent.command("press/port1", command).await.0, 200);
    }
    agent.process.end("TERM").await;
    lines.lock().unwrap().clone()
}

#[tokio::test]
#[ignore = "needs the peer iolink"]
async fn iolink_utils_accepts_every_message_and_finds_what_was_asked() {
    let file = tempfile::NamedTempFile::new().unwrap();
    // The decoder knows a type by its digit alone, so the types of PREOPERATE and OPERATE must not clash.
    for (capability, input, output) in
        [(0x01, 2, 0), (0x11, 1, 1), (0x29, 3, 32), (0x2B, 10, 7), (0x3F, 32, 32), (0x2D, 0, 0)]
    {
        let text = transcript(Profile { capability, min_cycle_time: 10, ..Profile::new(input, output) }).await;
        std::fs::write(&file, &text).unwrap();
        let found = stdout(peer("iolink").arg("iolink_decode.py").arg(file.path()));
        let long = "C3".repeat(232);
        for expected in [
            format!("{} M-sequences", text.lines().count()),
            "ISDURequest_Read8bitIdx index=21".to_owned(),
            "ISDURequest_Write8bitIdxSub index=3 subIndex=1 data=02".to_owned(),
            format!("ISDURequest_Write16bitIdxSub index=4660 subIndex=0 data={long}"),
            format!("ISDUResponse_ReadResp_P data={long}"),
            "(0x4210)".to_owned(),
            "pageValue=0x5A".to_owned(),
        ] {
            assert!(found.contains(&expected), "{capability:02X}: {expected} is not in\n{found}");
        }
        std::fs::write(&file, text.replacen("A311", "A310", 1)).unwrap();
        assert!(!peer("iolink").arg("iolink_decode.py").arg(file.path()).output().unwrap().status.success());
    }
}
