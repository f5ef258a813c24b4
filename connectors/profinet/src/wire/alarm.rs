//! Alarms, and the frames that carry them.

use super::{Place, RESPONSE, Reader, Writer};

/// The frame ids of the two priorities.
pub const HIGH: u16 = 0xFC01;
pub const LOW: u16 = 0xFE01;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Data = 1,
    Nack = 2,
    Ack = 3,
    Error = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pdu<'a> {
    /// The alarm references of the two ends.
    pub to: u16,
    pub from: u16,
    pub kind: Kind,
    pub sequence: u16,
    pub acknowledged: u16,
    pub payload: &'a [u8],
}

impl<'a> Pdu<'a> {
    pub fn parse(payload: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(payload);
        let (to, from, [kind, _flags]) = (reader.u16()?, reader.u16()?, reader.array()?);
        let kind = [Kind::Data, Kind::Nack, Kind::Ack, Kind::Error].into_iter().find(|it| *it as u8 == kind & 15)?;
        Some(Self { to, from, kind, sequence: reader.u16()?, acknowledged: reader.u16()?, payload: reader.counted()? })
    }

    pub fn encode(&self) -> Vec<u8> {
        let (mut out, flags) = (Vec::new(), if self.kind == Kind::Data { 0x11 } else { 0x01 });
        out.u16(self.to).u16(self.from).bytes(&[0x10 | self.kind as u8, flags]);
        out.u16(self.sequence).u16(self.acknowledged).counted(self.payload);
        out
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Alarm {
    block: u16,
    pub kind: u16,
    pub place: Place,
    pub ident: u32,
    specifier: u16,
    pub item: Vec<u8>,
}

impl Alarm {
    pub const DIAGNOSIS: u16 = 0x01;
    pub const PULL: u16 = 0x03;
    pub const PLUG: u16 = 0x04;
    pub const RELEASED: u16 = 0x09;
    pub const WRONG_PLUG: u16 = 0x0A;
    pub const DIAGNOSIS_GONE: u16 = 0x0C;
    pub const PORT_CHANGE: u16 = 0x0E;
    pub const MODULE_PULL: u16 = 0x1F;

    pub fn parse(payload: &[u8]) -> Option<Self> {
        let mut block = Reader(payload).block().filter(|block| matches!(block.kind, 1 | 2))?;
        let body = &mut block.body;
        let (kind, place, _module_ident, ident) = (body.u16()?, body.place()?, body.u32()?, body.u32()?);
        Some(Self { block: block.kind, kind, place, ident, specifier: body.u16()?, item: body.0.to_vec() })
    }

    pub fn acknowledgement(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.block(self.block | RESPONSE, |out| {
            self.place.write(out.u16(self.kind));
            out.u16(self.specifier).u32(0);
        });
        out
    }

    pub fn sequence(&self) -> u16 {
        self.specifier & 0x07FF
    }

    /// Whether the submodule has a diagnosis in a vendor's own format.
    pub fn has_vendor_diagnosis(&self) -> bool {
        self.specifier & 0x1000 != 0
    }

    pub fn name(&self) -> String {
        let name = match self.kind {
            Self::DIAGNOSIS => "diagnosis",
            0x02 => "process",
            Self::PULL => "pull",
            Self::PLUG => "plug",
            0x05 => "status",
            0x06 => "update",
            0x08 => "controlled_by_supervisor",
            Self::RELEASED => "released",
            Self::WRONG_PLUG => "plug_wrong_submodule",
            0x0B => "return_of_submodule",
            Self::DIAGNOSIS_GONE => "diagnosis_disappears",
            Self::PORT_CHANGE => "port_change",
            Self::MODULE_PULL => "pull_module",
            other => return format!("0x{other:04X}"),
        };
        name.to_owned()
    }
}
