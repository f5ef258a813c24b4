//! Narrows down what a store has refused. Prometheus drops a whole request for one bad sample, and does not name it.

use super::series::Point;

/// How stores say that a sample is older than they accept.
const TOO_OLD: [&str; 2] = ["out of bounds", "too old"];
/// How they say that it does not follow the newest of its series.
const OUT_OF_ORDER: [&str; 3] = ["out of order", "out-of-order", "duplicate"];
/// Samples this close to one that is too old are given up with it. A request for each would never catch up.
const EDGE_MILLIS: i64 = 60_000;
/// No store's limit of age is nearer than this.
const RECENT_MILLIS: i64 = 600_000;

/// The two parts to try in turn. `None` if all of the points are to be skipped.
pub fn split(points: &[Point], reason: &str, now_millis: i64) -> Option<(Vec<Point>, Vec<Point>)> {
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| reason.contains(phrase));
    let times = || points.iter().map(|point| point.millis);
    let (oldest, newest) = (times().min()?, times().max()?);
    let by_record = || halves(points, |point| point.record);
    let by_group = || halves(points, |point| point.group);
    if says(&TOO_OLD) {
        let is_hopeless = newest - oldest <= EDGE_MILLIS && now_millis - newest > RECENT_MILLIS;
        if is_hopeless { None } else { by_record() }
    } else if says(&OUT_OF_ORDER) {
        by_group().or_else(by_record)
    } else {
        halves(points, |point| point.series).or_else(by_record)
    }
}

fn halves(points: &[Point], key: fn(&Point) -> usize) -> Option<(Vec<Point>, Vec<Point>)> {
    let (least, most) = (points.iter().map(key).min()?, points.iter().map(key).max()?);
    (least < most).then(|| points.iter().partition(|point| key(point) <= least.midpoint(most)))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Sends an hour of two series, and gives the count of samples that were taken and of requests.
    fn deliver(reason: &str, is_bad: fn(&Point) -> bool) -> (usize, usize) {
        let point =
            |n: usize| Point { record: n / 2, series: n % 2, group: 0, millis: n as i64 / 2 * 1000, value: 0.0 };
        let (mut parts, mut taken, mut requests) = (vec![(0..7200).map(point).collect::<Vec<_>>()], 0, 0);
        while let Some(part) = parts.pop() {
            requests += 1;
            if !part.iter().any(is_bad) {
                taken += part.len();
            } else if let Some((first, second)) = split(&part, reason, 3_600_000) {
                parts.extend([second, first]);
            }
        }
        (taken, requests)
    }

    #[test]
    fn only_what_is_bad_is_skipped() {
        assert_eq!(deliver("out of order sample", |point| point.record < 10).0, 7180);
        assert_eq!(deliver("label too long", |point| point.series == 1).0, 3600);
    }

    #[test]
    fn a_backlog_that_is_too_old_takes_few_requests() {
        let (taken, requests) = deliver("out of bounds", |point| point.record < 2000);
        assert!((3080..=3200).contains(&taken) && requests < 100, "{taken} in {requests}");
    }
}
