//! Appending to the log and committing it.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use fieldtap_model::{Column, DeviceKey, Entry, Layout, Reading, Timestamp, Value};
use fieldtap_storage::{Limits, Store};

use crate::measure::{cpu_time, report, scaled};

pub const LIMITS: Limits = Limits {
    retention: Duration::from_secs(1 << 30),
    rollup_retention: Duration::from_secs(1 << 30),
    max_size: 1 << 40,
    max_image_size: 0,
    commit_interval: Duration::from_secs(1),
};

/// A device whose values each move by a tenth, or stay.
pub struct Walker {
    layout: Arc<Layout>,
    tenths: Vec<i64>,
    random: fastrand::Rng,
}

impl Walker {
    pub fn new(number: u64, signals: usize) -> Self {
        let columns = (0..signals).map(|n| Column { name: format!("s{n}"), unit: Some("°C".into()) }).collect();
        let layout = Layout { device: DeviceKey::new("c", &format!("d{number}")), source: String::new(), columns };
        Self { layout: Arc::new(layout), tenths: vec![500; signals], random: fastrand::Rng::with_seed(number) }
    }

    /// The reading of the `step`th tenth of a second after `start`, give or take 2 ms.
    pub fn read(&mut self, start: Timestamp, step: u32) -> Entry {
        self.tenths.iter_mut().for_each(|tenths| *tenths += self.random.i64(-1..=1));
        let values = self.tenths.iter().map(|&digits| Value::Decimal { digits, scale: 1 }).collect();
        let time = Timestamp::from_micros(start.micros() + (i64::from(step) * 100 + self.random.i64(-2..=2)) * 1000);
        Entry::reading(time, Reading { layout: self.layout.clone(), values })
    }
}

pub async fn run() {
    let dir = tempfile::tempdir().unwrap();
    let store = Store::open(dir.path(), LIMITS).await.unwrap();
    let _backlog = store.follow("absent");
    let mut devices: Vec<_> = (0..100).map(|number| Walker::new(number, 8)).collect();
    let (steps, start) = (scaled(20_000), Timestamp::now());

    let (cpu, started) = (cpu_time(std::process::id()), Instant::now());
    for step in 0..steps {
        store.append(devices.iter_mut().map(|device| device.read(start, step)), drop);
        if step % 10 == 9 {
            store.flush().await.unwrap();
        }
    }
    let (cpu, time, values) = (cpu_time(std::process::id()) - cpu, started.elapsed(), f64::from(steps) * 800.0);
    store.close().await.unwrap();
    assert_eq!(store.health().lost, 0);
    report("values per second of CPU, all threads", format!("{:.1} million", values / cpu.as_secs_f64() / 1e6));
    report(
        "values per second, with a sync for each 8,000",
        format!("{:.1} million", values / time.as_secs_f64() / 1e6),
    );
    report("bytes per value of an unsent backlog, whole folder", format!("{:.2}", store.health().size as f64 / values));
}
