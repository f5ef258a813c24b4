//! Decoding by a compiled IODD.

use std::{hint::black_box, time::Instant};

use fieldtap_iodd::Direction;
use fieldtap_simulator::{Device, sensors};

use crate::measure::{allocations, report, scaled};

pub async fn run() {
    let (name, xml) = sensors::IODDS.iter().find(|(name, _)| *name == "vibration.xml").unwrap();
    let iodd = fieldtap_iodd::read_bytes(name, xml.as_bytes()).remove(0).unwrap();
    let plan = iodd.process_data(Direction::In, &Default::default()).unwrap().unwrap();
    let mut sensor = sensors::vibration(1);
    let samples: Vec<Vec<u8>> = (0..1000).map(|_| sensor.input(Default::default()).unwrap()).collect();
    let (rounds, mut values) = (scaled(5_000_000) as usize, Vec::with_capacity(8));

    let (allocated, started) = (allocations(), Instant::now());
    for data in samples.iter().cycle().take(rounds) {
        plan.decode(black_box(data), black_box(&mut values)).unwrap();
    }
    let (time, allocated) = (started.elapsed(), allocations() - allocated);
    report("time per value", format!("{:.1} ns", time.as_nanos() as f64 / (rounds * values.len()) as f64));
    report("allocations in all", allocated);
}
