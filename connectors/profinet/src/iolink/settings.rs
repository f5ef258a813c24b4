//! A port's settings (14.2.1), and where its parameter records have them.

use fieldtap_api::{PortMode, Validation};
use fieldtap_model::{DeviceId, VendorId, hex};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::mode_of;
use crate::gsdml::Submodule;

pub const FAIL_SAFE: u16 = 300;
const FAIL_SAFES: [FailSafe; 4] = [FailSafe::Off, FailSafe::Reset, FailSafe::Old, FailSafe::Pattern];
/// In µs, with IO-Link's code for each.
const CYCLE_TIMES: [(u32, u8); 8] =
    [(0, 0), (2000, 20), (4000, 40), (8000, 68), (16_000, 88), (32_000, 128), (64_000, 148), (128_000, 188)];

/// The offsets within a port's record. The device id follows the vendor id.
pub struct PortRecord {
    pub index: u16,
    length: usize,
    /// With its lowest bit.
    validation: (usize, u8),
    cycle_time: usize,
    vendor_id: usize,
}

pub const PORT_RECORDS: [PortRecord; 2] = [
    PortRecord { index: 0xB100, length: 12, validation: (3, 1), cycle_time: 4, vendor_id: 5 },
    PortRecord { index: 0xB900, length: 16, validation: (7, 0), cycle_time: 9, vendor_id: 10 },
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum FailSafe {
    Off,
    Reset,
    Old,
    Pattern,
}

/// What a controller sets on a port of an IO-Link master. What is left out has the GSDML's default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct PortConfig {
    /// It chooses the GSDML's largest module for the mode. Default: `iolink`.
    #[schemars(with = "Option<String>", extend("enum" = ["disabled", "di", "do", "iolink"]))]
    pub(super) mode: Option<PortMode>,
    /// In place of `mode`: a module of the GSDML by name or ID, such as `IO-Link 4I + PQI`.
    pub(super) module: Option<String>,
    /// What the port demands of a device, and whether the master keeps its parameters.
    #[schemars(with = "Option<String>", extend("enum" = ["none", "compatible_v10", "compatible_v11", "backup_restore", "restore"]))]
    pub(super) validation: Option<Validation>,
    /// The vendor id that `validation` demands. An observer, which cannot ask the device, takes it on trust.
    #[schemars(with = "Option<u16>")]
    pub(super) vendor_id: Option<VendorId>,
    /// The same for the device id.
    #[schemars(with = "Option<u32>")]
    pub(super) device_id: Option<DeviceId>,
    /// 0 for as fast as the device can, or 2000 doubled up to 128000.
    pub(super) cycle_time_us: Option<u32>,
    /// What the outputs do while they are invalid or the connection is lost.
    pub(super) fail_safe: Option<FailSafe>,
    /// The outputs for `fail_safe = "pattern"`, as hex.
    pub(super) fail_safe_pattern: Option<String>,
}

impl PortConfig {
    pub(super) fn changes_the_port(&self) -> bool {
        *self != Self { vendor_id: self.vendor_id, device_id: self.device_id, ..Self::default() }
    }

    pub(super) fn apply(&self, submodule: &mut Submodule, fail_safe_codes: [u8; 4]) -> Result<(), String> {
        let mode = mode_of(&submodule.kind);
        if self.module.is_some() && self.mode.is_some_and(|wanted| wanted != mode) {
            return Err("its `module` is not one for its `mode`".to_owned());
        }
        let is_set = (self.validation, self.vendor_id, self.device_id, self.cycle_time_us) != (None, None, None, None);
        if is_set && mode == PortMode::IoLink {
            self.apply_to_port_record(&mut submodule.records)?;
        }
        if self.fail_safe_pattern.is_some() != (self.fail_safe == Some(FailSafe::Pattern)) {
            return Err("the fail-safe `pattern` needs a pattern in hex, and no other takes one".to_owned());
        }
        let Some(fail_safe) = self.fail_safe else { return Ok(()) };
        let record = submodule.records.iter_mut().find(|(index, _)| *index == FAIL_SAFE);
        let (code, room) = record.and_then(|(_, data)| data.split_first_mut()).ok_or("its module has no fail-safe")?;
        let pattern = hex::decode(self.fail_safe_pattern.as_deref().unwrap_or_default()).map_err(|e| e.to_string())?;
        let too_long = format!("its module takes a pattern of up to {} bytes", room.len());
        room.fill(0);
        room.get_mut(..pattern.len()).ok_or(too_long)?.copy_from_slice(&pattern);
        *code = fail_safe_codes[fail_safe as usize];
        Ok(())
    }

