use std::time::{Duration, Instant};

use proptest::{collection::vec, prelude::*};

use super::{bytes, seeded};
use crate::{
    ByteOrder::{self, Big, Little},
    fieldbus::{
        controller::{Command, Controller, Error, Message, Reply},
        header::{Header, Sequence},
        listener::Listener,
    },
};

/// A controller, and a sensor that the test plays.
struct Bench {
    controller: Controller,
    sequence: Sequence,
    order: ByteOrder,
    counter: u16,
    now: Instant,
}

impl Bench {
    fn new(order: ByteOrder) -> Self {
        let mut sequence = Sequence::default();
        sequence.advance(Header::default(), &[]);
        Self { controller: Controller::new(order, 16), sequence, order, counter: 0, now: Instant::now() }
    }

    fn words(&self, words: &[u16]) -> Vec<u8> {
        words.iter().flat_map(|word| if self.order == Big { word.to_be_bytes() } else { word.to_le_bytes() }).collect()
    }

    fn longs(&self, longs: &[u32]) -> Vec<u8> {
        longs.iter().flat_map(|long| if self.order == Big { long.to_be_bytes() } else { long.to_le_bytes() }).collect()
    }

    /// Each input stays for two cycles.
    fn send(&mut self, mirror: u16, id: u16, segments: u16, data: &[u8]) -> Vec<Message> {
        self.counter += 1;
        let header = self.words(&[mirror, id, self.counter, segments]);
        let mut cycle = || self.controller.on_input(&[&header, data].concat(), &mut self.sequence, self.now);
        [cycle(), cycle()].concat()
    }

    fn shows(&self, words: [u16; 4]) -> bool {
        self.controller.output()[..8] == self.words(&words)
    }
}

#[test]
fn the_examples_of_both_chapters_hold_in_both_byte_orders() {
    let hello = bytes("0001 0005 4845 4C4C 4F00");
    for order in [Little, Big] {
        let mut bench = Bench::new(order);
        let applications = Reply::Applications { active: 5, all: vec![1, 2, 5, 6, 7, 8, 10] };
        let statistics = Reply::Statistics { total: 3, passed: 2, failed: 1 };
        let errors = Reply::Errors { command: 2, device: 100_001_000 };
        for (command, words, data, reply) in [
            (Command::GetLastError, [0x0040, 0, 0, 0], bench.longs(&[2, 0x05F5_E4E8]), errors),
            (Command::GetConnectionId, [0x0080, 0, 0, 0], bench.longs(&[1]), Reply::Number(1)),
            (Command::GetStatistics, [0x0100, 0, 0, 0], bench.longs(&[3, 2, 1]), statistics),
            (Command::ActivateApplication(5), [0x0200, 0, 0, 5], vec![], Reply::Done),
            (Command::GetApplications, [0x0400, 0, 0, 0], bench.longs(&[7, 5, 1, 2, 5, 6, 7, 8, 10, 0]), applications),
            (Command::GetIo(1), [0x0800, 0, 1, 0], bench.longs(&[1]), Reply::Number(1)),
            (Command::SetIo(1, false), [0x1000, 0, 1, 0], vec![], Reply::Done),
            (Command::Trigger, [0x2000, 0, 0, 0], hello.clone(), Reply::Bytes(hello.clone())),
            (Command::AsyncOutput(false), [0x4000, 0, 0, 0], vec![], Reply::Done),
            (Command::Gate(true), [0x0010, 0, 0, 1], vec![], Reply::Done),
            (Command::Button, [0x0008, 0, 0, 0], vec![], Reply::Done),
            (Command::Partitioning(true), [0x8000, 3, 1, 0], vec![], Reply::Done),
            (Command::SetString(2, b"AB".to_vec()), [0x8000, 4, 2, 2], vec![], Reply::Done),
            (Command::GetString(2), [0x8000, 5, 2, 0], bench.words(&[1, 0x4141]), Reply::Bytes(b"A".to_vec())),
            (Command::ViewIndicator(true, 600), [0x8000, 6, 1, 600], vec![], Reply::Done),
            (Command::SetFocus(777), [0x8000, 7, 777, 0], vec![], Reply::Done),
            (Command::GetFocus, [0x8000, 8, 0, 0], bench.words(&[777]), Reply::Number(777)),
            (Command::ResetStatistics, [0x8000, 9, 0, 0], vec![], Reply::Done),
        ] {
            bench.controller.start(command.clone(), bench.now).unwrap();
            assert!(bench.shows(words), "{command:?}");
            assert_eq!(bench.send(words[0], 0, 0, &data), [Message::Reply(Ok(reply))]);
            assert!(bench.shows([0; 4]));
            assert_eq!(bench.controller.start(command, bench.now), Err(Error::Busy));
            assert_eq!(bench.send(0, 0, 0, &[]), []);
        }
        assert_eq!(bench.controller.start(Command::SetString(0, vec![0; 9]), bench.now), Err(Error::TooLong(17)));
    }
}

