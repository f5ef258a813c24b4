//! Replies, notifications and callbacks. A form feed is where one read ends.

#![no_main]

use std::sync::LazyLock;

use fieldtap_iotcore::fuzz;
use tokio::runtime::{Builder, Runtime};

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    fuzz::message(input);
    let (first, second) = fieldtap_fuzz::halves(input);
    for path in [Some("/"), None] {
        RUNTIME.block_on(fuzz::callback(first, second, path));
    }
});
