use std::time::Duration;

use bytes::BufMut;
use fieldtap_simulator::vision::Server;
use proptest::{collection::vec, prelude::*};
use serde_json::{Value, json};

use super::seeded;
use crate::{
    order::Order,
    pcic::{
        Protocol,
        frame::{self, Expect, Framer, MAX_MESSAGE, Message},
        request,
    },
};

fn messages<'a>(
    protocol: Protocol,
    expect: Expect,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Vec<Message>, String> {
    let (mut framer, mut messages) = (Framer::new(protocol), Vec::new());
    for piece in pieces.into_iter().flat_map(|piece| piece.chunks(4096)) {
        let length = piece.len().min(framer.room().remaining_mut());
        assert_eq!(length, piece.len());
        framer.room().put_slice(piece);
        while let Some(message) = framer.next(expect)? {
            messages.push(message);
        }
    }
    Ok(messages)
}

fn message(ticket: Option<u16>, content: &[u8]) -> Message {
    Message { ticket, content: Ok(content.to_vec().into()) }
}

fn order(command: Value) -> Order {
    serde_json::from_value(command).unwrap()
}

#[test]
fn commands_are_spelled_as_in_the_manual() {
    for (command, wire) in [
        (json!({"command": "activate_application", "application": 1}), "a01"),
        (json!({"command": "set_temporary_parameter", "id": 3, "value": 777}), "f00003#00000+00777"),
        (json!({"command": "get_temporary_parameter", "id": 3}), "F00003?"),
        (json!({"command": "set_view_indicator", "on": true, "seconds": 60}), "d1060"),
        (json!({"command": "set_string", "id": 2, "text": "Öl"}), "j02000000003Öl"),
        (json!({"command": "set_layout", "layout": {}}), "c000000002{}"),
        (json!({"command": "set_async_output", "results": true, "errors": false, "notifications": true}), "p5"),
    ] {
        assert_eq!(request::encode(&order(command)).unwrap(), wire.as_bytes());
    }
    assert!(request::encode(&Order::ActivateApplication { application: 100 }).is_err());
    assert_eq!(frame::encode(Protocol::V3, 1000, b"a01"), b"1000L000000009\r\n1000a01\r\n");
}

#[test]
fn replies_of_real_sensors_are_understood() {
    let list = request::decode(&Order::ListApplications {}, b"006\t01\t01\t02\t03\t04\t05\t06");
    assert_eq!(list, Some(json!({"active": 1, "applications": [1, 2, 3, 4, 5, 6]})));
    assert_eq!(request::decode(&Order::GetTemporaryParameter { id: 3 }, b"00003#00000+00777").unwrap()["value"], 777);
    assert_eq!(request::decode(&Order::GetIo { io: 1 }, b"010"), Some(json!({"on": false})));
    assert_eq!(request::decode(&Order::GetError {}, b"000000000").unwrap()["text"], "no error");
    let notification = br#"000500000:{"ID": 1034160761,"Index":1,"Name": "Pos 1"}"#;
    let stream = [&b"0010L000000060\r\n0010"[..], notification, b"\r\n1000L000000007\r\n1000*\r\n"].concat();
    let expected = vec![message(Some(10), notification), message(Some(1000), b"*")];
    assert_eq!(messages(Protocol::V3, Expect::Plain, [&stream[..]]), Ok(expected));
}

#[test]
fn a_message_over_the_limit_is_skipped_and_a_foreign_stream_is_named() {
    let (long, next) = (frame::encode(Protocol::V3, 0, &vec![0; MAX_MESSAGE]), frame::encode(Protocol::V3, 0, b"next"));
    let expected = vec![Message { ticket: Some(0), content: Err(MAX_MESSAGE + 6) }, message(Some(0), b"next")];
    assert_eq!(messages(Protocol::V3, Expect::Plain, [&long[..], &next]), Ok(expected));
    for (protocol, stream) in [(Protocol::V3, &b"HTTP/1.1 400 Bad Request\r\n"[..]), (Protocol::V2, &next)] {
        assert!(messages(protocol, Expect::Plain, [stream]).unwrap_err().contains("`protocol`"));
    }
}

#[test]
fn replies_with_a_length_or_in_another_version_are_framed() {
    let sized = messages(Protocol::V2, Expect::Sized, b"1000000000004{\r\n}\r\n".chunks(1));
    assert_eq!(sized, Ok(vec![message(Some(1000), b"000000004{\r\n}")]));
    for protocol in [Protocol::V1, Protocol::V2, Protocol::V3] {
        let reply = messages(Protocol::V3, Expect::AnyVersion, frame::encode(protocol, 1000, b"*").chunks(1));
        assert_eq!(reply, Ok(vec![message((protocol != Protocol::V1).then_some(1000), b"*")]));
    }
}

#[tokio::test]
async fn a_sensor_that_is_asked_twice_is_found_once() {
    let sensor = Server::local().await.unwrap();
    let found = crate::discover(&[sensor.search_address(); 2], Duration::from_secs(2)).await.unwrap();
    let expected = json!({
        "address": "127.0.0.1", "mac": "02:00:00:00:00:01", "product": "O2I500", "name": "fieldtap simulator",
        "wrong_subnet": false
    });
    assert_eq!(json!(found), json!([expected]));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_stream_may_be_split_at_any_byte(binary in vec(vec(any::<u8>(), 0..20), 1..4), text in vec("[a-z;\n]{0,20}", 1..4)) {
        let text: Vec<Vec<u8>> = text.into_iter().map(String::into_bytes).collect();
        for (protocol, contents) in [(Protocol::V3, &binary), (Protocol::V2, &text), (Protocol::V1, &text)] {
            let stream: Vec<u8> = contents.iter().flat_map(|content| frame::encode(protocol, 0, content)).collect();
            let expected: Vec<_> = contents.iter().map(|c| message((protocol != Protocol::V1).then_some(0), c)).collect();
            for at in 0..=stream.len() {
                prop_assert_eq!(&messages(protocol, Expect::Plain, [&stream[..at], &stream[at..]]).unwrap(), &expected);
            }
        }
    }
}
