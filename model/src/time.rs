//! Points in time and lengths of time.

use std::{
    borrow::Cow,
    fmt,
    str::FromStr,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Microseconds since 1970 in UTC, within the years 0 to 9999. Prints as RFC 3339.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    pub const MIN: Self = Self(-62_167_219_200_000_000);
    pub const MAX: Self = Self(253_402_200_000_000_000);

    /// The wall clock, to the millisecond.
    pub fn now() -> Self {
        let Self(micros) = Self::now_exact();
        Self(micros - micros.rem_euclid(1000))
    }

    /// The wall clock, to the microsecond.
    pub fn now_exact() -> Self {
        let since_epoch = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self(0).plus(since_epoch)
    }

    pub fn from_micros(micros: i64) -> Self {
        Self(micros.clamp(Self::MIN.0, Self::MAX.0))
    }

    pub fn micros(self) -> i64 {
        self.0
    }

    pub fn plus(self, span: Duration) -> Self {
        Self::from_micros(self.0.saturating_add(span.as_micros().try_into().unwrap_or(i64::MAX)))
    }

    pub fn minus(self, span: Duration) -> Self {
        Self::from_micros(self.0.saturating_sub(span.as_micros().try_into().unwrap_or(i64::MAX)))
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = jiff::Timestamp::from_microsecond(self.0).map_err(|_| fmt::Error)?;
        let digits = if self.0 % 1000 == 0 { 3 } else { 6 };
        write!(f, "{time:.digits$}")
    }
}

impl FromStr for Timestamp {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let time: jiff::Timestamp = text
            .trim()
            .parse()
            .map_err(|_| format!("{text:?} is no RFC 3339 time with a zone, such as 2026-03-02T10:00:00Z"))?;
        Ok(Self::from_micros(time.as_microsecond()))
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// A length of time above zero, written as `100ms`, `5s` or `90d`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(pub Duration);

impl Span {
    /// Keeps `Instant + Span` far from overflow.
    const LONGEST: Duration = Duration::from_secs(200 * 366 * 86_400);

    pub const fn millis(millis: u64) -> Self {
        Self(Duration::from_millis(millis))
    }

    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match humantime::parse_duration(text.trim()) {
            Ok(span) if span.is_zero() || span > Self::LONGEST => {
                Err(format!("{text:?} must be above zero and at most 200 years"))
            }
            Ok(span) => Ok(Self(span)),
            Err(_) => Err(format!("{text:?} is no length of time; write it as \"100ms\", \"5s\" or \"90d\"")),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Months and years would not read back as the same number of days.
        match (self.0.as_secs() / 86_400, self.0.as_nanos() % 86_400_000_000_000) {
            (days, 0) => write!(f, "{days}d"),
            _ => humantime::format_duration(self.0).fmt(f),
        }
    }
}

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Span {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Text;
        impl de::Visitor<'_> for Text {
            type Value = Span;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a length of time with its unit, such as \"100ms\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Span, E> {
                text.parse().map_err(E::custom)
            }
        }
        deserializer.deserialize_str(Text)
    }
}

impl schemars::JsonSchema for Span {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Span".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": "string", "format": "duration"})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_print_to_the_millisecond_unless_they_are_finer() {
        assert_eq!(Timestamp::from_micros(1_772_445_600_000_000).to_string(), "2026-03-02T10:00:00.000Z");
        assert_eq!(Timestamp::from_micros(1_772_445_600_123_400).to_string(), "2026-03-02T10:00:00.123400Z");
        assert_eq!("2026-03-02T11:00:00.123+01:00".parse(), Ok(Timestamp::from_micros(1_772_445_600_123_000)));
    }

    #[test]
    fn the_most_distant_times_print_and_read_back() {
        for time in [Timestamp::from_micros(i64::MIN), Timestamp::from_micros(i64::MAX)] {
            assert_eq!(time.to_string().parse(), Ok(time));
        }
    }

    #[test]
    fn a_span_needs_a_unit_and_a_sane_size() {
        assert_eq!("90d".parse::<Span>().unwrap().to_string(), "90d");
        assert_eq!("100 ms".parse(), Ok(Span::millis(100)));
        assert_eq!("0.5s".parse(), Ok(Span::millis(500)));
        for wrong in ["100", "0s", "-1s", "9999999y", ""] {
            assert!(wrong.parse::<Span>().is_err(), "{wrong}");
        }
    }
}
