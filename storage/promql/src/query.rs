//! A query from its text to its answer.

use std::sync::OnceLock;

use promql_parser::{
    label::{MatchOp, Matcher},
    parser::{self, Expr, VectorSelector, value::ValueType},
};
use regex::Regex;

use crate::{
    Error, Labels, Limits, NAME, Result, Source,
    eval::{Evaluator, bare},
    series::{Grid, Series, Value, duplicate, merged},
    window::Windows,
};

const MAX_LENGTH: usize = 64 << 10;
/// The parser and the evaluator recurse once for each.
const MAX_OPERATORS: usize = 200;
/// As in Prometheus.
const MAX_STEPS: i64 = 11_000;
/// About 30,000 years. It keeps every sum of times and durations far from overflow.
pub const MAX_MILLIS: i64 = 1 << 50;

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Text(String),
    Scalar(f64),
    Vector(Vec<(Labels, f64)>),
    Matrix(Vec<(Labels, Vec<(i64, f64)>)>),
}

pub struct Query(Expr);

/// Counts the brackets and operators outside quotes.
fn operators(text: &str) -> Result<usize> {
    let (mut code, mut chars) = (String::new(), text.chars());
    while let Some(c) = chars.next() {
        let end = match c {
            '"' | '\'' | '`' => c,
            '#' => '\n',
            _ => {
                code.push(c.to_ascii_lowercase());
                continue;
            }
        };
        while let Some(inner) = chars.next().filter(|inner| *inner != end) {
            if inner == '\\' && matches!(c, '"' | '\'') {
                // The parser would read such a byte as a character of Latin-1, and not as a part of UTF-8.
                if chars.next() == Some('x') && chars.clone().next().is_some_and(|digit| digit > '7') {
                    return Err(Error::Invalid(
                        "write a character itself, and not its bytes as \\x80 and above".to_owned(),
                    ));
                }
            }
        }
    }
    let words =
        code.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| ["and", "or", "unless", "atan"].contains(word));
    let signs = code.matches(['(', '[', '+', '-', '*', '/', '%', '^', '<', '>']).count();
    Ok(words.count() + signs + code.matches("==").count() + code.matches("!=").count())
}

impl Query {
    pub fn parse(text: &str) -> Result<Self> {
        if text.len() > MAX_LENGTH || operators(text)? > MAX_OPERATORS {
            let limit =
                format!("a query has at most {} KiB and {MAX_OPERATORS} operators and brackets", MAX_LENGTH >> 10);
            return Err(Error::Invalid(limit));
        }
        // The parser panics on some numbers that are too large for a time.
        let parsed =
            std::panic::catch_unwind(|| parser::parse(text)).unwrap_or_else(|_| Err("a number is out of range".into()));
        parsed.map(Self).map_err(|reason| Error::Invalid(format!("parse error: {reason}")))
    }

    pub fn instant(&self, source: &dyn Source, time: i64, limits: Limits) -> Result<Answer> {
        let (evaluator, grid) = (Evaluator::new(source, limits, time, time)?, Grid { start: time, step: 1, count: 1 });
        match bare(&self.0) {
            Expr::StringLiteral(text) => Ok(Answer::Text(text.val.clone())),
            expr if expr.value_type() == ValueType::Matrix => {
                let mut all = Vec::new();
                for mut input in Windows::of(&evaluator, expr, grid)?.inputs()? {
                    let mut points = Vec::new();
                    input.samples(|_, _, window| points = window.to_vec())?;
                    evaluator.spend(points.len())?;
                    all.extend((!points.is_empty()).then(|| (final_labels(input.labels, input.drop_name), points)));
                }
                all.sort_by(|a, b| a.0.cmp(&b.0));
                if all.windows(2).any(|pair| pair[0].0 == pair[1].0) {
                    Err(duplicate())
                } else {
                    Ok(Answer::Matrix(all))
                }
            }
            expr => Ok(match evaluator.eval(expr, grid)? {
                Value::Scalar(values) => Answer::Scalar(values[0]),
                Value::Vector(all) => {
                    Answer::Vector(finished(all)?.into_iter().filter_map(|s| Some((s.labels, s.values[0]?))).collect())
                }
            }),
        }
    }

