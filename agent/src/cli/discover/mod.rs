//! `fieldtap discover`. Each way of searching has a module.

mod ethernet_ip;
mod profinet;
mod range;
mod vision;

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;
use fieldtap_api::Address;
use fieldtap_model::Span;
use futures_util::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use serde_json::json;

use self::range::Range;
use super::{probe::probe, say};

/// Few enough for the ARP tables of small switches.
const AT_ONCE: usize = 64;

#[derive(clap::Args)]
pub struct Discover {
    /// The addresses to probe: 192.168.0.0/24, 192.168.0.10-50 or one address, each with an optional :PORT
    #[arg(required_unless_present = "interface")]
    range: Option<Range>,
    /// Also asks every PROFINET device on this network interface, whatever its address. It needs CAP_NET_RAW
    #[arg(long, value_name = "NAME")]
    interface: Option<String>,
    /// Probes this port in place of each interface's usual one
    #[arg(long)]
    port: Option<u16>,
    /// How long an address has to accept a connection
    #[arg(long, default_value = "500ms")]
    timeout: Span,
    /// Prints JSON
    #[arg(long)]
    json: bool,
}

/// One interface of one device.
#[derive(PartialEq, Eq, PartialOrd, Ord, Serialize)]
struct Row {
    /// Only sorts the rows.
    #[serde(skip)]
    host: Ipv4Addr,
    address: String,
    /// The connector's `type`.
    #[serde(rename = "type")]
    kind: &'static str,
    summary: String,
}

impl Row {
    /// The summary is made of the `parts` that are known.
    fn new(host: Ipv4Addr, kind: &'static str, parts: impl IntoIterator<Item = Option<String>>) -> Self {
        let parts: Vec<String> = parts.into_iter().flatten().collect();
        Self { host, address: host.to_string(), kind, summary: crate::logging::printable(&parts.join(", ")) }
    }
}

impl Discover {
    pub async fn run(self) -> Result<()> {
        let stations = profinet::search(&self).await?;
        let style = ProgressStyle::with_template("{bar:40} {pos}/{len} addresses, {eta} left")?;
        let progress = ProgressBar::new(self.hosts().len() as u64).with_style(style);
        let mut rows = self.masters(&progress).await;
        let masters: Vec<String> = rows.iter().map(|row| row.address.clone()).collect();
        let (sensors, adapters) = tokio::join!(vision::search(&self), ethernet_ip::search(&self));
        rows.extend(sensors.into_iter().chain(adapters));
        progress.finish_and_clear();
        rows.extend(stations);
        rows.sort();
        if self.json {
            return say(json!({"devices": rows}));
        }
        for Row { address, kind, summary, .. } in &rows {
            say(format!("{address:21} {kind:11} {summary}"))?;
        }
        if rows.is_empty() {
            let range = self.range.as_ref().map(|range| format!("at {} addresses", range.hosts.len()));
            let places: Vec<_> = range.into_iter().chain(self.interface.map(|name| format!("on {name}"))).collect();
            eprintln!("Nothing answered {}.", places.join(" or "));
        } else if !masters.is_empty() {
            eprintln!("\nNext: fieldtap init {}", masters.join(" "));
        }
        Ok(())
    }

    fn hosts(&self) -> &[Ipv4Addr] {
        self.range.as_ref().map_or(&[], |range| &range.hosts)
    }

    fn port(&self) -> Option<u16> {
        self.port.or(self.range.as_ref().and_then(|range| range.port))
    }

    async fn masters(&self, progress: &ProgressBar) -> Vec<Row> {
        let probes = stream::iter(self.hosts()).map(async |host| {
            let address = Address { scheme: None, host: host.to_string(), port: self.port() };
            let found = probe(&address, self.timeout.0).await;
            progress.inc(1);
            let found = found.ok()?;
            Some(Row {
                address: found.address.to_string(),
                ..Row::new(*host, found.interface.kind, [Some(found.summary())])
            })
        });
        probes.buffer_unordered(AT_ONCE).filter_map(async |row| row).collect().await
    }

    /// The targets of a search over UDP. Each address is asked on its own, so that no broadcast leaves the range.
    fn batches(&self, usual_port: u16) -> Vec<Vec<SocketAddr>> {
        let target = |host: &Ipv4Addr| (*host, self.port().unwrap_or(usual_port)).into();
        self.hosts().chunks(4 * AT_ONCE).map(|hosts| hosts.iter().map(target).collect()).collect()
    }
}
