//! An IO device: its one connection, its cyclic frames and its alarms.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{Ipv4Addr, SocketAddr, UdpSocket},
    time::{Duration, Instant},
};

use super::{
    Application, At, Diagnosis, Noise, Quirks, Traffic, be16, block,
    catalog::{Catalog, SYSTEM, Submodule},
    dcp::Station,
    relation::{ALARM_REFERENCE, Relation, Wish},
    rpc::Memory,
    socket::Wire,
    words,
};

const IDLE: Duration = Duration::from_millis(20);
const STARTUP_TIMEOUT: Duration = Duration::from_secs(20);

pub struct Device {
    pub station: Station,
    pub catalog: Catalog,
    pub application: Box<dyn Application>,
    pub quirks: Quirks,
    pub traffic: Traffic,
    pub intervals: Vec<Duration>,
    pub relation: Option<Relation>,
    pub memories: BTreeMap<SocketAddr, Memory>,
    /// As the last controller has left them.
    pub plugged: BTreeMap<At, Submodule>,
    /// Pulled, or plugged back and still without parameters.
    waiting: BTreeSet<At>,
    /// Those that are valid.
    pub outputs: BTreeMap<At, Vec<u8>>,
    pub pending: Vec<Diagnosis>,
    /// The records that only keep what is written.
    pub notes: BTreeMap<u16, Vec<u8>>,
    alarms_raised: u16,
    /// To be sent, each with its receiver.
    frames: Vec<([u8; 6], Vec<u8>)>,
}

impl Device {
    pub fn new(mac: [u8; 6], address: Ipv4Addr, name: &str, application: Box<dyn Application>) -> Self {
        let catalog = application.catalog();
        let system = |subslot: u16| Some(((0, subslot), catalog.submodule((0, subslot), subslot.into())?));
        let blank = |(number, length): (u16, usize)| (0xAFF0 + number, block(0x20 + number, 0, &[&vec![b' '; length]]));
        Self {
            station: Station { mac, name: name.to_owned(), address, netmask: Ipv4Addr::new(255, 255, 255, 0) },
            plugged: SYSTEM.into_iter().filter_map(system).collect(),
            notes: [(1, 54), (2, 16), (3, 54)].map(blank).into(),
            catalog,
            application,
            quirks: Quirks::default(),
            traffic: Traffic::default(),
            intervals: Vec::new(),
            relation: None,
            memories: BTreeMap::new(),
            waiting: BTreeSet::new(),
            outputs: BTreeMap::new(),
            pending: Vec::new(),
            alarms_raised: 0,
            frames: Vec::new(),
        }
    }

    /// Does all that is due, and gives the time until more is.
    pub fn work(&mut self, wire: &Wire, calls: &UdpSocket) -> Duration {
        let (now, mut room) = (Instant::now(), [0; 2048]);
        while let Ok((length, from)) = calls.recv_from(&mut room) {
            for answer in self.answer_rpc(&room[..length], from).unwrap_or_default() {
                let _ = calls.send_to(&answer, from);
            }
        }
        while let Some(frame) = wire.receive() {
            self.take_frame(&frame, wire);
        }
        while let Some(diagnosis) = self.application.take_diagnosis() {
            self.pending.retain(|old| (old.at, old.types) != (diagnosis.at, diagnosis.types));
            self.pending.extend(Some(diagnosis).filter(|it| it.appears == Some(true)));
            self.raise(diagnosis.appears.map_or(2, |_| 1), diagnosis.at, &diagnosis.item());
        }
        self.send_inputs(now);
        if let Some(relation) = &mut self.relation {
            relation.due_call(now).map(|call| calls.send_to(&call, relation.peer));
            self.frames.extend(relation.due_alarm(now).map(|alarm| (relation.mac, alarm)));
            let outputs = relation.streams.as_ref().filter(|_| relation.is_ready).map(|[_, outputs]| outputs);
            let patience = outputs.map_or(STARTUP_TIMEOUT, |outputs| outputs.cycle() * outputs.watchdog.into());
            if now > relation.heard_at + patience {
                self.traffic.watchdog_trips += 1;
                self.end_relation(Some(5));
            }
        }
        for (to, frame) in self.frames.drain(..) {
            wire.send(to, !self.quirks.untagged && be16(&frame, 0) < Some(0xFEFC), &frame);
        }
        let cyclic = self.relation.as_ref().filter(|relation| relation.streams.is_some());
        cyclic.map_or(IDLE, |relation| relation.send_at.saturating_duration_since(Instant::now()).min(IDLE))
    }

    pub fn is_valid(&self, at: At) -> bool {
        self.relation.as_ref().is_some_and(Relation::has_parameters)
            && self.plugged.contains_key(&at)
            && !self.waiting.contains(&at)
    }

