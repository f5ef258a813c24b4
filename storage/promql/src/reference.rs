//! Runs Prometheus's own test scripts.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use crate::{Answer, Error, Labels, Limits, NAME, Query, Result, STALE, Source, Summary};

macro_rules! regex {
    ($pattern:expr) => {{
        static REGEX: std::sync::LazyLock<regex::Regex> =
            std::sync::LazyLock::new(|| regex::Regex::new($pattern).unwrap());
        &*REGEX
    }};
}

#[derive(Default)]
struct Loaded {
    labels: Vec<Labels>,
    samples: Vec<Vec<(i64, f64)>>,
    has_histograms: Vec<bool>,
    touched_histograms: AtomicBool,
}

impl Source for Loaded {
    fn series(&self) -> &[Labels] {
        &self.labels
    }

    fn samples(&self, series: usize, (from, to): (i64, i64), _: usize, out: &mut Vec<(i64, f64)>) -> Result<()> {
        self.touched_histograms.fetch_or(self.has_histograms[series], Relaxed);
        out.extend(self.samples[series].iter().filter(|(time, _)| (from..=to).contains(time)));
        Ok(())
    }

    fn has_summaries(&self) -> bool {
        false
    }

    fn summaries(&self, _: usize, _: (i64, i64), _: usize, _: &mut Vec<(i64, Summary)>) -> Result<()> {
        unreachable!()
    }
}

fn millis(text: &str) -> i64 {
    let duration = || promql_parser::util::parse_duration(text).map_or(0.0, |duration| duration.as_secs_f64());
    (text.parse().unwrap_or_else(|_| duration()) * 1000.0).round() as i64
}

