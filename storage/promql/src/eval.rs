//! Walks the tree of a query.

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    time::Instant,
};

use promql_parser::parser::Expr;

use crate::{
    Error, Limits, Result, Source, aggregate, binary, functions,
    query::MAX_MILLIS,
    series::{Grid, Series, Value},
    window::Windows,
};

pub struct Evaluator<'a> {
    pub source: &'a dyn Source,
    pub limits: Limits,
    /// Of the whole query, for `@ start()` and `@ end()`.
    pub bounds: (i64, i64),
    points: AtomicUsize,
}

/// Without its parentheses.
pub fn bare(mut expr: &Expr) -> &Expr {
    while let Expr::Paren(inner) = expr {
        expr = &inner.expr;
    }
    expr
}

pub fn wrong_type() -> Error {
    Error::Invalid("an argument has the wrong type".to_owned())
}

impl<'a> Evaluator<'a> {
    pub fn new(source: &'a dyn Source, limits: Limits, start: i64, end: i64) -> Result<Self> {
        if start.unsigned_abs().max(end.unsigned_abs()) > MAX_MILLIS as u64 {
            return Err(Error::Invalid("a time is out of range".to_owned()));
        }
        Ok(Self { source, limits, bounds: (start, end), points: AtomicUsize::new(0) })
    }

    /// Counts points before their memory is taken, and looks at the clock.
    pub fn spend(&self, points: usize) -> Result<()> {
        if points > self.limits.samples || self.points.fetch_add(points, Relaxed) + points > self.limits.samples {
            return Err(Error::TooManySamples(self.limits.samples));
        }
        if Instant::now() > self.limits.deadline { Err(Error::Timeout) } else { Ok(()) }
    }

    /// The values of a series that has none yet.
    pub fn blank(&self, grid: Grid) -> Result<Vec<Option<f64>>> {
        self.spend(grid.count).map(|()| vec![None; grid.count])
    }

    pub fn eval(&self, expr: &Expr, grid: Grid) -> Result<Value> {
        self.spend(0)?;
        match expr {
            Expr::Paren(inner) => self.eval(&inner.expr, grid),
            Expr::NumberLiteral(number) => self.spend(grid.count).map(|()| Value::Scalar(vec![number.val; grid.count])),
            Expr::VectorSelector(_) => self.newest(expr, grid, |_, value| value).map(Value::Vector),
            Expr::Unary(negated) => Ok(match self.eval(&negated.expr, grid)? {
                Value::Scalar(values) => Value::Scalar(values.into_iter().map(|value| -value).collect()),
                Value::Vector(all) => {
                    Value::Vector(all.into_iter().map(|series| series.map(|_, value| Some(-value))).collect())
                }
            }),
            Expr::Binary(operation) => binary::eval(self, operation, grid),
            Expr::Aggregate(aggregation) => aggregate::eval(self, aggregation, grid).map(Value::Vector),
            Expr::Call(call) => functions::eval(self, call, grid),
            Expr::StringLiteral(_) | Expr::MatrixSelector(_) | Expr::Subquery(_) | Expr::Extension(_) => {
                Err(wrong_type())
            }
        }
    }

    pub fn vector(&self, expr: &Expr, grid: Grid) -> Result<Vec<Series>> {
        if let Value::Vector(all) = self.eval(expr, grid)? { Ok(all) } else { Err(wrong_type()) }
    }

    pub fn scalar(&self, expr: &Expr, grid: Grid) -> Result<Vec<f64>> {
        if let Value::Scalar(values) = self.eval(expr, grid)? { Ok(values) } else { Err(wrong_type()) }
    }

    /// What `take` makes of the time and value of each series' newest sample.
    pub fn newest(&self, selector: &Expr, grid: Grid, take: fn(i64, f64) -> f64) -> Result<Vec<Series>> {
        Windows::of(self, selector, grid)?.map(false, |input, values| {
            input.samples(|step, _, window| {
                let newest = window.last().filter(|(_, value)| value.to_bits() != crate::STALE.to_bits());
                values[step] = newest.map(|&(time, value)| take(time, value));
            })
        })
    }
}

pub fn text(expr: &Expr) -> Result<&str> {
    if let Expr::StringLiteral(text) = bare(expr) { Ok(&text.val) } else { Err(wrong_type()) }
}

/// The name of a label that a query makes.
pub fn label_name(expr: &Expr) -> Result<&str> {
    let name = text(expr)?;
    if name.is_empty() { Err(Error::Execution("invalid label name \"\"".to_owned())) } else { Ok(name) }
}
