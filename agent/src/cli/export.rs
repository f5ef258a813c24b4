//! `fieldtap export`.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::PathBuf,
};

use anyhow::{Context, Result, ensure};
use fieldtap_model::{DeviceKey, SignalPattern, Span, Timestamp};
use fieldtap_storage::{History, HistoryQuery};

use super::DataDir;
use crate::{
    export::{Dialect, Table},
    http::parse_time,
};

#[derive(clap::Args)]
pub struct Export {
    /// The signals, as connector/device/signal with * for any text [default: all]
    #[arg(value_name = "PATTERN", value_parser = |text: &str| SignalPattern::try_from(text.to_owned()))]
    signals: Vec<SignalPattern>,
    /// The earliest time: RFC 3339, or such as now-7d [default: the beginning]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Timestamp>,
    /// The latest time [default: the end]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    to: Option<Timestamp>,
    /// Gives the mean, minimum, maximum and count of each step, such as 1m
    #[arg(long)]
    step: Option<Span>,
    /// The form of the CSV
    #[arg(long, value_enum, default_value = "plain")]
    dialect: Dialect,
    /// The file to write [default: standard output]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    data: DataDir,
}

impl Export {
    pub async fn run(self) -> Result<()> {
        let history = History::open(&self.data.path()?).await?;
        tokio::task::spawn_blocking(move || self.write(&history)).await?
    }

    fn write(&self, history: &History) -> Result<()> {
        let (from, to) = (self.from.unwrap_or(Timestamp::MIN), self.to.unwrap_or(Timestamp::MAX));
        ensure!(from <= to, "--from is later than --to");
        let mut series = history.series(|device, signal| {
            device.connector() != DeviceKey::AGENT
                && (self.signals.is_empty() || self.signals.iter().any(|p| p.matches(device, signal)))
        });
        series.dedup_by(|a, b| (&a.device, &a.signal) == (&b.device, &b.signal));
        ensure!(!series.is_empty(), "no such signal has been recorded");
        let mut out = BufWriter::new(match &self.output {
            Some(path) => Box::new(File::create(path).with_context(|| format!("cannot write {}", path.display()))?)
                as Box<dyn Write>,
            None => Box::new(std::io::stdout().lock()),
        });
        let mut table = Table::new(&mut out, self.dialect, self.step.map(|step| step.0))?;
        for series in series {
            table.add(
                history,
                HistoryQuery { device: series.device, signal: series.signal, from, to, limit: 0, resume: None },
                None,
            )?;
        }
        out.flush()?;
        ensure!(history.damaged() == 0, "some stored data is damaged and is missing from the export; check the disk");
        Ok(())
    }
}
