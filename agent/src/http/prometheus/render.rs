//! Answers as JSON. They are written as text, since a tree of values would take many times their memory.

use fieldtap_promql::{Answer, Labels, spelled};
use serde::Serialize;

fn put(out: &mut Vec<u8>, value: &impl Serialize) {
    // Texts, numbers and maps of texts cannot fail.
    let _ = serde_json::to_writer(out, value);
}

/// As [`spelled`] has it, in a third of the time.
fn put_number(out: &mut Vec<u8>, number: f64) {
    // Within these bounds JSON's numbers have no exponent.
    if !(1e-4..1e15).contains(&number.abs()) && number.to_bits() != 0 {
        out.extend(spelled(number).as_bytes());
    } else if number as i64 as f64 == number {
        put(out, &(number as i64));
    } else {
        put(out, &number);
    }
}

fn put_point(out: &mut Vec<u8>, &(time, value): &(i64, f64)) {
    out.push(b'[');
    put_number(out, time as f64 / 1000.0);
    out.extend(b",\"");
    put_number(out, value);
    out.extend(b"\"]");
}

fn put_list<T>(out: &mut Vec<u8>, items: &[T], limit: usize, put_item: impl Fn(&mut Vec<u8>, &T)) {
    out.push(b'[');
    for (place, item) in items.iter().take(limit).enumerate() {
        if place > 0 {
            out.push(b',');
        }
        put_item(out, item);
    }
    out.push(b']');
}

fn put_series(out: &mut Vec<u8>, labels: &Labels, key: &str, put_content: impl Fn(&mut Vec<u8>)) {
    out.extend(br#"{"metric":"#);
    put(out, labels);
    out.extend(format!(r#","{key}":"#).as_bytes());
    put_content(out);
    out.push(b'}');
}

/// `limit` is the most series.
pub fn render(answer: &Answer, time: i64, limit: usize) -> Vec<u8> {
    let kind = match answer {
        Answer::Text(_) => "string",
        Answer::Scalar(_) => "scalar",
        Answer::Vector(_) => "vector",
        Answer::Matrix(_) => "matrix",
    };
    let mut out = format!(r#"{{"status":"success","data":{{"resultType":"{kind}","result":"#).into_bytes();
    match answer {
        Answer::Text(text) => put(&mut out, &(time as f64 / 1000.0, text)),
        Answer::Scalar(value) => put_point(&mut out, &(time, *value)),
        Answer::Vector(all) => put_list(&mut out, all, limit, |out, (labels, value)| {
            put_series(out, labels, "value", |out| put_point(out, &(time, *value)));
        }),
        Answer::Matrix(all) => put_list(&mut out, all, limit, |out, (labels, points)| {
            put_series(out, labels, "values", |out| put_list(out, points, usize::MAX, put_point));
        }),
    }
    out.extend(b"}}");
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_written_as_they_are_spelled() {
        let mut random = fastrand::Rng::with_seed(1);
        let special = [0.0, -0.0, 1e-4, 1e15, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX, 5e-324];
        let decimal = |_| random.i64(-99_999_999..99_999_999) as f64 / 10f64.powi(random.i32(-9..14));
        for number in (0..20_000).map(decimal).flat_map(|number| [number, number / 7e6]).chain(special) {
            let (mut out, plain) = (Vec::new(), spelled(number));
            put_number(&mut out, number);
            let text = String::from_utf8(out).unwrap();
            // Where two texts of 16 or 17 digits are equally near, either will do.
            let is_a_tie = plain.len() > 16 && text.len() == plain.len() && text.parse() == Ok(number);
            assert!(text == plain || is_a_tie, "{text} is not {plain}");
        }
    }
}