#[test]
fn the_error_bit_fails_a_command_only_if_the_error_is_the_commands() {
    let refusal = vec![Message::Reply(Err(Error::Refused { command: 2, device: 100_001_000 }))];
    let beside = vec![Message::Reply(Ok(Reply::Done)), Message::Error(110_004_000)];
    for (codes, expected) in [([2, 100_001_000], refusal), ([0, 110_004_000], beside)] {
        let mut bench = Bench::new(Little);
        bench.controller.start(Command::Button, bench.now).unwrap();
        assert_eq!([bench.send(0x0009, 0, 0, &[]), bench.send(0x0001, 0, 0, &[])].concat(), []);
        assert!(bench.shows([0x0040, 0, 0, 0]));
        assert_eq!(bench.send(0x0041, 0, 0, &bench.longs(&codes)), expected);
        // A fault that lasts is not asked about again.
        bench.send(0x0001, 0, 0, &[]);
        assert!(bench.shows([0; 4]));
    }
}

#[test]
fn gaps_and_silence_are_told() {
    let mut bench = Bench::new(Big);
    bench.send(0, 1, 0, b"a");
    bench.counter += 2;
    assert_eq!(bench.send(0, 1, 0, b"b"), [Message::Missed(2), Message::Result(b"b".to_vec())]);
    assert_eq!(bench.send(0, 3, 0, &bench.longs(&[101_048])), [Message::Error(101_048)]);
    bench.send(0, 1, 3, b"c");
    assert_eq!(bench.send(0x20, 0, 0, b""), [Message::Fragment(b"c".to_vec())]);
    bench.controller.start(Command::Trigger, bench.now).unwrap();
    let later = bench.now + Duration::from_secs(21);
    assert_eq!(bench.controller.on_input(&[], &mut bench.sequence, later), [Message::Reply(Err(Error::Timeout))]);
}

#[test]
fn a_result_that_a_reply_has_overwritten_is_counted_and_an_overtaken_release_is_not() {
    let mut bench = Bench::new(Little);
    bench.controller.start(Command::Button, bench.now).unwrap();
    bench.counter += 1;
    assert_eq!(bench.send(0x0008, 0, 0, &[]), [Message::Missed(1), Message::Reply(Ok(Reply::Done))]);
    bench.counter += 1;
    assert_eq!(bench.send(0, 1, 0, b"a"), [Message::Result(b"a".to_vec())]);
}

/// What a listener makes of these headers, each with one byte of data.
fn overheard(inputs: &[([u16; 4], u8)]) -> Vec<Message> {
    let (mut listener, mut sequence) = (Listener::new(Little), Sequence::default());
    let bytes = |(words, byte): &([u16; 4], u8)| [words.map(u16::to_le_bytes).as_flattened(), &[*byte]].concat();
    inputs.iter().flat_map(|input| listener.on_input(&bytes(input), &mut sequence)).collect()
}