    fn take_frame(&mut self, frame: &[u8], wire: &Wire) -> Option<()> {
        let (to, from, payload) = (frame.first_chunk::<6>()?, *frame.get(6..)?.first_chunk()?, frame.get(14..)?);
        let frame_id = be16(payload, 0).filter(|_| *to == self.station.mac || *to == [1, 0x0E, 0xCF, 0, 0, 0])?;
        if frame_id >= 0xFEFC {
            let answer = self.answer_dcp(payload)?;
            self.frames.push((from, answer));
            return None;
        }
        let relation = self.relation.as_mut().filter(|relation| relation.mac == from)?;
        if frame_id == 0xFE01
            && (be16(payload, 2), be16(payload, 4)) == (Some(ALARM_REFERENCE), Some(relation.alarm_reference))
        {
            match payload.get(6)? {
                0x11 => {
                    self.traffic.acknowledged_alarms += u64::from(relation.on_acknowledgement(payload));
                    self.frames.push((from, relation.pdu(3, &[])));
                }
                0x14 => self.end_relation(None),
                _ => {}
            }
            return None;
        }
        let [_, stream] = relation.streams.as_ref().filter(|[_, outputs]| outputs.frame_id == frame_id)?;
        let (data, is_running) = (payload.get(2..2 + stream.length)?, payload.get(stream.length + 4)? & 0x15 == 0x15);
        let stamps = wire.stamp().and_then(|stamp| stamp.checked_sub(relation.stamp.replace(stamp)?));
        self.intervals.extend(stamps.filter(|_| relation.is_ready && self.intervals.len() < 1 << 20));
        relation.heard_at = Instant::now();
        for (at, offset) in stream.data.iter().filter(|_| relation.is_ready) {
            let Some(submodule) = self.plugged.get(at).filter(|it| it.outputs > 0) else { continue };
            let (provider, data) = data.get(*offset..=offset + submodule.outputs)?.split_last()?;
            let data = (is_running && provider & 0x80 != 0).then_some(data);
            self.application.set_outputs(*at, data);
            match data {
                Some(data) => self.outputs.insert(*at, data.to_vec()),
                None => self.outputs.remove(at),
            };
        }
        None
    }

    fn send_inputs(&mut self, now: Instant) -> Option<()> {
        let relation = self.relation.as_ref().filter(|relation| now >= relation.send_at)?;
        let [stream, _] = relation.streams.as_ref()?;
        let mut data = vec![0; stream.length];
        for (at, offset) in &stream.data {
            let Some(submodule) = self.plugged.get(at).filter(|_| self.is_valid(*at)) else { continue };
            let mut inputs =
                if submodule.inputs > 0 { self.application.inputs(*at, submodule.inputs) } else { Vec::new() };
            inputs.push(0x80);
            data.get_mut(*offset..offset + inputs.len())?.copy_from_slice(&inputs);
        }
        for (at, offset) in &stream.statuses {
            *data.get_mut(*offset)? = if self.is_valid(*at) { 0x80 } else { 0 };
        }
        let (last, mac, cycle) = (relation.counter, relation.mac, stream.cycle());
        let (counter, status) =
            (last.wrapping_add(stream.ticks), if self.pending.is_empty() { 0x3500 } else { 0x1500 });
        let frame =
            |id: u16, data: &[u8], counter| (mac, [&id.to_be_bytes(), data, &words(&[counter, status])].concat());
        let ones = vec![0xFF; stream.length];
        self.frames.extend(self.quirks.noise.pop().map(|noise| match noise {
            Noise::Foreign => frame(stream.frame_id ^ 0x0100, &ones, counter),
            Noise::Repeated => frame(stream.frame_id, &ones, last),
            Noise::Short => frame(stream.frame_id, &ones[..stream.length / 2], counter),
            Noise::Late => frame(stream.frame_id, &ones, last.wrapping_sub(stream.ticks)),
        }));
        self.frames.push(frame(stream.frame_id, &data, counter));
        let relation = self.relation.as_mut()?;
        (relation.counter, relation.send_at) = (counter, (relation.send_at + cycle).max(now));
        None
    }

    fn raise(&mut self, kind: u16, at: At, item: &[u8]) -> Option<()> {
        let (submodule, relation) =
            (self.plugged.get(&at)?, self.relation.as_mut().filter(|it| it.alarms.len() < 256)?);
        self.alarms_raised = (self.alarms_raised + 1) & 0x07FF;
        let idents = [self.catalog.module(at.0)?, submodule.ident].map(u32::to_be_bytes).concat();
        let specifier = self.alarms_raised | if self.pending.iter().any(|it| it.at == at) { 0xA800 } else { 0 };
        let head = [&words(&[kind]), &submodule.api.to_be_bytes()[..], &words(&[at.0, at.1])].concat();
        relation.alarms.push_back(block(2, 0, &[&head, &idents, &words(&[specifier]), item]));
        None
    }

