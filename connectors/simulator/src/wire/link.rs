//! A device's link layer: states, M-sequences, the direct parameters, events and interleaved process data.

use std::time::Duration;

use super::{Profile, parameters::Parameters, profile::Lengths};
use crate::{Identity, Rack, Slot};

const FIRST_MESSAGE: [u8; 2] = [0xA2, 0x00];

fn checksum(octets: &[u8], own: usize) -> u8 {
    let x = octets.iter().fold(0x52 ^ (octets[own] & 0x3F), |x, octet| x ^ octet);
    let bit = |n: u8| x >> n & 1;
    let pairs = (0..4).map(|pair| (bit(2 * pair) ^ bit(2 * pair + 1)) << pair).sum::<u8>();
    pairs + 16 * (bit(6) ^ bit(4) ^ bit(2) ^ bit(0)) + 32 * (bit(7) ^ bit(5) ^ bit(3) ^ bit(1))
}

/// Puts the right checksum into the last octet.
pub fn seal_reply(mut reply: Vec<u8>) -> Vec<u8> {
    if let Some(last) = reply.len().checked_sub(1) {
        reply[last] = reply[last] & 0xC0 | checksum(&reply, last);
    }
    reply
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Switching,
    Startup,
    Preoperate,
    Operate,
}

/// One device, from being plugged in until it is pulled.
struct Plugged {
    identity: Identity,
    profile: Profile,
    state: State,
    page: [u8; 32],
    parameters: Parameters,
    /// The StatusCode and the six slots.
    events: [u8; 19],
    is_flagged: bool,
    /// The validity of the inputs, as a V1.0 device last announced it.
    announced_valid: bool,
    input: Option<Vec<u8>>,
    output: Vec<u8>,
    output_valid: bool,
}

/// Whatever is plugged into one port of a rack, as its wire shows it.
pub struct WireDevice {
    rack: Rack,
    port: u8,
    profile: Option<Profile>,
    plugged: Option<Plugged>,
    /// The start of a message.
    unread: Vec<u8>,
}

impl WireDevice {
    pub fn new(rack: &Rack, port: u8) -> Self {
        Self { rack: rack.clone(), port, profile: None, plugged: None, unread: Vec::new() }
    }

    /// In place of one that is guessed from the device.
    pub fn with_profile(self, profile: Profile) -> Self {
        Self { profile: Some(profile), ..self }
    }

    fn with<T>(&mut self, action: impl FnOnce(&mut Plugged, &mut Slot, Duration) -> T) -> Option<T> {
        let mut slot = self.rack.slot(self.port)?;
        let is_broken = slot.broken;
        let Some(device) = slot.device.as_deref_mut().filter(|_| !is_broken) else {
            self.plugged = None;
            return None;
        };
        let identity = device.identity();
        self.plugged.take_if(|plugged| plugged.identity != identity);
        let profile = || self.profile.clone().unwrap_or_else(|| Profile::guess(device));
        let plugged = self.plugged.get_or_insert_with(|| Plugged::new(identity, { profile }()));
        Some(action(plugged, &mut slot, self.rack.now()))
    }

    /// Gives the device's profile, if there is a device.
    pub fn wake_up(&mut self) -> Option<Profile> {
        self.with(|plugged, slot, _| {
            plugged.enter(State::Startup, slot);
            plugged.profile.clone()
        })
    }

    pub fn cut_power(&mut self) {
        self.with(|plugged, slot, _| plugged.enter(State::Switching, slot));
        self.plugged = None;
    }

    /// The reply to one whole message. A corrupt one gets none.
    pub fn answer(&mut self, message: &[u8]) -> Option<Vec<u8>> {
        self.with(|plugged, slot, now| plugged.answer(message, slot, now))?
    }

    /// For a stream without timing, in which the octet 00 is a wake-up pulse.
    pub fn receive(&mut self, octets: &[u8]) -> Vec<u8> {
        let mut stream = std::mem::take(&mut self.unread);
        if octets == [0] || octets.starts_with(&FIRST_MESSAGE) {
            stream.clear();
        }
        stream.extend(octets);
        let (mut rest, mut replies) = (&stream[..], Vec::new());
        while let [control, tail @ ..] = rest {
            let length = self.plugged.as_ref().and_then(|plugged| plugged.message_length(rest));
            if *control == 0 && (tail.is_empty() || tail.starts_with(&FIRST_MESSAGE)) {
                self.wake_up();
            } else if length.is_some_and(|length| length > rest.len()) {
                break;
            } else if let Some((length, reply)) = length.and_then(|n| Some((n, self.answer(&rest[..n])?))) {
                replies.extend(reply);
                rest = &rest[length..];
                continue;
            }
            rest = tail;
        }
        self.unread = rest.to_vec();
        replies
    }
}

impl Plugged {
    fn new(identity: Identity, profile: Profile) -> Self {
        let mut page = [0; 32];
        page[2..5].copy_from_slice(&[profile.min_cycle_time, profile.capability, profile.revision]);
        page[5..7].copy_from_slice(&[profile.input, profile.output].map(Profile::length_octet));
        page[7..9].copy_from_slice(&identity.vendor_id.to_be_bytes());
        page[9..12].copy_from_slice(&identity.device_id.to_be_bytes()[1..]);
        Self {
            state: State::Switching,
            page,
            parameters: Parameters::new(profile.busy),
            events: [0; 19],
            is_flagged: false,
            announced_valid: true,
            input: None,
            output: vec![0; profile.output],
            output_valid: false,
            identity,
            profile,
        }
    }

