//! The samples that each step looks at: of a selector, a range selector or a subquery.

use std::time::{Duration, SystemTime};

use promql_parser::parser::{AtModifier, Expr, Offset};

use crate::{
    Error, Labels, Result, STALE, Selector, Summary,
    eval::{Evaluator, bare, wrong_type},
    query::MAX_MILLIS,
    series::{Grid, Series},
};

const MINUTE: i64 = 60_000;
const LOOKBACK: i64 = 5 * MINUTE;
/// Where windows lie further apart, each is read on its own and what is between them is skipped.
const GAP: i64 = 120 * MINUTE;
/// The time that the first read covers. It doubles while reads stay below `SMALL_READ`.
const FIRST_READ: i64 = 360 * MINUTE;
const SMALL_READ: usize = 200_000;

pub struct Windows<'a> {
    evaluator: &'a Evaluator<'a>,
    expr: &'a Expr,
    /// The end of each window, which is included. With `@` the step is 0.
    ends: Grid,
    pub range: i64,
}

/// One series within the windows.
pub struct Input<'a> {
    pub labels: Labels,
    pub drop_name: bool,
    windows: &'a Windows<'a>,
    origin: Origin,
}

enum Origin {
    Stored(usize),
    Computed(Grid, Vec<Option<f64>>),
}

fn millis(duration: Duration) -> Result<i64> {
    let millis = i64::try_from(duration.as_millis()).ok().filter(|millis| *millis <= MAX_MILLIS / 256);
    millis.ok_or_else(|| Error::Invalid("a duration or time is out of range".to_owned()))
}

impl<'a> Windows<'a> {
    pub fn of(evaluator: &'a Evaluator<'a>, expr: &'a Expr, grid: Grid) -> Result<Self> {
        let expr = bare(expr);
        let (at, offset, range) = match expr {
            Expr::VectorSelector(selector) => (&selector.at, &selector.offset, LOOKBACK),
            Expr::MatrixSelector(matrix) => (&matrix.vs.at, &matrix.vs.offset, millis(matrix.range)?),
            Expr::Subquery(subquery) => (&subquery.at, &subquery.offset, millis(subquery.range)?),
            _ => return Err(wrong_type()),
        };
        let fixed = |start| Grid { start, step: 0, count: grid.count };
        let mut ends = match at {
            None => grid,
            Some(AtModifier::Start) => fixed(evaluator.bounds.0),
            Some(AtModifier::End) => fixed(evaluator.bounds.1),
            Some(AtModifier::At(time)) => match time.duration_since(SystemTime::UNIX_EPOCH) {
                Ok(after) => fixed(millis(after)?),
                Err(before) => fixed(-millis(before.duration())?),
            },
        };
        ends.start -= match offset {
            None => 0,
            Some(Offset::Pos(offset)) => millis(*offset)?,
            Some(Offset::Neg(offset)) => -millis(*offset)?,
        };
        Ok(Self { evaluator, expr, ends, range })
    }

    /// Whether summaries give the same answer as samples.
    pub fn fits_summaries(&self) -> bool {
        let step = if self.ends.count > 1 { self.ends.step } else { 0 };
        matches!(self.expr, Expr::MatrixSelector(_))
            && [self.ends.start, step, self.range].iter().all(|time| time % MINUTE == 0)
    }

