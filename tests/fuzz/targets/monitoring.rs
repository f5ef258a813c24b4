//! Expressions and numbers.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &str| fieldtap_monitoring::fuzz::text(input));
