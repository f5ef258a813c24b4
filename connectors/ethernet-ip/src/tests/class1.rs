use std::time::{Duration, Instant};

use proptest::{collection::vec, prelude::*};

use super::{bytes, open, seeded};
use crate::{
    class1::Connection,
    wire::{
        connection::{Assembly, Open, Opened},
        packet::Packet,
    },
};

const INTERVAL: Duration = Duration::from_millis(8);

fn start(open: &Open) -> (Connection, Instant) {
    let opened =
        Opened { output_id: 5, input_id: 6, output_interval: INTERVAL, input_interval: INTERVAL, output_port: 2222 };
    let now = Instant::now();
    (Connection::new(open, opened, now, now), now)
}

#[test]
fn outputs_start_as_idle_and_their_count_moves_only_with_them() {
    let (mut connection, start) = start(&open());
    let mut send = |output: Option<&[u8]>, cycle: u32| {
        connection.set_output(output);
        connection.transmit(start + INTERVAL * cycle)
    };
    assert_eq!(send(None, 0), None);
    assert_eq!(send(None, 1), Some(bytes("0200 0280 0800 05000000 01000000 B100 0E00 0000 00000000 0000000000000000")));
    assert_eq!(send(Some(&[0, 0x20]), 2).unwrap()[18..], bytes("0100 01000000 0020000000000000"));
    assert_eq!(send(Some(&[0, 0x20]), 3).unwrap()[18..20], [1, 0]);
    // After a stall there is one packet, and no burst.
    assert_eq!(send(None, 9).unwrap()[18..], bytes("0200 00000000 0000000000000000"));
    assert_eq!(send(None, 9), None);
    assert_eq!((connection.counts.sent, connection.counts.skipped, connection.counts.worst_delay_us), (4, 5, 40_000));
}

#[test]
fn the_first_packet_has_ten_seconds_and_only_a_good_one_feeds_the_watchdog() {
    let (mut connection, start) = start(&open());
    let at = |millis| start + Duration::from_millis(millis);
    assert_eq!([9999, 10_000].map(|millis| connection.has_timed_out(at(millis))), [false, true]);
    let packet = Packet { connection: 6, sequence: 1, data: &[0; 452] };
    assert!(connection.receive(packet, at(100)).is_some());
    assert!(connection.receive(packet, at(500)).is_none());
    assert!(connection.receive(Packet { sequence: 2, data: &[0; 451], ..packet }, at(500)).is_none());
    assert_eq!([611, 612].map(|millis| connection.has_timed_out(at(millis))), [false, true]);
}

#[test]
fn inputs_that_are_marked_as_idle_are_no_data() {
    let (mut connection, now) = start(&Open { input: Assembly { instance: 1, size: 1, run_idle: true }, ..open() });
    let mut receive = |sequence, data| connection.receive(Packet { connection: 6, sequence, data }, now);
    assert_eq!(receive(1, &[0, 0, 0, 0, 0, 0, 9]), Some(None));
    assert_eq!(receive(2, &[0, 0, 1, 0, 0, 0, 9]), Some(Some(&[9][..])));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn only_newer_packets_are_taken_also_where_the_sequence_wraps(offsets in vec(0..40u32, 1..60)) {
        let ((mut connection, now), mut newest) = (start(&open()), None);
        for offset in &offsets {
            let packet = Packet { connection: 6, sequence: (u32::MAX - 20).wrapping_add(*offset), data: &[0; 452] };
            prop_assert_eq!(connection.receive(packet, now).is_some(), Some(offset) > newest);
            newest = newest.max(Some(offset));
        }
        let counts = connection.counts;
        prop_assert_eq!(counts.received + counts.dropped.repeated + counts.dropped.late, offsets.len() as u64);
        prop_assert_eq!(counts.received + counts.lost, u64::from(newest.unwrap() - offsets[0]) + 1);
    }
}
