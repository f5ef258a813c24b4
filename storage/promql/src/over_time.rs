//! The functions that take a range vector.

use promql_parser::parser::Expr;

use crate::{
    Error, Result, Summary, counter,
    eval::{Evaluator, wrong_type},
    math,
    series::{Grid, Series},
    window::Windows,
};

/// What a function gets at one step. `samples` is not empty.
struct Window<'a> {
    samples: &'a [(i64, f64)],
    end: i64,
    range: i64,
    /// The time of the step, which `offset` and `@` do not move.
    now: i64,
    /// The function's scalar argument.
    parameter: f64,
    /// Only for the functions of counters.
    rise: Option<f64>,
}

impl Window<'_> {
    fn values(&self) -> impl ExactSizeIterator<Item = f64> + Clone {
        self.samples.iter().map(|sample| sample.1)
    }

    fn pairs(&self) -> impl Iterator<Item = (f64, f64)> {
        self.values().zip(self.values().skip(1))
    }

    /// The change over the window, stretched toward its edges where samples could have been there.
    fn change(&self) -> Option<f64> {
        let [(first_time, first), .., (last_time, last)] = *self.samples else { return None };
        let change = self.rise.unwrap_or(last - first);
        let covered = Some((last_time - first_time) as f64).filter(|covered| *covered > 0.0)?;
        let beat = covered / (self.samples.len() - 1) as f64;
        let reach = |gap: i64| if gap as f64 >= beat * 1.1 { beat / 2.0 } else { gap as f64 };
        let mut before = reach(first_time - (self.end - self.range));
        if self.rise.is_some() && change > 0.0 && first >= 0.0 {
            // A counter was never below zero.
            before = before.min(covered * (first / change));
        }
        Some(change * ((covered + before + reach(self.end - last_time)) / covered))
    }

    /// The last two values, and the seconds between them.
    fn last_step(&self) -> Option<(f64, f64, f64)> {
        let [.., (then, before), (now, after)] = *self.samples else { return None };
        (now > then).then_some((before, after, (now - then) as f64 / 1000.0))
    }

    /// The slope per second of the line of least squares, and its value at `origin`.
    fn regression(&self, origin: i64) -> Option<(f64, f64)> {
        let [(_, first), _, ..] = *self.samples else { return None };
        if self.values().all(|value| value == first) {
            return Some(if first.is_infinite() { (f64::NAN, f64::NAN) } else { (0.0, first) });
        }
        let seconds = self.samples.iter().map(|(time, _)| (time - origin) as f64 / 1000.0);
        let (x, y) = (math::mean(seconds.clone()), math::mean(self.values()));
        let covariance = math::sum(seconds.clone().zip(self.values()).map(|(time, value)| (time - x) * (value - y)));
        let slope = covariance / math::sum(seconds.map(|time| (time - x).powi(2)));
        Some((slope, y - slope * x))
    }
}

fn of_samples(name: &str) -> Option<fn(&Window) -> Option<f64>> {
    Some(match name {
        "avg_over_time" => |w| Some(math::mean(w.values())),
        "changes" => |w| Some(w.pairs().filter(|(a, b)| a != b && !(a.is_nan() && b.is_nan())).count() as f64),
        "count_over_time" => |w| Some(w.samples.len() as f64),
        "delta" | "increase" => |w| w.change(),
        "deriv" => |w| w.regression(w.end).map(|(slope, _)| slope),
        "first_over_time" => |w| w.values().next(),
        "idelta" => |w| w.last_step().map(|(before, after, _)| after - before),
        "irate" => |w| {
            w.last_step().map(|(before, after, seconds)| if after < before { after } else { after - before } / seconds)
        },
        "last_over_time" => |w| w.samples.last().map(|sample| sample.1),
        "max_over_time" => |w| Some(math::extreme::<true>(w.samples)),
        "min_over_time" => |w| Some(math::extreme::<false>(w.samples)),
        "predict_linear" => |w| w.regression(w.now).map(|(slope, now)| slope * w.parameter + now),
        "present_over_time" => |_| Some(1.0),
        "quantile_over_time" => |w| Some(math::quantile(w.parameter, w.values())),
        "rate" => |w| w.change().map(|change| change / (w.range as f64 / 1000.0)),
        "resets" => |w| Some(w.pairs().filter(|(before, after)| after < before).count() as f64),
        "stddev_over_time" => |w| Some(math::variance(w.values()).sqrt()),
        "stdvar_over_time" => |w| Some(math::variance(w.values())),
        "sum_over_time" => |w| Some(math::sum(w.values())),
        _ => return None,
    })
}

fn of_summary(name: &str) -> Option<fn(Summary) -> f64> {
    Some(match name {
        "avg_over_time" => |all| (all.sum / all.count as f64).max(all.min).min(all.max),
        "count_over_time" => |all| all.count as f64,
        "max_over_time" => |all| all.max,
        "min_over_time" => |all| all.min,
        "present_over_time" => |_| 1.0,
        "sum_over_time" => |all| all.sum,
        _ => return None,
    })
}

fn total(parts: &[(i64, Summary)]) -> Summary {
    let parts = || parts.iter().map(|(_, part)| part);
    Summary {
        min: math::min(parts().map(|part| part.min)),
        max: math::max(parts().map(|part| part.max)),
        sum: math::sum(parts().map(|part| part.sum)),
        count: parts().map(|part| part.count).sum(),
    }
}

pub fn eval(evaluator: &Evaluator, name: &str, args: &[&Expr], grid: Grid) -> Result<Vec<Series>> {
    let function = of_samples(name).ok_or_else(|| Error::Unsupported(format!("the function {name}")))?;
    let (input, parameters) = match *args {
        [parameter, input] if name == "quantile_over_time" => (input, evaluator.scalar(parameter, grid)?),
        [input, parameter] => (input, evaluator.scalar(parameter, grid)?),
        [input] => (input, Vec::new()),
        _ => return Err(wrong_type()),
    };
    let mut windows = Windows::of(evaluator, input, grid)?;
    if parameters.is_empty() {
        windows.skip_repeats();
    }
    let shortcut = of_summary(name).filter(|_| windows.fits_summaries() && evaluator.source.has_summaries());
    let apply = |step: usize, end, samples: &[(i64, f64)], rise| {
        let parameter = parameters.get(step).copied().unwrap_or(f64::NAN);
        function(&Window { samples, end, range: windows.range, now: grid.time(step), parameter, rise })
    };
    let mut all =
        windows.map(!matches!(name, "first_over_time" | "last_over_time"), |input, values| match shortcut {
            Some(shortcut) => input.summaries(|step, _, parts| {
                values[step] = Some(total(parts)).filter(|all| all.count > 0).map(shortcut)
            }),
            None if matches!(name, "increase" | "rate") => input.batches(|samples, spans| {
                for (span, rise) in spans.iter().zip(counter::rises(evaluator, samples, spans)?) {
                    values[span.step] = apply(span.step, span.end, &samples[span.rows.clone()], Some(rise));
                }
                Ok(())
            }),
            None => input.samples(|step, end, samples| values[step] = apply(step, end, samples, None)),
        })?;
    for series in all.iter_mut().filter(|series| series.values.len() < grid.count) {
        evaluator.spend(grid.count - 1)?;
        series.values = vec![series.values[0]; grid.count];
    }
    Ok(all)
}
