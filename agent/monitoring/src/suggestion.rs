//! Limits that a signal's own past would not have passed.

use serde::Serialize;

use crate::number::rounded;

const FEWEST_SAMPLES: u64 = 30;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Suggestion {
    samples: u64,
    min: f64,
    max: f64,
    mean: f64,
    warn_above: f64,
    above: f64,
    /// `None` where it would be below zero, and the signal never was.
    warn_below: Option<f64>,
    below: Option<f64>,
    hysteresis: f64,
}

/// Takes the minimum, maximum, sum and count of each stretch of time.
///
/// The usual range leaves out the highest and lowest hundredth of the stretches, so that a past fault does not widen it.
pub fn suggest(stretches: &[(f64, f64, f64, u64)]) -> Result<Suggestion, String> {
    let stretches: Vec<_> =
        stretches.iter().filter(|(min, max, _, count)| *count > 0 && (max - min).is_finite()).collect();
    let samples: u64 = stretches.iter().map(|stretch| stretch.3).sum();
    if samples < FEWEST_SAMPLES {
        return Err(format!("it has {samples} numbers in this time, and a suggestion needs {FEWEST_SAMPLES}"));
    }
    let (mut lows, mut highs): (Vec<f64>, Vec<f64>) = stretches.iter().map(|stretch| (stretch.0, stretch.1)).unzip();
    lows.sort_by(f64::total_cmp);
    highs.sort_by(|a, b| b.total_cmp(a));
    let (low, high) = (lows[lows.len() / 100], highs[highs.len() / 100]);
    // A signal that has hardly moved still needs room.
    let width = (high - low).max(high.abs().max(low.abs()) * 0.05);
    if !width.is_normal() {
        return Err("it has been zero for nearly all of this time".to_owned());
    }
    let step = 10f64.powf((width / 8.0).log10().floor());
    let up = |number: f64| rounded((number / step - 1e-6).ceil() * step, 12) + 0.0;
    let down = |number: f64| Some(0.0 - up(-number)).filter(|limit| *limit > 0.0 || lows[0] < 0.0);
    Ok(Suggestion {
        samples,
        min: lows[0],
        max: highs[0],
        mean: rounded(stretches.iter().map(|stretch| stretch.2).sum::<f64>() / samples as f64, 6),
        warn_above: up(high + width * 0.25),
        above: up(high + width * 0.75),
        warn_below: down(low - width * 0.25),
        below: down(low - width * 0.75),
        hysteresis: up(width * 0.1),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_are_round_and_lie_outside_the_usual_range_whatever_one_spike_did() {
        let mut stretches = vec![(40.2, 44.2, 420.0, 10); 200];
        stretches[7].1 = 900.0;
        let found = suggest(&stretches).unwrap();
        assert_eq!((found.below, found.warn_below), (Some(37.2), Some(39.2)));
        assert_eq!((found.warn_above, found.above, found.hysteresis, found.max), (45.2, 47.2, 0.4, 900.0));
        assert_eq!(suggest(&[(0.1, 5.0, 100.0, 50)]).unwrap().warn_below, None);
        assert!(suggest(&stretches[..2]).unwrap_err().contains("20 numbers"));
        assert!(suggest(&[(0.0, 0.0, 0.0, 50)]).is_err());
    }
}
