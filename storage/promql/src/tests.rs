//! Compares each short cut with the plain way, bit for bit, on random series.

use std::time::{Duration, Instant};

use crate::{
    Answer, Error, Labels, Limits, NAME, Query, Result, STALE, Selector, Source, Summary, counter, eval::Evaluator,
    math, window::Span,
};

struct Random {
    labels: Vec<Labels>,
    samples: Vec<Vec<(i64, f64)>>,
}

fn number(random: &mut fastrand::Rng) -> f64 {
    let special = [0.0, -0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, STALE];
    if random.u8(..) < 4 { special[random.usize(..special.len())] } else { f64::from(random.i32(-9..50)) / 10.0 }
}

impl Random {
    /// Series with gaps, with several samples of one time, and with a clock that is set back.
    fn new(random: &mut fastrand::Rng) -> Self {
        let mut series = |_| {
            let mut time = 0;
            let next = |_| {
                time += match random.u8(..) {
                    0 => 400_000,
                    1 => -30_000,
                    _ => random.i64(0..5) * 500,
                };
                (time, number(random))
            };
            (0..600).map(next).collect()
        };
        let labels = |n: usize| Labels::from([(NAME.into(), "x".into()), ("n".into(), n.to_string())]);
        Self { labels: (0..4).map(labels).collect(), samples: (0..4).map(&mut series).collect() }
    }

    fn window(&self, series: usize, end: i64, range: i64) -> Vec<f64> {
        let mut found = Vec::new();
        self.samples(series, (end - range + 1, end), 0, &mut found).unwrap();
        found.sort_by_key(|sample| sample.0);
        found.into_iter().map(|sample| sample.1).collect()
    }
}

impl Source for Random {
    fn series(&self) -> &[Labels] {
        &self.labels
    }

    fn samples(&self, series: usize, (from, to): (i64, i64), _: usize, out: &mut Vec<(i64, f64)>) -> Result<()> {
        out.extend(self.samples[series].iter().filter(|(time, _)| (from..=to).contains(time)));
        Ok(())
    }

    /// Leaves out all that it may.
    fn newest(
        &self,
        series: usize,
        range: (i64, i64),
        step: i64,
        most: usize,
        out: &mut Vec<(i64, f64)>,
    ) -> Result<()> {
        let mut all = Vec::new();
        self.samples(series, range, most, &mut all)?;
        all.sort_by_key(|sample| sample.0);
        out.extend(all.chunk_by(|a, b| (range.1 - a.0) / step == (range.1 - b.0) / step).filter_map(<[_]>::last));
        Ok(())
    }

    fn has_summaries(&self) -> bool {
        false
    }

    fn summaries(&self, _: usize, _: (i64, i64), _: usize, _: &mut Vec<(i64, Summary)>) -> Result<()> {
        unreachable!()
    }
}

fn limits(samples: usize, threads: usize) -> Limits {
    Limits { deadline: Instant::now() + Duration::from_secs(600), samples, threads }
}

/// Its text tells all numbers apart, and takes NaN for NaN.
fn exact(value: impl std::fmt::Debug) -> String {
    format!("{value:?}")
}

fn fresh(values: &[f64]) -> Option<impl Iterator<Item = f64>> {
    let mut values = values.iter().copied().filter(|value| value.to_bits() != STALE.to_bits()).peekable();
    values.peek().is_some().then_some(values)
}

#[test]
fn queries_give_what_each_window_gives_on_its_own() {
    type Plain = fn(&[f64]) -> Option<f64>;
    let cases: [(&str, i64, Plain); 4] = [
        ("x", 300_000, |all| all.last().copied().filter(|value| value.to_bits() != STALE.to_bits())),
        ("max_over_time(x[20s])", 20_000, |all| fresh(all).map(math::max)),
        ("min_over_time(x[3s])", 3000, |all| fresh(all).map(math::min)),
        ("sum_over_time(x[9m])", 540_000, |all| fresh(all).map(math::sum)),
    ];
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (source, start, step) = (Random::new(&mut random), random.i64(0..1500) * 500, random.i64(1..90) * 500);
        let steps = if seed % 3 == 0 { 0 } else { 30 };
        for (text, range, plain) in cases {
            let query = Query::parse(text).unwrap();
            let Ok(Answer::Matrix(found)) = query.range(&source, (start, start + steps * step), step, limits(9999, 3))
            else {
                panic!("{text}")
            };
            let points = |series| -> Vec<_> {
                let ends = (0..=steps).map(|n| start + n * step);
                ends.filter_map(|end| Some((end, plain(&source.window(series, end, range))?))).collect()
            };
            let expected: Vec<_> = (0..4).map(points).filter(|points| !points.is_empty()).collect();
            let found: Vec<_> = found.into_iter().map(|(_, points)| points).collect();
            assert_eq!(exact(found), exact(expected), "{text} with seed {seed}");
        }
    }
}

