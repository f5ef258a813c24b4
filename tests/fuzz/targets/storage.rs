//! Blocks, chunks and rollups, past their checksums.

#![no_main]

use fieldtap_storage::fuzz;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    match input {
        [b'D', high, low, byte, values @ ..] => fuzz::damage(values, u16::from_be_bytes([*high, *low]).into(), *byte),
        _ => fuzz::decode(input),
    }
});
