//! Evaluates PromQL over float samples, as Prometheus 3 does.
//!
//! Read `eval` first. Each node of a query is evaluated once, for all steps. `window` reads the [`Source`] piece by
//! piece, so that memory does not grow with the range. Times are milliseconds since 1970.

mod aggregate;
mod binary;
mod counter;
mod eval;
mod functions;
mod math;
mod over_time;
mod query;
#[cfg(test)]
mod reference;
mod series;
#[cfg(test)]
mod tests;
mod window;

use std::{collections::BTreeMap, time::Instant};

pub use query::{Answer, Query, Selector};

pub type Labels = BTreeMap<String, String>;

pub const NAME: &str = "__name__";

/// The value of a sample that says that a series has none from here on.
pub const STALE: f64 = f64::from_bits(0x7FF0_0000_0000_0002);

/// The numbers of a stretch of time.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    pub min: f64,
    pub max: f64,
    pub sum: f64,
    pub count: u64,
}

/// A series is addressed by its place in [`Source::series`]. Both ends of a range are included.
pub trait Source: Sync {
    fn series(&self) -> &[Labels];

    /// Announces what is read next, so that it can be fetched in one go.
    fn prepare(&self, _series: &[usize], _range: (i64, i64)) -> Result<()> {
        Ok(())
    }

    /// Appends samples in any order, and may stop once `out` has more than `most`.
    fn samples(&self, series: usize, range: (i64, i64), most: usize, out: &mut Vec<(i64, f64)>) -> Result<()>;

    /// Like `samples`, but only the newest one up to each of these times is needed: the end of the range, and every
    /// `step` before it. `step` is above 0.
    fn newest(
        &self,
        series: usize,
        range: (i64, i64),
        _step: i64,
        most: usize,
        out: &mut Vec<(i64, f64)>,
    ) -> Result<()> {
        self.samples(series, range, most, out)
    }

    fn has_summaries(&self) -> bool {
        true
    }

    /// Like `samples`, but summed up, each under a time within its stretch. No stretch may reach from a whole minute
    /// into the millisecond after it.
    fn summaries(&self, series: usize, range: (i64, i64), most: usize, out: &mut Vec<(i64, Summary)>) -> Result<()>;
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub deadline: Instant,
    /// The most samples that are in memory at once, and the most points that a query computes.
    pub samples: usize,
    /// How many series are read at a time.
    pub threads: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error("{0} is not supported")]
    Unsupported(String),
    #[error("{0}")]
    Execution(String),
    #[error("the query needs more than {0} samples at once; choose fewer series, a shorter range or a longer step")]
    TooManySamples(usize),
    #[error("the query took too long; choose fewer series or a shorter range")]
    Timeout,
    #[error("{0}")]
    Storage(String),
}

pub type Result<T> = std::result::Result<T, Error>;

/// A number as Prometheus's API and labels have it.
pub fn spelled(number: f64) -> String {
    match number {
        f64::INFINITY => "+Inf".to_owned(),
        f64::NEG_INFINITY => "-Inf".to_owned(),
        _ => number.to_string(),
    }
}