#[test]
fn a_fixed_window_gives_what_it_gives_when_computed_at_each_step() {
    for seed in 0..10 {
        let source = Random::new(&mut fastrand::Rng::with_seed(seed));
        let run =
            |text| exact(Query::parse(text).unwrap().range(&source, (0, 600_000), 50_000, limits(9999, 2)).unwrap());
        assert_eq!(run("rate(x[9m] @ end())"), run("last_over_time(rate(x[9m])[1s:1s] @ 600)"));
        // A function with a parameter takes no short cut.
        assert_eq!(run("present_over_time(x[9m] @ 500)"), run("quantile_over_time(0, x[9m] @ 500) ^ 0"));
    }
}

#[test]
fn threads_change_neither_the_answer_nor_the_limit_on_samples() {
    let (source, query) =
        (Random::new(&mut fastrand::Rng::with_seed(1)), Query::parse("rate(x[1d] offset -1h)").unwrap());
    let run = |samples, threads| query.instant(&source, 0, limits(samples, threads));
    assert!(matches!(run(600, 1), Ok(Answer::Vector(all)) if all.len() == 4));
    assert_eq!(exact(run(600, 4)), exact(run(600, 1)));
    assert_eq!(run(599, 4), Err(Error::TooManySamples(599)));
}

#[test]
fn counters_rise_as_they_do_window_by_window() {
    let mut random = fastrand::Rng::with_seed(1);
    let source = Random::new(&mut random);
    let evaluator = Evaluator::new(&source, limits(1, 1), 0, 0).unwrap();
    for _ in 0..30 {
        let samples: Vec<_> = (0..2500).map(|time| (time, number(&mut random))).collect();
        let (stride, length) = (random.usize(1..80), random.usize(1..100));
        let span = |start: usize| Span { step: 0, end: 0, rows: start..samples.len().min(start + length) };
        let spans: Vec<_> = (0..samples.len()).step_by(stride).map(span).collect();
        let plain = |span: &Span| {
            let window = &samples[span.rows.clone()];
            let resets = window.windows(2).filter(|pair| pair[1].1 < pair[0].1);
            resets.fold(window[window.len() - 1].1 - window[0].1, |rise, pair| rise + pair[0].1)
        };
        let expected: Vec<_> = spans.iter().map(plain).collect();
        assert_eq!(exact(counter::rises(&evaluator, &samples, &spans).unwrap()), exact(expected));
    }
}

#[test]
fn extremes_are_the_plain_ones_among_zeros_infinities_and_nan() {
    let (mut random, numbers) =
        (fastrand::Rng::with_seed(1), [0.0, -0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1.5, -2.0]);
    for _ in 0..3000 {
        let kinds = random.usize(1..=numbers.len());
        let samples: Vec<_> = (0..random.i64(1..11)).map(|time| (time, numbers[random.usize(..kinds)])).collect();
        let values = || samples.iter().map(|sample| sample.1);
        let fast = [math::extreme::<false>(&samples), math::extreme::<true>(&samples)];
        assert_eq!(exact(fast), exact([math::min(values()), math::max(values())]));
    }
}

#[test]
fn a_dot_takes_a_line_break() {
    let matches = |text| Selector::parse(text).unwrap().matches(&Labels::from([("a".into(), "b\nc".into())]));
    assert_eq!(
        ["{a=~'b.c'}", "{a=~'b'}", "{a!~'b.c',a!=''}", "{a!~'c',a!=''}"].map(matches),
        [true, false, false, true]
    );
}