/// The labels at the start of a line, and its rest.
fn labelled(line: &str) -> (Labels, &str) {
    let (name, mut rest) = line.split_at(line.find(['{', ' ', '\t']).unwrap_or(line.len()));
    if !rest.starts_with('{') && (name.parse::<f64>().is_ok() || rest.is_empty()) {
        return (Labels::new(), line);
    }
    let mut labels = Labels::from_iter((!name.is_empty()).then(|| (NAME.into(), name.into())));
    if rest.trim_start().starts_with('{') && !rest.trim_start().starts_with("{{") {
        let pair = regex!(r#"^\s*[{,]\s*(?:"?([^=",}\s]+)"?\s*=\s*)?("(?:[^"\\]|\\.)*"|'[^']*')"#);
        while let Some(found) = pair.captures(rest) {
            let value = promql_parser::util::unquote_string(&found[2]).unwrap();
            crate::series::set_label(&mut labels, found.get(1).map_or(NAME, |name| name.as_str()), &value);
            rest = &rest[found[0].len()..];
        }
        rest = rest.split_once('}').unwrap().1;
    }
    (labels, rest)
}

/// Expands `1+2x3`, `_x3` and `stale`. A histogram becomes a gap.
fn values(text: &str) -> Vec<Option<f64>> {
    let text = regex!(r"\{\{.*?\}\}([+-]\{\{.*?\}\})?").replace_all(text, "_");
    let mut values = Vec::new();
    for word in text.split_whitespace().take_while(|word| !word.starts_with('#')) {
        let (series, count) =
            word.split_once('x').map_or((word, None), |(series, count)| (series, count.parse::<usize>().ok()));
        let sign =
            series.char_indices().skip(1).find(|(at, c)| "+-".contains(*c) && !series[..*at].ends_with(['e', 'E']));
        let (first, step) = series.split_at(sign.map_or(series.len(), |(at, _)| at));
        match first {
            "_" => values.extend(vec![None; count.unwrap_or(1)]),
            "stale" => values.push(Some(STALE)),
            _ => {
                let (first, step): (f64, f64) = (first.parse().expect(word), step.parse().unwrap_or(0.0));
                values.extend(
                    std::iter::successors(Some(first), |v| Some(v + step)).take(count.unwrap_or(0) + 1).map(Some),
                );
            }
        }
    }
    values
}

fn points(text: &str, start: i64, step: i64) -> Vec<(i64, f64)> {
    (0..).zip(values(text)).filter_map(|(n, value)| Some((start + n * step, value?))).collect()
}

fn is_close(a: f64, b: f64) -> bool {
    a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() / (a.abs() + b.abs()).min(f64::MAX) < 1e-6
}

/// The category of one evaluation, or why it failed.
fn evaluate(loaded: &Loaded, head: &str, body: &[&str]) -> std::result::Result<&'static str, String> {
    let shape = regex!(r"^(\w+) +(?:instant(?: +at +(\S+))?|range +from +(\S+) +to +(\S+) +step +(\S+)) +(.*)");
    let parts = shape.captures(head).unwrap();
    let time = |part| parts.get(part).map(|text: regex::Match| millis(text.as_str()));
    let expects = |what: &str| body.iter().find_map(|line| line.strip_prefix("expect ")?.strip_prefix(what));
    let limits = Limits { deadline: Instant::now() + Duration::from_secs(600), samples: 10_000_000, threads: 2 };
    let should_fail = &parts[1] == "eval_fail" || expects("fail").is_some();
    loaded.touched_histograms.store(false, Relaxed);
    let query = Query::parse(&parts[6]);
    let answer = query.and_then(|query| match (time(3), time(4), time(5)) {
        (Some(start), Some(end), Some(step)) => query.range(loaded, (start, end), step, limits),
        _ => query.instant(loaded, time(2).unwrap_or(0), limits),
    });
    let (mut start, mut step) = (time(3).or(time(2)).unwrap_or(0), time(5).unwrap_or(0));
    if let Some([_, from, _, _, _, by]) =
        expects("range vector").and_then(|rest| <[&str; 6]>::try_from(rest.split_whitespace().collect::<Vec<_>>()).ok())
    {
        (start, step) = (millis(from), millis(by));
    }
    let mut found = match answer {
        Err(Error::Unsupported(what)) if what.contains("experimental") => return Ok("experimental"),
        Err(Error::Unsupported(what)) if what.contains("histogram") => return Ok("histograms"),
        _ if loaded.touched_histograms.load(Relaxed) => return Ok("histograms"),
        Err(_) if should_fail => return Ok("passed"),
        Err(error) => return Err(error.to_string()),
        Ok(answer) if should_fail => return Err(format!("it should fail, and gave {answer:?}")),
        Ok(Answer::Text(text)) => {
            return (expects("string ").unwrap().trim_matches(['"', '`']) == text).then_some("passed").ok_or(text);
        }
        Ok(Answer::Scalar(value)) => vec![(Labels::new(), vec![(start, value)])],
        Ok(Answer::Vector(all)) => all.into_iter().map(|(labels, value)| (labels, vec![(start, value)])).collect(),
        Ok(Answer::Matrix(all)) => all,
    };
    let rows = body.iter().filter(|line| !line.starts_with("expect ")).map(|line| labelled(line));
    let mut expected: Vec<_> =
        rows.map(|(labels, rest)| (labels, points(rest, start, step))).filter(|row| !row.1.is_empty()).collect();
    if &parts[1] != "eval_ordered" && expects("ordered").is_none() {
        [&mut expected, &mut found].into_iter().for_each(|rows| rows.sort_by(|a, b| a.0.cmp(&b.0)));
    }
    let same_points = |a: &[(i64, f64)], b: &[(i64, f64)]| {
        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.0 == b.0 && is_close(a.1, b.1))
    };
    let is_same = found.len() == expected.len()
        && found.iter().zip(&expected).all(|(a, b)| a.0 == b.0 && same_points(&a.1, &b.1));
    is_same.then_some("passed").ok_or_else(|| format!("it gave {found:?}\nand not {expected:?}"))
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn the_test_scripts_of_prometheus_pass() {
    let corpus = std::path::PathBuf::from(std::env::var_os("FIELDTAP_REFERENCE").expect("FIELDTAP_REFERENCE"))
        .join("corpus/promql");
    let (mut counts, mut failures) = (BTreeMap::<&str, usize>::new(), Vec::new());
    for path in corpus
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension() == Some("test".as_ref()))
    {
        let (text, mut loaded) = (std::fs::read_to_string(&path).unwrap(), Loaded::default());
        let lines: Vec<&str> =
            text.lines().map(str::trim).filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
        let is_command = |line: &str| {
            line == "clear" || ["load ", "load_with", "eval ", "eval_"].iter().any(|start| line.starts_with(start))
        };
        for block in lines.chunk_by(|_, next| !is_command(next)) {
            let (head, body) = (block[0], &block[1..]);
            if head == "clear" {
                loaded = Loaded::default();
            } else if head.starts_with("load") {
                for (labels, rest) in body.iter().map(|line| labelled(line)) {
                    let place = loaded.labels.iter().position(|known| *known == labels).unwrap_or_else(|| {
                        loaded.labels.push(labels);
                        loaded.samples.push(Vec::new());
                        loaded.has_histograms.push(false);
                        loaded.labels.len() - 1
                    });
                    loaded.samples[place].extend(points(rest, 0, millis(head.split_whitespace().nth(1).unwrap())));
                    loaded.has_histograms[place] |= rest.contains("{{");
                }
            } else {
                match evaluate(&loaded, head, body) {
                    Ok(category) => *counts.entry(category).or_default() += 1,
                    Err(reason) => {
                        failures.push(format!("{}: {head}\n{reason:.300}", path.file_name().unwrap().display()))
                    }
                }
            }
        }
    }
    // Written past the test runner, which hides the output of a test that passes.
    let report = format!("PromQL evaluations: {counts:?}, failed: {}; annotations are not compared\n", failures.len());
    std::io::Write::write_all(&mut std::io::stderr(), report.as_bytes()).unwrap();
    assert!(failures.is_empty() && counts["passed"] > 700, "{}", failures.join("\n"));
}
