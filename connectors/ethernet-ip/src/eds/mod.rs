//! What an EDS file says about one class 1 connection.

mod syntax;

use std::{io::Read, path::Path, time::Duration};

use self::syntax::{Entries, number};
use crate::wire::cip::{CLASS, CONNECTION_POINT, INSTANCE};

const MAX_FILE_SIZE: usize = 8 << 20;
/// In a connection's first mask.
const CLASS_1: u32 = 1 << 1;
const EXCLUSIVE_OWNER: u32 = 1 << 26;
/// The formats in its second.
const HEARTBEAT: u32 = 3;
const RUN_IDLE: u32 = 4;
/// The fields of a connection. A size is followed by its format.
const OUTPUT_RPI: usize = 2;
const OUTPUT_SIZE: usize = 3;
const INPUT_RPI: usize = 5;
const INPUT_SIZE: usize = 6;
const NAME: usize = 12;
const PATH: usize = 14;
/// The fields of a parameter.
const WIDTH: usize = 5;
const LEAST: usize = 9;
const MOST: usize = 10;
const DEFAULT: usize = 11;
/// The fields of an assembly. Each member has its bits, then its reference.
const BYTES: usize = 2;
const MEMBERS: usize = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Side {
    pub instance: u16,
    pub size: Option<u16>,
    pub run_idle: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Eds {
    pub vendor_id: u16,
    pub product_code: u16,
    pub configuration: Option<u16>,
    pub output: Side,
    pub input: Side,
    pub shortest_interval: Option<Duration>,
    pub longest_interval: Option<Duration>,
}

impl Eds {
    pub fn from_file(path: &Path, connection: Option<&str>) -> Result<Self, String> {
        let mut bytes = Vec::new();
        let limited = std::fs::File::open(path).map(|file| file.take(MAX_FILE_SIZE as u64 + 1));
        let parsed = match limited.and_then(|mut file| file.read_to_end(&mut bytes)) {
            Ok(_) => Self::parse(&bytes, connection),
            Err(error) => Err(format!("cannot read it: {error}")),
        };
        parsed.map_err(|reason| format!("{}: {reason}", path.display()))
    }

    /// Takes the connection of this name, or else the first exclusive owner, or else the first.
    pub fn parse(bytes: &[u8], connection: Option<&str>) -> Result<Self, String> {
        if bytes.len() > MAX_FILE_SIZE {
            return Err("an EDS file may have at most 8 MiB".to_owned());
        }
        if bytes.starts_with(b"PK\x03\x04") {
            return Err("it is a ZIP archive; unpack it, and name the .eds file".to_owned());
        }
        let file = File(syntax::parse(&fieldtap_model::text::decode(bytes))?);
        let device = |key| file.number("device", key, 0).and_then(|number| u16::try_from(number).ok());
        let (vendor_id, product_code) = device("vendcode")
            .zip(device("prodcode"))
            .ok_or("it is no EDS file for EtherNet/IP: [Device] lacks VendCode or ProdCode")?;
        let fields = file.connection(connection)?;
        let unusable = || format!("the path {:.80?} names no assemblies for outputs and inputs", fields[PATH]);
        let instances = file.instances(&fields[PATH]).ok_or_else(unusable)?;
        let [ref before @ .., output, input] = instances[..] else { return Err(unusable()) };
        let side = |instance, at: usize, shift: u32| {
            let format = number(&fields[1]).unwrap_or(0) >> shift & 7;
            let size = if format == HEARTBEAT { Some(0) } else { file.size(&fields[at], &fields[at + 1]) };
            Side { instance, size: size.and_then(|size| size.try_into().ok()), run_idle: format == RUN_IDLE }
        };
        let limits = |index| {
            let micros = [OUTPUT_RPI, INPUT_RPI].into_iter().filter_map(|at| file.number("params", &fields[at], index));
            micros.filter(|micros| *micros > 0).map(|micros| Duration::from_micros(micros.into())).collect::<Vec<_>>()
        };
        Ok(Self {
            vendor_id,
            product_code,
            configuration: before.first().copied(),
            output: side(output, OUTPUT_SIZE, 8),
            input: side(input, INPUT_SIZE, 12),
            shortest_interval: limits(LEAST).into_iter().max(),
            longest_interval: limits(MOST).into_iter().min(),
        })
    }
}

struct File(Entries);

impl File {
    fn entry(&self, section: &str, key: &str) -> Option<&[String]> {
        self.0.get(&(section.to_owned(), key.to_lowercase())).map(Vec::as_slice)
    }

    fn number(&self, section: &str, key: &str, index: usize) -> Option<u32> {
        number(self.entry(section, key)?.get(index)?)
    }

    fn connection(&self, name: Option<&str>) -> Result<&[String], String> {
        let has = |fields: &[String], bit| number(&fields[0]).is_some_and(|mask| mask & bit != 0);
        let mut all: Vec<(u32, &[String])> = (self.0.iter())
            .filter(|((section, _), fields)| {
                section == "connectionmanager" && fields.len() > PATH && has(fields, CLASS_1)
            })
            .filter_map(|((_, key), fields)| Some((key.strip_prefix("connection")?.parse().ok()?, &fields[..])))
            .collect();
        all.sort_by_key(|(position, fields)| (!has(fields, EXCLUSIVE_OWNER), *position));
        let mut all = all.into_iter().map(|(_, fields)| fields);
        let names: Vec<_> = all.clone().take(20).map(|fields| &fields[NAME]).collect();
        match name {
            None => all.next().ok_or_else(|| "it describes no class 1 connection".to_owned()),
            Some(name) => all
                .find(|fields| fields[NAME].trim().eq_ignore_ascii_case(name.trim()))
                .ok_or_else(|| format!("it has no class 1 connection {name:?}, but {names:?}")),
        }
    }

    /// A size is a number or a parameter, or else that of its format.
    fn size(&self, size: &str, format: &str) -> Option<u32> {
        let members = || {
            let bits = self.entry("assembly", format)?.get(MEMBERS..).filter(|members| members.len() > 1)?;
            let sum = bits.iter().step_by(2).try_fold(0u32, |sum, bits| sum.checked_add(number(bits)?))?;
            Some(sum.div_ceil(8))
        };
        (number(size).or_else(|| self.number("params", size, DEFAULT)))
            .or_else(|| self.number("assembly", format, BYTES))
            .or_else(members)
            .or_else(|| self.number("params", format, WIDTH))
    }

    /// The instances and connection points of a path in hex, where a parameter stands for its default.
    fn instances(&self, path: &str) -> Option<Vec<u16>> {
        let mut bytes = Vec::new();
        for word in path.split([' ', '\t', '[', ']']).filter(|word| !word.is_empty()) {
            match self.number("params", word, DEFAULT).zip(self.number("params", word, WIDTH)) {
                Some((value, width)) => bytes.extend(value.to_le_bytes().get(..width as usize)?),
                None => bytes.extend(fieldtap_model::hex::decode(word).ok()?),
            }
        }
        let (mut rest, mut instances) = (&bytes[..], Vec::new());
        while !rest.is_empty() {
            let (kind, value, after) = match *rest {
                [kind, 0, low, high, ref after @ ..] if kind & 3 == 1 => {
                    (kind - 1, u16::from_le_bytes([low, high]), after)
                }
                [kind, value, ref after @ ..] => (kind, value.into(), after),
                _ => return None,
            };
            match kind {
                CLASS if value == crate::wire::cip::ASSEMBLY => {}
                INSTANCE | CONNECTION_POINT => instances.push(value),
                _ => return None,
            }
            rest = after;
        }
        Some(instances)
    }
}
