//! Frames, datagrams, records after their index, and GSDML files.

#![no_main]

use fieldtap_profinet::fuzz;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    fuzz::frame(input);
    fuzz::datagram(input);
    if let Some((index, data)) = input.split_first_chunk() {
        fuzz::record(u16::from_be_bytes(*index), data);
    }
    fuzz::gsdml(input);
});
