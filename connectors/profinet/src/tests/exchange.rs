//! A connection under virtual time.

use std::time::{Duration, Instant};

use fastrand::Rng;

use super::{bytes, mutated};
use crate::{
    machine::exchange::{Exchange, Happening, Out, Statistics},
    wire::{
        Place, Writer,
        alarm::{Kind, LOW, Pdu},
        connect::{Control, Expected, Granted, Layout, Request, Timing},
        ethernet::{Frame, Mac},
        rpc::Header,
    },
};

const CYCLE: Duration = Duration::from_millis(8);
const INPUTS: u16 = 0x8000;

/// One submodule with two bytes each way, at 8 ms with a watchdog of 10 cycles.
struct Bench {
    exchange: Exchange,
    now: Instant,
    out: Out,
}

impl Bench {
    fn new() -> Self {
        let timing = Timing { cycle_ms: 8, watchdog: 10, rt_class: 2, advanced_startup: false };
        let request = Request { relation: [9; 16], number: 3, mac: Mac([1; 6]), timing };
        let granted = Granted { mac: Mac([2; 6]), input_frame_id: INPUTS, output_frame_id: 0x8001, alarm_reference: 7 };
        let layout =
            Layout::new(&[Expected { place: Place::DEVICE, module_ident: 1, ident: 1, inputs: 2, outputs: 2 }]);
        let now = Instant::now();
        Self { exchange: Exchange::new(request, granted, layout, now), now, out: Out::default() }
    }

    fn call(&mut self, relation: [u8; 16]) -> Option<Vec<u8>> {
        let (header, ready) =
            (Header::default(), Control { kind: Control::READY, relation, session: 3, alarm_sequence: 0 });
        self.exchange.on_datagram(&header.encode(&header.wrap(99, 99, &ready.encode())), self.now, &mut self.out)
    }

    fn ready() -> Self {
        let mut bench = Self::new();
        bench.call([9; 16]).unwrap();
        bench.out = Out::default();
        bench
    }

    fn receive(&mut self, id: u16, payload: &[u8]) {
        self.exchange.on_frame(&Frame { to: Mac([1; 6]), from: Mac([2; 6]), id, payload }, self.now, &mut self.out);
    }

    fn inputs(&mut self, start: &str, cycle: u16, status: u8) {
        let mut payload = bytes(start);
        payload.resize(40, 0);
        self.receive(INPUTS, payload.u16(cycle.wrapping_mul(256)).bytes(&[status, 0]));
    }

    /// The payloads with this id that were sent since the last call, after some time has passed.
    fn sent(&mut self, after: Duration, id: u16) -> Vec<Vec<u8>> {
        self.now += after;
        self.exchange.on_time(self.now, &mut self.out);
        let frames = std::mem::take(&mut self.out.frames);
        frames
            .iter()
            .map(|it| Frame::parse(it).unwrap())
            .filter(|it| it.id == id)
            .map(|it| it.payload.to_vec())
            .collect()
    }

    fn values(&mut self) -> Vec<Result<Vec<u8>, &'static str>> {
        let value =
            |it| if let Happening::Inputs(inputs) = it { Some(inputs.get(0).map(<[u8]>::to_vec)) } else { None };
        self.out.happenings.drain(..).filter_map(value).collect()
    }
}

#[test]
fn outputs_are_invalid_until_they_are_set_and_a_stall_sends_no_burst() {
    let mut bench = Bench::new();
    let next = |bench: &mut Bench, after| {
        bench.sent(after, 0x8001).iter().map(|it| [&it[..4], &it[40..]].concat()).collect::<Vec<_>>()
    };
    assert_eq!(next(&mut bench, Duration::ZERO), [bytes("80 0000 60 0100 35 00")]);
    bench.exchange.set_output(0, Some(&[0xAB]));
    assert_eq!(next(&mut bench, CYCLE / 2).len(), 0);
    assert_eq!(next(&mut bench, CYCLE / 2), [bytes("80 AB00 80 0200 35 00")]);
    bench.exchange.set_output(0, None);
    assert_eq!(next(&mut bench, CYCLE * 11 / 2), [bytes("80 0000 60 0700 35 00")]);
    assert_eq!(bench.exchange.due() - bench.now, CYCLE / 2);
}

