//! How a device communicates.

use crate::{Device, sensors};

#[derive(Clone, Debug)]
pub struct Profile {
    /// 1 to 3, for COM1 to COM3.
    pub rate: u8,
    /// These three are the octets of direct parameter page 1.
    pub min_cycle_time: u8,
    pub capability: u8,
    pub revision: u8,
    /// In octets.
    pub input: usize,
    pub output: usize,
    /// How often it answers "busy" before each ISDU response.
    pub busy: u32,
    /// An older device id as which it can act.
    pub compatible_with: Option<u32>,
}

/// The type, and the octets of on-request data, inputs and outputs in one M-sequence.
pub(super) type Lengths = (u8, usize, usize, usize);

impl Profile {
    /// A V1.1 device with ISDU, at COM3 and 5 ms.
    pub fn new(input: usize, output: usize) -> Self {
        let capability = if input + output == 0 { 0x23 } else { 0x2B };
        Self { rate: 3, min_cycle_time: 50, capability, revision: 0x11, input, output, busy: 1, compatible_with: None }
    }

    /// A [`Device`] does not tell its lengths. Those with long inputs have a handshake, and outputs as long.
    pub(super) fn guess(device: &mut dyn Device) -> Self {
        let input = device.input(std::time::Duration::ZERO).map_or(2, |data| data.len().min(32));
        let is_lamp = device.identity().device_id == sensors::LAMP;
        Self::new(input, if input == 32 { 32 } else { is_lamp.into() })
    }

    pub(super) fn length_octet(octets: usize) -> u8 {
        if octets <= 2 { 8 * octets as u8 } else { 0x7F + octets as u8 }
    }

    pub(super) fn preoperate(&self) -> Lengths {
        let code = usize::from(self.capability >> 4 & 3);
        (code.min(1) as u8, [1, 2, 8, 32][code], 0, 0)
    }

    pub fn is_interleaved(&self) -> bool {
        match self.revision {
            0x10 => self.input + self.output > 2,
            _ => self.capability & 0x0E == 0 && (self.input > 2 || self.output > 2),
        }
    }

    pub(super) fn operate(&self) -> Lengths {
        let on_request = [1, 2, 0, 0, 1, 2, 8, 32][usize::from(self.capability >> 1 & 7)];
        if self.is_interleaved() {
            (1, 2, 0, 0)
        } else if self.input + self.output == 0 {
            ((on_request > 1).into(), on_request, 0, 0)
        } else {
            (2, if self.revision == 0x10 { 1 } else { on_request }, self.input, self.output)
        }
    }
}