    fn apply_to_port_record(&self, records: &mut [(u16, Vec<u8>)]) -> Result<(), String> {
        let known = records.iter_mut().find_map(|(index, data)| Some((PortRecord::of(*index, data)?, data)));
        let (layout, data) = known.ok_or("its module has no record 0xB100 or 0xB900; set its parameters in `slots`")?;
        if let Some(number) = Validation::NUMBERED.iter().position(|it| Some(*it) == self.validation) {
            let (at, shift) = layout.validation;
            data[at] = data[at] & !(7 << shift) | (number as u8) << shift;
        }
        if let Some(wanted) = self.cycle_time_us {
            let wrong = || format!("cycle_time_us must be one of {:?}", CYCLE_TIMES.map(|(time, _)| time));
            data[layout.cycle_time] = CYCLE_TIMES.iter().find(|(time, _)| *time == wanted).ok_or_else(wrong)?.1;
        }
        if let Some(VendorId(id)) = self.vendor_id {
            data[layout.vendor_id..][..2].copy_from_slice(&id.to_be_bytes());
        }
        match self.device_id {
            Some(DeviceId(0x100_0000..)) => return Err("a device_id has 24 bits".to_owned()),
            Some(DeviceId(id)) => data[layout.vendor_id + 2..][..4].copy_from_slice(&id.to_be_bytes()),
            None => {}
        }
        Ok(())
    }

    /// The settings that a port's records hold.
    pub(super) fn read(records: &[(u16, Vec<u8>)], fail_safe_codes: [u8; 4]) -> Self {
        let mut read = Self::default();
        for (index, data) in records {
            if let Some(layout) = PortRecord::of(*index, data) {
                let ((at, shift), mut ids) = (layout.validation, crate::wire::Reader(&data[layout.vendor_id..]));
                read.validation = Validation::NUMBERED.get(usize::from(data[at] >> shift & 7)).copied();
                read.cycle_time_us =
                    CYCLE_TIMES.iter().find(|(_, code)| *code == data[layout.cycle_time]).map(|it| it.0);
                (read.vendor_id, read.device_id) = (ids.u16().map(VendorId), ids.u32().map(DeviceId));
            } else if let (FAIL_SAFE, [code, pattern @ ..]) = (*index, &data[..]) {
                read.fail_safe = fail_safe_codes.iter().position(|it| it == code).map(|number| FAIL_SAFES[number]);
                read.fail_safe_pattern = (read.fail_safe == Some(FailSafe::Pattern)).then(|| hex::encode(pattern));
            }
        }
        read
    }

    /// The only device that the port takes.
    pub(super) fn demanded(&self) -> Option<(VendorId, DeviceId)> {
        self.validation.filter(|it| *it != Validation::None).and(self.vendor_id.zip(self.device_id))
    }
}

impl PortRecord {
    fn of(index: u16, data: &[u8]) -> Option<&'static Self> {
        PORT_RECORDS.iter().find(|layout| (layout.index, layout.length) == (index, data.len()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_land_in_their_bytes_of_either_port_record_and_read_back() {
        let settings = PortConfig {
            validation: Some(Validation::BackupRestore),
            vendor_id: Some(VendorId(310)),
            device_id: Some(DeviceId(0x12_3456)),
            cycle_time_us: Some(8000),
            ..PortConfig::default()
        };
        for (index, default, expected) in [
            (0xB100, "00010B00 00 0000 00000000 00", "00010B06 44 0136 00123456 00"),
            (0xB900, "01010017 2020 01 00 00 00 0000 00000000", "01010017 2020 01 03 00 44 0136 00123456"),
        ] {
            let mut records = [(index, hex::decode(default).unwrap())];
            settings.apply_to_port_record(&mut records).unwrap();
            assert_eq!(records[0].1, hex::decode(expected).unwrap());
            assert_eq!(PortConfig::read(&records, [0, 1, 2, 3]), settings);
        }
    }
}