    pub fn inputs(&self) -> Result<Vec<Input<'_>>> {
        let selector = match self.expr {
            Expr::VectorSelector(selector) => Selector::of(selector)?,
            Expr::MatrixSelector(matrix) => Selector::of(&matrix.vs)?,
            Expr::Subquery(subquery) => {
                // Its steps are multiples of its resolution, whatever the outer ones are.
                let step = subquery.step.map(millis).transpose()?.filter(|step| *step > 0).unwrap_or(MINUTE);
                let start = ((self.ends.start - self.range).div_euclid(step) + 1) * step;
                let last = self.ends.time(self.ends.count - 1);
                if last < start {
                    return Ok(Vec::new());
                }
                let grid = Grid { start, step, count: ((last - start) / step + 1) as usize };
                self.evaluator.spend(grid.count)?;
                let input = |s: Series| Input {
                    labels: s.labels,
                    drop_name: s.drop_name,
                    windows: self,
                    origin: Origin::Computed(grid, s.values),
                };
                return Ok(self.evaluator.vector(&subquery.expr, grid)?.into_iter().map(input).collect());
            }
            _ => return Err(wrong_type()),
        };
        let stored = self.evaluator.source.series().iter().enumerate().filter(|(_, labels)| selector.matches(labels));
        Ok(stored
            .map(|(id, labels)| Input {
                labels: labels.clone(),
                drop_name: false,
                windows: self,
                origin: Origin::Stored(id),
            })
            .collect())
    }

    /// One series for each input of which `fill` sets a value.
    pub fn map(
        &self,
        drop_name: bool,
        mut fill: impl FnMut(&mut Input, &mut [Option<f64>]) -> Result<()>,
    ) -> Result<Vec<Series>> {
        let mut all = Vec::new();
        for mut input in self.inputs()? {
            let mut values = self.evaluator.blank(self.ends)?;
            fill(&mut input, &mut values)?;
            all.push(Series { labels: input.labels, drop_name: drop_name || input.drop_name, values });
        }
        all.retain(|series| !series.is_empty());
        Ok(all)
    }

    /// Hands on the step, end and content of each window that is not empty.
    fn slide<T>(
        &self,
        mut read: impl FnMut((i64, i64), &mut Vec<(i64, T)>) -> Result<()>,
        mut each: impl FnMut(usize, i64, &[(i64, T)]),
    ) -> Result<()> {
        let (ends, most) = (self.ends, self.evaluator.limits.samples);
        let one_by_one = ends.step > self.range + GAP;
        let (mut first, mut span, mut samples) = (0, FIRST_READ.max(self.range), Vec::new());
        while first < ends.count {
            let more =
                if one_by_one { 0 } else { span.checked_div(ends.step).map_or(usize::MAX, |more| more as usize) };
            let last = first.saturating_add(more).min(ends.count - 1);
            samples.clear();
            self.evaluator.spend(0)?;
            read((ends.time(first) - self.range + 1, ends.time(last)), &mut samples)?;
            if samples.len() > most {
                span = (ends.time(last) - ends.time(first)) / 4;
                if ends.time(last) == ends.time(first) {
                    return Err(Error::TooManySamples(most));
                }
                continue;
            }
            if !samples.is_sorted_by_key(|sample| sample.0) {
                samples.sort_by_key(|sample| sample.0);
            }
            for step in first..=last {
                let (end, until) = (ends.time(step), |time| samples.partition_point(|sample| sample.0 <= time));
                let window = &samples[until(end - self.range)..until(end)];
                if window.len() > 10_000 || step % 256 == 0 {
                    self.evaluator.spend(0)?;
                }
                if !window.is_empty() {
                    each(step, end, window);
                }
            }
            first = last + 1;
            span = if samples.len() < SMALL_READ { (span * 2).clamp(1, MAX_MILLIS) } else { span };
        }
        Ok(())
    }
}

impl Input<'_> {
    /// Only an instant selector sees stale markers.
    pub fn samples(&mut self, each: impl FnMut(usize, i64, &[(i64, f64)])) -> Result<()> {
        let Windows { evaluator, expr, .. } = self.windows;
        let read = |(from, to): (i64, i64), out: &mut Vec<(i64, f64)>| {
            match &self.origin {
                Origin::Stored(id) => evaluator.source.samples(*id, (from, to), evaluator.limits.samples, out)?,
                Origin::Computed(grid, values) => {
                    let steps = grid.times().zip(values).skip(((from - grid.start) / grid.step).max(0) as usize);
                    out.extend(
                        steps.take_while(|(time, _)| *time <= to).filter_map(|(time, value)| Some((time, (*value)?))),
                    );
                }
            }
            if matches!(expr, Expr::MatrixSelector(_)) && out.len() <= evaluator.limits.samples {
                out.retain(|(_, value)| value.to_bits() != STALE.to_bits());
            }
            Ok(())
        };
        self.windows.slide(read, each)
    }

    /// Only where [`Windows::fits_summaries`].
    pub fn summaries(&mut self, each: impl FnMut(usize, i64, &[(i64, Summary)])) -> Result<()> {
        let (evaluator, Origin::Stored(id)) = (self.windows.evaluator, &self.origin) else { return Err(wrong_type()) };
        self.windows.slide(|range, out| evaluator.source.summaries(*id, range, evaluator.limits.samples, out), each)
    }
}