    fn enter(&mut self, state: State, slot: &mut Slot) {
        self.state = state;
        if std::mem::take(&mut self.output_valid) {
            slot.output = None;
            slot.device.iter_mut().for_each(|device| device.set_output(&vec![0; self.profile.output]));
        }
    }

    fn lengths(&self) -> Option<Lengths> {
        match self.state {
            State::Switching => None,
            State::Startup => Some((0, 1, 0, 0)),
            State::Preoperate => Some(self.profile.preoperate()),
            State::Operate => Some(self.profile.operate()),
        }
    }

    fn message_length(&self, start: &[u8]) -> Option<usize> {
        let (kind, on_request, _, output) = self.lengths()?;
        let is_own_type = start.get(1).is_none_or(|second| second >> 6 == kind);
        is_own_type.then_some(2 + output + if start.first()? & 0x80 == 0 { on_request } else { 0 })
    }

    fn answer(&mut self, message: &[u8], slot: &mut Slot, now: Duration) -> Option<Vec<u8>> {
        if self.message_length(message) != Some(message.len()) || checksum(message, 1) != message[1] & 0x3F {
            return None;
        }
        let (_, on_request, input, output) = self.lengths()?;
        let (is_read, channel, address) = (message[0] & 0x80 != 0, message[0] >> 5 & 3, usize::from(message[0] & 0x1F));
        let (process_data, written) = message[2..].split_at(output);
        let was_operating = self.state == State::Operate;
        let starts_round = channel == 0 && is_read && address == 0;
        if was_operating && (starts_round || !self.profile.is_interleaved() || self.profile.input == 0) {
            self.input = slot.device.as_mut()?.input(now);
        }
        self.output[..output].copy_from_slice(process_data);
        let mut output_is_whole = !self.profile.is_interleaved();
        let mut reply = match (channel, is_read) {
            (0, true) => self.input.iter().flatten().skip(address).copied().collect(),
            (0, false) => {
                self.output.iter_mut().skip(address).zip(written).for_each(|(to, from)| *to = *from);
                output_is_whole = address + 2 >= self.output.len();
                Vec::new()
            }
            (1, true) => vec![self.page[address]],
            (1, false) => {
                self.write_page(address, *written.first()?, slot);
                output_is_whole |= address == 0;
                Vec::new()
            }
            (2, true) => self.events.get(address).copied().into_iter().collect(),
            (2, false) => {
                (self.is_flagged, self.events) = (false, [0; 19]);
                Vec::new()
            }
            (_, true) => self.parameters.give(address, on_request),
            (_, false) => {
                self.parameters.take(address, written, slot.device.as_deref_mut()?);
                Vec::new()
            }
        };
        if self.output_valid && output_is_whole && slot.output.as_ref() != Some(&self.output) {
            slot.device.as_mut()?.set_output(&self.output);
            slot.output = Some(self.output.clone());
        }
        reply.resize(if is_read { on_request } else { 0 }, 0);
        let data = self.input.iter().flatten().copied().chain(std::iter::repeat(0xEE));
        reply.extend(data.take(input));
        if !self.is_flagged && matches!(self.state, State::Preoperate | State::Operate) {
            self.raise_events(slot, was_operating);
        }
        let is_invalid = was_operating && self.input.is_none() && self.profile.revision != 0x10;
        reply.push(u8::from(self.is_flagged) << 7 | u8::from(is_invalid) << 6);
        Some(seal_reply(reply))
    }

    fn raise_events(&mut self, slot: &mut Slot, is_operating: bool) {
        let Some(device) = &mut slot.device else { return };
        if self.profile.revision == 0x10 {
            let is_valid = self.input.is_some() || !is_operating;
            let warning = device.take_event().map_or(0, |_| 0x04);
            self.is_flagged = std::mem::replace(&mut self.announced_valid, is_valid) != is_valid || warning != 0;
            self.events[0] = u8::from(!is_valid) << 6 | warning;
            return;
        }
        // The slots in use need not be adjacent.
        for number in [0, 2, 5] {
            let Some(event) =
                self.parameters.take_event().or_else(|| device.take_event()).or_else(|| slot.events.pop_front())
            else {
                break;
            };
            let [high, low] = event.code.to_be_bytes();
            self.events[1 + 3 * number..][..3].copy_from_slice(&[event.qualifier, high, low]);
            self.events[0] |= 0x80 | 1 << number;
            self.is_flagged = true;
        }
    }

    fn write_page(&mut self, address: usize, value: u8, slot: &mut Slot) {
        match (address, value) {
            (0, 0x5A) => self.enter(State::Switching, slot),
            (0, 0x96) => {
                let wanted = u32::from_be_bytes([0, self.page[9], self.page[10], self.page[11]]);
                let id = self.profile.compatible_with.filter(|id| *id == wanted).unwrap_or(self.identity.device_id);
                self.page[9..12].copy_from_slice(&id.to_be_bytes()[1..]);
                self.page[4] = self.profile.revision;
            }
            (0, 0x97) => self.enter(State::Startup, slot),
            (0, 0x98) => self.output_valid = self.state == State::Operate,
            (0, 0x99) => self.enter(State::Operate, slot),
            (0, 0x9A) => self.enter(State::Preoperate, slot),
            (15, _) => slot.device.iter_mut().for_each(|device| _ = device.write(2, 0, &[value])),
            (1 | 4 | 9..=11 | 16.., _) => self.page[address] = value,
            _ => {}
        }
    }
}
