//! `fieldtap decode`.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use fieldtap_iodd::{Condition, Direction, Iodd, Plan, Settings};
use fieldtap_model::{Value, hex};
use serde_json::json;

use super::say;
use crate::logging::printable;

#[derive(clap::Args)]
pub struct Decode {
    /// The IODD, as XML or ZIP
    #[arg(long, value_name = "FILE")]
    iodd: PathBuf,
    /// A setting of the device, such as V_uni=1 or uni=°F; an item of a record as VARIABLE.SUBINDEX=VALUE
    #[arg(long, value_name = "VARIABLE=VALUE")]
    set: Vec<String>,
    /// The device, where an archive describes several
    #[arg(long, value_name = "ID")]
    device_id: Option<u32>,
    /// Decodes outputs in place of inputs
    #[arg(long)]
    output: bool,
    /// Prints JSON
    #[arg(long)]
    json: bool,
    /// The process data, such as 03C9
    #[arg(required = true)]
    hex: Vec<String>,
}

impl Decode {
    pub fn run(self) -> Result<()> {
        let iodd = self.load().with_context(|| self.iodd.display().to_string())?;
        let settings = self.set.iter().map(|text| setting(&iodd, text)).collect::<Result<Settings>>()?;
        let direction = if self.output { Direction::Out } else { Direction::In };
        let plan =
            iodd.process_data(direction, &settings)?.context("the IODD describes no process data in this direction")?;
        let mut values = Vec::new();
        plan.decode(&hex::decode(&self.hex.join(" "))?, &mut values)?;
        if self.json { say(as_json(&plan, &values)) } else { print(&plan, &values) }
    }

    fn load(&self) -> Result<Iodd> {
        let (mut found, mut errors) = (Vec::new(), Vec::new());
        for result in fieldtap_iodd::read_file(&self.iodd) {
            match result {
                Ok(iodd) if self.device_id.is_none_or(|id| id == iodd.device_id.0) => found.push(iodd),
                Ok(_) => {}
                Err(error) => errors.push(error),
            }
        }
        found.sort_by(Iodd::compare_age);
        let Some(newest) = found.pop() else {
            return Err(errors
                .pop()
                .map_or_else(|| anyhow!("it describes no such device; is it a language file?"), Into::into));
        };
        if found.iter().any(|other| (other.vendor_id, other.device_id) != (newest.vendor_id, newest.device_id)) {
            let name = |iodd: &Iodd| format!("{} ({})", iodd.device_id, iodd.products.join(", "));
            let all: Vec<String> = found.iter().chain([&newest]).map(name).collect();
            bail!("it describes several devices; choose one with --device-id: {}", printable(&all.join(", ")));
        }
        Ok(newest)
    }
}

fn setting(iodd: &Iodd, text: &str) -> Result<(Condition, i64)> {
    let (name, value) = text.split_once('=').with_context(|| format!("--set {text}: write it as VARIABLE=VALUE"))?;
    let item = name.rsplit_once('.').and_then(|(name, subindex)| Some((name, subindex.trim().parse().ok()?)));
    let (name, subindex) = item.unwrap_or((name, 0));
    let condition = Condition { variable: iodd.variable(name.trim())?.id.clone(), subindex };
    let value = iodd.parse_condition(&condition, value.trim()).with_context(|| format!("--set {text}"))?;
    Ok((condition, value))
}

fn as_json(plan: &Plan, values: &[Value]) -> serde_json::Value {
    let signals = plan.signals().iter().zip(values).map(|((name, meta), value)| {
        let mut signal = json!({"subindex": meta.subindex, "name": name, "value": value, "unit": meta.unit});
        for (key, text) in
            [("quality", value.quality()), ("label", meta.states.get(&value.to_string()).map(String::as_str))]
        {
            if let Some(text) = text {
                signal[key] = json!(text);
            }
        }
        signal
    });
    json!({"signals": signals.collect::<Vec<_>>()})
}

fn print(plan: &Plan, values: &[Value]) -> Result<()> {
    let width = plan.signals().iter().map(|(name, _)| name.chars().count()).max().unwrap_or(0);
    for ((name, meta), value) in plan.signals().iter().zip(values) {
        let unit = meta.unit.iter().filter(|_| value.quality().is_none()).map(|unit| format!(" {unit}"));
        let label = meta.states.get(&value.to_string()).map(|label| format!(" ({label})"));
        say(printable(&format!("{name:width$}  {value}{}", unit.chain(label).collect::<String>())))?;
    }
    Ok(())
}