#[test]
fn a_listener_reports_each_result_once() {
    let result = |bytes: &[u8]| Message::Result(bytes.to_vec());
    let idle = ([0; 4], 0);
    // The first may have been reported before a restart.
    assert_eq!(overheard(&[([0, 1, 7, 0], 1), ([0, 1, 8, 0], 1), ([0, 1, 8, 0], 1)]), [result(&[1])]);
    // The error bit moves the counter, and so does the end of segments.
    assert_eq!(overheard(&[idle, ([0, 1, 1, 0], 1), ([1, 1, 2, 0], 1)]), [result(&[1])]);
    assert_eq!(overheard(&[idle, ([0, 1, 1, 1], 1), ([0x20, 1, 2, 0], 1)]), [result(&[1])]);
    // A PLC triggers, asks for statistics, and triggers in vain.
    let commands = [idle, ([0x2000, 0, 1, 0], 1), ([0x0100, 0, 3, 0], 2), ([0x2001, 0, 5, 0], 0)];
    assert_eq!(overheard(&commands), [result(&[1])]);
    assert_eq!(overheard(&[idle, ([0, 1, 1, 2], 1), ([0x20, 0, 2, 1], 2)]), [result(&[1, 2])]);
    assert_eq!(overheard(&[idle, ([0, 1, 1, 3], 1), ([0, 0, 3, 1], 3)]), [Message::Fragment(vec![1])]);
    assert_eq!(overheard(&[idle, ([0x2000, 0, 1, 2], 1), ([0x2020, 0, 2, 1], 2)]), [result(&[1, 2])]);
    // A segment of a trigger's reply looks like the first.
    assert_eq!(overheard(&[idle, ([0x2020, 0, 2, 1], 2)]), [Message::Missed(1), Message::Fragment(vec![2])]);
}

#[test]
fn a_counter_that_wraps_or_starts_again_has_not_skipped_thousands() {
    let missed = |before, after| overheard(&[([0, 1, before, 0], 1), ([0, 1, after, 0], 2)])[0].clone();
    assert_eq!([missed(65_535, 1), missed(900, 1)], [Message::Result(vec![2]), Message::Result(vec![2])]);
    assert_eq!([missed(65_534, 2), missed(900, 3)], [Message::Missed(2), Message::Missed(2)]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn segments_of_any_size_make_one_message(data in vec(any::<u8>(), 1..100), size in 1..40usize, big: bool, asked: bool) {
        let mut bench = Bench::new(if big { Big } else { Little });
        let (bit, mut toggle, mut messages) = (if asked { 0x2000 } else { 0 }, 0, Vec::new());
        if asked {
            bench.controller.start(Command::Trigger, bench.now).unwrap();
        }
        let count = data.chunks(size).len();
        for (index, segment) in data.chunks(size).enumerate() {
            prop_assert!(bench.shows([bit | toggle, 0, 0, 0]));
            messages.extend(bench.send(bit | toggle, u16::from(index == 0 && !asked), (count - index) as u16, segment));
            toggle ^= 0x20;
        }
        prop_assert!(bench.shows([toggle, 0, 0, 0]));
        prop_assert_eq!(messages, [if asked { Message::Reply(Ok(Reply::Bytes(data))) } else { Message::Result(data) }]);
    }

    #[test]
    fn every_command_ends_exactly_once(inputs in vec((prop::sample::select(vec![0, 1, 0x40, 0x41, 0x2000, 0x2001]), 0..4u16, 0..3u16), 0..40)) {
        let (mut bench, mut open) = (Bench::new(Little), 0);
        let replies = |messages: Vec<Message>| messages.iter().filter(|m| matches!(m, Message::Reply(_))).count() as i32;
        for (mirror, id, segments) in inputs {
            open += i32::from(bench.controller.start(Command::Trigger, bench.now).is_ok());
            open -= replies(bench.send(mirror, id, segments, &[1; 8]));
            prop_assert!((0..=1).contains(&open));
        }
        prop_assert_eq!(replies(bench.controller.on_input(&[], &mut bench.sequence, bench.now + Duration::from_secs(60))), open);
    }
}
