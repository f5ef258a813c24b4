//! The sensor's side of the command word, which EtherNet/IP and PROFINET share.

use std::{collections::VecDeque, sync::Arc};

use parking_lot::Mutex;
use serde_json::Value as Json;

use super::{Camera, Part, layouter};

const ACKNOWLEDGE: u16 = 1 << 5;
const UNKNOWN: (u32, u32) = (1, 100_000_005);
const INVALID: (u32, u32) = (3, 100_000_004);
const TOO_MANY: (u32, u32) = (4, 100_000_005);
const FRAME_MISSED: u32 = 100_001_008;

/// What ends with a connection.
#[derive(Default)]
struct Buffers {
    /// The command word without its acknowledge bit, as it is mirrored.
    command: u16,
    acknowledge: u16,
    id: u16,
    counter: u16,
    data: Vec<u8>,
    /// From the one that is shown on.
    segments: VecDeque<Vec<u8>>,
    /// Of the last command, and of the device.
    errors: (u32, u32),
    partitioning: bool,
    muted: bool,
}

struct State {
    camera: Camera,
    big_endian: bool,
    /// The room for a message's data.
    capacity: usize,
    buffers: Buffers,
    io: [bool; 2],
    connections: u32,
    commands: usize,
}

/// A sensor whose bytes a bus has to move. Clones share it. Application 1 is a code reader's from the factory.
#[derive(Clone)]
pub struct CommandWord(Arc<Mutex<State>>);

impl CommandWord {
    /// `capacity` is the room for data: the assembly less 8 bytes, or slot 2 less 2.
    pub fn new(big_endian: bool, capacity: usize) -> Self {
        let (camera, buffers) = (Camera::new(vec![layouter::codes_in_binary(); 2]), Buffers::default());
        let state = State { camera, big_endian, capacity, buffers, io: [false; 2], connections: 0, commands: 0 };
        Self(Arc::new(Mutex::new(state)))
    }

    /// A controller has connected, which resets the buffers.
    pub fn connect(&self, capacity: usize) {
        let mut state = self.0.lock();
        (state.buffers, state.capacity) = (Buffers::default(), capacity);
        state.connections += 1;
    }

    /// Takes valid outputs: the consuming assembly, or slot 13.
    pub fn write(&self, output: &[u8]) {
        self.0.lock().write(output);
    }

    /// The producing assembly of EtherNet/IP.
    pub fn assembly(&self) -> Vec<u8> {
        let state = self.0.lock();
        let Buffers { command, acknowledge, id, counter, ref data, ref segments, errors, .. } = state.buffers;
        let mirror = command | acknowledge | u16::from(errors != (0, 0));
        let mut bytes = state.words(&[mirror, id, counter, segments.len() as u16]);
        bytes.extend(data);
        bytes.resize(8 + state.capacity, 0);
        bytes
    }

    /// Slots 1 to 12 of PROFINET, each to be cut or padded to its module. The containers echo the input strings.
    pub fn slots(&self) -> Vec<Vec<u8>> {
        let (assembly, strings) = (self.assembly(), self.0.lock().camera.strings.clone());
        let counted = |data: &[u8]| [&assembly[4..6], data].concat();
        let containers = (0..10).map(|id| counted(strings.get(&id).map_or(&[], Vec::as_slice)));
        [assembly[..8].to_vec(), counted(&assembly[8..])].into_iter().chain(containers).collect()
    }

    pub fn inspect(&self, part: Part) {
        self.inspect_all([part]);
    }

    /// So fast that a bus sees only the last.
    pub fn inspect_all(&self, parts: impl IntoIterator<Item = Part>) {
        let mut state = self.0.lock();
        for part in parts {
            let result = state.inspect(part);
            state.tell(0, result);
        }
    }

    /// Sends these bytes as a result, whatever the layout.
    pub fn send_raw(&self, result: &[u8]) {
        self.0.lock().tell(0, result.to_vec());
    }

    pub fn fail(&self, code: u32) {
        let mut state = self.0.lock();
        let code = state.longs(&[code]);
        state.tell(1, code);
    }

    /// What the next trigger sees.
    pub fn present(&self, part: Part) {
        self.0.lock().camera.next = part;
    }

    /// Replaces the layout of the active application.
    pub fn set_layout(&self, layout: Json) {
        let camera = &mut self.0.lock().camera;
        camera.applications[camera.active - 1] = layout;
    }

    /// How many commands it was given.
    pub fn commands(&self) -> usize {
        self.0.lock().commands
    }

    /// Whether no handshake holds results back.
    pub fn is_idle(&self) -> bool {
        let buffers = &self.0.lock().buffers;
        buffers.command == 0 && buffers.segments.is_empty()
    }
}

impl State {
    fn words(&self, words: &[u16]) -> Vec<u8> {
        words.iter().flat_map(|word| if self.big_endian { word.to_be_bytes() } else { word.to_le_bytes() }).collect()
    }

