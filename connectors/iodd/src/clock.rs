//! TimeT and TimeSpanT: 32 bits of seconds and 32 bits of binary fraction.

use fieldtap_model::Timestamp;

const SECONDS_FROM_1900_TO_1970: i64 = 2_208_988_800;
/// TimeT counts from 1900 and wraps in 2036. Seconds below those of 1984 lie after the wrap.
const SECONDS_OF_1984: i64 = 0x9DFF_4400;
const ERA: i64 = 1 << 32;

pub fn time(raw: u64) -> Timestamp {
    let seconds = (raw >> 32) as i64;
    let since_1900 = if seconds < SECONDS_OF_1984 { seconds + ERA } else { seconds };
    Timestamp::from_micros((since_1900 - SECONDS_FROM_1900_TO_1970) * 1_000_000 + span_micros(raw as u32 as i64))
}

pub fn raw_time(time: Timestamp) -> Option<u64> {
    let since_1900 = time.micros().div_euclid(1_000_000) + SECONDS_FROM_1900_TO_1970;
    let fraction = (time.micros().rem_euclid(1_000_000) * ERA / 1_000_000) as u64;
    (SECONDS_OF_1984..SECONDS_OF_1984 + ERA).contains(&since_1900).then_some((since_1900 as u64) << 32 | fraction)
}

pub fn span_micros(raw: i64) -> i64 {
    ((i128::from(raw) * 1_000_000 + (1 << 31)) >> 32) as i64
}

pub fn raw_span(seconds: f64) -> Option<u64> {
    (seconds.abs() < f64::from(i32::MAX)).then(|| (seconds * ERA as f64).round() as i64 as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_runs_from_1984_through_the_wrap_of_2036() {
        for (raw, text) in [
            (0x9DFF_4400_0000_0000, "1984-01-01T00:00:00.000Z"),
            (0xFFFF_FFFF_8000_0000, "2036-02-07T06:28:15.500Z"),
            (0, "2036-02-07T06:28:16.000Z"),
        ] {
            assert_eq!(time(raw).to_string(), text);
            assert_eq!(raw_time(text.parse().unwrap()), Some(raw));
        }
        assert_eq!(raw_time("1983-12-31T23:59:59Z".parse().unwrap()), None);
    }
}
