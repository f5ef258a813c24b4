//! Captures of real controllers and devices, and vendors' GSDMLs.

use std::{path::PathBuf, time::Instant};

use fastrand::Rng;
use serde_json::json;

use super::{gsdml::plan, mutated};
use crate::{
    fuzz,
    gsdml::{Gsdml, Submodule},
    machine::{
        alarms::AlarmChannel,
        exchange::{Exchange, Happening, Out},
    },
    wire::{
        Reader,
        alarm::Pdu,
        connect::{Control, Granted, Layout, Request, Timing},
        dcp::Message,
        ethernet::Frame,
        record::{Answer, Im0},
        rpc::Header,
    },
};

const SIMOCODE: &str = "GSDML-V2.3-SIEMENS-SIMOCODEproVPN-20201104.xml";

fn corpus(name: &str) -> Vec<u8> {
    std::fs::read(PathBuf::from(std::env::var_os("FIELDTAP_REFERENCE").unwrap()).join("corpus/fieldbus").join(name))
        .unwrap()
}

/// Of a little-endian pcap or pcapng.
fn frames(name: &str) -> Vec<Vec<u8>> {
    let (file, is_new, mut frames) = (corpus(name), name.ends_with("ng"), Vec::new());
    let long = |at: usize| u32::from_le_bytes(file[at..at + 4].try_into().unwrap()) as usize;
    let mut at = if is_new { 0 } else { 24 };
    while at < file.len() {
        if !is_new {
            frames.push(file[at + 16..][..long(at + 8)].to_vec());
        } else if long(at) == 6 {
            frames.push(file[at + 28..][..long(at + 20)].to_vec());
        }
        at += if is_new { long(at + 4) } else { 16 + long(at + 8) };
    }
    frames
}

fn datagram(frame: &[u8]) -> Option<&[u8]> {
    (frame[12..15] == [0x08, 0x00, 0x45] && frame[23] == 17).then(|| &frame[42..])
}

fn blocks(frame: &[u8]) -> &[u8] {
    let (header, body) = Header::parse(datagram(frame).unwrap()).unwrap();
    header.unwrap(body).unwrap().1
}

