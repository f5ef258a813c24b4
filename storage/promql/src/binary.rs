//! Arithmetic, comparisons and set operators, with the matching of series.

use std::collections::BTreeMap;

use promql_parser::parser::{BinaryExpr, LabelModifier, VectorMatchCardinality as Cardinality, token};

use crate::{
    Error, Labels, NAME, Result,
    eval::Evaluator,
    series::{Grid, Series, Value, set_label, subset},
};

struct Operation<'a> {
    expr: &'a BinaryExpr,
    /// A comparison without `bool`, which keeps or drops values.
    filters: bool,
    /// Those of `on`, if `keep`, or else of `ignoring`.
    names: &'a [String],
    keep: bool,
}

impl Operation<'_> {
    fn compute(&self, left: f64, right: f64) -> f64 {
        match self.expr.op.id() {
            token::T_ADD => left + right,
            token::T_SUB => left - right,
            token::T_MUL => left * right,
            token::T_DIV => left / right,
            token::T_MOD => left % right,
            token::T_POW => left.powf(right),
            token::T_ATAN2 => left.atan2(right),
            token::T_EQLC => f64::from(left == right),
            token::T_NEQ => f64::from(left != right),
            token::T_GTR => f64::from(left > right),
            token::T_GTE => f64::from(left >= right),
            token::T_LSS => f64::from(left < right),
            _ => f64::from(left <= right),
        }
    }

    /// A filter that holds gives `kept`.
    fn apply(&self, left: f64, right: f64, kept: f64) -> Option<f64> {
        let result = self.compute(left, right);
        if self.filters { (result == 1.0).then_some(kept) } else { Some(result) }
    }

    fn with_scalar(&self, all: Vec<Series>, apply: impl Fn(usize, f64) -> Option<f64>) -> Vec<Series> {
        all.into_iter()
            .map(|series| Series { drop_name: series.drop_name || !self.filters, ..series.map(&apply) })
            .collect()
    }

    fn signature(&self, series: &Series) -> Labels {
        subset(&series.labels, self.names, self.keep)
    }

    fn groups<'s>(&self, all: &'s [Series]) -> BTreeMap<Labels, Vec<&'s Series>> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        all.iter().for_each(|series| groups.entry(self.signature(series)).or_default().push(series));
        groups
    }

    /// Keeps the values at which `others` have a match, or those at which they have none.
    fn where_matched(&self, mut all: Vec<Series>, others: &[Series], wanted: bool) -> Vec<Series> {
        let groups = self.groups(others);
        for series in &mut all {
            let matches = groups.get(&self.signature(series)).map_or(&[][..], Vec::as_slice);
            for (step, value) in series.values.iter_mut().enumerate() {
                *value = value.filter(|_| matches.iter().any(|other| other.values[step].is_some()) == wanted);
            }
        }
        all
    }

    fn matched(&self, evaluator: &Evaluator, left: &[Series], right: &[Series], grid: Grid) -> Result<Vec<Series>> {
        let (many, one, included) = match self.expr.modifier.as_ref().map(|modifier| &modifier.card) {
            Some(Cardinality::ManyToOne(included)) => (left, right, Some(&included.labels)),
            Some(Cardinality::OneToMany(included)) => (right, left, Some(&included.labels)),
            _ => (left, right, None),
        };
        let swapped =
            matches!(self.expr.modifier.as_ref().map(|modifier| &modifier.card), Some(Cardinality::OneToMany(_)));
        let (partners, mut results) = (self.groups(one), Vec::<Series>::new());
        let busy: Vec<bool> =
            (0..grid.count).map(|step| many.iter().any(|series| series.values[step].is_some())).collect();
        if let Some((signature, _)) = partners.iter().find(|(_, group)| overlap(group, |step| busy[step], grid)) {
            return Err(Error::Execution(format!("several series match {signature:?} on the side that must have one")));
        }
        let mut places: BTreeMap<Labels, usize> = BTreeMap::new();
        // The steps at which each result has had a match, also one that a filter dropped.
        let mut taken: BTreeMap<Labels, Vec<bool>> = BTreeMap::new();
        for series in many {
            let signature = self.signature(series);
            for partner in partners.get(&signature).into_iter().flatten() {
                let labels = self.result_labels(series, partner, included);
                let taken = taken.entry(if included.is_some() { labels.clone() } else { signature.clone() });
                let (taken, place) = (
                    taken.or_insert_with(|| vec![false; grid.count]),
                    *places.entry(labels.clone()).or_insert(results.len()),
                );
                if place == results.len() {
                    results.push(Series {
                        labels,
                        drop_name: series.drop_name || !self.filters,
                        values: evaluator.blank(grid)?,
                    });
                }
                for (step, pair) in series.values.iter().zip(&partner.values).enumerate() {
                    let (&Some(ours), &Some(theirs)) = pair else { continue };
                    if std::mem::replace(&mut taken[step], true) {
                        return Err(Error::Execution(format!(
                            "several series match {signature:?}; use group_left or group_right, with labels that tell them apart"
                        )));
                    }
                    let (left, right) = if swapped { (theirs, ours) } else { (ours, theirs) };
                    results[place].values[step] = self.apply(left, right, left);
                }
                evaluator.spend(0)?;
            }
        }
        Ok(results)
    }

    fn result_labels(&self, series: &Series, partner: &Series, included: Option<&Vec<String>>) -> Labels {
        let mut labels = series.labels.clone();
        labels.retain(|name, _| {
            (self.filters || name != NAME) && (included.is_some() || self.names.contains(name) == self.keep)
        });
        for name in included.into_iter().flatten() {
            set_label(&mut labels, name, partner.labels.get(name).map_or("", String::as_str));
        }
        labels
    }
}

