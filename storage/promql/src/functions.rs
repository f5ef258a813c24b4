//! The functions that take instant vectors and scalars.

use jiff::{civil::DateTime, tz::Offset};
use promql_parser::{
    label::MatchOp,
    parser::{Call, Expr},
};

use crate::{
    Error, Labels, NAME, Result,
    eval::{Evaluator, bare, label_name, text},
    math, over_time,
    query::anchored,
    series::{Grid, Series, Value, merged, set_label},
};

/// A chain of `label_join` could double a label at each link.
const LONGEST_LABEL: usize = 16 << 10;

fn of_number(name: &str) -> Option<fn(f64) -> f64> {
    Some(match name {
        "abs" => f64::abs,
        "acos" => f64::acos,
        "acosh" => f64::acosh,
        "asin" => f64::asin,
        "asinh" => f64::asinh,
        "atan" => f64::atan,
        "atanh" => f64::atanh,
        "ceil" => f64::ceil,
        "cos" => f64::cos,
        "cosh" => f64::cosh,
        "deg" => f64::to_degrees,
        "exp" => f64::exp,
        "floor" => f64::floor,
        "ln" => f64::ln,
        "log10" => f64::log10,
        "log2" => f64::log2,
        "rad" => f64::to_radians,
        "sgn" => |number| if number == 0.0 { number } else { number.signum() },
        "sin" => f64::sin,
        "sinh" => f64::sinh,
        "sqrt" => f64::sqrt,
        "tan" => f64::tan,
        "tanh" => f64::tanh,
        _ => return None,
    })
}

fn of_date(name: &str) -> Option<fn(DateTime) -> i16> {
    Some(match name {
        "day_of_month" => |date| date.day().into(),
        "day_of_week" => |date| date.weekday().to_sunday_zero_offset().into(),
        "day_of_year" => |date| date.day_of_year(),
        "days_in_month" => |date| date.days_in_month().into(),
        "hour" => |date| date.hour().into(),
        "minute" => |date| date.minute().into(),
        "month" => |date| date.month().into(),
        "year" => |date| date.year(),
        _ => return None,
    })
}

fn seconds(millis: i64) -> f64 {
    millis as f64 / 1000.0
}

/// Unlike `f64::clamp`, NaN anywhere gives NaN.
fn clamped(value: f64, low: f64, high: f64) -> Option<f64> {
    match [value, low, high].iter().any(|number| number.is_nan()) {
        true => Some(f64::NAN),
        false => (low <= high).then(|| value.clamp(low, high)),
    }
}

pub fn eval(evaluator: &Evaluator, call: &Call, grid: Grid) -> Result<Value> {
    let (name, args) = (call.func.name, call.args.args.iter().map(|arg| &**arg).collect::<Vec<_>>());
    if name.starts_with("histogram_") {
        return Err(Error::Unsupported(format!("{name}, like everything on histograms,")));
    } else if call.func.experimental && name != "first_over_time" {
        return Err(Error::Unsupported(format!("the experimental function {name}")));
    }
    match (name, &args[..]) {
        ("pi", []) => Ok(Value::Scalar(vec![std::f64::consts::PI; grid.count])),
        ("time", []) => Ok(Value::Scalar(grid.times().map(seconds).collect())),
        ("scalar", [input]) => {
            let all = evaluator.vector(input, grid)?;
            let only =
                |step: usize| match all.iter().filter_map(|series| series.values[step]).take(2).collect::<Vec<_>>()[..]
                {
                    [value] => value,
                    _ => f64::NAN,
                };
            Ok(Value::Scalar((0..grid.count).map(only).collect()))
        }
        _ => to_vector(evaluator, name, &args, grid).map(Value::Vector),
    }
}