    fn longs(&self, longs: &[u32]) -> Vec<u8> {
        longs.iter().flat_map(|long| if self.big_endian { long.to_be_bytes() } else { long.to_le_bytes() }).collect()
    }

    fn inspect(&mut self, part: Part) -> Vec<u8> {
        let result = layouter::write(self.camera.layout(), &part, self.big_endian);
        self.camera.inspect(part);
        result
    }

    fn show(&mut self, id: u16, data: Vec<u8>) {
        (self.buffers.id, self.buffers.data) = (id, data);
        self.buffers.counter = self.buffers.counter % u16::MAX + 1;
    }

    fn send(&mut self, id: u16, data: Vec<u8>) {
        let is_cut = self.buffers.partitioning;
        self.buffers.segments = data.chunks(self.capacity).filter(|_| is_cut).map(<[u8]>::to_vec).collect();
        self.show(id, self.buffers.segments.front().cloned().unwrap_or(data));
    }

    fn tell(&mut self, kind: u16, data: Vec<u8>) {
        if !self.buffers.segments.is_empty() {
            self.buffers.errors.1 = FRAME_MISSED;
        } else if self.buffers.command == 0 && !self.buffers.muted {
            self.send(kind << 1 | 1, data);
        }
    }

    fn write(&mut self, output: &[u8]) {
        let Some((head, more)) = output.split_first_chunk::<8>() else { return };
        let read = if self.big_endian { u16::from_be_bytes } else { u16::from_le_bytes };
        let [word, first, second, third] = [0, 2, 4, 6].map(|at| read([head[at], head[at + 1]]));
        let (command, acknowledge) = (word & !ACKNOWLEDGE & !1, word & ACKNOWLEDGE);
        if acknowledge != std::mem::replace(&mut self.buffers.acknowledge, acknowledge)
            && self.buffers.segments.pop_front().is_some()
        {
            self.show(0, self.buffers.segments.front().cloned().unwrap_or_default());
        }
        if command == std::mem::replace(&mut self.buffers.command, command) {
            return;
        }
        self.commands += usize::from(command != 0);
        let reply = match command.count_ones() {
            0 => Ok(Vec::new()),
            1 => self.run(command.trailing_zeros(), [first, second, third], more),
            _ => Err(TOO_MANY),
        };
        let data = reply.unwrap_or_else(|errors| {
            self.buffers.errors = errors;
            Vec::new()
        });
        self.send(0, data);
    }

    /// An error is what "get last error" then gives.
    fn run(&mut self, bit: u32, words: [u16; 3], more: &[u8]) -> Result<Vec<u8>, (u32, u32)> {
        let Camera { passed, failed, active, .. } = self.camera;
        match (bit, words) {
            (3, _) | (4, [0, 0, 0 | 1]) => {}
            (6, _) => {
                let (command, device) = std::mem::take(&mut self.buffers.errors);
                return Ok(self.longs(&[command, device]));
            }
            (7, _) => return Ok(self.longs(&[self.connections])),
            (8, _) => return Ok(self.longs(&[passed + failed, passed, failed])),
            (9, [0, 0, number]) => self.camera.activate(number.into()).then_some(()).ok_or((2, 101_013))?,
            (10, _) => {
                let count = self.camera.applications.len() as u32;
                return Ok(self.longs(&[count, active as u32].into_iter().chain(1..=count).collect::<Vec<_>>()));
            }
            (11, [0, io @ (1 | 2), 0]) => return Ok(self.longs(&[self.io[usize::from(io) - 1].into()])),
            (12, [0, io @ (1 | 2), on @ (0 | 1)]) => self.io[usize::from(io) - 1] = on == 1,
            (11 | 12, [0, ..]) => return Err((3, 100_001_004)),
            (13, _) => return Ok(self.inspect(self.camera.next.clone())),
            (14, [0, 0, on @ (0 | 1)]) => self.buffers.muted = on == 0,
            (15, [3, on @ (0 | 1), _]) => self.buffers.partitioning = on == 1,
            (15, [4, id @ 0..=9, length]) => {
                self.camera.strings.insert(id as u8, more.get(..length.into()).ok_or(INVALID)?.to_vec());
            }
            (15, [5, id @ 0..=9, _]) => {
                let string = self.camera.strings.get(&(id as u8)).ok_or((2, 100_001_012))?;
                return Ok([self.words(&[string.len() as u16]), string.clone()].concat());
            }
            (15, [6, 0 | 1, 0..=600]) => {}
            (15, [7, millimetres, _]) => self.camera.focus = millimetres.into(),
            (15, [8, ..]) => return Ok(self.words(&[self.camera.focus as u16])),
            (15, [9, ..]) => (self.camera.passed, self.camera.failed) = (0, 0),
            (1 | 2, _) | (15, [0..=2 | 10.., ..]) => return Err(UNKNOWN),
            _ => return Err(INVALID),
        }
        Ok(Vec::new())
    }
}