/// Whether two of the series have a value at the same step, among the steps that count.
fn overlap(group: &[&Series], counts: impl Fn(usize) -> bool, grid: Grid) -> bool {
    group.len() > 1
        && (0..grid.count).any(|step| counts(step) && group.iter().filter(|s| s.values[step].is_some()).count() > 1)
}

pub fn eval(evaluator: &Evaluator, expr: &BinaryExpr, grid: Grid) -> Result<Value> {
    let modifier = expr.modifier.as_ref();
    if modifier.is_some_and(|modifier| modifier.fill_values.lhs.or(modifier.fill_values.rhs).is_some()) {
        return Err(Error::Unsupported("the experimental modifier fill".to_owned()));
    }
    let (names, keep) = match modifier.and_then(|modifier| modifier.matching.as_ref()) {
        Some(LabelModifier::Include(names)) => (&names.labels[..], true),
        Some(LabelModifier::Exclude(names)) => (&names.labels[..], false),
        None => (&[][..], false),
    };
    let filters = expr.op.is_comparison_operator() && !modifier.is_some_and(|modifier| modifier.return_bool);
    let operation = Operation { expr, filters, names, keep };
    Ok(Value::Vector(match (evaluator.eval(&expr.lhs, grid)?, evaluator.eval(&expr.rhs, grid)?) {
        (Value::Scalar(left), Value::Scalar(right)) => {
            return Ok(Value::Scalar(
                left.into_iter().zip(right).map(|(left, right)| operation.compute(left, right)).collect(),
            ));
        }
        (Value::Vector(left), Value::Scalar(right)) => {
            operation.with_scalar(left, |step, v| operation.apply(v, right[step], v))
        }
        (Value::Scalar(left), Value::Vector(right)) => {
            operation.with_scalar(right, |step, v| operation.apply(left[step], v, v))
        }
        (Value::Vector(left), Value::Vector(right)) => match expr.op.id() {
            token::T_LAND => operation.where_matched(left, &right, true),
            token::T_LUNLESS => operation.where_matched(left, &right, false),
            token::T_LOR => {
                let added = operation.where_matched(right, &left, false);
                left.into_iter().chain(added).collect()
            }
            _ => operation.matched(evaluator, &left, &right, grid)?,
        },
    }))
}