    pub fn range(&self, source: &dyn Source, (start, end): (i64, i64), step: i64, limits: Limits) -> Result<Answer> {
        let evaluator = Evaluator::new(source, limits, start, end)?;
        let invalid = |reason: &str| Err(Error::Invalid(reason.to_owned()));
        if !matches!(self.0.value_type(), ValueType::Scalar | ValueType::Vector) {
            return invalid("a range query must give a scalar or an instant vector");
        } else if end < start {
            return invalid("end is before start");
        } else if step <= 0 {
            return invalid("step must be at least 1 ms");
        } else if (end - start) / step > MAX_STEPS {
            return invalid("a range has at most 11,000 points; choose a longer step");
        }
        let grid = Grid { start, step: step.min(MAX_MILLIS), count: ((end - start) / step + 1) as usize };
        let mut all = match evaluator.eval(&self.0, grid)? {
            Value::Scalar(values) => vec![Series::unnamed(Labels::new(), values.into_iter().map(Some).collect())],
            Value::Vector(all) => finished(all)?,
        };
        all.sort_by(|a, b| a.labels.cmp(&b.labels));
        let points = |values: Vec<Option<f64>>| {
            grid.times().zip(values).filter_map(|(time, value)| Some((time, value?))).collect()
        };
        Ok(Answer::Matrix(all.into_iter().map(|series| (series.labels, points(series.values))).collect()))
    }
}

fn final_labels(mut labels: Labels, drop_name: bool) -> Labels {
    labels.retain(|name, _| !drop_name || name != NAME);
    labels
}

fn finished(all: Vec<Series>) -> Result<Vec<Series>> {
    merged(
        all.into_iter()
            .map(|series| Series { labels: final_labels(series.labels, series.drop_name), ..series })
            .collect(),
    )
}

/// Such as `fieldtap_value{device=~"oil|water"}`.
pub struct Selector(Vec<(Matcher, OnceLock<Option<Regex>>)>);

/// The whole text must match, and a dot takes line breaks too.
pub fn anchored(pattern: &str) -> Option<Regex> {
    Regex::new(pattern).and_then(|_| Regex::new(&format!("^(?s:{pattern})$"))).ok()
}

impl Selector {
    pub fn parse(text: &str) -> Result<Self> {
        match Query::parse(text)?.0 {
            Expr::VectorSelector(selector) => Self::of(&selector),
            _ => Err(Error::Invalid(format!("{text:?} is no series selector"))),
        }
    }

    pub(crate) fn of(selector: &VectorSelector) -> Result<Self> {
        if !selector.matchers.or_matchers.is_empty() {
            return Err(Error::Unsupported("`or` within braces".to_owned()));
        }
        let name = selector.name.iter().map(|name| Matcher::new(MatchOp::Equal, NAME, name));
        Ok(Self(
            name.chain(selector.matchers.matchers.iter().cloned()).map(|matcher| (matcher, OnceLock::new())).collect(),
        ))
    }

    pub fn matches(&self, labels: &Labels) -> bool {
        self.0.iter().all(|(matcher, own)| {
            let value = labels.get(&matcher.name).map_or("", String::as_str);
            // The parser's expression is right but for line breaks, and compiling costs as much as a small query.
            let is_special = matches!(matcher.op, MatchOp::Re(_) | MatchOp::NotRe(_)) && value.contains('\n');
            match is_special.then(|| own.get_or_init(|| anchored(&matcher.value))) {
                Some(Some(regex)) => regex.is_match(value) == matches!(matcher.op, MatchOp::Re(_)),
                _ => matcher.is_match(value),
            }
        })
    }
}
