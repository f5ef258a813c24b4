//! One way in to each parser, for fuzzing. Each gives whether the input was readable, and must never panic.

use std::time::{Duration, Instant};

use crate::{
    gsdml::{Gsdml, Selection},
    iolink::call,
    machine::call::Call,
    wire::{
        alarm::{self, Alarm, Kind, Pdu},
        connect::{Control, Difference, Granted},
        dcp::{self, Message},
        diagnosis::Diagnosis,
        ethernet::Frame,
        record::{self, Answer, Im0},
        rpc::{self, Header, Operation},
        status::Status,
    },
};

/// An Ethernet frame.
pub fn frame(bytes: &[u8]) -> bool {
    let Some(frame) = Frame::parse(bytes) else { return false };
    match frame.id {
        dcp::HELLO..=dcp::IDENTIFIED => Message::parse(&frame).is_some_and(|message| {
            message.outcome();
            message.station().is_some() || frame.id != dcp::IDENTIFIED
        }),
        alarm::HIGH | alarm::LOW => Pdu::parse(frame.payload).is_some_and(|pdu| {
            // A controller's acknowledgement has a block type from 0x8000 on.
            let is_alarm = pdu.kind == Kind::Data && pdu.payload.first() == Some(&0);
            !is_alarm || Alarm::parse(pdu.payload).and_then(|it| Diagnosis::parse_item(it.place, &it.item)).is_some()
        }),
        _ => true,
    }
}

/// The payload of a UDP datagram.
pub fn datagram(bytes: &[u8]) -> bool {
    let Some((header, body)) = Header::parse(bytes) else { return false };
    let now = Instant::now();
    Call::new(header, &[], Duration::ZERO, now).on_datagram(bytes, now, &mut Vec::new());
    let Some((status, blocks)) = header.unwrap(body) else { return false };
    let is = |operation| header.operation == operation as u16;
    if is(Operation::Control) || is(Operation::Release) {
        Control::parse(blocks).is_some() && Difference::parse_all(blocks).is_some()
    } else if header.kind != rpc::RESPONSE || status != Status::OK {
        true
    } else if is(Operation::Connect) {
        Granted::parse(blocks).is_some() && Difference::parse_all(blocks).is_some()
    } else {
        Answer::parse(blocks).is_some_and(|answer| match answer.data {
            Ok(data) if !data.is_empty() => record(answer.index, data),
            _ => true,
        })
    }
}

/// The data of the record with this index.
pub fn record(index: u16, data: &[u8]) -> bool {
    match index {
        record::APIS => record::apis(data).is_some(),
        record::MODULES => record::modules(data, 0).is_some(),
        record::INPUTS => record::inputs(data).is_some(),
        record::OUTPUTS => record::outputs(data).is_some(),
        record::DIAGNOSIS => Diagnosis::parse_record(data).is_some(),
        record::RELATIONS => record::has_relations(data),
        record::IM0 => Im0::parse(data).is_some(),
        call::INDEX => call::Answer::parse(data).is_some(),
        _ => record::TAGS
            .iter()
            .all(|(number, fields)| record::IM0 + number != index || record::tags(*number, fields, data).is_some()),
    }
}

/// A GSDML as XML or ZIP.
pub fn gsdml(bytes: &[u8]) -> bool {
    Gsdml::from_bytes(bytes)
        .is_ok_and(|gsdml| gsdml.access_points.iter().all(|access_point| access_point.plan(&Selection::new()).is_ok()))
}
