//! Statistics that aggregations and functions over time share.

/// A sum that keeps the digits which plain addition rounds away (Neumaier's method).
#[derive(Clone, Copy, Default)]
pub struct Sum {
    high: f64,
    low: f64,
}

impl Sum {
    #[inline]
    pub fn add(&mut self, number: f64) {
        let high = self.high + number;
        let (large, small) = if self.high.abs() >= number.abs() { (self.high, number) } else { (number, self.high) };
        self.low += (large - high) + small;
        self.high = high;
    }

    pub fn total(self) -> f64 {
        if self.high.is_infinite() { self.high } else { self.high + self.low }
    }
}

pub fn sum(numbers: impl Iterator<Item = f64>) -> f64 {
    let mut sum = Sum::default();
    numbers.for_each(|number| sum.add(number));
    sum.total()
}

pub fn mean(numbers: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    let count = numbers.len() as f64;
    match sum(numbers.clone()) {
        total if total.is_finite() => total / count,
        // Finite numbers have a finite mean, even where their sum overflows.
        _ => sum(numbers.map(|number| number / count)),
    }
}

pub fn variance(numbers: impl ExactSizeIterator<Item = f64> + Clone) -> f64 {
    // Counting from the first keeps the variance of equal numbers at exactly 0.
    let first = numbers.clone().next().unwrap_or(f64::NAN);
    let centre = mean(numbers.clone().map(|number| number - first));
    mean(numbers.map(move |number| (number - first - centre).powi(2)))
}

/// NaN only where all are.
pub fn min(numbers: impl Iterator<Item = f64>) -> f64 {
    numbers.fold(f64::NAN, f64::min)
}

pub fn max(numbers: impl Iterator<Item = f64>) -> f64 {
    numbers.fold(f64::NAN, f64::max)
}

/// The same as [`max`] of the values, or else as [`min`]. Four comparisons run at a time.
pub fn extreme<const MAX: bool>(samples: &[(i64, f64)]) -> f64 {
    let better = |best: f64, number: f64| if (MAX && number > best) || (!MAX && number < best) { number } else { best };
    let (worst, (fours, rest)) = (if MAX { f64::NEG_INFINITY } else { f64::INFINITY }, samples.as_chunks::<4>());
    let lanes = fours.iter().fold([worst; 4], |[a, b, c, d], four| {
        [better(a, four[0].1), better(b, four[1].1), better(c, four[2].1), better(d, four[3].1)]
    });
    let best = lanes.into_iter().chain(rest.iter().map(|sample| sample.1)).fold(worst, better);
    let values = samples.iter().map(|sample| sample.1);
    // Plain comparisons tell neither NaN from the worst number, nor the two zeros apart.
    match best == worst || best == 0.0 {
        false => best,
        true if MAX => max(values),
        true => min(values),
    }
}

/// NaN counts as the smallest number.
pub fn quantile(share: f64, numbers: impl Iterator<Item = f64>) -> f64 {
    let mut sorted: Vec<f64> = numbers.collect();
    if share.is_nan() || sorted.is_empty() {
        return f64::NAN;
    } else if !(0.0..=1.0).contains(&share) {
        return f64::INFINITY.copysign(share);
    }
    sorted.sort_by(|a, b| b.is_nan().cmp(&a.is_nan()).then(a.total_cmp(b)));
    let rank = share * (sorted.len() - 1) as f64;
    let (below, above) = (sorted[rank as usize], sorted[(rank as usize + 1).min(sorted.len() - 1)]);
    below * (1.0 - rank.fract()) + above * rank.fract()
}

/// The order of `sort` and `bottomk`, or of `sort_desc` and `topk`. NaN comes last in both.
pub fn order(a: f64, b: f64, descending: bool) -> std::cmp::Ordering {
    let plain = if descending { b.partial_cmp(&a) } else { a.partial_cmp(&b) };
    plain.unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
}
