//! What nodes of a query evaluate to.

use std::collections::BTreeMap;

use crate::{Error, Labels, NAME, Result};

/// The times at which a node is evaluated.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    pub start: i64,
    pub step: i64,
    pub count: usize,
}

impl Grid {
    pub fn time(&self, step: usize) -> i64 {
        self.start + self.step * step as i64
    }

    pub fn times(self) -> impl Iterator<Item = i64> {
        (0..self.count).map(move |step| self.time(step))
    }
}

#[derive(Clone, Debug)]
pub struct Series {
    pub labels: Labels,
    /// The values are no longer what the name says. It is dropped at the end, so that labels can still be made of it.
    pub drop_name: bool,
    /// One for each step of the grid.
    pub values: Vec<Option<f64>>,
}

impl Series {
    pub fn unnamed(labels: Labels, values: Vec<Option<f64>>) -> Self {
        Self { labels, drop_name: false, values }
    }

    pub fn is_empty(&self) -> bool {
        self.values.iter().all(Option::is_none)
    }

    /// Replaces each value. `change` also gets its step.
    pub fn map(mut self, mut change: impl FnMut(usize, f64) -> Option<f64>) -> Self {
        for (step, value) in self.values.iter_mut().enumerate() {
            *value = value.and_then(|value| change(step, value));
        }
        Self { drop_name: true, ..self }
    }
}

pub enum Value {
    Scalar(Vec<f64>),
    Vector(Vec<Series>),
}

pub fn duplicate() -> Error {
    Error::Execution("vector cannot contain metrics with the same labelset".to_owned())
}

/// Joins series with the same labels, which is right only where they never have a value at the same step.
pub fn merged(all: Vec<Series>) -> Result<Vec<Series>> {
    let (mut places, mut merged) = (BTreeMap::new(), Vec::<Series>::new());
    for series in all.into_iter().filter(|series| !series.is_empty()) {
        let place = *places.entry(series.labels.clone()).or_insert(merged.len());
        let Some(first) = merged.get_mut(place) else {
            merged.push(series);
            continue;
        };
        for (ours, theirs) in first.values.iter_mut().zip(series.values) {
            *ours = if ours.is_some() && theirs.is_some() { return Err(duplicate()) } else { ours.or(theirs) };
        }
    }
    Ok(merged)
}

/// The labels that `on` or `by` keep, or that `ignoring` or `without` leave.
pub fn subset(labels: &Labels, names: &[String], keep: bool) -> Labels {
    let is_kept = |name: &String| if keep { names.contains(name) } else { !names.contains(name) && name != NAME };
    labels.iter().filter(|(name, _)| is_kept(name)).map(|(name, value)| (name.clone(), value.clone())).collect()
}

/// An empty value removes the label.
pub fn set_label(labels: &mut Labels, name: &str, value: &str) {
    if value.is_empty() {
        labels.remove(name);
    } else {
        labels.insert(name.to_owned(), value.to_owned());
    }
}
