//! The way in for `tests/fuzz`.

use std::sync::Arc;

use fieldtap_model::{DeviceKey, Layout};

use crate::format::{
    block::Block,
    chunk::{self, Chunk},
    column::Column,
    rollup,
    wire::{self, Reader},
};

/// Reads the bytes as each format, with a checksum that fits.
pub fn decode(bytes: &[u8]) {
    let mut data = bytes.to_vec();
    wire::seal(&mut data);
    _ = rollup::decode(&data);
    if let Ok(chunk) = Chunk::decode(&data) {
        for column in (0..3).flat_map(|place| chunk.column(place)) {
            assert_eq!(column.values().len(), chunk.times.len());
            rollup::summarise(&chunk.times, &column.numbers(), |time| Some(rollup::slot(time)), |_, _| {});
        }
    }
    let layout = Arc::new(Layout { device: DeviceKey::new("a", "b"), source: String::new(), columns: Vec::new() });
    let block = Block { first_seq: 1, last_seq: 2, data, ..Block::default() };
    _ = block.records(|_| Some(layout.clone()));
    _ = block.readings(|_| true, |_, _, _, _| {});
}

/// Packs these values, which must come back. Then one byte is changed, so that damage reaches compressed numbers too.
pub fn damage(values: &[u8], at: usize, byte: u8) {
    let (mut reader, mut column, mut all) = (Reader(values), Column::default(), Vec::new());
    while let Ok(value) = reader.value(all.last()) {
        column.push(&value);
        all.push(value);
    }
    let times: Vec<i64> = (0..).zip(&values[..all.len()]).map(|(row, late)| row * 999_000 + i64::from(*late)).collect();
    let Ok(mut data) = chunk::encode(&times, &[column]) else { return };
    let back = Chunk::decode(&data).and_then(|chunk| Ok((chunk.column(0)?.values(), chunk.times)));
    // As text, since NaN does not equal itself.
    assert_eq!(format!("{:?}", back.ok()), format!("{:?}", Some((all, times))));
    data.truncate(data.len() - size_of::<u32>());
    let at = at % data.len();
    data[at] = byte;
    decode(&data);
}
