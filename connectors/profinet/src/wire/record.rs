//! Reading and writing records, and the records that every device may have.

use fieldtap_model::Identity;
use serde::Serialize;

use super::{Place, RESPONSE, Reader, Uuid, Writer, status::Status, text};

const WRITE: u16 = 0x0008;
const READ: u16 = 0x0009;
/// With its headers, an answer then fits into the 4 KiB that every device can handle.
pub const LONGEST: usize = 4000;

pub const INPUTS: u16 = 0x8028;
pub const OUTPUTS: u16 = 0x8029;
pub const IM0: u16 = 0xAFF0;
pub const MODULES: u16 = 0xF000;
pub const DIAGNOSIS: u16 = 0xF80C;
pub const RELATIONS: u16 = 0xF820;
pub const APIS: u16 = 0xF821;

/// A read, or with `data` a write. An implicit read has a relation of zeros.
pub fn request(sequence: u16, relation: &Uuid, place: Place, index: u16, data: Option<&[u8]>) -> Vec<u8> {
    let mut out = Vec::new();
    out.block(if data.is_some() { WRITE } else { READ }, |out| {
        place.write(out.u16(sequence).bytes(relation));
        out.u16(0).u16(index).u32(data.map_or(LONGEST, <[u8]>::len) as u32).bytes(&[0; 24]);
    });
    out.bytes(data.unwrap_or_default());
    out
}

#[derive(Debug, PartialEq, Eq)]
pub struct Answer<'a> {
    pub index: u16,
    /// A write has no data.
    pub data: Result<&'a [u8], Status>,
}

impl<'a> Answer<'a> {
    pub fn parse(blocks: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(blocks);
        let mut header = reader.block()?;
        header.body.take(28)?;
        let (index, length, _additional) = (header.body.u16()?, header.body.u32()?, header.body.u32()?);
        let data = match (header.kind ^ RESPONSE, Status(header.body.array()?)) {
            (READ, _) => Ok(reader.take(length as usize)?),
            (WRITE, Status::OK) => Ok(&[][..]),
            (WRITE, status) => Err(status),
            _ => return None,
        };
        Some(Self { index, data })
    }
}

pub fn apis(record: &[u8]) -> Option<Vec<u32>> {
    let mut body = Reader(record).body_of(0x001A)?;
    (0..body.u16()?).map(|_| body.u32()).collect()
}

/// A submodule that a device has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Plugged {
    pub place: Place,
    pub module_ident: u32,
    pub ident: u32,
}

/// The first version of the block does not name its API, which is the one that was `asked` for.
pub fn modules(record: &[u8], asked: u32) -> Option<Vec<Plugged>> {
    let mut all = Vec::new();
    for mut block in Reader(record).blocks()?.into_iter().filter(|block| block.kind == 0x0013) {
        let (has_apis, body) = (block.minor_version > 0, &mut block.body);
        for _ in 0..if has_apis { body.u16()? } else { 1 } {
            let api = if has_apis { body.u32()? } else { asked };
            for _ in 0..body.u16()? {
                let (slot, module_ident) = (body.u16()?, body.u32()?);
                for _ in 0..body.u16()? {
                    let place = Place { slot, subslot: body.u16()?, api };
                    all.push(Plugged { place, module_ident, ident: body.u32()? });
                }
            }
        }
    }
    Some(all)
}

pub fn is_good(status: u8) -> bool {
    status & 0x80 != 0
}

/// A submodule's data, and whether its provider marks it as good.
pub fn inputs(record: &[u8]) -> Option<(&[u8], bool)> {
    let mut body = Reader(record).body_of(0x0015)?;
    let [1, _consumer, 1, provider] = body.array()? else { return None };
    Some((body.counted()?, is_good(provider)))
}

pub fn outputs(record: &[u8]) -> Option<(&[u8], bool)> {
    let mut body = Reader(record).body_of(0x0016)?;
    let (is_substituted, [1, 1]) = (body.u16()? != 0, body.array()?) else { return None };
    let (length, _consumer) = (body.u16()?, body.u8()?);
    Some((body.take(length.into())?, is_good(body.u8()?) && !is_substituted))
}

/// Whether ARData lists a connection.
pub fn has_relations(record: &[u8]) -> bool {
    Reader(record).body_of(0x0018).and_then(|mut body| body.u16()).is_some_and(|count| count > 0)
}

/// The AL1301's manual, 14.2.3.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Im0 {
    pub vendor_id: u16,
    pub order_id: String,
    pub serial: String,
    pub hardware_revision: u16,
    pub software_revision: String,
    pub revision_counter: u16,
    pub profile_id: u16,
    pub profile_type: u16,
    #[serde(skip)]
    pub supported: u16,
}

impl Im0 {
    pub fn parse(record: &[u8]) -> Option<Self> {
        let mut body = Reader(record).body_of(0x0020)?;
        Some(Self {
            vendor_id: body.u16()?,
            order_id: text(body.take(20)?),
            serial: text(body.take(16)?),
            hardware_revision: body.u16()?,
            software_revision: body.array().map(|[letter, x, y, z]| format!("{}{x}.{y}.{z}", text(&[letter])))?,
            revision_counter: body.u16()?,
            profile_id: body.u16()?,
            profile_type: body.u16()?,
            supported: body.u16().and_then(|_version| body.u16())?,
        })
    }

    pub fn fill(self, identity: &mut Identity) {
        let given = |text: String| (!text.is_empty()).then_some(text);
        identity.product = given(self.order_id).or(identity.product.take());
        (identity.serial, identity.firmware) = (given(self.serial), Some(self.software_revision));
    }
}

/// The texts of I&M1 to 3, each with its length.
pub const TAGS: [(u16, &[(&str, usize)]); 3] =
    [(1, &[("function", 32), ("location", 22)]), (2, &[("date", 16)]), (3, &[("descriptor", 54)])];

pub fn tags(number: u16, fields: &[(&str, usize)], record: &[u8]) -> Option<Vec<String>> {
    let mut body = Reader(record).body_of(0x0020 + number)?;
    fields.iter().map(|(_, length)| body.take(*length).map(text)).collect()
}

pub fn encode_tags(number: u16, fields: &[(&str, usize)], texts: &[String]) -> Vec<u8> {
    let mut out = Vec::new();
    out.block(0x0020 + number, |out| {
        for ((_, length), text) in fields.iter().zip(texts) {
            out.extend(text.bytes().chain(std::iter::repeat(b' ')).take(*length));
        }
    });
    out
}
