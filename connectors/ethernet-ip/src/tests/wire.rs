use std::time::Duration;

use proptest::{collection::vec, prelude::*};

use super::{bytes, open, seeded};
use crate::{
    fuzz,
    wire::{
        cip::{Reply, Request},
        connection::{Open, Opened, refusal},
        encapsulation::Message,
        items,
    },
};

#[test]
fn requests_are_laid_out_as_the_standard_has_them() {
    let message = |request: Request| request.encode()[16..].to_vec();
    let fields = "0A05 00000000 0D0C0B0A 0700 FFFF 04030201 04000000 401F0000 0E48 401F0000 C449 01";
    assert_eq!(message(open().request()), bytes(&format!("5402 20062401 {fields} 04 20042401 2C642C65")));
    assert_eq!(message(open().close()), bytes("4E02 20062401 0A05 0700 FFFF 04030201 0400 20042401 2C642C65"));
    assert_eq!(message(Request::get(0x300, 255, 256)), bytes("0E05 21000003 24FF 31000001"));
    let elsewhere = Open { input_port: 0x1234, ..open() }.request().encode();
    assert!(elsewhere.ends_with(&bytes("0180 1000 0002 1234 00000000 0000000000000000")));
}

#[test]
fn the_watchdog_is_rounded_up_and_has_a_limit() {
    let multiplier = |millis| Open::multiplier(Duration::from_millis(8), Duration::from_millis(millis));
    assert_eq!([1, 32, 33, 500, 4096, 99_999].map(multiplier), [0, 0, 1, 4, 7, 7]);
}

#[test]
fn refusals_are_put_in_words() {
    let words = |additional: &[u16]| {
        refusal(
            &Reply { service: 0x54, status: 1, additional: additional.into(), data: vec![], output_port: None },
            [6, 2],
        )
    };
    assert!(words(&[0x0106]).starts_with("another controller owns this device"));
    assert!(words(&[0x0128, 452]).contains("expects 452 bytes") && words(&[0x0128, 452]).contains("input_size = 450"));
    assert!(words(&[0x0127, 14]).contains("output_size = 8") && words(&[0x0127]).contains("another `output_size`"));
    assert!(words(&[0x0999]).contains("0x0999") && words(&[]).contains("status 0x01"));
}

#[test]
fn a_granted_interval_of_zero_is_no_connection() {
    let reply = Reply { service: 0x54, status: 0, additional: vec![], data: vec![0; 26], output_port: None };
    assert_eq!(Opened::parse(&reply), None);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_reply_and_no_packet_causes_a_panic(data in vec(any::<u8>(), 0..80), cut in 0..140usize, status in 0..2u8, words in 0..4u8) {
        let message = [&[0xD4, 0, status, words], &data[..]].concat();
        let explicit = [vec![0; 6], items::encode(&[(items::UNCONNECTED_DATA, &message), (items::OUTPUT_SOCKET, &data)])].concat();
        for (command, payload) in [(0x6F, explicit), (0x63, items::encode(&[(items::IDENTITY, &data)]))] {
            fuzz::reply(&Message { command, payload: &payload[..cut.min(payload.len())], ..Message::default() }.encode());
            let whole = Message { command, payload: &payload, ..Message::default() }.encode();
            prop_assert!(cut >= whole.len() || !fuzz::reply(&whole[..cut]));
        }
        let packet = items::encode(&[(items::SEQUENCED_ADDRESS, &[0; 8]), (items::CONNECTED_DATA, &data)]);
        prop_assert_eq!(fuzz::packet(&packet[..cut.min(packet.len())]), cut >= packet.len());
    }
}
