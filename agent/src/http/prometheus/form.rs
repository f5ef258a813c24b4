//! The parameters of a request to the Prometheus API, from its URL and its body.

use axum::extract::{FromRequest, Request};
use fieldtap_model::{Span, Timestamp};
use fieldtap_promql::{Error, Result, Selector};

use super::Failure;
use crate::http::commands::read_body;

const MAX_BODY: usize = 60 << 10;

pub struct Form(Vec<(String, String)>);

impl<S: Sync> FromRequest<S> for Form {
    type Rejection = Failure;

    async fn from_request(request: Request, _: &S) -> std::result::Result<Self, Failure> {
        let (head, body) = request.into_parts();
        let body = read_body(body, MAX_BODY).await?;
        let pairs = |text: &[u8]| url::form_urlencoded::parse(text).into_owned().collect::<Vec<_>>();
        Ok(Self([pairs(&body), pairs(head.uri.query().unwrap_or_default().as_bytes())].concat()))
    }
}

fn wrong(name: &str, reason: impl std::fmt::Display) -> Error {
    Error::Invalid(format!("invalid parameter {name:?}: {reason}"))
}

impl Form {
    fn all(&self, name: &'static str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(key, value)| key == name && !value.is_empty()).map(|(_, value)| value.as_str())
    }

    pub fn required(&self, name: &'static str) -> Result<&str> {
        self.all(name).next().ok_or_else(|| wrong(name, "it is missing"))
    }

    /// In milliseconds. Without a default it is required.
    pub fn time(&self, name: &'static str, default: Option<Timestamp>) -> Result<i64> {
        let time = match (self.required(name), default) {
            (Err(_), Some(default)) => default,
            (text, _) => crate::http::parse_time(text?).map_err(|reason| wrong(name, reason))?,
        };
        Ok((time.micros() + 500).div_euclid(1000))
    }

    /// In milliseconds, from seconds or such as `15s`.
    pub fn duration(&self, name: &'static str) -> Result<Option<i64>> {
        let Some(text) = self.all(name).next() else { return Ok(None) };
        let seconds = text.parse::<f64>().or_else(|_| text.parse().map(|Span(span)| span.as_secs_f64()));
        Ok(Some((seconds.map_err(|reason| wrong(name, reason))? * 1000.0).round() as i64))
    }

    /// 0 is no limit.
    pub fn limit(&self) -> Result<usize> {
        let limit = self
            .all("limit")
            .next()
            .map_or(Ok(0), str::parse)
            .map_err(|_| wrong("limit", "it must be a whole number"))?;
        Ok(if limit == 0 { usize::MAX } else { limit })
    }

    pub fn selectors(&self) -> Result<Vec<Selector>> {
        self.all("match[]").map(Selector::parse).collect()
    }
}
