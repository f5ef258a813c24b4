//! Consecutive records as bytes. `docs/storage.md` gives the format.

use std::{collections::HashMap, sync::Arc};

use fieldtap_model::{Body, DeviceKey, Layout, Reading, Record, RecordId, Timestamp, Value};

use super::wire::{self, Reader};
use crate::{Error, Result};

/// Keeps what a reader must decode at once small.
const TARGET_SIZE: usize = 32 << 10;

// A record starts with one of these, or with FIRST_LAYOUT plus the id of its layout.
const EVENT: u64 = 0;
const META: u64 = 1;
const STATUS: u64 = 2;
const FIRST_LAYOUT: u64 = 8;

#[derive(Debug, Default)]
pub struct Block {
    pub first_seq: u64,
    pub last_seq: u64,
    pub run: u64,
    pub max_time: i64,
    pub data: Vec<u8>,
}

/// Packs the first records of `records` into one block, and takes them off. `layout_id` knows all their layouts.
pub fn encode(records: &mut &[Arc<Record>], mut layout_id: impl FnMut(&Arc<Layout>) -> u64) -> Option<Block> {
    let first = records.first()?;
    let (RecordId { run, seq }, time) = (first.id, first.time.micros());
    let mut block = Block { first_seq: seq, last_seq: seq - 1, run, max_time: time, data: Vec::new() };
    let mut last_values: HashMap<u64, &[Value]> = HashMap::new();
    let (mut last_time, mut payload) = (0, Vec::new());
    while let [record, rest @ ..] = *records {
        let time = record.time.micros();
        if block.data.len() >= TARGET_SIZE || record.id.seq != block.last_seq + 1 {
            break;
        }
        payload.clear();
        let kind = match &record.body {
            Body::Reading(reading) => {
                let id = layout_id(&reading.layout);
                let before = last_values.insert(id, &reading.values).unwrap_or_default();
                for (place, value) in reading.values.iter().enumerate() {
                    wire::put_value(&mut payload, value, before.get(place));
                }
                FIRST_LAYOUT + id
            }
            Body::Event(event) => put_json(&mut payload, &record.device, event, EVENT),
            Body::Meta(meta) => put_json(&mut payload, &record.device, meta, META),
            Body::Status(status) => put_json(&mut payload, &record.device, status, STATUS),
        };
        wire::put(&mut block.data, kind);
        // Most times are whole milliseconds. The lowest bit marks a step in microseconds.
        let step = time - last_time;
        wire::put(
            &mut block.data,
            if step % 1000 == 0 { wire::zigzag(step / 1000) * 2 } else { wire::zigzag(step) * 2 + 1 },
        );
        wire::put_bytes(&mut block.data, &payload);
        (block.max_time, block.last_seq, last_time) = (block.max_time.max(time), record.id.seq, time);
        *records = rest;
    }
    wire::seal(&mut block.data);
    Some(block)
}

fn put_json(out: &mut Vec<u8>, device: &DeviceKey, body: &impl serde::Serialize, kind: u64) -> u64 {
    wire::put_bytes(out, device.connector().as_bytes());
    wire::put_bytes(out, device.device().as_bytes());
    // Writing to memory cannot fail, and all keys of these types are text.
    let _ = serde_json::to_writer(out, body);
    kind
}

/// One record of a block, with its content still packed.
struct Frame<'a> {
    seq: u64,
    kind: u64,
    time: Timestamp,
    payload: Reader<'a>,
}

impl Block {
    fn frames<'a>(&'a self, mut each: impl FnMut(Frame<'a>) -> Result<()>) -> Result<()> {
        let mut reader = Reader::sealed(&self.data)?;
        let (mut seq, mut time) = (self.first_seq, 0i64);
        while !reader.0.is_empty() {
            let (kind, step) = (reader.number()?, reader.number()?);
            time = time.wrapping_add(wire::unzigzag(step / 2).wrapping_mul(if step % 2 == 0 { 1000 } else { 1 }));
            each(Frame { seq, kind, time: Timestamp::from_micros(time), payload: Reader(reader.bytes()?) })?;
            seq = seq.wrapping_add(1);
        }
        if seq == self.last_seq.wrapping_add(1) { Ok(()) } else { Err(Error::Damaged) }
    }

    /// Hands on the readings whose layouts are `wanted`: position, time, layout id and values.
    pub fn readings(
        &self,
        wanted: impl Fn(u64) -> bool,
        mut each: impl FnMut(u64, Timestamp, u64, &[Value]),
    ) -> Result<()> {
        let mut last_values = HashMap::new();
        self.frames(|frame| {
            if let Some(id) = frame.kind.checked_sub(FIRST_LAYOUT).filter(|id| wanted(*id)) {
                each(frame.seq, frame.time, id, next_values(last_values.entry(id).or_default(), frame.payload)?);
            }
            Ok(())
        })
    }

