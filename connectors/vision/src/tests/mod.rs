mod command_word;
mod iolink;
mod layout;
mod pcic;

use proptest::test_runner::{Config, RngSeed};

fn seeded() -> Config {
    Config { cases: 128, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() }
}

fn bytes(digits: &str) -> Vec<u8> {
    fieldtap_model::hex::decode(digits).unwrap()
}
