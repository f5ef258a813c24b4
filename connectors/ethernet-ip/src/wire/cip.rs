//! Explicit messages: a service to an object, and its reply.

use super::{Reader, items};

pub const GET_ATTRIBUTES_ALL: u8 = 0x01;
pub const GET_ATTRIBUTE: u8 = 0x0E;
pub const SET_ATTRIBUTE: u8 = 0x10;
const REPLY: u8 = 0x80;

pub const CLASS: u8 = 0x20;
pub const INSTANCE: u8 = 0x24;
pub const CONNECTION_POINT: u8 = 0x2C;
const ATTRIBUTE: u8 = 0x30;

pub const ASSEMBLY: u16 = 4;
pub const ASSEMBLY_DATA: u16 = 3;
pub const ASSEMBLY_SIZE: u16 = 4;

/// A logical segment of a path.
pub fn segment(kind: u8, number: u16) -> Vec<u8> {
    match number.to_le_bytes() {
        [low, 0] => vec![kind, low],
        [low, high] => vec![kind | 1, 0, low, high],
    }
}

#[derive(Clone, Debug, Default)]
pub struct Request {
    pub service: u8,
    pub class: u16,
    pub instance: u16,
    pub attribute: Option<u16>,
    pub data: Vec<u8>,
    /// Asks with a Forward_Open for the inputs at another port than 2222.
    pub input_port: Option<u16>,
}

impl Request {
    pub fn get(class: u16, instance: u16, attribute: u16) -> Self {
        Self { service: GET_ATTRIBUTE, class, instance, attribute: Some(attribute), ..Self::default() }
    }

    /// The payload of SendRRData.
    pub fn encode(&self) -> Vec<u8> {
        let attribute = self.attribute.map(|number| segment(ATTRIBUTE, number)).unwrap_or_default();
        let path = [segment(CLASS, self.class), segment(INSTANCE, self.instance), attribute].concat();
        let message = [&[self.service, (path.len() / 2) as u8][..], &path, &self.data].concat();
        let socket = self.input_port.map(items::socket);
        let mut list = vec![(items::NULL_ADDRESS, &[][..]), (items::UNCONNECTED_DATA, &message)];
        list.extend(socket.as_ref().map(|socket| (items::INPUT_SOCKET, &socket[..])));
        // The interface is CIP, and the timeout is left to CIP.
        [vec![0; 6], items::encode(&list)].concat()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    pub service: u8,
    pub status: u8,
    pub additional: Vec<u16>,
    pub data: Vec<u8>,
    /// Where the device wants the outputs of a connection.
    pub output_port: Option<u16>,
}

impl Reply {
    /// From the payload of SendRRData.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let list = payload.get(6..)?;
        let mut reader = Reader(items::find(list, items::UNCONNECTED_DATA)?);
        let [service, _, status, count] = reader.array()?;
        let additional = (0..count).map(|_| reader.u16()).collect::<Option<_>>()?;
        let output_port = items::find(list, items::OUTPUT_SOCKET).and_then(items::port_of);
        Some(Self { service: service.checked_sub(REPLY)?, status, additional, data: reader.0.to_vec(), output_port })
    }

    /// The data, or the refusal in words.
    pub fn into_data(self) -> Result<Vec<u8>, String> {
        if self.status == 0 { Ok(self.data) } else { Err(self.status_text()) }
    }

    pub fn status_text(&self) -> String {
        let text = match self.status {
            0x02 => "has no resources left",
            0x04 | 0x05 | 0x16 => "has no such class or instance",
            0x08 => "does not offer this service there",
            0x09 | 0x20 => "refuses the value",
            0x0C | 0x10 => "cannot do this in its present state",
            0x0E => "does not let this attribute be set",
            0x0F => "denies the right to this",
            0x13 => "expects more data",
            0x14 => "has no such attribute",
            0x15 => "expects less data",
            _ => "refuses",
        };
        let additional: String = self.additional.iter().take(2).map(|word| format!(", 0x{word:04X}")).collect();
        format!("the device {text} (CIP status 0x{:02X}{additional})", self.status)
    }
}
