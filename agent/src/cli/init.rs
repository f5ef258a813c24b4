//! `fieldtap init`.

use std::{
    collections::BTreeSet,
    io::Write,
    path::{Path, PathBuf},
    time::Duration,
};

use anyhow::{Context, Result, bail};
use fieldtap_api::{Address, PortStatus};
use fieldtap_iodd::Library;
use fieldtap_model::{UniqueNames, snake_case};
use futures_util::future::join_all;

use super::{
    probe::{Found, probe},
    say, toml_key, toml_text,
};
use crate::logging::printable;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

const HEAD: &str = r#"# The config of fieldtap. `fieldtap check` validates it, and `fieldtap reference` lists every key.

[agent]
# name = "edge-1"            # the agent's name in topics; default: the host name
data_dir = "data"            # the history, and what is not yet sent
iodd_dirs = ["iodd"]         # drop IODDs in here, as .xml or .zip, also while the agent runs

[http]
listen = "127.0.0.1:8080"    # callers from other machines need a token: see `fieldtap token`

[storage]
retention = "90d"
max_size = "10GiB"
"#;

const TAIL: &str = r#"
# [publishers.broker]
# type = "mqtt"              # or "nats"
# url = "mqtt://localhost:1883"
"#;

#[derive(clap::Args)]
pub struct Init {
    /// The masters, as host or host:port
    #[arg(required = true, value_name = "ADDRESS")]
    addresses: Vec<Address>,
    /// The file to write, or - for standard output
    #[arg(long, short, value_name = "FILE", default_value = "fieldtap.toml")]
    config: PathBuf,
    /// Overwrites the file if it exists
    #[arg(long)]
    force: bool,
}

impl Init {
    pub async fn run(self) -> Result<()> {
        if self.config.exists() && !self.force {
            bail!("{} exists; choose another with --config, or overwrite it with --force", self.config.display());
        }
        let (mut masters, mut text, mut names) = (Vec::new(), HEAD.to_owned(), UniqueNames::default());
        for result in join_all(self.addresses.iter().map(|address| probe(address, CONNECT_TIMEOUT))).await {
            match result {
                Ok(found) => masters.push(found),
                Err(reason) => eprintln!("warning: {}", printable(&reason)),
            }
        }
        if masters.is_empty() {
            bail!("no master answered, so no config is written; `fieldtap discover RANGE` finds them");
        }
        text.extend(masters.iter().map(|found| section(found, &mut names)));
        text += TAIL;
        let iodds = self.config.parent().unwrap_or(Path::new("")).join("iodd");
        let missing = missing_iodds(&masters, &Library::scan(std::slice::from_ref(&iodds)));
        if self.config == Path::new("-") {
            missing.iter().for_each(|device| eprintln!("missing IODD: {device}"));
            return say(text.trim_end());
        }
        let write = || {
            std::fs::create_dir_all(&iodds)?;
            std::fs::File::create(&self.config)?.write_all(text.as_bytes())
        };
        write().with_context(|| format!("cannot write {}", self.config.display()))?;
        say(format!("Wrote {} for:", self.config.display()))?;
        masters.iter().try_for_each(|found| say(format!("  {}: {}", found.address, found.summary())))?;
        if !missing.is_empty() {
            say(format!(
                "\nThese IODDs are missing. Get them from https://ioddfinder.io-link.com into {}:",
                iodds.display()
            ))?;
            missing.iter().try_for_each(|device| say(format!("  {device}")))?;
        }
        say(format!("\nNext: fieldtap run --config {}", self.config.display()))
    }
}

fn section(found: &Found, names: &mut UniqueNames) -> String {
    let product =
        found.info.identity.product.as_deref().map(snake_case).filter(|name| !name.is_empty() && name != "agent");
    let name = toml_key(&names.claim(product.as_deref().unwrap_or("machine")));
    let mut text = format!(
        "\n# {}\n[connectors.{name}]\ntype = \"{}\"\naddress = {}\ninterval = \"1s\"\n\
         allow_writes = false         # nothing on the master or its devices is changed\n",
        found.summary(),
        found.interface.kind,
        toml_text(&found.address.to_string())
    );
    for (port, status) in &found.ports {
        let what = match status {
            PortStatus::Operating(device) => describe(device),
            PortStatus::DigitalInput => "a digital input".to_owned(),
            PortStatus::DigitalOutput => "a digital output".to_owned(),
            PortStatus::Fault(reason) => printable(reason),
            PortStatus::Disabled | PortStatus::NoDevice => continue,
        };
        text += &format!("\n# {what}\n[connectors.{name}.ports.{port}]\nname = \"port{port}\"\n");
    }
    text
}

fn describe(device: &fieldtap_api::DeviceInfo) -> String {
    let product = printable(device.product.as_deref().unwrap_or("a device"));
    format!("{product}: vendor {}, device {}", device.vendor_id, device.device_id)
}

fn missing_iodds(masters: &[Found], library: &Library) -> BTreeSet<String> {
    let lacking = |status: &PortStatus| match status {
        PortStatus::Operating(device)
            if library.find(device.vendor_id, device.device_id, device.revision).is_none() =>
        {
            Some(describe(device))
        }
        _ => None,
    };
    masters.iter().flat_map(|found| found.ports.values()).filter_map(lacking).collect()
}
