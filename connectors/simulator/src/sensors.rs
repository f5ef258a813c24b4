//! Simulated devices, and their IODDs.

use std::{f64::consts::TAU, time::Duration};

use crate::{Identity, Rack, Sensor};

/// The vendor id of the IO-Link Community's example IODDs, which no real vendor has.
pub const VENDOR_ID: u16 = 65535;
pub const THERMOMETER: u32 = 9001;
pub const PRESSURE: u32 = 9002;
pub const VIBRATION: u32 = 9003;
pub const LAMP: u32 = 9004;

/// File names and contents.
pub const IODDS: &[(&str, &str)] = &[
    ("thermometer.xml", include_str!("../iodd/thermometer.xml")),
    ("pressure.xml", include_str!("../iodd/pressure.xml")),
    ("vibration.xml", include_str!("../iodd/vibration.xml")),
    ("lamp.xml", include_str!("../iodd/lamp.xml")),
];

pub fn write_iodds(dir: &std::path::Path) -> std::io::Result<()> {
    std::fs::create_dir_all(dir)?;
    IODDS.iter().try_for_each(|(name, xml)| std::fs::write(dir.join(name), xml))
}

pub(crate) fn identity(device_id: u32, product: &str, number: u32) -> Identity {
    Identity {
        vendor_id: VENDOR_ID,
        device_id,
        product: product.to_owned(),
        serial: format!("{device_id}-{number:04}"),
    }
}

fn wave(now: Duration, period: f64) -> f64 {
    (now.as_secs_f64() / period * TAU).sin()
}

/// A thermometer whose tenths of a degree Celsius come from `tenths`.
pub fn thermometer_with(number: u32, mut tenths: impl FnMut(Duration) -> i16 + Send + 'static) -> Sensor {
    let input = move |now, _: &[u8]| Some((tenths(now) << 2 | 1).to_be_bytes().to_vec());
    Sensor::new(identity(THERMOMETER, "SIM-T", number), input)
        .with_parameter(64, &[0])
        .with_parameter(65, &600i16.to_be_bytes())
}

/// Starts at 24.2 °C and drifts slowly.
pub fn thermometer(number: u32) -> Sensor {
    thermometer_with(number, |now| 242 + (15.0 * wave(now, 600.0)) as i16)
}

/// A press with a stroke every 12 s.
pub fn pressure(number: u32) -> Sensor {
    let mut noise = fastrand::Rng::with_seed(number.into());
    let input = move |now, _: &[u8]| {
        let centibar = 1200 + (14_000.0 * wave(now, 12.0).max(0.0).powi(2)) as i16 + noise.i16(-8..=8);
        Some([centibar.to_be_bytes(), [0, u8::from(centibar > 10_000)]].concat())
    };
    Sensor::new(identity(PRESSURE, "SIM-P", number), input).with_parameter(64, &60u16.to_be_bytes())
}

/// A bearing, with eight values.
pub fn vibration(number: u32) -> Sensor {
    let mut noise = fastrand::Rng::with_seed(number.into());
    let input = move |now, _: &[u8]| {
        let velocity = 180 + (40.0 * wave(now, 90.0)) as i16 + noise.i16(-5..=5);
        let (rms, crest) = (32 + noise.i16(-2..=2), 35 + noise.i16(-3..=3));
        let temperature = 412 + (20.0 * wave(now, 900.0)) as i16;
        let words = [velocity, rms * crest / 10, rms, crest, temperature, 1480 + noise.i16(-3..=3), 0];
        Some(words.map(i16::to_be_bytes).concat())
    };
    Sensor::new(identity(VIBRATION, "SIM-V", number), input).with_parameter(64, &450i16.to_be_bytes())
}

/// Has outputs, and reports whether it is lit.
pub fn lamp(number: u32) -> Sensor {
    let input = |_, output: &[u8]| Some(vec![u8::from(output.first().is_some_and(|byte| byte & 0x30 != 0))]);
    Sensor::new(identity(LAMP, "SIM-L", number), input).with_parameter(64, &[80])
}

/// One device of each kind on ports 1 to 4.
pub fn mixed_rack(ports: u8, number: u32) -> Rack {
    let rack = Rack::new(ports);
    rack.plug(1, pressure(number)).plug(2, thermometer(number)).plug(3, vibration(number)).plug(4, lamp(number));
    rack
}
