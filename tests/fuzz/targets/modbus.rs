//! The register map and the acyclic channel.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| fieldtap_modbus::fuzz::registers(input));
