mod exchange;
mod gsdml;
mod ports;
mod reference;
mod wire;

use fastrand::Rng;

fn bytes(text: &str) -> Vec<u8> {
    fieldtap_model::hex::decode(text).unwrap()
}

/// Some bytes changed, and sometimes its end cut off or doubled.
fn mutated(original: &[u8], random: &mut Rng) -> Vec<u8> {
    let mut bytes = original.to_vec();
    for _ in 0..random.usize(1..4) {
        let (at, any) = (random.usize(..bytes.len()), random.u8(..));
        bytes[at] = random.choice([0, 1, 0x7F, 0x80, 0xFF, b'9', any]).unwrap();
    }
    match random.u8(..6) {
        0 => bytes.truncate(random.usize(..bytes.len())),
        1 => bytes.extend_from_within(random.usize(..bytes.len())..),
        _ => {}
    }
    bytes
}
