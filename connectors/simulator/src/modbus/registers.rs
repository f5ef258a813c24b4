//! The register map (AL1340 manual, 14.2.1).

use std::time::Duration;

use super::{Fault, Layout, Traffic, acyclic::Channel, to_bytes, to_words};
use crate::{DeviceEvent, Mode, Rack, Slot};

pub const LENGTHS: [usize; 5] = [2, 4, 8, 16, 32];
const EVENT_LIFE: Duration = Duration::from_secs(10);

pub struct Exception(pub u8);

pub const ILLEGAL_ADDRESS: Exception = Exception(2);
pub const ILLEGAL_VALUE: Exception = Exception(3);

/// What the master keeps of a port, besides the rack's slot.
#[derive(Default)]
pub struct PortMemory {
    /// The IO-Link mode and the digital mode.
    pub fail_safe: [u8; 2],
    pub pattern: Vec<u8>,
    events: Vec<(Duration, DeviceEvent)>,
    input_length: usize,
}

pub struct Master {
    pub rack: Rack,
    pub layout: Layout,
    pub access_rights: u8,
    pub ports: [PortMemory; 4],
    pub channel: Channel,
    pub reboots: u64,
    /// With the number of requests that it still strikes.
    pub fault: Option<(Fault, u64)>,
    pub traffic: Traffic,
}

impl Master {
    pub fn new(rack: Rack, layout: Layout) -> Self {
        let (ports, channel, traffic) = Default::default();
        Self { rack, layout, access_rights: 3, ports, channel, reboots: 0, fault: None, traffic }
    }

    /// `place` counts from 0. A port that the rack lacks is empty.
    fn on<T>(&mut self, place: usize, action: impl FnOnce(&mut Slot, &mut PortMemory) -> T) -> T {
        match self.rack.slot(place as u8 + 1) {
            Some(mut slot) => action(&mut slot, &mut self.ports[place]),
            None => action(&mut Slot::default(), &mut self.ports[place]),
        }
    }

    pub fn read(&mut self, first: u16, count: usize) -> Result<Vec<u16>, Exception> {
        *self.traffic.reads.entry(first).or_default() += 1;
        let place = usize::from(first / 1000).wrapping_sub(1);
        let (start, area): (u16, Vec<u16>) = match (first, first % 1000) {
            (0..22, _) => (0, self.response().into()),
            (30..70, _) => (30, (0..4).flat_map(|place| self.diagnosis(place)).collect()),
            (197..500, _) => (197, self.compact_input()),
            (500..522, _) => (500, self.channel.request.into()),
            (599..1000, _) => (599, self.compact_output()),
            (1000..5000, ..100) => (first / 1000 * 1000, self.single_input(place)),
            (1000..5000, _) => (first / 1000 * 1000 + 100, self.single_output(place)),
            (8998.., _) => (8998, self.configuration()),
            _ => return Err(ILLEGAL_ADDRESS),
        };
        let offset = usize::from(first - start);
        area.get(offset..offset + count).map(<[u16]>::to_vec).ok_or(ILLEGAL_ADDRESS)
    }

    pub fn write(&mut self, first: u16, words: &[u16]) -> Result<(), Exception> {
        if self.traffic.writes.len() < 1000 {
            *self.traffic.writes.entry((first, words.len())).or_default() += 1;
        }
        let patched = |start: u16, mut area: Vec<u16>| {
            let offset = usize::from(first - start);
            area.get_mut(offset..offset + words.len()).ok_or(ILLEGAL_ADDRESS)?.copy_from_slice(words);
            Ok((area, offset..offset + words.len()))
        };
        let size = self.layout.length / 2;
        let (places, (area, written)) = match (first, first % 1000) {
            (500..522, _) => return patched(500, self.channel.request.into()).map(|(area, _)| self.request(&area)),
            (8998.., _) => return patched(8998, self.configuration()).and_then(|(area, _)| self.configure(&area)),
            (599..1000, _) => (0..4, patched(599, self.compact_output())?),
            (1000..5000, 100..) => {
                let place = usize::from(first / 1000 - 1);
                (place..place + 1, patched(first / 1000 * 1000 + 100, self.single_output(place))?)
            }
            _ => return Err(ILLEGAL_ADDRESS),
        };
        for (number, place) in places.enumerate() {
            let (at, swap) = (1 + number * size, self.layout.swap);
            self.on(place, |slot, _| {
                if written.contains(&0) && slot.mode == Mode::DigitalOutput {
                    slot.pin4 = area[0] >> number & 1 == 1;
                }
                // Only a port that the write covers whole is driven.
                if written.contains(&at) && written.contains(&(at + size - 1)) {
                    slot.set_output(&to_bytes(&area[at..at + size], swap));
                }
            });
        }
        Ok(())
    }

    /// The connection that drove the outputs has ended.
    pub fn fall_back(&mut self) {
        let zeros = vec![0; self.layout.length];
        for place in 0..4 {
            self.on(place, |slot, memory| match (slot.mode, memory.fail_safe) {
                (Mode::DigitalOutput, [_, 0 | 2]) => slot.pin4 = memory.fail_safe[1] == 2,
                (Mode::IoLink, [1, _]) => drop(slot.set_output(&zeros)),
                (Mode::IoLink, [3, _]) => drop(slot.set_output(&memory.pattern)),
                _ => {}
            });
        }
    }

