//! `sum by (…)` and its kin.

use std::collections::BTreeMap;

use promql_parser::parser::{AggregateExpr, LabelModifier, token};

use crate::{
    Error, Labels, Result,
    eval::{Evaluator, label_name, wrong_type},
    math,
    series::{Grid, Series, subset},
};

pub fn eval(evaluator: &Evaluator, aggregation: &AggregateExpr, grid: Grid) -> Result<Vec<Series>> {
    let (names, keep) = match &aggregation.modifier {
        Some(LabelModifier::Include(names)) => (&names.labels[..], true),
        Some(LabelModifier::Exclude(names)) => (&names.labels[..], false),
        None => (&[][..], true),
    };
    let parameter = || aggregation.param.as_deref().ok_or_else(wrong_type);
    let groups = || -> Result<BTreeMap<Labels, Vec<Series>>> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for series in evaluator.vector(&aggregation.expr, grid)?.into_iter().filter(|series| !series.is_empty()) {
            groups.entry(subset(&series.labels, names, keep)).or_default().push(series);
        }
        Ok(groups)
    };
    let reduced = |reduce: &dyn Fn(usize, &[f64]) -> f64| {
        let (mut all, mut numbers) = (Vec::new(), Vec::new());
        for (labels, members) in groups()? {
            let mut values = evaluator.blank(grid)?;
            for (step, value) in values.iter_mut().enumerate() {
                numbers.clear();
                numbers.extend(members.iter().filter_map(|series| series.values[step]));
                *value = (!numbers.is_empty()).then(|| reduce(step, &numbers));
            }
            all.push(Series { labels, drop_name: members.iter().any(|series| series.drop_name), values });
        }
        Ok(all)
    };
    match aggregation.op.id() {
        token::T_SUM => reduced(&|_, all| math::sum(all.iter().copied())),
        token::T_AVG => reduced(&|_, all| math::mean(all.iter().copied())),
        token::T_MIN => reduced(&|_, all| math::min(all.iter().copied())),
        token::T_MAX => reduced(&|_, all| math::max(all.iter().copied())),
        token::T_COUNT => reduced(&|_, all| all.len() as f64),
        token::T_GROUP => reduced(&|_, _| 1.0),
        token::T_STDVAR => reduced(&|_, all| math::variance(all.iter().copied())),
        token::T_STDDEV => reduced(&|_, all| math::variance(all.iter().copied()).sqrt()),
        token::T_QUANTILE => {
            let shares = evaluator.scalar(parameter()?, grid)?;
            reduced(&|step, all| math::quantile(shares[step], all.iter().copied()))
        }
        token::T_TOPK | token::T_BOTTOMK => {
            let counts = evaluator.scalar(parameter()?, grid)?;
            if counts.iter().any(|count| count.is_nan()) {
                return Err(Error::Execution("the number of series is NaN".to_owned()));
            }
            let descending = aggregation.op.id() == token::T_TOPK;
            Ok(groups()?.into_values().flat_map(|members| first(members, &counts, descending)).collect())
        }
        token::T_COUNT_VALUES => count_values(evaluator, groups()?, label_name(parameter()?)?, grid),
        _ => Err(Error::Unsupported(format!("the experimental aggregation {}", aggregation.op))),
    }
}

/// Keeps at each step the values that come first, and sorts the series by the last step.
fn first(mut members: Vec<Series>, counts: &[f64], descending: bool) -> Vec<Series> {
    for (step, count) in counts.iter().enumerate() {
        members.sort_by(|a, b| match (a.values[step], b.values[step]) {
            (Some(a), Some(b)) => math::order(a, b, descending),
            (a, b) => a.is_none().cmp(&b.is_none()),
        });
        members.iter_mut().skip(*count as usize).for_each(|series| series.values[step] = None);
    }
    members
}

fn count_values(
    evaluator: &Evaluator,
    groups: BTreeMap<Labels, Vec<Series>>,
    label: &str,
    grid: Grid,
) -> Result<Vec<Series>> {
    let mut counts: BTreeMap<Labels, Vec<Option<f64>>> = BTreeMap::new();
    for (mut labels, members) in groups {
        for series in &members {
            evaluator.spend(0)?;
            for (step, value) in series.values.iter().enumerate().filter_map(|(step, value)| Some((step, (*value)?))) {
                labels.insert(label.to_owned(), crate::spelled(value));
                if !counts.contains_key(&labels) {
                    counts.insert(labels.clone(), evaluator.blank(grid)?);
                }
                if let Some(values) = counts.get_mut(&labels) {
                    *values[step].get_or_insert(0.0) += 1.0;
                }
            }
        }
    }
    Ok(counts.into_iter().map(|(labels, values)| Series::unnamed(labels, values)).collect())
}
