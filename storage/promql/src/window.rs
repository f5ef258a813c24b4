//! The samples that each step looks at: of a selector, a range selector or a subquery.

use std::{
    ops::Range,
    sync::{Mutex, PoisonError},
    thread,
    time::{Duration, SystemTime},
};

use promql_parser::parser::{AtModifier, Expr, Offset};

use crate::{
    Error, Labels, Limits, Result, STALE, Selector, Summary,
    eval::{Evaluator, bare, wrong_type},
    query::MAX_MILLIS,
    series::{Grid, Series},
};

const MINUTE: i64 = 60_000;
const LOOKBACK: i64 = 5 * MINUTE;
/// A single step looks back this far first, which mostly spares the chunks before.
const RECENT: i64 = 15_000;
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
    /// The samples that it may have in memory.
    most: usize,
    /// Handed from one series to the next, since fresh memory costs more than filling it.
    buffer: Vec<(i64, f64)>,
}

/// A window that is not empty, as rows of a batch of samples.
pub struct Span {
    pub step: usize,
    pub end: i64,
    pub rows: Range<usize>,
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

    /// With `@` all windows are the same. This leaves only the first.
    pub fn skip_repeats(&mut self) {
        if self.ends.step == 0 {
            self.ends.count = 1;
        }
    }

    /// Whether summaries give the same answer as samples.
    pub fn fits_summaries(&self) -> bool {
        let step = if self.ends.count > 1 { self.ends.step } else { 0 };
        matches!(self.expr, Expr::MatrixSelector(_))
            && [self.ends.start, step, self.range].iter().all(|time| time % MINUTE == 0)
    }

    fn input(&self, labels: Labels, drop_name: bool, origin: Origin) -> Input<'_> {
        Input { labels, drop_name, windows: self, origin, most: self.evaluator.limits.samples, buffer: Vec::new() }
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
                let input = |s: Series| self.input(s.labels, s.drop_name, Origin::Computed(grid, s.values));
                return Ok(self.evaluator.vector(&subquery.expr, grid)?.into_iter().map(input).collect());
            }
            _ => return Err(wrong_type()),
        };
        let stored = self.evaluator.source.series().iter().enumerate().filter(|(_, labels)| selector.matches(labels));
        Ok(stored.map(|(id, labels)| self.input(labels.clone(), false, Origin::Stored(id))).collect())
    }

    /// One series for each input of which `fill` sets a value.
    pub fn map(
        &self,
        drop_name: bool,
        fill: impl Fn(&mut Input, &mut [Option<f64>]) -> Result<()> + Sync,
    ) -> Result<Vec<Series>> {
        let job = |input| Ok((input, self.evaluator.blank(self.ends)?, false));
        let mut jobs = self.inputs()?.into_iter().map(job).collect::<Result<Vec<_>>>()?;
        let stored = |(input, ..): &(Input, _, _)| if let Origin::Stored(id) = input.origin { Some(id) } else { None };
        let stored: Vec<usize> = jobs.iter().filter_map(stored).collect();
        let (from, to) = (self.ends.start - self.range + 1, self.ends.time(self.ends.count - 1));
        if stored.len() > 1 && to - from <= FIRST_READ {
            self.evaluator.source.prepare(&stored, (from, to))?;
        }
        let Limits { samples, threads, .. } = self.evaluator.limits;
        // The threads share the limit on samples. A series that needs more than a share waits until it is alone.
        for threads in [threads.min(jobs.len()).max(1), 1] {
            let queue = Mutex::new(jobs.iter_mut().filter(|(_, _, is_done)| !is_done));
            let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
            on_threads(threads, &|| {
                let mut buffer = Vec::new();
                while let Some((input, values, is_done)) = next() {
                    (input.most, input.buffer) = (samples / threads, buffer);
                    match fill(input, values) {
                        Err(Error::TooManySamples(_)) if threads > 1 => {}
                        outcome => *is_done = outcome.map(|()| true)?,
                    }
                    buffer = std::mem::take(&mut input.buffer);
                }
                Ok(())
            })?;
        }
        let series = |(input, values, _): (Input, _, _)| Series {
            labels: input.labels,
            drop_name: drop_name || input.drop_name,
            values,
        };
        Ok(jobs.into_iter().map(series).filter(|series| !series.is_empty()).collect())
    }

    /// Hands on the content of the windows in batches of at most `most`, each in the order of time.
    fn slide<T>(
        &self,
        most: usize,
        samples: &mut Vec<(i64, T)>,
        mut read: impl FnMut((i64, i64), &mut Vec<(i64, T)>) -> Result<()>,
        mut each: impl FnMut(&[(i64, T)], &[Span]) -> Result<()>,
    ) -> Result<()> {
        let ends = self.ends;
        let one_by_one = ends.step > self.range + GAP;
        let (mut first, mut span) = (0, FIRST_READ.max(self.range));
        while first < ends.count {
            let more =
                if one_by_one { 0 } else { span.checked_div(ends.step).map_or(usize::MAX, |more| more as usize) };
            let last = first.saturating_add(more).min(ends.count - 1);
            samples.clear();
            self.evaluator.spend(0)?;
            read((ends.time(first) - self.range + 1, ends.time(last)), samples)?;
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
            let (mut spans, mut rows) = (Vec::with_capacity(last + 1 - first), 0..0);
            for step in first..=last {
                let end = ends.time(step);
                rows = advance(samples, rows.start, end - self.range)..advance(samples, rows.end, end);
                spans.extend((!rows.is_empty()).then(|| Span { step, end, rows: rows.clone() }));
            }
            each(samples, &spans)?;
            first = last + 1;
            span = if samples.len() < SMALL_READ { (span * 2).clamp(1, MAX_MILLIS) } else { span };
        }
        Ok(())
    }

    /// Hands on the step, end and content of each window of a batch.
    fn visit<T>(&self, all: &[T], spans: &[Span], mut each: impl FnMut(usize, i64, &[T])) -> Result<()> {
        for (place, span) in spans.iter().enumerate() {
            if span.rows.len() > 10_000 || place % 256 == 0 {
                self.evaluator.spend(0)?;
            }
            each(span.step, span.end, &all[span.rows.clone()]);
        }
        Ok(())
    }
}

