//! The records of a device.

use super::{At, Diagnosis, be16, be32, block, catalog::VENDOR_ID, device::Device, words};

/// A record of the simulator's own, in slot 0, that keeps whatever is written to it.
const NOTEPAD: u16 = 1;

impl Diagnosis {
    /// With the number of its format.
    pub fn item(&self) -> Vec<u8> {
        let properties = u16::from(self.is_warning) << 10 | if self.appears == Some(false) { 0x1000 } else { 0x0800 };
        words(&[0x8002, 0x8000, properties, self.types[0], self.types[1], 0, 0])
    }
}

impl Device {
    /// Reads or writes. An error is ErrorCode1.
    pub fn access(&mut self, request: &[u8], is_implicit: bool) -> Result<Vec<u8>, u8> {
        let fields = || {
            Some((be32(request, 24)?, (be16(request, 28)?, be16(request, 30)?), be16(request, 34)?, be32(request, 36)?))
        };
        let ((api, at, index, length), data) = fields().zip(request.get(64..)).ok_or(0xB1)?;
        let is_write = be16(request, 0) == Some(8);
        if index < 0xF000 && self.plugged.get(&at).ok_or(0xB2)?.api != api {
            return Err(0xB4);
        }
        let answer = match is_write {
            true if is_implicit || data.len() != length as usize => return Err(0xB1),
            true => self.write(at, index, data).map(|()| Vec::new())?,
            false if is_implicit && index == 0x8028 && self.quirks.hides_inputs => return Err(0xB0),
            false => self.read(api, at, index)?,
        };
        let length = if is_write { length } else { answer.len() as u32 };
        Ok([block(0x8009 - u16::from(is_write), 0, &[&request[6..36], &length.to_be_bytes(), &[0; 24]]), answer]
            .concat())
    }

    fn write(&mut self, at: At, index: u16, data: &[u8]) -> Result<(), u8> {
        match (at, index) {
            ((0, 1), 0xAFF1..=0xAFF3) if self.notes.get(&index).is_none_or(|old| old.get(..6) != data.get(..6)) => {
                return Err(0xB1);
            }
            ((0, 1), 0xAFF1..=0xAFF3 | NOTEPAD) => drop(self.notes.insert(index, data.to_vec())),
            _ => self.application.write(at, index, data)?,
        }
        if self.traffic.written_records.len() < 10_000 {
            self.traffic.written_records.push((at.1, index));
        }
        Ok(())
    }

    fn read(&mut self, api: u32, at: At, index: u16) -> Result<Vec<u8>, u8> {
        let status = if self.is_valid(at) { 0x80 } else { 0 };
        let lengths = self.plugged.get(&at).map_or([0; 2], |it| [it.inputs, it.outputs]);
        Ok(match (at, index) {
            ((0 | 1, 1), 0xAFF0) => {
                let texts = format!("{:20}{:<16}", self.catalog.order_id, format!("SIM-{}", self.station.mac[5]));
                let rest = words(&[0, api as u16, 0, 0x0101, if at.0 == 0 { 0x000E } else { 0 }]);
                block(0x0020, 0, &[&VENDOR_ID.to_be_bytes(), texts.as_bytes(), &[0, 1, b'V', 1, 2, 3], &rest])
            }
            ((0, 1), 0xAFF1..=0xAFF3 | NOTEPAD) => self.notes.get(&index).cloned().unwrap_or_default(),
            (_, 0x8028) if lengths[0] > 0 => {
                let data = self.application.inputs(at, lengths[0]);
                block(0x0015, 0, &[&[1, status, 1, status], &words(&[data.len() as u16]), &data])
            }
            (_, 0x8029) if lengths[1] > 0 => {
                let given = self.outputs.get(&at).cloned();
                let (provider, data) = given.map_or((0, vec![0; lengths[1]]), |data| (0x80, data));
                let substitute = block(0x0014, 0, &[&[0, 0, 0x80], &vec![0; data.len()], &[0x80]]);
                block(0x0016, 0, &[&words(&[0, 0x0101, data.len() as u16]), &[status], &data, &[provider], &substitute])
            }
            (_, 0xF000) => self.modules(api),
            (_, 0xF80C) => self.pending.iter().flat_map(|it| self.diagnosis(it)).collect(),
            // Of ARData, only the count is filled in.
            (_, 0xF820) => self.relation.iter().flat_map(|_| block(0x0018, 1, &[&[0, 1]])).collect(),
            (_, 0xF821) => {
                let apis: std::collections::BTreeSet<_> =
                    self.plugged.values().map(|it| it.api.to_be_bytes()).collect();
                block(0x001A, 0, &[&words(&[apis.len() as u16]), &apis.into_iter().flatten().collect::<Vec<_>>()])
            }
            _ => self.application.read(at, index)?,
        })
    }

    fn diagnosis(&self, diagnosis: &Diagnosis) -> Vec<u8> {
        let (api, (slot, subslot)) = (self.plugged.get(&diagnosis.at).map_or(0, |it| it.api), diagnosis.at);
        block(0x0010, 1, &[&api.to_be_bytes(), &words(&[slot, subslot, 0x8000, 0x0800]), &diagnosis.item()])
    }

    fn modules(&self, api: u32) -> Vec<u8> {
        let all: Vec<_> = self.plugged.iter().filter(|(_, it)| it.api == api).map(|(at, it)| (*at, it.ident)).collect();
        let slots: Vec<_> = all.chunk_by(|a, b| a.0.0 == b.0.0).collect();
        let mut body = [words(&[1]), api.to_be_bytes().into(), words(&[slots.len() as u16])].concat();
        for submodules in slots {
            let slot = submodules[0].0.0;
            body.extend(slot.to_be_bytes().into_iter().chain(self.catalog.module(slot).unwrap_or(0).to_be_bytes()));
            body.extend(words(&[submodules.len() as u16]));
            body.extend(
                submodules.iter().flat_map(|(at, ident)| at.1.to_be_bytes().into_iter().chain(ident.to_be_bytes())),
            );
        }
        block(0x0013, 1, &[&body])
    }
}
