//! An ifm vision sensor: over TCP as a [`Server`], over IO-Link as a [`Reader`], on a fieldbus as a [`CommandWord`].

mod command_word;
mod iolink;
mod layouter;
mod pcic;

use std::collections::BTreeMap;

use serde_json::Value as Json;

pub use self::{command_word::CommandWord, iolink::Reader, pcic::Server};

/// What the sensor sees.
#[derive(Clone, Debug, Default)]
pub struct Part {
    pub passed: bool,
    pub codes: Vec<Vec<u8>>,
    pub pictures: Vec<Picture>,
}

impl Part {
    pub fn good(code: impl AsRef<[u8]>) -> Self {
        Self { passed: true, codes: vec![code.as_ref().to_vec()], pictures: Vec::new() }
    }

    pub fn bad() -> Self {
        Self::default()
    }

    pub fn with(mut self, picture: Picture) -> Self {
        self.pictures.push(picture);
        self
    }
}

#[derive(Clone, Debug)]
pub enum Picture {
    Jpeg(Vec<u8>),
    /// The width, and a byte for each pixel.
    Mono(u32, Vec<u8>),
}

impl Picture {
    /// A label with bars that differ by `seed`, under a sensor's noise.
    pub fn label(width: u32, height: u32, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let bars = random.u64(..);
        let pixel = |at: u32| {
            let (x, y) = (at % width * 80 / width, at / width * 4 / height);
            let is_bar = (8..72).contains(&x) && (1..3).contains(&y) && bars >> (x - 8) & 1 == 1;
            random.u8(..16) + if is_bar { 20 } else { 200 }
        };
        Self::Mono(width, (0..width * height).map(pixel).collect())
    }
}

/// What the sensor is, apart from its interface.
struct Camera {
    /// The layouts of the applications, which count from 1.
    applications: Vec<Json>,
    active: usize,
    /// What the next trigger sees.
    next: Part,
    last: Option<Part>,
    passed: u32,
    failed: u32,
    focus: u32,
    strings: BTreeMap<u8, Vec<u8>>,
}

impl Camera {
    fn new(applications: Vec<Json>) -> Self {
        let (next, strings) = (Part::good("TRIGGERED"), BTreeMap::new());
        Self { applications, active: 1, next, last: None, passed: 0, failed: 0, focus: 300, strings }
    }

    fn layout(&self) -> &Json {
        &self.applications[self.active - 1]
    }

    fn inspect(&mut self, part: Part) -> &Part {
        *(if part.passed { &mut self.passed } else { &mut self.failed }) += 1;
        self.last.insert(part)
    }

    fn activate(&mut self, number: usize) -> bool {
        let exists = (1..=self.applications.len()).contains(&number);
        if exists {
            (self.active, self.passed, self.failed) = (number, 0, 0);
        }
        exists
    }
}
