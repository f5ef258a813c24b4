//! The blocks that open, start and release an application relation, and the layout of its cyclic frames.

use std::{ops::Range, time::Duration};

use super::{
    Place, RESPONSE, Reader, Uuid, Writer,
    ethernet::{ETHER_TYPE, LESS_URGENT, Mac, URGENT},
    rpc,
};

const AR: u16 = 0x0101;
const IOCR: u16 = 0x0102;
const ALARM_CR: u16 = 0x0103;
const EXPECTED: u16 = 0x0104;
const DIFFERENCES: u16 = 0x8104;

const CONTROLLER_NAME: &str = "fieldtap";
/// One millisecond, in the protocol's unit of 31.25 µs.
pub const SEND_CLOCK: u16 = 32;
const SHORTEST_DATA: usize = 40;
pub const LONGEST_DATA: usize = 1440;
pub const ALARM_TIMEOUT: Duration = Duration::from_millis(500);
pub const ALARM_RETRIES: u8 = 5;

/// A submodule that the controller expects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Expected {
    pub place: Place,
    pub module_ident: u32,
    pub ident: u32,
    pub inputs: usize,
    pub outputs: usize,
}

/// One direction of a submodule: its data, which its provider status follows, and where in the opposite frame the
/// consumer status is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Lane {
    pub data: Range<usize>,
    pub consumer_status: usize,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layout {
    /// Both in the order of the submodules.
    pub inputs: Vec<Option<Lane>>,
    pub outputs: Vec<Option<Lane>>,
    pub input_length: usize,
    pub output_length: usize,
}

impl Layout {
    pub fn new(submodules: &[Expected]) -> Self {
        let (mut input, mut output, mut inputs, mut outputs) = (0, 0, Vec::new(), Vec::new());
        let lane = |own: &mut usize, opposite: &mut usize, length| {
            let lane = Lane { data: *own..*own + length, consumer_status: *opposite };
            (*own, *opposite) = (*own + length + 1, *opposite + 1);
            lane
        };
        for it in submodules {
            // A submodule without data counts as one with no bytes of inputs.
            inputs.push((it.inputs > 0 || it.outputs == 0).then(|| lane(&mut input, &mut output, it.inputs)));
            outputs.push((it.outputs > 0).then(|| lane(&mut output, &mut input, it.outputs)));
        }
        Self { inputs, outputs, input_length: input.max(SHORTEST_DATA), output_length: output.max(SHORTEST_DATA) }
    }
}

/// How an application relation runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    pub cycle_ms: u16,
    /// In cycles.
    pub watchdog: u16,
    pub rt_class: u8,
    pub advanced_startup: bool,
}

impl Timing {
    pub fn cycle(&self) -> Duration {
        Duration::from_millis(self.cycle_ms.into())
    }
}

/// What the controller asks for.
#[derive(Clone, Copy, Debug)]
pub struct Request {
    pub relation: Uuid,
    /// Differs between the connections of an interface. It is the session key and the alarm reference.
    pub number: u16,
    pub mac: Mac,
    pub timing: Timing,
}

impl Request {
    fn input_frame_id(&self) -> u16 {
        // Even, since devices like to take the next one for the outputs.
        (if self.timing.rt_class == 1 { 0xC000 } else { 0x8000 }) + self.number % 0x1000 * 2
    }

    pub fn encode(&self, submodules: &[Expected]) -> Vec<u8> {
        let (mut out, layout) = (Vec::new(), Layout::new(submodules));
        out.block(AR, |out| {
            out.u16(1).bytes(&self.relation).u16(self.number).bytes(&self.mac.0).bytes(&rpc::object(1, 0, 0));
            out.u32(0x11 | u32::from(self.timing.advanced_startup) << 30);
            out.u16(200).u16(ETHER_TYPE).counted(CONTROLLER_NAME.as_bytes());
        });
        let inputs = (1, layout.input_length, self.input_frame_id(), [&layout.inputs, &layout.outputs]);
        let outputs = (2, layout.output_length, 0xFFFF, [&layout.outputs, &layout.inputs]);
        for (direction, length, frame_id, lanes) in [inputs, outputs] {
            out.block(IOCR, |out| {
                let Timing { cycle_ms, watchdog, rt_class, .. } = self.timing;
                out.u16(direction).u16(direction).u16(ETHER_TYPE).u32(rt_class.into());
                out.u16(length as u16).u16(frame_id).u16(SEND_CLOCK).u16(cycle_ms).u16(1).u16(0).u32(u32::MAX);
                out.u16(watchdog).u16(watchdog).u16(URGENT).bytes(&[0; 6]);
                write_offsets(out, submodules, lanes);
            });
        }
        let mut sorted = submodules.to_vec();
        sorted.sort_by_key(|it| (it.place.slot, it.place.api));
        for module in sorted.chunk_by(|a, b| (a.place.slot, a.place.api) == (b.place.slot, b.place.api)) {
            out.block(EXPECTED, |out| write_module(out, module));
        }
        out.block(ALARM_CR, |out| {
            out.u16(1).u16(ETHER_TYPE).u32(0).u16(ALARM_TIMEOUT.as_millis() as u16 / 100).u16(ALARM_RETRIES.into());
            out.u16(self.number).u16(256).u16(URGENT).u16(LESS_URGENT);
        });
        out
    }
}

fn write_offsets(out: &mut Vec<u8>, submodules: &[Expected], [own, opposite]: [&Vec<Option<Lane>>; 2]) {
    let apis: std::collections::BTreeSet<u32> = submodules.iter().map(|it| it.place.api).collect();
    out.u16(apis.len() as u16);
    for api in apis {
        out.u32(api);
        for (lanes, is_data) in [(own, true), (opposite, false)] {
            let placed = submodules.iter().zip(lanes).filter_map(|(it, lane)| Some((it.place, lane.as_ref()?)));
            let placed: Vec<_> = placed.filter(|(place, _)| place.api == api).collect();
            out.u16(placed.len() as u16);
            for (place, lane) in placed {
                let offset = if is_data { lane.data.start } else { lane.consumer_status };
                out.u16(place.slot).u16(place.subslot).u16(offset as u16);
            }
        }
    }
}

