use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{bytes, mutated};
use crate::{
    fuzz,
    machine::call::{Call, Failure},
    wire::{
        connect::{Difference, Expected, Layout, Mismatch},
        dcp::check_name,
        ethernet::{Frame, Mac},
        record,
        rpc::{self, Header},
        status::Status,
    },
};

const TIMEOUT: Duration = Duration::from_secs(3);

#[test]
fn a_frame_is_the_same_with_and_without_a_tag() {
    let frame = Frame { to: Mac([1; 6]), from: Mac([2; 6]), id: 0x8000, payload: &[7; 44] };
    for (tag, length) in [(None, 60), (Some(0xC000), 64)] {
        let encoded = frame.encode(tag);
        assert_eq!((Frame::parse(&encoded), encoded.len()), (Some(frame), length));
    }
}

#[test]
fn names_follow_the_manuals_rules() {
    for right in ["device-1.machine-1.plant-1.vendor", "xn--mhle1-kva.plant.com", "port-1", "1.2.3"] {
        assert_eq!(check_name(right), Ok(()));
    }
    for wrong in ["", "a..b", "-a", "a-", "A", "a_b", "port-001", "port-001-00002.a", "1.2.3.999", &"a".repeat(64)] {
        assert!(check_name(wrong).is_err(), "{wrong}");
    }
}

#[test]
fn no_two_parts_of_a_frame_overlap_and_none_is_left_out() {
    let mut random = Rng::with_seed(1);
    for _ in 0..200 {
        let mut length = || random.usize(..40).saturating_sub(15);
        let one =
            |_| Expected { place: <_>::default(), module_ident: 0, ident: 0, inputs: length(), outputs: length() };
        let layout = Layout::new(&(0..12).map(one).collect::<Vec<_>>());
        for (own, opposite, length) in [
            (&layout.inputs, &layout.outputs, layout.input_length),
            (&layout.outputs, &layout.inputs, layout.output_length),
        ] {
            let data = own.iter().flatten().flat_map(|lane| lane.data.start..=lane.data.end);
            let mut used: Vec<_> = data.chain(opposite.iter().flatten().map(|lane| lane.consumer_status)).collect();
            used.sort_unstable();
            assert!(used.iter().copied().eq(0..used.len()) && used.len().max(40) == length);
        }
    }
}

const DIFFERENCES: &str = "8104 003C 0100 0001 00004E01 0002 0001 00000020 0002 0004 \
    0002 00000031 9000 0003 00000032 8180 0004 00000033 8040 0005 00000034 8800 0002 00000000 0000 0000";

#[test]
fn a_submodule_that_is_listed_only_for_its_diagnosis_is_no_difference() {
    let mut block = bytes(DIFFERENCES);
    block[3] = block.len() as u8 - 4;
    let all: Vec<_> = Difference::parse_all(&block).unwrap().iter().map(|it| (it.slot, it.subslot, it.state)).collect();
    let expected = [(1, Some(2), Mismatch::Wrong), (1, Some(3), Mismatch::Locked), (1, Some(5), Mismatch::Substitute)];
    assert_eq!(all, [&expected[..], &[(2, None, Mismatch::Missing)]].concat());
}

fn call(now: Instant) -> (Call, Header) {
    let header = Header { is_little_endian: true, activity: *b"0123456789abcdef", sequence: 7, ..Header::default() };
    (Call::new(header, b"request", TIMEOUT, now), Header { kind: rpc::RESPONSE, is_little_endian: false, ..header })
}

#[test]
fn a_call_is_repeated_unchanged_and_waits_longer_for_a_device_that_is_working() {
    let (start, mut out) = (Instant::now(), Vec::new());
    let (mut call, answer) = call(start);
    let stale = Header { sequence: 6, ..answer };
    assert_eq!(call.on_datagram(&stale.encode(&stale.wrap(0, 0, b"old")), start, &mut out), None);
    let working = Header { kind: rpc::WORKING, ..answer }.encode(&[]);
    assert_eq!(call.on_datagram(&working, start + Duration::from_secs(2), &mut out), None);
    let (outcome, end) = std::iter::repeat(())
        .find_map(|()| Some(call.due()).and_then(|now| call.on_time(now, &mut out).zip(Some(now))))
        .unwrap();
    assert_eq!((outcome, end - start), (Err(Failure::Silent), Duration::from_secs(5)));
    assert_eq!(out, vec![out[0].clone(); 5]);
}

