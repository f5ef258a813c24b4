//! Sensors on machines that have been running for a day, for the demo.
//!
//! Each takes the time that it has run before its rack starts. With none, it plays that day from its beginning.

use std::{f64::consts::TAU, time::Duration};

use crate::{
    Sensor,
    sensors::{self, VIBRATION},
};

pub const DAY: Duration = Duration::from_secs(86_400);

fn wave(seconds: f64, period: f64) -> f64 {
    (seconds / period * TAU).sin()
}

/// From 0 to 1, smoothly, around `at`.
fn ramp(seconds: f64, at: f64, width: f64) -> f64 {
    0.5 + 0.5 * ((seconds - at) / width).tanh()
}

/// The machines' load: it follows the shifts, and never quite repeats.
fn load(seconds: f64) -> f64 {
    0.6 * wave(seconds, 28_800.0) + 0.3 * wave(seconds, 7_100.0) + 0.1 * wave(seconds, 1_130.0)
}

/// A thermometer around this temperature, with the swing of a thermostat.
pub fn thermometer(number: u32, celsius: f64, age: Duration) -> Sensor {
    sensors::thermometer_with(number, move |now| {
        let seconds = (age + now).as_secs_f64() + f64::from(number) * 977.0;
        (10.0 * (celsius + 0.06 * celsius * load(seconds) + 0.6 * wave(seconds, 1_500.0))) as i16
    })
}

/// A bearing. One that `wears` gets worse in the second half of the day, and passes 4.5 mm/s soon after its end.
pub fn bearing(number: u32, wears: bool, age: Duration) -> Sensor {
    let mut noise = fastrand::Rng::with_seed(number.into());
    let input = move |now: Duration, _: &[u8]| {
        let (seconds, end) = ((age + now).as_secs_f64(), DAY.as_secs_f64());
        let worn = 0.82 * ramp(seconds, end - 19_000.0, 14_000.0) + 0.11 * ramp(seconds, end + 4.0, 8.0);
        let wear = if wears { worn } else { 0.0 };
        let velocity = (175.0 + 335.0 * wear + 14.0 * load(seconds)) as i16 + noise.i16(-9..=9);
        let (rms, crest) =
            ((32.0 + 40.0 * wear) as i16 + noise.i16(-2..=2), (35.0 + 22.0 * wear) as i16 + noise.i16(-3..=3));
        let temperature = (452.0 + 150.0 * wear + 18.0 * load(seconds)) as i16;
        let condition = i16::from(wear > 0.3) + i16::from(wear > 0.8);
        let words = [velocity, rms * crest / 10, rms, crest, temperature, 1480 + noise.i16(-3..=3), condition << 4];
        Some(words.map(i16::to_be_bytes).concat())
    };
    let sensor =
        Sensor::new(sensors::identity(VIBRATION, "SIM-V", number), input).with_parameter(64, &450i16.to_be_bytes());
    // "Maintenance required", and the event "Bearing wear" of its IODD.
    if wears { sensor.with_parameter(36, &[1]).with_parameter(37, &[0xE4, 0x8C, 0xA0]) } else { sensor }
}
