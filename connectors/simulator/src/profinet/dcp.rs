//! A device's side of DCP.

use std::net::Ipv4Addr;

use super::{be16, be32, catalog::VENDOR_ID, device::Device, words};

pub struct Station {
    pub mac: [u8; 6],
    pub name: String,
    pub address: Ipv4Addr,
    pub netmask: Ipv4Addr,
}

fn option(id: u16, value: &[u8]) -> Vec<u8> {
    [&words(&[id, value.len() as u16]), value, &[0][..value.len() % 2]].concat()
}

impl Device {
    /// Both start with the frame id.
    pub fn answer_dcp(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let (mut rest, mut options) = (request.get(12..12 + usize::from(be16(request, 10)?))?, Vec::new());
        while let Some(length) = be16(rest, 2).map(usize::from) {
            options.push((be16(rest, 0)?, rest.get(4..4 + length)?));
            rest = rest.get(4 + length + length % 2..).unwrap_or_default();
        }
        let (frame_id, answer) = match (be16(request, 0)?, be16(request, 2)?, &options[..]) {
            (0xFEFE, 0x0500, [(0xFFFF, _)]) => (0xFEFF, self.identity()),
            (0xFEFE, 0x0500, [(0x0202, name)]) if *name == self.station.name.as_bytes() => (0xFEFF, self.identity()),
            (0xFEFD, 0x0400, _) => {
                let outcome = |(id, value): &(u16, &[u8])| {
                    let code = self.set(*id, value.get(2..).unwrap_or_default()).unwrap_or(3);
                    option(0x0504, &[&id.to_be_bytes()[..], &[code]].concat())
                };
                (0xFEFD, options.iter().flat_map(outcome).collect())
            }
            _ => return None,
        };
        Some(
            [&words(&[frame_id]), &[request[2], 1][..], &request[4..8], &words(&[0, answer.len() as u16]), &answer]
                .concat(),
        )
    }

    fn identity(&self) -> Vec<u8> {
        let Station { name, address, netmask, .. } = &self.station;
        let with_info = |id, info: u16, value: &[u8]| option(id, &[&info.to_be_bytes(), value].concat());
        [
            with_info(0x0201, 0, self.catalog.order_id.as_bytes()),
            with_info(0x0202, 0, name.as_bytes()),
            with_info(0x0203, 0, &words(&[VENDOR_ID, self.catalog.device_id])),
            with_info(0x0204, 0, &[1, 0]),
            with_info(
                0x0102,
                (!address.is_unspecified()).into(),
                &[address, netmask, address].map(Ipv4Addr::octets).concat(),
            ),
        ]
        .concat()
    }

    /// Gives the error code.
    fn set(&mut self, id: u16, value: &[u8]) -> Option<u8> {
        match id {
            0x0102 if self.relation.is_some() => return Some(6),
            0x0102 => (self.station.address, self.station.netmask) = (be32(value, 0)?.into(), be32(value, 4)?.into()),
            0x0202 => {
                self.station.name = String::from_utf8(value.to_vec()).ok()?;
                self.end_relation(Some(0x1F));
            }
            0x0505 => {
                (self.station.name, self.station.address) = (String::new(), Ipv4Addr::UNSPECIFIED);
                self.end_relation(Some(0x20));
            }
            0x0503 => self.traffic.flashes += 1,
            0x0501 | 0x0502 => {}
            _ => return Some(2),
        }
        Some(0)
    }
}