fn to_vector(evaluator: &Evaluator, name: &str, args: &[&Expr], grid: Grid) -> Result<Vec<Series>> {
    let scalar = |expr| evaluator.scalar(expr, grid);
    let each = |input, change: &dyn Fn(usize, f64) -> Option<f64>| {
        Ok(evaluator.vector(input, grid)?.into_iter().map(|series| series.map(change)).collect())
    };
    let lone = |values: Vec<Option<f64>>| Ok(vec![Series::unnamed(Labels::new(), values)]);
    if let (Some(function), [input]) = (of_number(name), args) {
        return each(input, &|_, value| Some(function(value)));
    }
    if let Some(part) = of_date(name) {
        let date = |time: f64| jiff::Timestamp::from_second(time as i64).ok().filter(|_| !time.is_nan());
        let part = |time| Some(date(time).map_or(f64::NAN, |date| part(Offset::UTC.to_datetime(date)).into()));
        return args.first().map_or_else(
            || lone(grid.times().map(|time| part(seconds(time))).collect()),
            |input| each(input, &|_, time| part(time)),
        );
    }
    match (name, args) {
        ("vector", [input]) => lone(scalar(input)?.into_iter().map(Some).collect()),
        ("round", [input, rest @ ..]) => {
            let nearest = rest.first().map(|expr| scalar(expr)).transpose()?;
            each(input, &|step, value| {
                // Dividing by the inverse gives 0.3 where multiplying would give 0.30000000000000004.
                let inverse = nearest.as_ref().map_or(1.0, |nearest| 1.0 / nearest[step]);
                Some((value * inverse + 0.5).floor() / inverse)
            })
        }
        ("clamp", [input, low, high]) => scalar(low)
            .and_then(|low| scalar(high).and_then(|high| each(input, &|step, v| clamped(v, low[step], high[step])))),
        ("clamp_min", [input, low]) => {
            scalar(low).and_then(|low| each(input, &|step, v| clamped(v, low[step], f64::INFINITY)))
        }
        ("clamp_max", [input, high]) => {
            scalar(high).and_then(|high| each(input, &|step, v| clamped(v, f64::NEG_INFINITY, high[step])))
        }
        ("timestamp", [input]) if matches!(bare(input), Expr::VectorSelector(_)) => {
            let all = evaluator.newest(input, grid, |time, _| seconds(time))?;
            Ok(all.into_iter().map(|series| Series { drop_name: true, ..series }).collect())
        }
        ("timestamp", [input]) => each(input, &|step, _| Some(seconds(grid.time(step)))),
        ("sort" | "sort_desc", [input]) => {
            let (mut all, value) =
                (evaluator.vector(input, grid)?, |series: &Series| series.values[0].unwrap_or(f64::NAN));
            all.sort_by(|a, b| math::order(value(a), value(b), name == "sort_desc"));
            Ok(all)
        }
        ("absent", [input]) => Ok(absent(input, &evaluator.vector(input, grid)?, grid)),
        ("absent_over_time", [input]) => {
            Ok(absent(input, &over_time::eval(evaluator, "present_over_time", args, grid)?, grid))
        }
        ("label_join", [input, target, separator, sources @ ..]) => {
            let (separator, sources) =
                (text(separator)?, sources.iter().map(|s| label_name(s)).collect::<Result<Vec<_>>>()?);
            relabel(evaluator.vector(input, grid)?, label_name(target)?, |labels| {
                Some(sources.iter().map(|name| label(labels, name)).collect::<Vec<_>>().join(separator))
            })
        }
        ("label_replace", [input, target, replacement, source, pattern]) => {
            let (replacement, source, pattern) = (text(replacement)?, text(source)?, text(pattern)?);
            let regex =
                anchored(pattern).ok_or_else(|| Error::Execution(format!("invalid regular expression {pattern:?}")))?;
            relabel(evaluator.vector(input, grid)?, label_name(target)?, |labels| {
                let mut value = String::new();
                regex.captures(label(labels, source))?.expand(replacement, &mut value);
                Some(value)
            })
        }
        _ => over_time::eval(evaluator, name, args, grid),
    }
}

fn label<'a>(labels: &'a Labels, name: &str) -> &'a str {
    labels.get(name).map_or("", String::as_str)
}

fn relabel(mut all: Vec<Series>, target: &str, value: impl Fn(&Labels) -> Option<String>) -> Result<Vec<Series>> {
    for series in &mut all {
        let Some(value) = value(&series.labels) else { continue };
        if value.len() > LONGEST_LABEL {
            return Err(Error::Execution(format!("a label has at most {} KiB", LONGEST_LABEL >> 10)));
        }
        set_label(&mut series.labels, target, &value);
        series.drop_name &= target != NAME;
    }
    merged(all)
}

/// 1 where nothing is `present`, with the labels that the selector pins down.
fn absent(input: &Expr, present: &[Series], grid: Grid) -> Vec<Series> {
    let matchers = match bare(input) {
        Expr::VectorSelector(selector) => &selector.matchers.matchers[..],
        Expr::MatrixSelector(matrix) => &matrix.vs.matchers.matchers[..],
        _ => &[],
    };
    let mut labels = Labels::new();
    for matcher in matchers.iter().filter(|matcher| matcher.op == MatchOp::Equal && matcher.name != NAME) {
        if matchers.iter().filter(|other| other.name == matcher.name).count() == 1 {
            set_label(&mut labels, &matcher.name, &matcher.value);
        }
    }
    let value = |step: usize| present.iter().all(|series| series.values[step].is_none()).then_some(1.0);
    vec![Series::unnamed(labels, (0..grid.count).map(value).collect())]
}