/// The first row after `time`, which is not before `row` and mostly near it.
fn advance<T>(samples: &[(i64, T)], mut row: usize, time: i64) -> usize {
    for stride in [256, 16, 1] {
        while samples.get(row + stride - 1).is_some_and(|sample| sample.0 <= time) {
            row += stride;
        }
    }
    row
}

/// Runs `work` on this thread and on others, as far as the system gives them.
fn on_threads(count: usize, work: &(dyn Fn() -> Result<()> + Sync)) -> Result<()> {
    thread::scope(|scope| {
        let others: Vec<_> = (1..count).filter_map(|_| thread::Builder::new().spawn_scoped(scope, work).ok()).collect();
        let own = work();
        let joined =
            others.into_iter().map(|other| other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        joined.fold(own, Result::and)
    })
}

impl Input<'_> {
    /// Only an instant selector sees stale markers. Of its windows only the last sample is sure to be there.
    pub fn batches(&mut self, each: impl FnMut(&[(i64, f64)], &[Span]) -> Result<()>) -> Result<()> {
        let (Windows { evaluator, expr, ends, .. }, most) = (self.windows, self.most);
        let is_stale = |sample: &(i64, f64)| sample.1.to_bits() == STALE.to_bits();
        let read = |(from, to): (i64, i64), out: &mut Vec<(i64, f64)>| {
            match (&self.origin, expr) {
                (Origin::Stored(id), Expr::VectorSelector(_)) if to - from < LOOKBACK => {
                    evaluator.source.newest(*id, (to - RECENT + 1, to), LOOKBACK, most, out)?;
                    if out.is_empty() {
                        evaluator.source.newest(*id, (from, to - RECENT), LOOKBACK, most, out)?;
                    }
                }
                (Origin::Stored(id), Expr::VectorSelector(_)) => {
                    evaluator.source.newest(*id, (from, to), ends.step, most, out)?;
                }
                (Origin::Stored(id), _) => {
                    evaluator.source.samples(*id, (from, to), most, out)?;
                    if out.len() <= most && out.iter().any(is_stale) {
                        out.retain(|sample| !is_stale(sample));
                    }
                }
                (Origin::Computed(grid, values), _) => {
                    let steps = grid.times().zip(values).skip(((from - grid.start) / grid.step).max(0) as usize);
                    out.extend(
                        steps.take_while(|(time, _)| *time <= to).filter_map(|(time, value)| Some((time, (*value)?))),
                    );
                }
            }
            Ok(())
        };
        self.windows.slide(most, &mut self.buffer, read, each)
    }

    /// Like [`Self::batches`], but window by window.
    pub fn samples(&mut self, mut each: impl FnMut(usize, i64, &[(i64, f64)])) -> Result<()> {
        let windows = self.windows;
        self.batches(|samples, spans| windows.visit(samples, spans, &mut each))
    }

    /// Only where [`Windows::fits_summaries`].
    pub fn summaries(&mut self, mut each: impl FnMut(usize, i64, &[(i64, Summary)])) -> Result<()> {
        let (windows, Origin::Stored(id)) = (self.windows, &self.origin) else { return Err(wrong_type()) };
        let read = |range, out: &mut _| windows.evaluator.source.summaries(*id, range, self.most, out);
        windows.slide(self.most, &mut Vec::new(), read, |parts, spans| windows.visit(parts, spans, &mut each))
    }
}