    pub fn records(&self, layout: impl Fn(u64) -> Option<Arc<Layout>>) -> Result<Vec<Record>> {
        let (mut records, mut last_values) = (Vec::new(), HashMap::new());
        self.frames(|Frame { seq, kind, time, mut payload }| {
            let (device, body) = if let Some(id) = kind.checked_sub(FIRST_LAYOUT) {
                let layout = layout(id).ok_or(Error::Damaged)?;
                let values = next_values(last_values.entry(id).or_default(), payload)?.to_vec();
                (layout.device.clone(), Body::Reading(Reading { layout, values }))
            } else {
                let device = DeviceKey::new(payload.text()?, payload.text()?);
                let body = match kind {
                    EVENT => serde_json::from_slice(payload.0).map(Body::Event),
                    META => serde_json::from_slice(payload.0).map(Body::Meta),
                    STATUS => serde_json::from_slice(payload.0).map(Body::Status),
                    _ => return Err(Error::Damaged),
                };
                (device, body.map_err(|_| Error::Damaged)?)
            };
            records.push(Record { id: RecordId { run: self.run, seq }, time, device, body });
            Ok(())
        })?;
        Ok(records)
    }
}

/// Turns the values of a layout's last reading into those of the next.
fn next_values<'v>(values: &'v mut Vec<Value>, mut payload: Reader) -> Result<&'v [Value]> {
    let mut count = 0;
    while !payload.0.is_empty() {
        let value = payload.value(values.get(count))?;
        match values.get_mut(count) {
            Some(place) => *place = value,
            None => values.push(value),
        }
        count += 1;
    }
    values.truncate(count);
    Ok(values)
}

#[cfg(test)]
pub mod tests {
    use fieldtap_model::{Entry, Event, Severity, Status};
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn layout(id: u64) -> Arc<Layout> {
        Arc::new(Layout { device: DeviceKey::new("c", "d"), source: id.to_string(), columns: Vec::new() })
    }

    pub fn value() -> impl Strategy<Value = Value> {
        prop_oneof![
            any::<bool>().prop_map(Value::Bool),
            (-3..3i64).prop_map(Value::integer),
            (any::<i64>(), 0..2u8).prop_map(|(digits, scale)| Value::Decimal { digits, scale }),
            any::<u64>().prop_map(Value::Unsigned),
            (-1e9..1e9f32).prop_map(Value::Float32),
            (-1e99..1e99).prop_map(Value::Float64),
            "[aä]{0,2}".prop_map(Value::Text),
            "OL|UL".prop_map(|reason| Value::missing(&reason)),
        ]
    }

    fn entry() -> impl Strategy<Value = Entry> {
        let time = prop_oneof![8 => (0..9i64).prop_map(|ms| ms * 1000), 1 => 0..9999i64, 1 => any::<i64>()];
        (time.prop_map(Timestamp::from_micros), 0..5u64, vec(value(), 0..4)).prop_map(|(time, kind, values)| match kind
        {
            3 => Entry::status(time, &DeviceKey::new("a/b", "\n"), Status::ONLINE),
            4 => Entry::event(time, &DeviceKey::new("c", "d"), Event::new("k", Severity::Info, values.len().into())),
            id => Entry::reading(time, Reading { layout: layout(id), values }),
        })
    }

    fn blocks(entries: Vec<Entry>) -> (Vec<Record>, Vec<Block>) {
        let records: Vec<_> =
            (1..).zip(entries).map(|(seq, entry)| Record::new(RecordId { run: 9, seq }, entry)).collect();
        let shared: Vec<_> = records.iter().cloned().map(Arc::new).collect();
        let mut rest = &shared[..];
        (records, std::iter::from_fn(|| encode(&mut rest, |layout| layout.source.parse().unwrap())).collect())
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn records_come_back_as_they_went_in(entries in vec(entry(), 0..40)) {
            let (records, blocks) = blocks(entries);
            let back: Vec<_> = blocks.iter().flat_map(|block| block.records(|id| Some(layout(id))).unwrap()).collect();
            prop_assert_eq!(back, records);
        }

        #[test]
        fn a_flipped_bit_is_noticed(entries in vec(entry(), 1..9), place: usize, bit in 0..8u8) {
            let mut block = blocks(entries).1.remove(0);
            let place = place % block.data.len();
            block.data[place] ^= 1u8 << bit;
            prop_assert!(block.records(|id| Some(layout(id))).is_err());
        }
    }
}
