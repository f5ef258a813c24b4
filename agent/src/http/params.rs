//! The query string of a request, with errors that name the parameter.

use std::{collections::HashMap, str::FromStr};

use axum::{
    extract::{FromRequestParts, Query},
    http::request::Parts,
};
use fieldtap_model::{Span, Timestamp};

use super::ApiError;

pub struct Params(HashMap<String, String>);

impl<S: Sync> FromRequestParts<S> for Params {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        Query::try_from_uri(&parts.uri).map(|Query(all)| Self(all)).map_err(ApiError::invalid)
    }
}

impl Params {
    /// A parameter that is empty counts as absent.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|text| !text.is_empty())
    }

    pub fn required(&self, name: &str) -> Result<&str, ApiError> {
        self.text(name).ok_or_else(|| ApiError::invalid(format!("the parameter {name} is missing")))
    }

    pub fn parsed<T: FromStr<Err: ToString>>(&self, name: &str) -> Result<Option<T>, ApiError> {
        self.text(name).map(str::parse).transpose().map_err(|error: T::Err| wrong(name, error))
    }

    pub fn choice(&self, name: &str, choices: &[&'static str]) -> Result<Option<&'static str>, ApiError> {
        let choose = |text| choices.iter().copied().find(|choice| *choice == text);
        let wrong = || wrong(name, format!("it must be one of: {}", choices.join(", ")));
        self.text(name).map(|text| choose(text).ok_or_else(wrong)).transpose()
    }

    /// `from` and `to`. Where `to` is absent it is `until`, and an absent `from` is worked out from it.
    pub fn range(
        &self,
        until: Timestamp,
        since: fn(Timestamp) -> Timestamp,
    ) -> Result<(Timestamp, Timestamp), ApiError> {
        let time = |name| self.text(name).map(parse_time).transpose().map_err(|error| wrong(name, error));
        let to = time("to")?.unwrap_or(until);
        let from = time("from")?.unwrap_or_else(|| since(to));
        if from > to && self.text("to").is_some() {
            return Err(wrong("from", "it is later than to"));
        }
        Ok((from, to))
    }

    pub fn limit(&self, default: usize, most: usize) -> Result<usize, ApiError> {
        let limit = self.parsed("limit").ok().map(|limit| limit.unwrap_or(default));
        limit
            .filter(|limit| (1..=most).contains(limit))
            .ok_or_else(|| wrong("limit", format!("it must be from 1 to {most}")))
    }
}

fn wrong(name: &str, reason: impl ToString) -> ApiError {
    ApiError::invalid(format!("{name}: {}", reason.to_string()))
}

/// RFC 3339, `now`, `now-2h`, or seconds since 1970.
pub fn parse_time(text: &str) -> Result<Timestamp, String> {
    match (text.strip_prefix("now-"), text.parse::<f64>()) {
        _ if text == "now" => Ok(Timestamp::now()),
        (Some(ago), _) => Ok(Timestamp::now().minus(ago.parse::<Span>()?.0)),
        (_, Ok(seconds)) if seconds.abs() < 1e11 => Ok(Timestamp::from_micros((seconds * 1e6).round() as i64)),
        // The plus of a zone arrives as a space where the caller has not escaped it.
        _ => match text.rsplit_once(' ').filter(|(time, _)| time.contains(':')) {
            Some((time, zone)) => format!("{time}+{zone}").parse(),
            None => text.parse(),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_read_as_callers_send_them() {
        for text in
            ["2026-03-02T10:00:00.5Z", "2026-03-02T11:00:00.500 01:00", "2026-03-02 10:00:00.5Z", "1772445600.5"]
        {
            assert_eq!(parse_time(text).unwrap().to_string(), "2026-03-02T10:00:00.500Z");
        }
        for ambiguous in ["2026-03-02T10:00:00", "1772445600500", "NaN", "yesterday"] {
            assert!(parse_time(ambiguous).is_err(), "{ambiguous}");
        }
    }
}
