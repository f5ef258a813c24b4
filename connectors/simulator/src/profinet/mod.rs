//! PROFINET IO devices on a real interface: an ifm AL1301, and an O2I5 code reader.
//!
//! ifm's GSDMLs were not at hand. The ident numbers, the AL1301's device id and the way in which its diagnoses carry
//! event codes are the simulator's own, and its own GSDMLs describe them.

mod al1301;
mod catalog;
mod dcp;
mod device;
mod records;
mod relation;
mod rpc;
mod socket;
mod vision;

use std::{
    io,
    net::{Ipv4Addr, UdpSocket},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;

use self::{catalog::Catalog, device::Device, socket::Wire};
use crate::{Rack, vision::CommandWord};

/// A slot and a subslot.
type At = (u16, u16);

/// What makes a device an IO-Link master or a camera. An error is ErrorCode1 of a record's status.
trait Application: Send {
    fn catalog(&self) -> Catalog;

    /// A controller has chosen a submodule.
    fn plug(&mut self, at: At, submodule: &catalog::Submodule);

    /// Cut or padded to the submodule.
    fn inputs(&mut self, at: At, length: usize) -> Vec<u8>;

    /// `None` while they are invalid.
    fn set_outputs(&mut self, at: At, data: Option<&[u8]>);

    fn read(&mut self, _at: At, _index: u16) -> Result<Vec<u8>, u8> {
        Err(0xB0)
    }

    fn write(&mut self, _at: At, _index: u16, _data: &[u8]) -> Result<(), u8> {
        Err(0xB0)
    }

    fn take_diagnosis(&mut self) -> Option<Diagnosis> {
        None
    }
}

/// An extended channel diagnosis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Diagnosis {
    at: At,
    types: [u16; 2],
    is_warning: bool,
    /// `None` for one that does not last.
    appears: Option<bool>,
}

/// How the device behaves.
#[derive(Clone, Debug, Default)]
pub struct Quirks {
    /// Its cyclic frames have no VLAN tag.
    pub untagged: bool,
    /// It serves no inputs to implicit reads.
    pub hides_inputs: bool,
    /// Before each of its next cyclic frames comes one of these.
    pub noise: Vec<Noise>,
}

/// A frame that a controller must drop. Its inputs are all ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Noise {
    Foreign,
    Repeated,
    Short,
    Late,
}

/// What controllers have done.
#[derive(Clone, Debug, Default)]
pub struct Traffic {
    pub connections: u64,
    pub releases: u64,
    pub watchdog_trips: u64,
    pub acknowledged_alarms: u64,
    pub flashes: u64,
    /// Of the last connection: each subslot and index.
    pub written_records: Vec<(u16, u16)>,
    /// Whether a controller exchanges data now.
    pub is_running: bool,
}

pub fn al1301_gsdml() -> String {
    al1301::catalog().gsdml()
}

pub fn code_reader_gsdml() -> String {
    vision::catalog().gsdml()
}

/// Serves until it is dropped. It needs CAP_NET_RAW, and UDP port 34964 for itself.
pub struct Server(Arc<Mutex<Device>>);

impl Server {
    /// Serves the first four ports of the rack. `address` is the interface's own.
    pub fn al1301(interface: &str, address: Ipv4Addr, name: &str, rack: Rack) -> io::Result<Self> {
        Self::start(interface, address, name, Box::new(al1301::Al1301::new(rack)))
    }

    pub fn code_reader(interface: &str, address: Ipv4Addr, name: &str, sensor: CommandWord) -> io::Result<Self> {
        Self::start(interface, address, name, Box::new(vision::Reader(sensor)))
    }

    fn start(interface: &str, address: Ipv4Addr, name: &str, application: Box<dyn Application>) -> io::Result<Self> {
        let (wire, calls) = (Wire::open(interface)?, UdpSocket::bind((address, rpc::PORT))?);
        calls.set_nonblocking(true)?;
        let device = Arc::new(Mutex::new(Device::new(wire.mac, address, name, application)));
        let weak = Arc::downgrade(&device);
        std::thread::Builder::new().name("profinet-device".to_owned()).spawn(move || {
            while let Some(pause) = weak.upgrade().map(|device| device.lock().work(&wire, &calls)) {
                wire.wait(&calls, pause);
            }
        })?;
        Ok(Self(device))
    }

    pub fn change(&self, change: impl FnOnce(&mut Quirks)) {
        change(&mut self.0.lock().quirks);
    }

    pub fn traffic(&self) -> Traffic {
        self.0.lock().traffic.clone()
    }

    /// The name of station and the address, as DCP has left them.
    pub fn settings(&self) -> (String, Ipv4Addr) {
        let station = &self.0.lock().station;
        (station.name.clone(), station.address)
    }

    /// Leaves it as it comes from the factory: without a name and an address.
    pub fn forget_settings(&self) {
        let station = &mut self.0.lock().station;
        (station.name, station.address) = (String::new(), Ipv4Addr::UNSPECIFIED);
    }

    /// Pulls a submodule or plugs it back, with the alarm for it.
    pub fn set_plugged(&self, slot: u16, subslot: u16, plugged: bool) {
        self.0.lock().set_plugged((slot, subslot), plugged);
    }

    /// The times between the controller's cyclic frames since the last call, as the kernel stamped them.
    pub fn take_intervals(&self) -> Vec<Duration> {
        std::mem::take(&mut self.0.lock().intervals)
    }
}

fn be16(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn be32(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn words(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

fn block(kind: u16, minor_version: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    [words(&[kind, body.len() as u16 + 2]), vec![1, minor_version], body].concat()
}
