//! The Discovery and Configuration Protocol.

use std::net::Ipv4Addr;

use super::{
    Reader, Writer,
    ethernet::{Frame, Mac},
    text,
};

/// Frames of DCP have this id and the three after it.
pub const HELLO: u16 = 0xFEFC;
const GET_SET: u16 = 0xFEFD;
const IDENTIFY: u16 = 0xFEFE;
pub const IDENTIFIED: u16 = 0xFEFF;
const EVERYONE: Mac = Mac([0x01, 0x0E, 0xCF, 0, 0, 0]);

const ADDRESS: [u8; 2] = [1, 2];
const PRODUCT: [u8; 2] = [2, 1];
const NAME: [u8; 2] = [2, 2];
const IDS: [u8; 2] = [2, 3];
const ROLE: [u8; 2] = [2, 4];
const INSTANCE: [u8; 2] = [2, 7];
const END_OF_TRANSACTION: [u8; 2] = [5, 2];
const SIGNAL: [u8; 2] = [5, 3];
const OUTCOME: [u8; 2] = [5, 4];
const FACTORY_SETTINGS: [u8; 2] = [5, 5];
const ALL: [u8; 2] = [0xFF, 0xFF];

/// What a PROFINET station says of itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Station {
    pub mac: Mac,
    /// Empty until one is set.
    pub name: String,
    pub address: Option<Ipv4Addr>,
    /// The type of station.
    pub product: String,
    pub vendor_id: u16,
    pub device_id: u16,
    pub is_controller: bool,
    pub(crate) instance: u16,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    Name { name: String, permanent: bool },
    Address { address: Ipv4Addr, netmask: Ipv4Addr, gateway: Ipv4Addr, permanent: bool },
    Flash,
    FactoryReset,
}

fn push(blocks: &mut Vec<u8>, option: [u8; 2], value: &[u8]) {
    blocks.bytes(&option).counted(value);
    blocks.resize(blocks.len().next_multiple_of(2), 0);
}

/// Asks one station by its name, or all. All spread their answers over `spread` times 10 ms.
pub fn identify(from: Mac, xid: u32, name: Option<&str>, spread: u16) -> Vec<u8> {
    let (mut blocks, mut payload) = (Vec::new(), vec![5, 0]);
    push(&mut blocks, if name.is_some() { NAME } else { ALL }, name.unwrap_or_default().as_bytes());
    payload.u32(xid).u16(spread).counted(&blocks);
    Frame { to: EVERYONE, from, id: IDENTIFY, payload: &payload }.encode(None)
}

pub fn set(from: Mac, to: Mac, xid: u32, change: &Change) -> Vec<u8> {
    let (option, permanent, value) = match change {
        Change::Name { name, permanent } => (NAME, *permanent, name.as_bytes().to_vec()),
        Change::Address { address, netmask, gateway, permanent } => {
            (ADDRESS, *permanent, [address, netmask, gateway].map(Ipv4Addr::octets).concat())
        }
        Change::Flash => (SIGNAL, false, vec![1, 0]),
        Change::FactoryReset => (FACTORY_SETTINGS, false, Vec::new()),
    };
    let (mut blocks, mut payload) = (Vec::new(), vec![4, 0]);
    push(&mut blocks, option, &[&[0, permanent.into()], &value[..]].concat());
    if matches!(change, Change::Name { .. } | Change::Address { .. }) {
        push(&mut blocks, END_OF_TRANSACTION, &[0, 0]);
    }
    payload.u32(xid).u16(0).counted(&blocks);
    Frame { to, from, id: GET_SET, payload: &payload }.encode(None)
}

#[derive(Debug)]
pub struct Message<'a> {
    pub xid: u32,
    id: u16,
    from: Mac,
    /// 0 is a request, 1 a success.
    service_type: u8,
    blocks: Vec<([u8; 2], &'a [u8])>,
}

impl<'a> Message<'a> {
    pub fn parse(frame: &Frame<'a>) -> Option<Self> {
        let mut reader = Reader(frame.payload);
        let ([_, service_type], xid, _spread) = (reader.array()?, reader.u32()?, reader.u16()?);
        let (mut rest, mut blocks) = (Reader(reader.counted()?), Vec::new());
        while !rest.0.is_empty() {
            let (option, value) = (rest.array()?, rest.counted()?);
            // Some devices leave the last pad out.
            rest.take(value.len() % 2);
            blocks.push((option, value));
        }
        (HELLO..=IDENTIFIED).contains(&frame.id).then_some(Self {
            xid,
            id: frame.id,
            from: frame.from,
            service_type,
            blocks,
        })
    }

    /// The answer to [`identify`].
    pub fn station(&self) -> Option<Station> {
        if (self.id, self.service_type) != (IDENTIFIED, 1) {
            return None;
        }
        let mut station = Station { mac: self.from, instance: 1, ..Station::default() };
        for (option, value) in &self.blocks {
            let mut value = Reader(value.get(2..).unwrap_or_default());
            match *option {
                ADDRESS => station.address = Some(Ipv4Addr::from(value.u32()?)).filter(|it| !it.is_unspecified()),
                PRODUCT => station.product = text(value.0),
                NAME => station.name = text(value.0),
                IDS => (station.vendor_id, station.device_id) = (value.u16()?, value.u16()?),
                ROLE => station.is_controller = value.u8()? & 3 == 2,
                INSTANCE => station.instance = value.u16()?,
                _ => {}
            }
        }
        Some(station)
    }

    /// The answer to [`set`], with a refusal in words.
    pub fn outcome(&self) -> Option<Result<(), &'static str>> {
        if self.id != GET_SET || self.service_type == 0 {
            return None;
        }
        let is_wanted = |(option, value): &&(_, &[u8])| *option == OUTCOME && !value.starts_with(&END_OF_TRANSACTION);
        let code = if self.service_type == 1 { *self.blocks.iter().find(is_wanted)?.1.get(2)? } else { 1 };
        Some(match code {
            0 => Ok(()),
            1 | 2 => Err("the device does not support this setting"),
            3 => Err("the device did not take the value"),
            4 => Err("the device lacks the resources"),
            6 => Err("another controller owns this device, so it takes no new settings"),
            _ => Err("the device refused for a reason of its own"),
        })
    }
}

/// Checks a name of station against the rules in the vision manual's section 5.1.
pub fn check_name(name: &str) -> Result<(), String> {
    let labels: Vec<&str> = name.split('.').collect();
    let is_label = |label: &&str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|c| matches!(c, b'a'..=b'z' | b'0'..=b'9' | b'-'))
            && !label.starts_with('-')
            && !label.ends_with('-')
    };
    let is_number = |text: &str, length| text.len() == length && text.bytes().all(|c| c.is_ascii_digit());
    let is_port = match labels[0].split('-').collect::<Vec<_>>()[..] {
        ["port", port] => is_number(port, 3),
        ["port", port, slot] => is_number(port, 3) && is_number(slot, 5),
        _ => false,
    };
    let is_address = labels.len() == 4 && labels.iter().all(|label| (1..=3).any(|length| is_number(label, length)));
    if name.len() > 240 || !labels.iter().all(is_label) {
        return Err(format!(
            "{name:?} is no name of station: it takes a to z, digits, and dots and hyphens between them, with at most \
             63 characters from dot to dot and 240 in all"
        ));
    }
    if is_port || is_address {
        return Err(format!("{name:?} is no name of station: it must not look like a port or an IP address"));
    }
    Ok(())
}
