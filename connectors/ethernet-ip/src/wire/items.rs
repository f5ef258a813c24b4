//! The common packet format: a list of items, each with a type and a length.

use super::Reader;

pub const NULL_ADDRESS: u16 = 0;
pub const IDENTITY: u16 = 0x0C;
pub const CONNECTED_DATA: u16 = 0xB1;
pub const UNCONNECTED_DATA: u16 = 0xB2;
pub const OUTPUT_SOCKET: u16 = 0x8000;
pub const INPUT_SOCKET: u16 = 0x8001;
pub const SEQUENCED_ADDRESS: u16 = 0x8002;

/// The data of the first item of this type. Devices differ in which other items they send.
pub fn find(list: &[u8], wanted: u16) -> Option<&[u8]> {
    let mut reader = Reader(list);
    for _ in 0..reader.u16()? {
        let (kind, length) = (reader.u16()?, reader.u16()?);
        let data = reader.bytes(length.into())?;
        if kind == wanted {
            return Some(data);
        }
    }
    None
}

pub fn encode(items: &[(u16, &[u8])]) -> Vec<u8> {
    let mut list = (items.len() as u16).to_le_bytes().to_vec();
    for (kind, data) in items {
        list.extend(kind.to_le_bytes());
        list.extend((data.len() as u16).to_le_bytes());
        list.extend(*data);
    }
    list
}

/// A socket address that names only a port.
pub fn socket(port: u16) -> [u8; 16] {
    let mut address = [0; 16];
    address[1] = 2;
    address[2..4].copy_from_slice(&port.to_be_bytes());
    address
}

pub fn port_of(socket: &[u8]) -> Option<u16> {
    Some(u16::from_be_bytes(*socket.get(2..)?.first_chunk()?)).filter(|port| *port != 0)
}
