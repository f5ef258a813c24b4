//! The history as CSV, of any length.

use std::{io::Write, str::FromStr, time::Duration};

use anyhow::Result;
use fieldtap_model::{Timestamp, Value};
use fieldtap_storage::{Bucket, History, HistoryQuery, Page};

const PAGE: usize = 30_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Dialect {
    /// RFC 4180, with RFC 3339 times
    #[default]
    Plain,
    /// For German Excel: semicolons, decimal commas and a byte-order mark
    ExcelDe,
}

impl FromStr for Dialect {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        clap::ValueEnum::from_str(text, true).map_err(|_| "it must be plain or excel-de")
    }
}

impl Dialect {
    fn separator(self) -> &'static str {
        if self == Self::Plain { "," } else { ";" }
    }

    fn time(self, time: Timestamp) -> String {
        match self {
            Self::Plain => time.to_string(),
            Self::ExcelDe => time.to_string().replace('T', " ").replace('.', ",").replace('Z', ""),
        }
    }

    fn value(self, value: &Value) -> String {
        match value {
            Value::Missing(_) => String::new(),
            Value::Text(text) => cell(text),
            _ if self == Self::Plain => value.to_string(),
            Value::Bool(on) => u8::from(*on).to_string(),
            _ => value.to_string().replace('.', ","),
        }
    }
}

/// Text that stays text, whichever separator a spreadsheet splits at.
fn cell(text: &str) -> String {
    let mut guarded = String::with_capacity(text.len());
    let mut may_start_a_cell = true;
    for c in text.chars() {
        if may_start_a_cell && "=+-@＝＋－＠".contains(c) {
            guarded.push('\'');
        }
        may_start_a_cell =
            ",;\t\r\n".contains(c) || (may_start_a_cell && (c.is_whitespace() || c.is_control() || c == '"'));
        guarded.push(c);
    }
    if guarded.contains([',', ';', '"', '\t', '\r', '\n']) {
        format!("\"{}\"", guarded.replace('"', "\"\""))
    } else {
        guarded
    }
}

/// Twelve digits keep a mean from showing the rounding of its sum.
pub fn mean(bucket: &Bucket) -> Value {
    bucket
        .mean()
        .and_then(|mean| format!("{mean:.11e}").parse().ok())
        .map_or_else(|| Value::missing(""), Value::Float64)
}

/// One row for each value, or for each step.
pub struct Table<W> {
    out: W,
    dialect: Dialect,
    step: Option<Duration>,
}

impl<W: Write> Table<W> {
    pub fn new(mut out: W, dialect: Dialect, step: Option<Duration>) -> Result<Self> {
        let (mark, time) = if dialect == Dialect::Plain { ("", "time") } else { ("\u{feff}", "time (UTC)") };
        let values = if step.is_some() { "mean,unit,min,max,count" } else { "value,unit,quality" };
        write!(
            out,
            "{mark}{}\r\n",
            format!("{time},connector,device,signal,{values}").replace(',', dialect.separator())
        )?;
        Ok(Self { out, dialect, step })
    }

    /// Writes the range of `query`, or its first `most` points. It blocks.
    pub fn add(&mut self, history: &History, mut query: HistoryQuery, most: Option<usize>) -> Result<()> {
        let (dialect, mut left) = (self.dialect, most.unwrap_or(usize::MAX));
        while left > 0 {
            query.limit = left.min(PAGE);
            let written = match self.step {
                None => self.write(&query, history.values(&query)?, |value| {
                    (dialect.value(value), vec![cell(value.quality().unwrap_or_default())])
                }),
                Some(step) => self.write(&query, history.summary(&query, step)?, |bucket| {
                    let end = |end| if bucket.count > 0 { dialect.value(&Value::Float64(end)) } else { String::new() };
                    (dialect.value(&mean(bucket)), vec![end(bucket.min), end(bucket.max), bucket.count.to_string()])
                }),
            };
            let (count, Some(next)) = written? else { break };
            (left, query.resume) = (left - count, Some(next));
        }
        Ok(())
    }

    /// `cells` gives the value, and what follows the unit.
    fn write<T>(
        &mut self,
        query: &HistoryQuery,
        page: Option<Page<T>>,
        cells: impl Fn(&T) -> (String, Vec<String>),
    ) -> Result<(usize, Option<fieldtap_storage::Position>)> {
        let Some(page) = page else { return Ok((0, None)) };
        let separator = self.dialect.separator();
        let names = [query.device.connector(), query.device.device(), &query.signal].map(cell).join(separator);
        let unit = cell(page.unit.as_deref().unwrap_or_default());
        for (time, point) in &page.points {
            let ((value, rest), time) = (cells(point), self.dialect.time(*time));
            write!(
                self.out,
                "{}\r\n",
                [&time, &names, &value, &unit, &rest.join(separator)].map(String::as_str).join(separator)
            )?;
        }
        Ok((page.points.len(), page.next))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_text_can_become_a_formula() {
        for (text, expected) in [
            ("A-1", "A-1"),
            ("=1+1", "'=1+1"),
            (" @x", " '@x"),
            ("\t-2", "\"\t'-2\""),
            ("a;\"=b", "\"a;\"\"'=b\""),
            ("a\n+b", "\"a\n'+b\""),
        ] {
            assert_eq!(cell(text), expected);
        }
        assert_eq!(Dialect::ExcelDe.value(&Value::Decimal { digits: -242, scale: 1 }), "-24,2");
    }
}