    fn single_input(&mut self, place: usize) -> Vec<u16> {
        let (now, Layout { length, swap }) = (self.rack.now(), self.layout);
        self.on(place, |slot, memory| {
            let input = slot.operating().map(|device| device.input(now));
            let (connected, data) = (input.is_some(), input.flatten());
            memory.input_length = data.as_ref().map_or(if connected { memory.input_length } else { 0 }, Vec::len);
            let pins = u16::from(slot.pin2) << 8 | u16::from(slot.pin4 && slot.mode == Mode::DigitalInput);
            let status = flags(slot, memory, length)
                | u16::from(!connected) << 1
                | u16::from(data.is_none()) << 2
                | u16::from(slot.short_circuit) << 10;
            [vec![pins, status], to_words(&data.unwrap_or_default(), length / 2, swap)].concat()
        })
    }

    fn compact_input(&mut self) -> Vec<u16> {
        let mut block = vec![0, 0b11, 0];
        for place in 0..4 {
            let single = self.single_input(place);
            block[0] |= single[0] << place;
            block[1] |= (single[1] >> 10 & 1) << (8 + place);
            block[2] |= (single[1] >> 1 & 1) << place | (single[1] >> 2 & 1) << (8 + place);
            block.extend(&single[2..]);
        }
        block
    }

    fn single_output(&mut self, place: usize) -> Vec<u16> {
        let Layout { length, swap } = self.layout;
        self.on(place, |slot, _| {
            let level = u16::from(slot.pin4 && slot.mode == Mode::DigitalOutput);
            [vec![level], to_words(slot.output.as_deref().unwrap_or_default(), length / 2, swap)].concat()
        })
    }

    fn compact_output(&mut self) -> Vec<u16> {
        let mut block = vec![0];
        for place in 0..4 {
            let single = self.single_output(place);
            block[0] |= single[0] << place;
            block.extend(&single[1..]);
        }
        block
    }

    fn diagnosis(&mut self, place: usize) -> Vec<u16> {
        let (now, length) = (self.rack.now(), self.layout.length);
        self.on(place, |slot, memory| {
            // An event that has appeared stays until it disappears.
            memory.events.retain(|(since, event)| event.qualifier >> 6 == 3 || now < *since + EVENT_LIFE);
            for event in std::iter::from_fn(|| slot.take_event()).take(3) {
                memory.events.retain(|(_, listed)| event.qualifier >> 6 == 1 || listed.code != event.code);
                memory.events.push((now, event));
            }
            memory.events.drain(..memory.events.len().saturating_sub(3));
            let ids = slot.operating().map(|device| device.identity()).map(|it| (it.vendor_id, it.device_id));
            let mut words = [&[flags(slot, memory, length)][..], &id_words(ids.unwrap_or_default())].concat();
            words.extend(memory.events.iter().flat_map(|(_, event)| [event.qualifier.into(), event.code]));
            words.resize(10, 0);
            words
        })
    }

    fn configuration(&mut self) -> Vec<u16> {
        let length = self.layout.length.ilog2() as u8 - 1;
        let mut area = vec![u16::from_be_bytes([self.access_rights, length]), self.layout.swap.into()];
        for place in 0..4 {
            self.on(place, |slot, memory| {
                let cycle = (slot.cycle_time_us / 1000).checked_ilog2().unwrap_or(0).min(7) as u8;
                area.extend([u16::from_be_bytes([slot.mode as u8, cycle]), slot.validation.into()]);
                area.extend(id_words(slot.expected));
                area.push(u16::from_be_bytes(memory.fail_safe));
            });
        }
        area
    }

    fn configure(&mut self, area: &[u16]) -> Result<(), Exception> {
        let within = |word: u16, high, low| word >> 8 <= high && word & 0xFF <= low;
        let port_is_valid = |port: &[u16]| within(port[0], 3, 7) && port[1] <= 4 && within(port[5], 3, 2);
        if !within(area[0], 3, 4) || area[1] > 1 || !area[2..].chunks(6).all(port_is_valid) {
            return Err(ILLEGAL_VALUE);
        }
        self.access_rights = (area[0] >> 8) as u8;
        self.layout = Layout { length: 2 << (area[0] & 0xFF), swap: area[1] == 1 };
        for (place, port) in area[2..].chunks(6).enumerate() {
            self.on(place, |slot, memory| {
                let [mode, cycle] = port[0].to_be_bytes();
                slot.mode = Mode::numbered(mode.into()).unwrap_or_default();
                slot.cycle_time_us = if cycle == 0 { 0 } else { 1000 << cycle };
                slot.validation = port[1] as u8;
                slot.expected = (port[2], u32::from(port[3] & 0xFF) << 16 | u32::from(port[4]));
                memory.fail_safe = port[5].to_be_bytes();
            });
        }
        Ok(())
    }
}

fn id_words((vendor, device): (u16, u32)) -> [u16; 3] {
    [vendor, (device >> 16) as u16, device as u16]
}

/// The bits that the diagnostics and the PQI have in common.
fn flags(slot: &Slot, memory: &PortMemory, length: usize) -> u16 {
    u16::from(slot.mode == Mode::IoLink)
        | u16::from(slot.rejects_device()) << 3
        | u16::from(memory.input_length > length) << 5
}