fn write_module(out: &mut Vec<u8>, submodules: &[Expected]) {
    let Expected { place, module_ident, .. } = submodules[0];
    out.u16(1).u32(place.api).u16(place.slot).u32(module_ident).u16(0).u16(submodules.len() as u16);
    for it in submodules {
        out.u16(it.place.subslot).u32(it.ident).u16(u16::from(it.inputs > 0) | u16::from(it.outputs > 0) << 1);
        if it.inputs > 0 || it.outputs == 0 {
            out.u16(1).u16(it.inputs as u16).bytes(&[1, 1]);
        }
        if it.outputs > 0 {
            out.u16(2).u16(it.outputs as u16).bytes(&[1, 1]);
        }
    }
}

/// What the device grants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Granted {
    pub mac: Mac,
    pub input_frame_id: u16,
    pub output_frame_id: u16,
    pub alarm_reference: u16,
}

impl Granted {
    pub fn parse(blocks: &[u8]) -> Option<Self> {
        let (mut mac, mut frame_ids, mut alarm_reference) = (None, [None; 2], None);
        for mut block in Reader(blocks).blocks()? {
            let (kind, body) = (block.kind ^ RESPONSE, &mut block.body);
            match kind {
                AR => mac = body.take(20).and_then(|_| body.array()).map(Mac),
                IOCR => {
                    let (direction, _reference) = (body.u16()?, body.u16()?);
                    *frame_ids.get_mut(usize::from(direction).checked_sub(1)?)? = body.u16();
                }
                ALARM_CR => alarm_reference = body.u16().and_then(|_| body.u16()),
                _ => {}
            }
        }
        Some(Self {
            mac: mac?,
            input_frame_id: frame_ids[0]?,
            output_frame_id: frame_ids[1]?,
            alarm_reference: alarm_reference?,
        })
    }
}

/// Where the device differs from what was expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference {
    pub slot: u16,
    /// `None` for the whole module.
    pub subslot: Option<u16>,
    pub state: Mismatch,
    pub real_ident: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Mismatch {
    Missing,
    Wrong,
    /// Another one, which can stand in.
    Substitute,
    /// Another controller has it.
    Locked,
}

impl Difference {
    pub fn covers(&self, place: Place) -> bool {
        self.slot == place.slot && self.subslot.is_none_or(|subslot| subslot == place.subslot)
    }

    /// From the ModuleDiffBlocks among these blocks.
    pub fn parse_all(blocks: &[u8]) -> Option<Vec<Self>> {
        let mut all = Vec::new();
        for mut block in Reader(blocks).blocks()?.into_iter().filter(|block| block.kind == DIFFERENCES) {
            for _ in 0..block.body.u16()? {
                block.body.u32()?;
                for _ in 0..block.body.u16()? {
                    Self::parse_module(&mut block.body, &mut all)?;
                }
            }
        }
        Some(all)
    }

    fn parse_module(reader: &mut Reader, all: &mut Vec<Self>) -> Option<()> {
        let (slot, real_ident) = (reader.u16()?, reader.u32()?);
        let state = match reader.u16()? {
            0 => Some(Mismatch::Missing),
            1 => Some(Mismatch::Wrong),
            3 => Some(Mismatch::Substitute),
            _ => None,
        };
        all.extend(state.map(|state| Self { slot, subslot: None, state, real_ident }));
        for _ in 0..reader.u16()? {
            let (subslot, real_ident, bits) = (Some(reader.u16()?), reader.u32()?, reader.u16()?);
            let state = match (bits >> 11 & 15, bits >> 7 & 15) {
                (3, _) => Mismatch::Missing,
                (2, _) => Mismatch::Wrong,
                (_, 2..=4) => Mismatch::Locked,
                (1, _) => Mismatch::Substitute,
                // It is listed only for its diagnosis.
                _ => continue,
            };
            all.push(Self { slot, subslot, state, real_ident });
        }
        Some(())
    }
}

/// A block that moves a relation on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Control {
    pub kind: u16,
    pub relation: Uuid,
    pub session: u16,
    /// Of the plug alarm that it follows.
    pub alarm_sequence: u16,
}

impl Control {
    pub const PARAMETERS_END: u16 = 0x0110;
    pub const PLUG_PARAMETERS_END: u16 = 0x0111;
    pub const READY: u16 = 0x0112;
    pub const PLUG_READY: u16 = 0x0113;
    pub const RELEASE: u16 = 0x0114;

    pub fn parse(blocks: &[u8]) -> Option<Self> {
        let mut block = Reader(blocks).block()?;
        let body = &mut block.body;
        body.u16()?;
        Some(Self { kind: block.kind, relation: body.array()?, session: body.u16()?, alarm_sequence: body.u16()? })
    }

    pub fn done(self) -> Self {
        Self { kind: self.kind | RESPONSE, ..self }
    }

    pub fn encode(&self) -> Vec<u8> {
        let command = match self.kind {
            Self::PARAMETERS_END | Self::PLUG_PARAMETERS_END => 1,
            Self::READY | Self::PLUG_READY => 2,
            Self::RELEASE => 4,
            _ => 8,
        };
        let mut out = Vec::new();
        out.block(self.kind, |out| {
            out.u16(0).bytes(&self.relation).u16(self.session).u16(self.alarm_sequence).u16(command).u16(0);
        });
        out
    }
}
