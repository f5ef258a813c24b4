//! A Pepperl+Fuchs IPT-18GM-IO-V1, in Easy or Expert mode.

mod easy;
mod expert;

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;

use self::{easy::Easy, expert::Expert};
use crate::{Device, Identity, Sensor};

const TAG_TYPE_INDEX: u16 = 106;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tag {
    pub fixcode: Vec<u8>,
    pub memory: Vec<u8>,
}

impl Tag {
    /// An IPC03 whose memory counts up from 1.
    pub fn numbered(fixcode: u32) -> Self {
        Self { fixcode: fixcode.to_be_bytes().to_vec(), memory: (1..=116).collect() }
    }
}

/// The head's parameters.
#[derive(Clone, Debug)]
pub struct Setup {
    pub expert: bool,
    pub short_form: bool,
    pub auto_start: bool,
    /// The address and length of Easy mode's read job. `None` reads the fixcode.
    pub read_task: Option<(usize, usize)>,
    pub write_task: (usize, usize),
    pub tag_type: u8,
    /// A new tag comes this often, and stays for half of that time.
    pub conveyor: Option<Duration>,
}

impl Default for Setup {
    fn default() -> Self {
        let (read_task, write_task) = (None, (0, 8));
        Self { expert: false, short_form: false, auto_start: true, read_task, write_task, tag_type: 3, conveyor: None }
    }
}

/// What both modes work on.
struct Air {
    setup: Setup,
    tag: Option<Tag>,
}

impl Air {
    fn memory(&mut self, (address, length): (usize, usize)) -> Option<&mut [u8]> {
        self.tag.as_mut()?.memory.get_mut(address..address + length)
    }

    /// What the head tells of the tag, with or without a part of its memory.
    fn report(&mut self, range: Option<(usize, usize)>) -> Option<Vec<u8>> {
        let mut parts = vec![self.tag.as_ref()?.fixcode.clone()];
        if let Some(range) = range {
            parts.push(self.memory(range)?.to_vec());
        }
        if self.setup.short_form {
            return parts.pop();
        }
        Some(parts.iter().flat_map(|part| [&(part.len() as u16).to_be_bytes()[..], part].concat()).collect())
    }
}

struct State {
    air: Air,
    easy: Easy,
    expert: Expert,
    output: Option<[u8; 32]>,
    writes: usize,
    standard: Sensor,
}

impl State {
    fn present(&mut self, tag: Option<Tag>) {
        self.air.tag = tag;
        self.work();
    }

    fn work(&mut self) {
        match self.air.setup.expert {
            true => self.expert.work(self.output.as_ref(), &mut self.air),
            false => self.easy.work(&self.output.unwrap_or_default(), &mut self.air),
        }
    }
}

/// A shared handle: a test moves tags while a rack has the head.
#[derive(Clone)]
pub struct Head(Arc<Mutex<State>>);

impl Head {
    pub fn new(setup: Setup) -> Self {
        let identity = Identity {
            vendor_id: 1,
            device_id: 0x40_0501,
            product: "IPT-18GM-IO-V1".into(),
            serial: "SIM-0001".into(),
        };
        let (air, standard) = (Air { setup, tag: None }, Sensor::new(identity, |_, _| None));
        let state = State { air, easy: Easy::default(), expert: Expert::default(), output: None, writes: 0, standard };
        Self(Arc::new(Mutex::new(state)))
    }

    pub fn expert() -> Self {
        Self::new(Setup { expert: true, ..Setup::default() })
    }

    /// Puts a tag into the field, in place of any that is there.
    pub fn enter(&self, tag: Tag) {
        self.0.lock().present(Some(tag));
    }

    pub fn leave(&self) {
        self.0.lock().present(None);
    }

    /// A tag comes and goes between two polls.
    pub fn pass(&self, tag: Tag) {
        let mut state = self.0.lock();
        state.present(Some(tag));
        state.present(None);
    }

    pub fn tag(&self) -> Option<Tag> {
        self.0.lock().air.tag.clone()
    }

    /// In Expert mode, the fragments that wait. `None` while no continuous command runs.
    pub fn backlog(&self) -> Option<usize> {
        self.0.lock().expert.backlog()
    }

    /// How often its outputs were set.
    pub fn writes(&self) -> usize {
        self.0.lock().writes
    }

    /// Loses its power so briefly that the master keeps the port and its outputs as they are.
    pub fn restart(&self) {
        let mut state = self.0.lock();
        (state.easy, state.expert) = Default::default();
    }
}

impl Device for Head {
    fn identity(&self) -> Identity {
        self.0.lock().standard.identity()
    }

    fn input(&mut self, now: Duration) -> Option<Vec<u8>> {
        let mut state = self.0.lock();
        if let Some(period) = state.air.setup.conveyor {
            let half = (2 * now.as_millis() / period.as_millis().max(1)) as u32;
            let tag = (half % 2 == 1).then(|| Tag::numbered(0xD323_0000 + half / 2));
            if tag.as_ref().map(|tag| &tag.fixcode) != state.air.tag.as_ref().map(|tag| &tag.fixcode) {
                state.air.tag = tag;
            }
        }
        state.work();
        Some(if state.air.setup.expert { state.expert.input() } else { state.easy.input(now) }.to_vec())
    }

    fn set_output(&mut self, data: &[u8]) {
        let mut state = self.0.lock();
        state.output = data.try_into().ok();
        state.writes += 1;
        state.work();
    }

    fn read(&mut self, index: u16, subindex: u8) -> Result<Vec<u8>, u16> {
        let mut state = self.0.lock();
        if index == TAG_TYPE_INDEX { Ok(vec![state.air.setup.tag_type]) } else { state.standard.read(index, subindex) }
    }

    fn write(&mut self, index: u16, subindex: u8, data: &[u8]) -> Result<(), u16> {
        let mut state = self.0.lock();
        let (TAG_TYPE_INDEX, [tag_type]) = (index, data) else { return state.standard.write(index, subindex, data) };
        state.air.setup.tag_type = *tag_type;
        Ok(())
    }
}