#[test]
fn only_new_frames_count_and_only_good_data_gives_a_value() {
    let mut bench = Bench::ready();
    for (data, cycle, status) in [
        ("0001 80", 255, 0x35),
        ("FFFF 80", 255, 0x35),
        ("0002 80", 256, 0x15),
        ("FFFF 80", 254, 0x35),
        ("FFFF 40", 260, 0x35),
        ("FFFF 80", 261, 0x25),
        ("FFFF 80", 262, 0x31),
        ("FFFF 80", 263, 0x34),
        ("FFFF 80", 264, 0xB5),
    ] {
        bench.inputs(data, cycle, status);
    }
    bench.receive(INPUTS, &[0xFF; 43]);
    bench.receive(INPUTS + 2, &[0xFF; 44]);
    assert_eq!(bench.values(), [&[Ok(vec![0, 1]), Ok(vec![0, 2])][..], &vec![Err("invalid"); 4]].concat());
    let expected = Statistics { foreign: 1, repeated: 1, short: 1, late: 1, missed: 3, send_delay: Duration::ZERO };
    assert_eq!(bench.exchange.statistics, expected);
}

#[test]
fn the_watchdog_starts_with_application_ready_and_repeated_frames_do_not_feed_it() {
    let mut bench = Bench::new();
    assert_eq!((bench.sent(CYCLE * 1000, LOW).len(), bench.call([8; 16])), (0, None));
    assert_eq!(bench.call([9; 16]).unwrap(), bench.call([9; 16]).unwrap());
    assert_eq!(std::mem::take(&mut bench.out.happenings), [Happening::Ready(Vec::new())]);
    for _ in 0..10 {
        bench.inputs("0001 80", 1, 0x35);
        assert_eq!(bench.sent(CYCLE, LOW).len(), 0);
    }
    assert!(bench.sent(CYCLE, LOW)[0].starts_with(&bytes("0007 0003 1401 FFFE FFFE 0004 CF81FD05")));
    assert_eq!(
        bench.out.happenings.pop(),
        Some(Happening::Ended("the device has sent no inputs for 80 ms (watchdog)".into()))
    );
    assert_eq!(bench.sent(CYCLE, 0x8001).len(), 0);
}

fn alarm(number: u16, sequence: u16, acknowledged: u16) -> Vec<u8> {
    let mut payload = bytes("0002 0016 0100 0002 00000000 0001 0001 00000001 00000001");
    Pdu { to: 3, from: 7, kind: Kind::Data, sequence, acknowledged, payload: payload.u16(number) }.encode()
}

#[test]
fn each_alarm_is_reported_once_and_in_order_over_a_wire_that_loses_and_repeats() {
    let (mut bench, mut random) = (Bench::ready(), Rng::with_seed(4));
    let (mut acknowledged, mut cycle) = (0xFFFE, 0_u16);
    // Far enough for the sequence numbers to wrap.
    let sequences = std::iter::once(0xFFFF).chain((0..0x8000).cycle()).take(0x8010);
    for (number, sequence) in (0..).zip(sequences) {
        let is_lossy = !(300..0x7FF0).contains(&number);
        while acknowledged != sequence {
            cycle = cycle.wrapping_add(1);
            bench.inputs("", cycle, 0x35);
            let copies = if is_lossy { random.usize(..3) } else { 1 };
            (0..copies).for_each(|_| bench.receive(LOW, &alarm(number & 0x7FF, sequence, acknowledged)));
            for payload in bench.sent(CYCLE, LOW).into_iter().filter(|_| !is_lossy || random.u8(..8) > 0) {
                let pdu = Pdu::parse(&payload).unwrap();
                assert_eq!((pdu.acknowledged, pdu.kind == Kind::Error), (sequence, false));
                acknowledged = if pdu.kind == Kind::Data { pdu.sequence } else { acknowledged };
            }
        }
        let reported = bench
            .out
            .happenings
            .drain(..)
            .filter_map(|it| if let Happening::Alarm(alarm) = it { Some(alarm.sequence()) } else { None });
        assert_eq!(reported.collect::<Vec<_>>(), [number & 0x7FF]);
    }
}

#[test]
fn an_acknowledgement_that_is_never_confirmed_ends_the_connection() {
    let mut bench = Bench::ready();
    bench.receive(LOW, &alarm(0, 0xFFFF, 0xFFFE));
    let mut kinds = Vec::new();
    for cycle in 0..500 {
        bench.inputs("", cycle, 0x35);
        kinds.extend(bench.sent(CYCLE, LOW).iter().map(|payload| Pdu::parse(payload).unwrap().kind));
    }
    assert_eq!(kinds, [&[Kind::Ack][..], &[Kind::Data; 6], &[Kind::Error]].concat());
}

#[test]
fn no_frame_makes_an_exchange_panic_or_send_good_outputs() {
    let mut random = Rng::with_seed(5);
    for _ in 0..300 {
        let mut bench = Bench::ready();
        for _ in 0..20 {
            bench.receive(LOW, &mutated(&alarm(0, 0xFFFF, 0xFFFE), &mut random));
            bench.receive(INPUTS, &mutated(&[0x35; 44], &mut random));
            assert!(bench.sent(CYCLE * random.u32(..3), 0x8001).iter().all(|payload| payload[3] == 0x60));
        }
    }
}
