//! How far counters rose within windows that overlap.

use crate::{Result, eval::Evaluator, window::Span};

/// The samples between two looks at the clock.
const BLOCK: usize = 1024;

/// For each span its last value less its first, plus the value before each reset.
///
/// The samples are walked once, and each reset is added to all spans that hold it. Running totals would be simpler,
/// but would round differently from Prometheus, and one infinite value would spoil all later windows.
pub fn rises(evaluator: &Evaluator, samples: &[(i64, f64)], spans: &[Span]) -> Result<Vec<f64>> {
    let mut rises: Vec<f64> =
        spans.iter().map(|span| samples[span.rows.end - 1].1 - samples[span.rows.start].1).collect();
    let (mut first, mut beyond, mut resets) = (0, 0, [0; BLOCK]);
    for start in (1..samples.len()).step_by(BLOCK) {
        // Without a branch, which noisy values would make a matter of chance.
        let mut count = 0;
        for row in start..samples.len().min(start + BLOCK) {
            resets[count] = row;
            count += usize::from(samples[row].1 < samples[row - 1].1);
        }
        for &row in &resets[..count] {
            first += spans[first..].iter().take_while(|span| span.rows.end <= row).count();
            beyond += spans[beyond..].iter().take_while(|span| span.rows.start < row).count();
            let before = samples[row - 1].1;
            rises[first..beyond].iter_mut().for_each(|rise| *rise += before);
        }
        evaluator.spend(0)?;
    }
    Ok(rises)
}
