//! `fieldtap discover`.

use std::{net::Ipv4Addr, str::FromStr};

use anyhow::Result;
use fieldtap_api::Address;
use fieldtap_model::Span;
use futures_util::{StreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use ipnet::{Ipv4AddrRange, Ipv4Net};
use serde_json::json;

use super::{probe::probe, say};

const MAX_HOSTS: usize = 65_536;
/// Few enough for the ARP tables of small switches.
const AT_ONCE: usize = 64;

#[derive(clap::Args)]
pub struct Discover {
    /// The addresses to probe: 192.168.0.0/24, 192.168.0.10-50 or one address, each with an optional :PORT
    range: Range,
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

#[derive(Clone, Debug, PartialEq)]
struct Range {
    hosts: Vec<Ipv4Addr>,
    port: Option<u16>,
}

impl FromStr for Range {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || "write it as 192.168.0.0/24, 192.168.0.10-50 or 192.168.0.250".to_owned();
        let (hosts, port) =
            text.trim().split_once(':').map_or((text.trim(), None), |(hosts, port)| (hosts, Some(port)));
        let hosts = match (hosts.parse::<Ipv4Net>(), hosts.split_once('-').unwrap_or((hosts, hosts))) {
            (Ok(network), _) => network.hosts(),
            (_, (first, last)) => {
                let first: Ipv4Addr = first.trim().parse().map_err(|_| wrong())?;
                let [a, b, c, _] = first.octets();
                let last = last.trim().parse().map(|d| Ipv4Addr::new(a, b, c, d)).or_else(|_| last.trim().parse());
                Ipv4AddrRange::new(first, last.ok().filter(|last| *last >= first).ok_or_else(wrong)?)
            }
        };
        let hosts: Vec<_> = hosts.take(MAX_HOSTS + 1).collect();
        if hosts.len() > MAX_HOSTS {
            return Err(format!("a range has at most {MAX_HOSTS} addresses"));
        }
        Ok(Self { hosts, port: port.map(str::parse).transpose().map_err(|_| wrong())? })
    }
}

impl Discover {
    pub async fn run(self) -> Result<()> {
        let port = self.port.or(self.range.port);
        let style = ProgressStyle::with_template("{bar:40} {pos}/{len} addresses, {eta} left")?;
        let progress = ProgressBar::new(self.range.hosts.len() as u64).with_style(style);
        let probes = stream::iter(&self.range.hosts).map(async |host| {
            let found = probe(&Address { scheme: None, host: host.to_string(), port }, self.timeout.0).await;
            progress.inc(1);
            found.ok().map(|found| (*host, found.address.to_string(), found.interface.kind, found.summary()))
        });
        let mut rows: Vec<_> = probes.buffer_unordered(AT_ONCE).filter_map(async |row| row).collect().await;
        let masters: Vec<String> = rows.iter().map(|(_, address, ..)| address.clone()).collect();
        rows.extend(self.vision_sensors(port).await);
        progress.finish_and_clear();
        rows.sort();
        if self.json {
            let row = |(_, address, kind, summary): &(_, String, &str, String)| json!({"address": address, "type": kind, "summary": summary});
            return say(json!({"devices": rows.iter().map(row).collect::<Vec<_>>()}));
        }
        for (_, address, kind, summary) in &rows {
            say(format!("{address:21} {kind:8} {summary}"))?;
        }
        if rows.is_empty() {
            eprintln!("Nothing answered at {} addresses.", self.range.hosts.len());
        } else if !masters.is_empty() {
            eprintln!("\nNext: fieldtap init {}", masters.join(" "));
        }
        Ok(())
    }

    /// Each address is asked on its own, so that no broadcast leaves the range.
    async fn vision_sensors(&self, port: Option<u16>) -> Vec<(Ipv4Addr, String, &'static str, String)> {
        let mut rows = Vec::new();
        for hosts in self.range.hosts.chunks(4 * AT_ONCE) {
            let targets: Vec<_> =
                hosts.iter().map(|host| (*host, port.unwrap_or(fieldtap_vision::DISCOVERY_PORT)).into()).collect();
            for sensor in fieldtap_vision::discover(&targets, self.timeout.0).await.unwrap_or_default() {
                let subnet = sensor.wrong_subnet.then(|| "in another subnet".to_owned());
                let parts: Vec<String> =
                    [sensor.product, Some(sensor.name), Some(sensor.mac), subnet].into_iter().flatten().collect();
                rows.push((
                    sensor.address,
                    sensor.address.to_string(),
                    "pcic",
                    crate::logging::printable(&parts.join(", ")),
                ));
            }
        }
        rows
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_read_in_its_usual_forms_and_within_its_limit() {
        let count = |text: &str| text.parse::<Range>().map(|range| (range.hosts.len(), range.port)).ok();
        assert_eq!(count("127.0.0.9/24"), Some((254, None)));
        assert_eq!(count("127.0.0.10-50:8080"), Some((41, Some(8080))));
        assert_eq!(count("127.0.0.250 - 127.0.1.1"), Some((8, None)));
        assert_eq!(count("127.0.0.1"), Some((1, None)));
        assert_eq!([count("127.0.0.0/8"), count("127.0.0.9-3"), count("plant")], [None; 3]);
    }
}
