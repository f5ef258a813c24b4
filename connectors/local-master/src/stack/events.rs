//! Reads a device's event memory over the diagnosis channel.

use super::frame::{DIAGNOSIS, READ};

const HAS_SLOTS: u8 = 0x80;
const INPUT_INVALID: u8 = 0x40;
/// What the bits of a StatusCode without slots stand for.
const CODES_WITHOUT_SLOTS: [u16; 5] = [0xFF80, 0xFF80, 0x6320, 0xFF80, 0xFF10];
const DEVICE_NOTIFICATION: u8 = 0x54;

/// An event as it is on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    pub qualifier: u8,
    pub code: u16,
}

impl Event {
    pub fn port_error(code: u16, appears: bool) -> Self {
        Self { qualifier: if appears { 0xFC } else { 0xBC }, code }
    }

    pub fn port_notification(code: u16) -> Self {
        Self { qualifier: 0x5C, code }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Step {
    #[default]
    Idle,
    Status,
    /// Of the slots in the mask, the lowest is being read.
    Slot {
        mask: u8,
        offset: u8,
    },
    Confirm,
}

#[derive(Default)]
pub struct Readout {
    step: Step,
    slot: [u8; 3],
    /// How a V1.0 device marks its inputs.
    input_invalid: bool,
}

impl Readout {
    pub fn start(&mut self) {
        if self.step == Step::Idle {
            self.step = Step::Status;
        }
    }

    /// For a V1.0 device. `None` while it has news on that which is not read yet.
    pub fn input_invalid(&self) -> Option<bool> {
        (self.step != Step::Status).then_some(self.input_invalid)
    }

    /// The control octet of the next message.
    pub fn message(&self) -> Option<u8> {
        match self.step {
            Step::Idle => None,
            Step::Status => Some(READ | DIAGNOSIS),
            Step::Slot { mask, offset } => Some(READ | DIAGNOSIS | (1 + 3 * mask.trailing_zeros() as u8 + offset)),
            Step::Confirm => Some(DIAGNOSIS),
        }
    }

    pub fn on_reply(&mut self, octet: u8, mut found: impl FnMut(Event)) {
        let slots = |mask| if mask == 0 { Step::Confirm } else { Step::Slot { mask, offset: 0 } };
        self.step = match self.step {
            Step::Status => {
                self.input_invalid = octet & INPUT_INVALID != 0;
                if octet & HAS_SLOTS == 0 {
                    let set = CODES_WITHOUT_SLOTS.into_iter().enumerate().filter(|(bit, _)| octet >> bit & 1 != 0);
                    set.for_each(|(_, code)| found(Event { qualifier: DEVICE_NOTIFICATION, code }));
                }
                slots(if octet & HAS_SLOTS == 0 { 0 } else { octet & 0x3F })
            }
            Step::Slot { mask, offset: offset @ ..2 } => {
                self.slot[usize::from(offset)] = octet;
                Step::Slot { mask, offset: offset + 1 }
            }
            Step::Slot { mask, .. } => {
                found(Event { qualifier: self.slot[0], code: u16::from_be_bytes([self.slot[1], octet]) });
                slots(mask & (mask - 1))
            }
            Step::Idle | Step::Confirm => Step::Idle,
        };
    }
}