#[test]
fn a_refusal_is_read_in_the_byte_order_of_its_packet() {
    let now = Instant::now();
    for (is_little_endian, status) in [(false, "DB814004"), (true, "044081DB")] {
        let (mut call, answer) = call(now);
        let outcome =
            call.on_datagram(&Header { is_little_endian, ..answer }.encode(&bytes(status)), now, &mut Vec::new());
        assert_eq!(outcome, Some(Err(Failure::Refused(Status([0xDB, 0x81, 0x40, 4])))));
        assert!(outcome.unwrap().unwrap_err().to_string().starts_with("another controller owns this device"));
    }
}

#[test]
fn fragments_that_are_lost_repeated_or_swapped_give_the_whole_answer() {
    let (mut random, now) = (Rng::with_seed(2), Instant::now());
    for _ in 0..100 {
        let ((mut call, answer), blocks) =
            (call(now), Vec::from_iter((0..random.usize(1..400)).map(|_| random.u8(..))));
        let body = answer.wrap(0, 0, &blocks);
        let parts: Vec<_> = body.chunks(64).collect();
        let outcome = std::iter::repeat(()).find_map(|()| {
            let number = random.usize(..parts.len());
            let flags = rpc::FRAGMENT | if number + 1 == parts.len() { rpc::LAST_FRAGMENT } else { 0 };
            call.on_datagram(
                &Header { flags, fragment: number as u16, ..answer }.encode(parts[number]),
                now,
                &mut Vec::new(),
            )
        });
        assert_eq!(outcome, Some(Ok(blocks)));
    }
}

#[test]
fn no_damage_to_a_frame_or_a_record_causes_a_panic() {
    let ethernet = "020000000001 02000000000A 8892";
    let frames = [
        "FEFF 0501 00000001 0000 001C 0202 0003 0000 61 00 0203 0006 0000 0136 02D5 0102 0006 0001 C000020A 0000",
        "FEFD 0401 00000001 0000 0008 0504 0003 0202 06 00",
        "FE01 0001 0007 1111 FFFF FFFE 0028 0002 0024 0100 0001 00004E01 0001 0002 00000001 00000002 A801 \
         8002 8000 0800 0500 4210 00000000",
    ];
    let records = [
        (record::APIS, "001A 000C 0100 0002 00000000 00004E01"),
        (record::MODULES, "0013 0018 0101 0001 00000000 0001 0000 00000100 0001 0001 00000001"),
        (record::INPUTS, "0015 000A 0100 0180 0180 0002 ABCD"),
        (record::OUTPUTS, "0016 000B 0100 0000 0101 0001 80 21 80"),
        (record::DIAGNOSIS, "0010 0016 0101 00000000 0001 0001 8000 0800 8000 0000 0800 0006"),
        (crate::iolink::call::INDEX, "08 01 FE4A 80 0015 00 0000 8011"),
    ];
    let mut random = Rng::with_seed(3);
    for frame in frames.map(|frame| bytes(&format!("{ethernet} {frame}"))) {
        assert!(fuzz::frame(&frame), "{frame:02X?}");
        (0..3000).for_each(|_| _ = fuzz::frame(&mutated(&frame, &mut random)));
    }
    for (index, data) in records.map(|(index, data)| (index, bytes(data))) {
        let mut blocks = record::request(0, &[0; 16], <_>::default(), index, Some(&data));
        blocks[..2].copy_from_slice(&[0x80, 0x09]);
        let header = Header { kind: rpc::RESPONSE, operation: 5, ..Header::default() };
        let datagram = header.encode(&header.wrap(0, 0, &blocks));
        assert!(fuzz::datagram(&datagram), "{index:X}");
        for _ in 0..2000 {
            fuzz::datagram(&mutated(&datagram, &mut random));
            fuzz::record(index, &mutated(&data, &mut random));
        }
    }
}
