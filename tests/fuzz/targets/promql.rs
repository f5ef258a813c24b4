//! A query, evaluated over counters, a histogram and odd values.

#![no_main]

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

use fieldtap_promql::{Labels, Limits, NAME, Query, Result, STALE, Source, Summary};

const ODD: [f64; 8] = [0.0, -1.5, f64::NAN, f64::INFINITY, f64::MAX, STALE, 1e-300, f64::NEG_INFINITY];

struct Fixed(Vec<Labels>);

static SOURCE: LazyLock<Fixed> = LazyLock::new(|| {
    let series = [("a", "1"), ("a", "2"), ("a", "+Inf"), ("b", "1"), ("b", "x")];
    Fixed(series.map(|(name, le)| [(NAME.into(), name.into()), ("le".into(), le.into())].into()).into())
});

fn points(series: usize, (from, to): (i64, i64)) -> impl Iterator<Item = (i64, f64)> {
    let value = move |n: usize| if series < 3 { (n % 13 * (series + 1)) as f64 } else { ODD[n * series % ODD.len()] };
    (0..20).map(move |n| (n as i64 * 30_000, value(n))).filter(move |(time, _)| (from..=to).contains(time))
}

impl Source for Fixed {
    fn series(&self) -> &[Labels] {
        &self.0
    }

    fn samples(&self, series: usize, range: (i64, i64), _: usize, out: &mut Vec<(i64, f64)>) -> Result<()> {
        out.extend(points(series, range));
        Ok(())
    }

    fn summaries(&self, series: usize, range: (i64, i64), _: usize, out: &mut Vec<(i64, Summary)>) -> Result<()> {
        out.extend(points(series, range).map(|(time, sum)| (time, Summary { min: sum, max: sum, sum, count: 1 })));
        Ok(())
    }
}

libfuzzer_sys::fuzz_target!(
    init: {
        // `Query::parse` catches the panics of its library, and libFuzzer's hook would abort before that.
        // A panic that nobody catches still ends the run.
        drop(std::panic::take_hook());
    },
    |input: &str| {
        let Ok(query) = Query::parse(input) else { return };
        let limits = Limits { deadline: Instant::now() + Duration::from_millis(200), samples: 10_000, threads: 1 };
        _ = query.instant(&*SOURCE, 300_000, limits);
        _ = query.range(&*SOURCE, (0, 600_000), 120_000, limits);
    }
);
