mod class1;
mod eds;
mod reference;
mod wire;

use std::time::Duration;

use proptest::test_runner::{Config, RngSeed};

use crate::wire::connection::{Assembly, Open};

fn seeded() -> Config {
    Config { cases: 256, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Config::default() }
}

fn bytes(digits: &str) -> Vec<u8> {
    fieldtap_model::hex::decode(digits).unwrap()
}

/// With the sizes that a real O2D522 is set to.
fn open() -> Open {
    Open {
        input_id: 0x0A0B_0C0D,
        serial: 7,
        vendor_id: 0xFFFF,
        originator: 0x0102_0304,
        multiplier: 4,
        interval: Duration::from_millis(8),
        configuration: 1,
        output: Assembly { instance: 100, size: 8, run_idle: true },
        input: Assembly { instance: 101, size: 450, run_idle: false },
        input_port: 2222,
    }
}
