//! An IO-Link device, as a master sees it.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

const INDEX_NOT_AVAILABLE: u16 = 0x8011;
const SUBINDEX_NOT_AVAILABLE: u16 = 0x8012;
const ACCESS_DENIED: u16 = 0x8023;
const TOO_LONG: u16 = 0x8033;
const TOO_SHORT: u16 = 0x8034;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    pub vendor_id: u16,
    pub device_id: u32,
    pub product: String,
    pub serial: String,
}

/// An event as it is on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceEvent {
    pub qualifier: u8,
    pub code: u16,
}

pub trait Device: Send {
    fn identity(&self) -> Identity;

    /// The input data at this time since the rack's start. `None` is invalid data.
    fn input(&mut self, now: Duration) -> Option<Vec<u8>>;

    fn set_output(&mut self, _data: &[u8]) {}

    /// An error is the ErrorCode and AdditionalCode of the ISDU.
    fn read(&mut self, index: u16, subindex: u8) -> Result<Vec<u8>, u16>;

    fn write(&mut self, index: u16, subindex: u8, data: &[u8]) -> Result<(), u16>;

    fn take_event(&mut self) -> Option<DeviceEvent> {
        None
    }
}

type Source = Box<dyn FnMut(Duration, &[u8]) -> Option<Vec<u8>> + Send>;

/// A device whose inputs are a function of the time and its outputs, and whose parameters are plain memory.
pub struct Sensor {
    identity: Identity,
    source: Source,
    output: Vec<u8>,
    parameters: BTreeMap<u16, Vec<u8>>,
    events: VecDeque<DeviceEvent>,
}

impl Sensor {
    pub fn new(identity: Identity, source: impl FnMut(Duration, &[u8]) -> Option<Vec<u8>> + Send + 'static) -> Self {
        let mut page = vec![0; 16];
        page[4] = 0x11;
        page[7..9].copy_from_slice(&identity.vendor_id.to_be_bytes());
        page[9..12].copy_from_slice(&identity.device_id.to_be_bytes()[1..]);
        let parameters = [
            (0, page),
            (16, b"fieldtap simulator".to_vec()),
            (18, identity.product.clone().into_bytes()),
            (21, identity.serial.clone().into_bytes()),
            (24, b"***".to_vec()),
            (36, vec![0]),
        ];
        Self {
            identity,
            source: Box::new(source),
            output: Vec::new(),
            parameters: parameters.into(),
            events: VecDeque::new(),
        }
    }

    /// A device that always gives the same bytes.
    pub fn fixed(vendor_id: u16, device_id: u32, data: &[u8]) -> Self {
        let identity = Identity { vendor_id, device_id, product: "SIM".into(), serial: format!("S{device_id}") };
        let data = data.to_vec();
        Self::new(identity, move |_, _| Some(data.clone()))
    }

    pub fn with_parameter(mut self, index: u16, data: &[u8]) -> Self {
        self.parameters.insert(index, data.to_vec());
        self
    }

    pub fn with_event(mut self, event: DeviceEvent) -> Self {
        self.events.push_back(event);
        self
    }
}

impl Device for Sensor {
    fn identity(&self) -> Identity {
        self.identity.clone()
    }

    fn input(&mut self, now: Duration) -> Option<Vec<u8>> {
        (self.source)(now, &self.output)
    }

    fn set_output(&mut self, data: &[u8]) {
        self.output = data.to_vec();
    }

    fn read(&mut self, index: u16, subindex: u8) -> Result<Vec<u8>, u16> {
        let data = self.parameters.get(&index).ok_or(INDEX_NOT_AVAILABLE)?;
        if subindex == 0 { Ok(data.clone()) } else { Err(SUBINDEX_NOT_AVAILABLE) }
    }

    fn write(&mut self, index: u16, subindex: u8, data: &[u8]) -> Result<(), u16> {
        const SYSTEM_COMMAND: u16 = 2;
        const TAG: u16 = 24;
        if index == SYSTEM_COMMAND {
            return Ok(());
        }
        let length = self.read(index, subindex)?.len();
        match index {
            TAG if data.len() > 32 => return Err(TOO_LONG),
            TAG => {}
            ..64 => return Err(ACCESS_DENIED),
            _ if data.len() > length => return Err(TOO_LONG),
            _ if data.len() < length => return Err(TOO_SHORT),
            _ => {}
        }
        self.parameters.insert(index, data.to_vec());
        Ok(())
    }

    fn take_event(&mut self) -> Option<DeviceEvent> {
        self.events.pop_front()
    }
}
