//! Replies, class 1 packets and EDS files.

#![no_main]

use fieldtap_ethernet_ip::fuzz;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    fuzz::reply(input);
    fuzz::packet(input);
    fuzz::eds(input);
});
