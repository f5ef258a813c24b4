//! The ports of an AL1301 (its manual, 14.2).

use std::collections::BTreeMap;

use super::{
    Application, At, Diagnosis, be16, be32,
    catalog::{Catalog, Module, Submodule},
};
use crate::{Mode, Rack, Slot};

const API: u32 = 0x4E01;
const PORT_RECORD: u16 = 0xB100;
const FAIL_SAFE: u16 = 300;
const CALL: u16 = 0xB400;
/// For a device's events below and from 0x8000, and for a port's.
const ERROR_TYPES: [u16; 3] = [0x0500, 0x0501, 0x0502];

const PORT_XML: &str = r#"<ParameterRecordDataItem Index="45312" Length="12" TransferSequence="1">
<Const Data="0x00,0x01,0x0B"/>
<Ref DataType="BitArea" ByteOffset="3" BitOffset="1" BitLength="3" DefaultValue="0" AllowedValues="0..4" TextId="Validation / Data Storage"/>
<Ref DataType="Unsigned8" ByteOffset="4" DefaultValue="0" AllowedValues="0 20 40 68 88 128 148 188" TextId="Port cycle time"/>
<Ref DataType="Unsigned16" ByteOffset="5" DefaultValue="0" TextId="Vendor ID"/>
<Ref DataType="Unsigned32" ByteOffset="7" DefaultValue="0" AllowedValues="0..16777215" TextId="Device ID"/>
<Ref DataType="Bit" ByteOffset="11" DefaultValue="0" TextId="Events off"/>
</ParameterRecordDataItem>"#;

pub fn catalog() -> Catalog {
    let module = |name: String, mode: Mode, inputs: usize, outputs: usize| {
        let mut records = if mode == Mode::IoLink { PORT_XML.to_owned() } else { String::new() };
        if outputs > 0 {
            records += &format!(
                r#"<ParameterRecordDataItem Index="300" Length="{}" TransferSequence="2">
<Ref DataType="Unsigned8" ByteOffset="0" DefaultValue="0" AllowedValues="0..3" TextId="Fail-safe mode"/>
</ParameterRecordDataItem>"#,
                outputs + 1
            );
        }
        let ident = 0x5300_0000 + ((mode as usize) << 16 | inputs << 8 | outputs) as u32;
        Submodule { name, api: API, ident, inputs: inputs + usize::from(mode != Mode::Disabled), outputs, records }
    };
    let mut choices = vec![
        module("DI + PQI".to_owned(), Mode::DigitalInput, 0, 0),
        module("DO + PQI".to_owned(), Mode::DigitalOutput, 0, 1),
        module("Disabled".to_owned(), Mode::Disabled, 0, 0),
        module("IO-Link 1I / 15O + PQI".to_owned(), Mode::IoLink, 1, 15),
    ];
    for size in [1, 2, 4, 8, 16, 32] {
        choices.push(module(format!("IO-Link {size}I / {size}O + PQI"), Mode::IoLink, size, size));
        choices.push(module(format!("IO-Link {size}I + PQI"), Mode::IoLink, size, 0));
        choices.push(module(format!("IO-Link {size}O + PQI"), Mode::IoLink, 0, size));
    }
    let own = Some(Submodule { name: "Master".to_owned(), api: API, ident: 0x5400_0000, ..Submodule::default() });
    let ports = Module { name: "4 Ports".to_owned(), slot: 1, is_fixed: true, own, subslots: 2..=5, choices };
    Catalog { device_id: 0xFFFF, order_id: "AL1301", modules: vec![ports] }
}

pub struct Al1301 {
    rack: Rack,
    records: BTreeMap<(u8, u16), Vec<u8>>,
    /// The answer to IOL_CALL, and whether the master has said that it is busy with it.
    answer: Option<(Vec<u8>, bool)>,
    shorted: [bool; 4],
    had_outputs: [bool; 4],
}

fn port_at((slot, subslot): At) -> Option<u8> {
    (slot == 1 && (2..=5).contains(&subslot)).then(|| subslot as u8 - 1)
}

/// A device that fails the validation stays in PREOPERATE, where it takes ISDUs.
fn is_detected(slot: &Slot) -> bool {
    slot.mode == Mode::IoLink && slot.device.is_some() && !slot.broken && !slot.short_circuit
}

impl Al1301 {
    pub fn new(rack: Rack) -> Self {
        Self { rack, records: BTreeMap::new(), answer: None, shorted: [false; 4], had_outputs: [false; 4] }
    }

    /// An error is the port's error code, and the device's.
    fn call(&self, request: &[u8]) -> Result<Vec<u8>, [u16; 2]> {
        let [0x08, port, 0xFE, 0x4A, control @ (2 | 3), high, low, subindex, ref data @ ..] = *request else {
            return Err([0x7001, 0]);
        };
        let (mut slot, index) = (self.rack.slot(port).ok_or([0x8001, 0])?, u16::from_be_bytes([high, low]));
        let is_there = is_detected(&slot);
        let device = slot.device.as_mut().filter(|_| is_there).ok_or([0x8004, 0])?;
        let result = match control {
            2 => device.write(index, subindex, data).map(|()| Vec::new()),
            _ => device.read(index, subindex),
        };
        result.map_err(|code| [0, code])
    }
}

