//! A device's side of DCE/RPC. It answers in big-endian, whatever the request was in.

use std::net::SocketAddr;

use super::{be16, be32, catalog::VENDOR_ID, device::Device, words};

pub const PORT: u16 = 34964;
const FRAGMENT: usize = 1392;
const UUID_TAIL: [u8; 6] = [0x6C, 0x97, 0x11, 0xD1, 0x82, 0x71];

/// Turns the header's numbers to big-endian.
fn normalized(datagram: &[u8]) -> Option<Vec<u8>> {
    let mut header = datagram.get(..80).filter(|header| header[0] == 4)?.to_vec();
    if std::mem::take(&mut header[4]) & 0x10 != 0 {
        let uuids = [8, 24, 40].into_iter().flat_map(|at| [(at, 4), (at + 4, 2), (at + 6, 2)]);
        for (at, size) in uuids.chain([(56, 4), (60, 4), (64, 4), (68, 2), (74, 2), (76, 2)]) {
            header[at..at + size].reverse();
        }
    }
    Some(header)
}

fn packets(header: &[u8], first: u32, blocks: &[u8]) -> Vec<Vec<u8>> {
    let length = blocks.len() as u32;
    let body =
        [[first, length, length.max(first & 0xFFFF), 0, length].map(u32::to_be_bytes).as_flattened(), blocks].concat();
    let count = body.len().div_ceil(FRAGMENT);
    let packet = |(number, part): (usize, &[u8])| {
        let mut packet = [header, part].concat();
        packet[74..78].copy_from_slice(&words(&[part.len() as u16, number as u16]));
        if count > 1 {
            packet[2] = if number + 1 == count { 0x0E } else { 0x04 };
        }
        packet
    };
    body.chunks(FRAGMENT).enumerate().map(packet).collect()
}

/// The device's own call to a controller.
pub fn call(object: &[u8], activity: [u8; 16], sequence: u32, blocks: &[u8]) -> Vec<u8> {
    let interface = [&[0xDE, 0xA0, 0, 2], &UUID_TAIL[..], &[0x00, 0xA0, 0x24, 0x42, 0xDF, 0x7D]].concat();
    let numbers = [0, 1, sequence].map(u32::to_be_bytes);
    let rest = words(&[4, 0xFFFF, 0xFFFF, 0, 0, 0]);
    let header = [&[4, 0, 0x20, 0, 0, 0, 0, 0], object, &interface, &activity, numbers.as_flattened(), &rest].concat();
    packets(&header, 1024, blocks).swap_remove(0)
}

/// The last call, which is not carried out again if it is repeated.
#[derive(Default)]
pub struct Memory {
    /// The activity and the sequence number.
    call: Vec<u8>,
    fragments: Vec<Vec<u8>>,
    answer: Vec<Vec<u8>>,
}

impl Device {
    pub fn answer_rpc(&mut self, datagram: &[u8], from: SocketAddr) -> Option<Vec<Vec<u8>>> {
        let mut header = normalized(datagram).filter(|_| !self.station.address.is_unspecified())?;
        let body = datagram.get(80..80 + usize::from(be16(&header, 74)?))?;
        match header[1] {
            0 => {}
            2 if body.starts_with(&[0; 4]) => {
                self.traffic.is_running |= self.relation.as_mut()?.on_answer(be32(&header, 64)?);
                return None;
            }
            _ => return None,
        }
        let object = [&[0xDE, 0xA0, 0, 0], &UUID_TAIL[..], &words(&[1, self.catalog.device_id, VENDOR_ID])].concat();
        if header[8..24] != object {
            header[1] = 6;
            header[74..76].copy_from_slice(&[0, 4]);
            return Some(vec![[&header[..], &[0x1C, 0x01, 0, 3]].concat()]);
        }
        if self.memories.len() > 64 {
            self.memories.clear();
        }
        let (memory, call) = (self.memories.entry(from).or_default(), [&header[40..56], &header[64..68]].concat());
        if memory.call != call {
            *memory = Memory { call, ..Memory::default() };
        }
        if memory.answer.is_empty() && usize::from(be16(&header, 76)?) == memory.fragments.len() {
            memory.fragments.push(body.to_vec());
            if header[2] & 0x06 == 0x04 {
                return None;
            }
            let request = memory.fragments.concat();
            let (status, blocks) = match self.serve(be16(&header, 68)?, request.get(20..)?, from) {
                Ok(blocks) => (0, blocks),
                Err(status) => (status, Vec::new()),
            };
            (header[1], header[2]) = (2, 0x0A);
            self.memories.get_mut(&from)?.answer = packets(&header, status, &blocks);
        }
        Some(self.memories.get(&from)?.answer.clone())
    }
}
