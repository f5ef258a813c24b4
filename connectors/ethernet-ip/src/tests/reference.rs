//! Recordings of OpENer and cm-ethernetip, and OpENer's EDS file.

use std::{collections::BTreeSet, path::Path, time::Duration};

use crate::{
    eds::{Eds, Side},
    fuzz,
    wire::{
        IO_PORT, PORT,
        cip::Reply,
        connection::{Assembly, FORWARD_OPEN, Open, Opened, refusal},
        encapsulation::{LIST_IDENTITY, Message, SEND_RR_DATA},
        identity::Identity,
        packet::Packet,
    },
};

fn read(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(&std::env::var_os("FIELDTAP_REFERENCE").unwrap()).join("corpus/fieldbus").join(name))
        .unwrap()
}

/// The ports and the payload of each TCP or UDP frame that has one.
fn payloads(name: &str) -> Vec<([u16; 2], Vec<u8>)> {
    let (file, mut all, mut at) = (read(name), Vec::new(), 24);
    while at < file.len() {
        let length = u32::from_le_bytes(file[at + 8..at + 12].try_into().unwrap()) as usize;
        let frame = &file[at + 16..][..length];
        at += 16 + length;
        let word = |at: usize| u16::from_be_bytes([frame[at], frame[at + 1]]);
        let start = match (word(12), frame[23]) {
            (0x0800, 6) => 34 + 4 * usize::from(frame[46] >> 4),
            (0x0800, 17) => 42,
            _ => continue,
        };
        all.push(([word(34), word(36)], frame[start..14 + usize::from(word(16))].to_vec()));
    }
    all.retain(|(_, payload)| !payload.is_empty());
    all
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn every_recorded_frame_parses() {
    let (mut names, mut intervals, mut refusals) = (BTreeSet::new(), BTreeSet::new(), String::new());
    // As tshark counts them.
    for (name, messages, packets) in
        [("enip-lab-opener-class1.pcap", 39, 115), ("enip-lab-450-byte-class1.pcap", 30, 81)]
    {
        let (cyclic, explicit): (Vec<_>, Vec<_>) =
            payloads(name).into_iter().partition(|(ports, _)| ports.contains(&IO_PORT));
        assert_eq!((explicit.len(), cyclic.len()), (messages, packets));
        assert!(cyclic.iter().all(|(_, bytes)| Packet::parse(bytes).unwrap().encode() == *bytes));
        for ([source, _], bytes) in explicit {
            let message = Message::parse(&bytes).unwrap();
            assert_eq!(message.encode(), bytes);
            assert!(source != PORT || fuzz::reply(&bytes), "{bytes:02X?}");
            match (source, message.command, Reply::parse(message.payload)) {
                (PORT, LIST_IDENTITY, _) => {
                    let identity = Identity::parse(message.payload).unwrap();
                    names.insert((identity.vendor_id, identity.product, identity.revision));
                }
                (PORT, SEND_RR_DATA, Some(reply)) if reply.service == FORWARD_OPEN => match reply.status {
                    0 => intervals
                        .extend(Opened::parse(&reply).map(|opened| (opened.input_interval, opened.output_port))),
                    _ => refusals += &refusal(&reply, [6, 2]),
                },
                _ => {}
            }
        }
    }
    assert_eq!(names, [(1, "OpENer PC".into(), "2.3".into()), (322, "sim".into(), "1.0".into())].into());
    assert!(intervals.contains(&(Duration::from_millis(50), IO_PORT)));
    for words in ["another controller owns this device", "output_size = 32", "input_size = 32", "0x012F"] {
        assert!(refusals.contains(words), "{refusals}");
    }
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn openers_eds_file_gives_the_very_forward_open_that_opener_accepted() {
    let eds = Eds::parse(&read("opener_sample_app.eds"), None).unwrap();
    assert_eq!((eds.vendor_id, eds.product_code, eds.shortest_interval), (1, 65_001, Some(Duration::from_millis(20))));
    let assembly = |side: Side| Assembly { instance: side.instance, size: side.size.unwrap(), run_idle: side.run_idle };
    let open = Open {
        input_id: 0x1235,
        serial: 1,
        vendor_id: 0x4242,
        originator: 99,
        multiplier: 3,
        interval: Duration::from_millis(50),
        configuration: eds.configuration.unwrap(),
        output: assembly(eds.output),
        input: assembly(eds.input),
        input_port: IO_PORT,
    };
    let recorded = payloads("enip-lab-opener-class1.pcap");
    for request in [open.request(), open.close()] {
        assert!(recorded.iter().any(|(_, bytes)| bytes.get(24..) == Some(&request.encode())), "{request:?}");
    }
}