impl Application for Al1301 {
    fn catalog(&self) -> Catalog {
        catalog()
    }

    fn plug(&mut self, at: At, submodule: &Submodule) {
        if let Some(port) = port_at(at) {
            self.records.retain(|(own, _), _| *own != port);
            self.rack.change(port, |slot| {
                slot.mode = Mode::numbered((submodule.ident >> 16 & 3).into()).unwrap_or_default()
            });
        }
        self.answer = None;
    }

    fn inputs(&mut self, at: At, length: usize) -> Vec<u8> {
        let now = self.rack.now();
        let Some(mut slot) = port_at(at).and_then(|port| self.rack.slot(port)).filter(|_| length > 0) else {
            return Vec::new();
        };
        let data = slot.operating().and_then(|device| device.input(now));
        let pin4 = slot.pin4 && slot.mode != Mode::IoLink;
        let bits =
            [(pin4, 0), (slot.pin2, 1), (is_detected(&slot), 5), (slot.rejects_device(), 6), (data.is_some(), 7)];
        let mut data = data.unwrap_or_default();
        data.resize(length - 1, 0);
        data.push(bits.into_iter().map(|(on, bit)| u8::from(on) << bit).sum());
        data
    }

    fn set_outputs(&mut self, at: At, data: Option<&[u8]>) {
        let Some((port, mut slot)) = port_at(at).and_then(|port| Some((port, self.rack.slot(port)?))) else { return };
        let had_outputs = std::mem::replace(&mut self.had_outputs[usize::from(port) - 1], data.is_some());
        let data = match (data, self.records.get(&(port, FAIL_SAFE)).map(Vec::as_slice)) {
            (Some(data), _) => data.to_vec(),
            (None, Some([1, room @ ..])) if had_outputs => vec![0; room.len()],
            (None, Some([3, pattern @ ..])) if had_outputs => pattern.to_vec(),
            (None, Some([0, ..])) if had_outputs && slot.mode == Mode::IoLink => return slot.output = None,
            _ => return,
        };
        if slot.mode == Mode::DigitalOutput {
            slot.pin4 = data[0] & 1 == 1;
        } else if slot.output.as_ref() != Some(&data) {
            slot.set_output(&data);
        }
    }

    fn read(&mut self, at: At, index: u16) -> Result<Vec<u8>, u8> {
        if (at, index) != ((1, 1), CALL) {
            return port_at(at).and_then(|port| self.records.get(&(port, index))).cloned().ok_or(0xB0);
        }
        let (answer, was_busy) = self.answer.take().ok_or(0xB5)?;
        if !was_busy {
            self.answer = Some((answer, true));
            return Err(0xC2);
        }
        Ok(answer)
    }

    fn write(&mut self, at: At, index: u16, data: &[u8]) -> Result<(), u8> {
        if (at, index) == ((1, 1), CALL) {
            let mut answer = data.get(..8).ok_or(0xB1)?.to_vec();
            if self.answer.is_some() {
                return Err(0xB5);
            }
            let outcome = self.call(data);
            answer[4] = if outcome.is_ok() { 0 } else { 0x80 };
            answer.extend(outcome.unwrap_or_else(|codes| super::words(&codes)));
            self.answer = Some((answer, false));
            return Ok(());
        }
        let port = port_at(at).ok_or(0xB0)?;
        match (index, data) {
            (PORT_RECORD, [0, 1, 0x0B, validation @ ..=8, cycle, ..]) if data.len() == 12 => {
                let (base, steps) = (cycle >> 6, u32::from(cycle & 63));
                let time = [100 * steps, 6400 + 400 * steps, 32_000 + 1600 * steps, 0][usize::from(base)];
                let expected = be16(data, 5).zip(be32(data, 7)).unwrap_or_default();
                self.rack.change(port, |slot| {
                    (slot.validation, slot.expected, slot.cycle_time_us) = (validation >> 1, expected, time)
                });
            }
            (FAIL_SAFE, [0..=3, _, ..]) => {}
            (PORT_RECORD | FAIL_SAFE, _) => return Err(0xB8),
            _ => return Err(0xB0),
        }
        self.records.insert((port, index), data.to_vec());
        Ok(())
    }

    fn take_diagnosis(&mut self) -> Option<Diagnosis> {
        (1..=4).zip(&mut self.shorted).find_map(|(port, shorted)| {
            let (mut slot, at) = (self.rack.slot(port)?, (1, u16::from(port) + 1));
            if std::mem::replace(shorted, slot.short_circuit) != slot.short_circuit {
                return Some(Diagnosis {
                    at,
                    types: [ERROR_TYPES[2], 0x1E],
                    is_warning: false,
                    appears: Some(*shorted),
                });
            }
            let event = slot.take_event()?;
            let types = match event.qualifier & 8 {
                0 => [ERROR_TYPES[usize::from(event.code >> 15)], event.code & 0x7FFF],
                _ => [ERROR_TYPES[2], event.code],
            };
            let appears = (event.qualifier >> 7 == 1).then_some(event.qualifier >> 6 == 3);
            Some(Diagnosis { at, types, is_warning: event.qualifier >> 4 & 3 != 3, appears })
        })
    }
}