    pub fn set_plugged(&mut self, at: At, plugged: bool) {
        self.waiting.insert(at);
        self.raise(if plugged { 4 } else { 3 }, at, &[]);
    }

    /// With a reason, the controller is told.
    pub fn end_relation(&mut self, reason: Option<u8>) {
        let Some(relation) = self.relation.take() else { return };
        let told = reason.filter(|_| relation.streams.is_some());
        self.frames.extend(told.map(|reason| (relation.mac, relation.pdu(4, &[0xCF, 0x81, 0xFD, reason]))));
        std::mem::take(&mut self.outputs).into_keys().for_each(|at| self.application.set_outputs(at, None));
        self.traffic.is_running = false;
    }

    /// An error is the status.
    pub fn serve(&mut self, operation: u16, blocks: &[u8], from: SocketAddr) -> Result<Vec<u8>, u32> {
        let code = *[0xDB, 0xDC, 0xDE, 0xDF, 0xDD, 0xDE].get(usize::from(operation)).ok_or(0xDD81_4001_u32)?;
        let status = |decode, first, second| u32::from_be_bytes([code, decode, first, second]);
        let (is_implicit, is_taken) = (operation == 5, self.relation.is_some());
        let own = self.relation.as_mut().filter(|relation| blocks.get(8..24) == Some(&relation.key[..16]));
        match (operation, own) {
            (0, _) if is_taken => Err(status(0x81, 0x40, 4)),
            (0, _) => self.connect(blocks, from).map_err(|block| status(0x81, block, 0)),
            (5, _) | (2 | 3, Some(_)) => self.access(blocks, is_implicit).map_err(|error| status(0x80, error, 0)),
            (_, Some(relation)) => {
                let (kind, sequence) = be16(blocks, 0).zip(be16(blocks, 26)).ok_or(status(0x81, 0x40, 0))?;
                let done = block(kind | 0x8000, 0, &[&[0, 0], &relation.key, &words(&[sequence, 8, 0])]);
                match (kind, be16(blocks, 28)) {
                    (0x0110, Some(1)) => relation.report_ready(0x0112, 0),
                    (0x0111, Some(1)) if sequence == self.alarms_raised => {
                        relation.report_ready(0x0113, sequence);
                        self.waiting.clear();
                    }
                    (0x0114, Some(4)) => {
                        self.traffic.releases += 1;
                        self.end_relation(Some(0x0F));
                    }
                    _ => return Err(status(0x81, 0x40, 6)),
                }
                Ok(done)
            }
            (_, None) => Err(status(0x81, 0x40, 5)),
        }
    }

    fn connect(&mut self, blocks: &[u8], from: SocketAddr) -> Result<Vec<u8>, u8> {
        let mut relation = Relation::parse(blocks, from)?;
        let mut answer = block(0x8101, 0, &[&blocks[6..8], &relation.key, &self.station.mac, &[0x88, 0x92]]);
        if let Some([inputs, outputs]) = &mut relation.streams {
            outputs.frame_id = inputs.frame_id ^ 1;
            for (way, stream) in [(1, inputs), (2, outputs)] {
                answer.extend(block(0x8102, 0, &[&words(&[way, stream.reference, stream.frame_id])]));
            }
            answer.extend(block(0x8103, 0, &[&words(&[1, ALARM_REFERENCE, 200])]));
            answer.extend(self.plug_all(&relation.wishes)?);
        }
        (self.relation, self.traffic.connections) = (Some(relation), self.traffic.connections + 1);
        self.traffic.written_records.clear();
        Ok(answer)
    }

    /// Gives a ModuleDiffBlock if a wish cannot be met.
    fn plug_all(&mut self, wishes: &[Wish]) -> Result<Vec<u8>, u8> {
        let (mut plugged, mut differences) = (BTreeMap::new(), Vec::new());
        for wish in wishes {
            let module = self.catalog.module(wish.at.0).filter(|ident| *ident == wish.module_ident).ok_or(3)?;
            match self.catalog.submodule(wish.at, wish.ident) {
                Some(it) if (it.api, [it.inputs, it.outputs]) == (wish.api, wish.lengths) => {
                    drop(plugged.insert(wish.at, it))
                }
                Some(_) => return Err(3),
                None => differences.push(
                    [
                        &wish.api.to_be_bytes()[..],
                        &words(&[1, wish.at.0]),
                        &module.to_be_bytes(),
                        &words(&[2, 1, wish.at.1, 0, 0, 0x9800]),
                    ]
                    .concat(),
                ),
            }
        }
        plugged.iter().for_each(|(at, submodule)| self.application.plug(*at, submodule));
        (self.plugged, self.waiting) = (plugged, BTreeSet::new());
        let count = words(&[differences.len() as u16]);
        Ok(if differences.is_empty() { Vec::new() } else { block(0x8104, 0, &[&count, &differences.concat()]) })
    }
}
