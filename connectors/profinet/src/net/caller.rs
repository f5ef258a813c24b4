//! The calls to one device, one at a time.

use std::{
    net::{Ipv4Addr, SocketAddr},
    time::{Duration, Instant},
};

use tokio::{net::UdpSocket, sync::Mutex, time::timeout_at};

use crate::{
    machine::call::{Call, Failure, Outcome},
    wire::{
        Place, Uuid,
        dcp::Station,
        random_uuid,
        record::{self, Answer},
        rpc::{self, Header, Operation},
    },
};

/// IP may have put a datagram together from several frames.
const DATAGRAM_ROOM: usize = 8192;

pub struct Caller {
    // Not connected, since a device may answer from another port.
    socket: UdpSocket,
    device: SocketAddr,
    timeout: Duration,
    /// `None` reads implicitly.
    relation: Option<Uuid>,
    /// That of the last call, and the room for an answer.
    turn: Mutex<(Header, Vec<u8>)>,
}

fn unsent(error: std::io::Error) -> Failure {
    Failure::Unsent(error.to_string())
}

impl Caller {
    pub async fn new(
        station: &Station,
        address: Ipv4Addr,
        relation: Option<Uuid>,
        timeout: Duration,
    ) -> Result<Self, Failure> {
        let header = Header {
            is_little_endian: true,
            object: rpc::object(station.instance, station.vendor_id, station.device_id),
            interface: rpc::DEVICE_INTERFACE,
            activity: random_uuid(),
            sequence: u32::MAX,
            ..Header::default()
        };
        let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).await.map_err(unsent)?;
        let turn = Mutex::new((header, vec![0; DATAGRAM_ROOM]));
        Ok(Self { socket, device: (address, rpc::PORT).into(), timeout, relation, turn })
    }

    /// `blocks` gets the call's sequence number.
    pub async fn call(&self, operation: Operation, blocks: impl FnOnce(u32) -> Vec<u8>) -> Outcome {
        let (header, room) = &mut *self.turn.lock().await;
        (header.sequence, header.operation) = (header.sequence.wrapping_add(1), operation as u16);
        if header.sequence == 0 {
            header.activity = random_uuid();
        }
        let mut call = Call::new(*header, &blocks(header.sequence), self.timeout, Instant::now());
        let (mut out, mut to) = (Vec::new(), self.device);
        let mut outcome = call.on_time(Instant::now(), &mut out);
        loop {
            for datagram in out.drain(..) {
                self.socket.send_to(&datagram, to).await.map_err(unsent)?;
            }
            if let Some(outcome) = outcome {
                return outcome;
            }
            (outcome, to) = match timeout_at(call.due().into(), self.socket.recv_from(room)).await {
                Ok(Ok((length, from))) if from.ip() == self.device.ip() => {
                    (call.on_datagram(&room[..length], Instant::now(), &mut out), from)
                }
                _ => (call.on_time(Instant::now(), &mut out), self.device),
            };
        }
    }

    async fn record(&self, operation: Operation, place: Place, index: u16, data: Option<&[u8]>) -> Outcome {
        let relation = self.relation.unwrap_or_default();
        let blocks =
            self.call(operation, |number| record::request(number as u16, &relation, place, index, data)).await?;
        let answer = Answer::parse(&blocks).filter(|answer| answer.index == index).ok_or(Failure::Garbled)?;
        answer.data.map(<[u8]>::to_vec).map_err(Failure::Refused)
    }

    pub async fn read(&self, place: Place, index: u16) -> Outcome {
        let operation = if self.relation.is_some() { Operation::Read } else { Operation::ReadImplicit };
        self.record(operation, place, index, None).await
    }

    pub async fn read_as<T>(
        &self,
        place: Place,
        index: u16,
        parse: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Result<T, Failure> {
        parse(&self.read(place, index).await?).ok_or(Failure::Garbled)
    }

    /// Only within a relation.
    pub async fn write(&self, place: Place, index: u16, data: &[u8]) -> Result<(), Failure> {
        self.record(Operation::Write, place, index, Some(data)).await.map(drop)
    }
}
