use std::time::Duration;

use fieldtap_simulator::{
    Device,
    vision::{Part, Reader},
};
use proptest::{collection::vec, prelude::*};

use super::seeded;
use crate::iolink::exchange::{Container, Exchange, Message, Step};

fn input(control: [u8; 4]) -> Container {
    let mut input = [7; 32];
    input[..4].copy_from_slice(&control);
    input
}

/// Polls a sensor that holds each segment for 50 ms, until it has sent its result.
fn poll(code: &[u8], interval: u64, acknowledge: bool) -> Vec<Message> {
    let (mut reader, mut exchange, mut messages) =
        (Reader::new(Duration::from_millis(50)), Exchange::default(), vec![]);
    exchange.on_input(&[0; 32]);
    reader.inspect(Part::good(code));
    for count in 0..if acknowledge { 257 } else { 2000 } {
        let input = reader.input(Duration::from_millis(count * interval)).unwrap();
        for step in exchange.on_input(&input.try_into().unwrap()) {
            match step {
                Step::Write(output) if acknowledge => reader.set_output(&output),
                Step::Message(message) => messages.push(message),
                _ => {}
            }
        }
    }
    messages
}

#[test]
fn the_longest_result_comes_by_hold_time_or_faster_by_acknowledgements() {
    for (interval, acknowledge) in [(20, false), (0, true)] {
        let messages = poll(&[b'x'; 7164], interval, acknowledge);
        assert_eq!(messages.iter().map(|m| (m.whole, m.payload.len())).collect::<Vec<_>>(), [(true, 7168)]);
    }
}

#[test]
fn an_old_result_is_passed_over_and_every_gap_is_told() {
    let mut exchange = Exchange::default();
    let mut take = |control| {
        let steps = exchange.on_input(&input(control)).into_iter();
        let told = steps.filter_map(|step| match step {
            Step::Message(message) => Some(if message.whole { "whole".to_owned() } else { "cut".to_owned() }),
            Step::Missed(count) => Some(format!("{count} missed")),
            Step::Write(_) => None,
        });
        told.collect::<Vec<_>>().join(", ")
    };
    for (control, told) in [
        ([0, 254, 0, 0], ""),
        ([0, 255, 0, 0], "whole"),
        ([0, 255, 0, 0], ""),
        ([0, 1, 0, 0], "whole"),
        ([0, 4, 2, 0], "2 missed"),
        ([0, 4, 0, 0], "cut"),
        ([0, 5, 1, 0], ""),
        ([0, 6, 0, 0], "cut, whole"),
    ] {
        assert_eq!(take(control), told, "{control:?}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_code_of_any_length_arrives_once(code in vec(any::<u8>(), 1..200), interval in 10..100u64, acknowledge: bool) {
        let messages = poll(&code, interval, acknowledge);
        prop_assert_eq!(messages.len(), 1);
        prop_assert_eq!(&messages[0].payload[4..4 + code.len()], &code[..]);
    }

    #[test]
    fn no_inputs_make_a_message_longer_than_the_limit(inputs in vec(([0..3u8, 0..3u8, 0..4u8, 0..2u8], 0..200usize), 0..60)) {
        let mut exchange = Exchange::default();
        for (control, length) in inputs {
            if exchange.is_idle() {
                exchange.send(2, vec![1; length]);
            }
            for step in exchange.on_input(&input(control)) {
                prop_assert!(!matches!(step, Step::Message(message) if message.payload.len() > 4 * 28));
            }
        }
    }
}
