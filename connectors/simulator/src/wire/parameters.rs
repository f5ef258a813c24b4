//! A device's ISDU channel, with data storage and block parametrisation on top of its plain parameters.

use crate::{Device, DeviceEvent};

const START: usize = 0x10;
const UPLOAD_REQUEST: DeviceEvent = DeviceEvent { qualifier: 0x54, code: 0xFF91 };

#[derive(Default)]
pub struct Parameters {
    busy: u32,
    busy_left: u32,
    request: Vec<u8>,
    response: Vec<u8>,
    /// The last flow control, and the number of its piece. One that comes again is a retry.
    last: (usize, usize),
    /// The writes of a block, which count only at its end.
    block: Option<Vec<(u16, u8, Vec<u8>)>>,
    wants_upload: bool,
    event: Option<DeviceEvent>,
}

/// The parameters that data storage keeps.
fn stored(device: &mut dyn Device) -> Vec<(u16, Vec<u8>)> {
    [24].into_iter().chain(64..80).filter_map(|index| Some((index, device.read(index, 0).ok()?))).collect()
}

impl Parameters {
    pub fn new(busy: u32) -> Self {
        Self { busy, ..Self::default() }
    }

    pub fn take_event(&mut self) -> Option<DeviceEvent> {
        self.event.take()
    }

    /// `None` for a flow control that is out of turn.
    fn piece(&mut self, flow: usize) -> Option<usize> {
        self.last = match flow {
            START => (flow, 0),
            _ if flow == self.last.0 => self.last,
            _ if flow == (self.last.1 + 1) % 16 => (flow, self.last.1 + 1),
            _ => return None,
        };
        Some(self.last.1)
    }

    pub fn take(&mut self, flow: usize, octets: &[u8], device: &mut dyn Device) {
        let Some(piece) = self.piece(flow) else { return self.response.clear() };
        if piece > 0 && self.request.len() != piece * octets.len() {
            return;
        }
        self.request.truncate(piece * octets.len());
        self.request.extend(octets);
        self.response.clear();
        let (header, length) = match self.request[..] {
            [first, length, ..] if first & 15 == 1 => (2, usize::from(length)),
            [first, ..] if first & 15 > 2 => (1, usize::from(first & 15)),
            _ => return,
        };
        let Some(isdu) = self.request.get(..length).filter(|_| length > header).map(<[u8]>::to_vec) else { return };
        if isdu.iter().fold(0, |sum, octet| sum ^ octet) != 0 {
            return;
        }
        let (index, subindex, data) = match (isdu[0] >> 4 & 7, &isdu[header..length - 1]) {
            (1, [index, data @ ..]) => (u16::from(*index), 0, data),
            (2, [index, subindex, data @ ..]) => (u16::from(*index), *subindex, data),
            (3, [high, low, subindex, data @ ..]) => (u16::from_be_bytes([*high, *low]), *subindex, data),
            _ => return,
        };
        let result = match isdu[0] & 0x80 {
            0 => self.write(index, subindex, data, device).map(|()| Vec::new()),
            _ => self.read(index, subindex, device),
        };
        let service = isdu[0] & 0x80 | if result.is_ok() { 0x50 } else { 0x40 };
        let body = result.unwrap_or_else(|error| error.to_be_bytes().to_vec());
        let length = body.len().min(232) as u8 + 2;
        self.response = if length < 16 { vec![service | length] } else { vec![service | 1, length + 1] };
        self.response.extend(body.iter().take(232));
        self.response.push(self.response.iter().fold(0, |sum, octet| sum ^ octet));
        self.busy_left = self.busy;
    }

    pub fn give(&mut self, flow: usize, size: usize) -> Vec<u8> {
        if flow == START && self.busy_left > 0 && !self.response.is_empty() {
            self.busy_left -= 1;
            return vec![1];
        }
        match self.piece(flow).filter(|_| flow <= START) {
            Some(piece) => self.response.iter().skip(piece * size).take(size).copied().collect(),
            None => {
                self.response.clear();
                Vec::new()
            }
        }
    }

    fn read(&mut self, index: u16, subindex: u8, device: &mut dyn Device) -> Result<Vec<u8>, u16> {
        if index != 3 {
            return device.read(index, subindex);
        }
        let all = stored(device);
        let octets = || all.iter().flat_map(|(_, data)| data);
        let is_locked = device.read(12, 0).is_ok_and(|locks| locks.get(1).is_some_and(|low| low & 2 != 0));
        Ok(match subindex {
            2 => vec![u8::from(self.wants_upload) << 7 | if is_locked { 6 } else { 0 }],
            3 => ((octets().count() + 4 * all.len()) as u32).to_be_bytes().into(),
            4 => octets().fold(17u32, |sum, octet| sum.wrapping_mul(257) ^ u32::from(*octet)).to_be_bytes().into(),
            5 => all.iter().flat_map(|(index, _)| [(index >> 8) as u8, *index as u8, 0]).chain([0, 0]).collect(),
            _ => return Err(0x8012),
        })
    }

    fn write(&mut self, index: u16, subindex: u8, data: &[u8], device: &mut dyn Device) -> Result<(), u16> {
        match (index, data, &mut self.block) {
            (2 | 3, [3], _) => self.block = Some(Vec::new()),
            (2, [4 | 5], _) | (3, [4], _) => {
                for (index, subindex, data) in self.block.take().unwrap_or_default() {
                    device.write(index, subindex, &data).map_err(|_| 0x8041u16)?;
                }
                self.wants_upload = data == [5];
                self.event = self.wants_upload.then_some(UPLOAD_REQUEST);
            }
            (2, [6], _) | (3, [5], _) => self.block = None,
            (3, [1], _) => {}
            (3, [2], _) => self.wants_upload = false,
            (_, _, Some(block)) if block.len() < 256 => block.push((index, subindex, data.to_vec())),
            _ => return device.write(index, subindex, data),
        }
        Ok(())
    }
}