fn bodies(mut blocks: Reader<'_>, kind: u16) -> Vec<&[u8]> {
    let all = std::iter::from_fn(|| Some((blocks.u16()?, blocks.u16().and_then(|length| blocks.take(length.into()))?)));
    all.filter(|(own, _)| *own == kind).map(|(_, body)| body).collect()
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn every_captured_frame_parses_and_no_damage_to_it_causes_a_panic() {
    let mut random = Rng::with_seed(8);
    // The counts are those of tshark's filter `(pn_rt || dcerpc) && !icmp`.
    for (name, count) in [
        ("pn-lab-pnet-full-ar.pcap", 770),
        ("pn-lab-pnio-ar-alarm.pcap", 441),
        ("pn-read-implicit.pcapng", 12),
        ("pn-s7-1500-to-pnet-frames.pcap", 35),
        ("pn-simocode-connect-cyclic.pcapng", 245),
    ] {
        let mut seen = 0;
        for (number, frame) in (1..).zip(frames(name)) {
            let (parse, bytes): (fn(&[u8]) -> bool, _) = match datagram(&frame) {
                Some(datagram) => (fuzz::datagram, datagram),
                None if Frame::parse(&frame).is_some() => (fuzz::frame, &frame[..]),
                None => continue,
            };
            assert!(parse(bytes), "{name}, frame {number}");
            (0..100).for_each(|_| _ = parse(&mutated(bytes, &mut random)));
            seen += 1;
        }
        assert_eq!(seen, count, "{name}");
    }
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn we_answer_alarms_and_end_the_parameters_as_a_real_s7_1500_does() {
    let frames = frames("pn-s7-1500-to-pnet-frames.pcap");
    let frame = |number: usize| Frame::parse(&frames[number - 1]).unwrap();
    for first in [20, 24] {
        let mut answers = Vec::new();
        AlarmChannel::new(0, 0).on_pdu(&Pdu::parse(frame(first).payload).unwrap(), Instant::now(), &mut answers);
        let ours: Vec<_> = answers.iter().map(|payload| Pdu::parse(payload)).collect();
        assert_eq!(ours, [1, 2].map(|later| Pdu::parse(frame(first + later).payload)));
    }
    let [end, ready, done] = [8, 10, 11].map(|number| blocks(&frames[number - 1]));
    assert_eq!(Control::parse(end).unwrap().encode(), end);
    assert_eq!(Control::parse(ready).unwrap().done().encode(), done);
    let station = Message::parse(&frame(1)).unwrap().station().unwrap();
    assert_eq!((station.name.as_str(), station.is_controller), ("rt-labs-dev", false));
    let im0 = Im0::parse(Answer::parse(blocks(&frames[16])).unwrap().data.unwrap()).unwrap();
    assert_eq!((im0.vendor_id, im0.order_id.as_str()), (station.vendor_id, "12345 Abcdefghijk"));
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn from_its_gsdml_we_ask_a_real_simocode_for_what_it_accepted_and_take_its_frames() {
    let frames = frames("pn-simocode-connect-cyclic.pcapng");
    let calls: Vec<_> = frames.iter().filter(|frame| datagram(frame).is_some()).map(|frame| blocks(frame)).collect();
    let submodules = plan(&corpus(SIMOCODE), json!({"1": {"module": "3"}})).unwrap();
    let expected: Vec<_> = submodules.iter().map(Submodule::expected).collect();
    let timing = Timing { cycle_ms: 32, watchdog: 3, rt_class: 2, advanced_startup: false };
    let control = Control { kind: Control::READY, relation: [1; 16], session: 1, alarm_sequence: 0 };
    let request = Request { relation: control.relation, number: 1, mac: <_>::default(), timing };
    let ours = request.encode(&expected);
    assert_eq!(bodies(Reader(&ours), 0x0104), bodies(Reader(calls[0]), 0x0104));
    let offsets = |blocks| bodies(Reader(blocks), 0x0102).into_iter().map(|body| &body[40..]).collect::<Vec<_>>();
    assert_eq!(offsets(&ours), offsets(calls[0]));

    let (granted, now, mut out) = (Granted::parse(calls[2]).unwrap(), Instant::now(), Out::default());
    let (mut exchange, header) = (Exchange::new(request, granted, Layout::new(&expected), now), Header::default());
    exchange.on_datagram(&header.encode(&header.wrap(99, 99, &control.encode())), now, &mut out).unwrap();
    let own = frames.iter().filter_map(|frame| Frame::parse(frame)).filter(|frame| frame.from == granted.mac);
    own.for_each(|frame| exchange.on_frame(&frame, now, &mut out));
    assert_eq!(out.happenings.iter().filter(|it| matches!(it, Happening::Inputs(_))).count(), 218);
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn vendors_files_give_their_records_and_texts_and_no_safety_module() {
    let pnet = plan(&corpus("GSDML-V2.4-RT-Labs-P-Net-Sample-App-20220324.xml"), json!({"1": {"module": "IDM_32"}}));
    assert_eq!(pnet.unwrap()[3].records, [(123, vec![0, 0, 0, 1]), (124, vec![0, 0, 0, 2])]);
    assert!(plan(&corpus(SIMOCODE), json!({"2": {}})).unwrap_err().contains("PROFIsafe"));
    let simocode = Gsdml::from_bytes(&corpus(SIMOCODE)).unwrap();
    assert_eq!(simocode.diagnosis_texts[&(18, None)].to_lowercase(), "fuse defective");
    assert!(simocode.access_point(None).unwrap_err().starts_with("choose one of"));
    assert_eq!(simocode.access_point(Some("3UF7 011-1A*00-1")), Ok(1));
}
