//! A range of addresses, as people type it.

use std::{net::Ipv4Addr, str::FromStr};

use ipnet::{Ipv4AddrRange, Ipv4Net};

const MAX_HOSTS: usize = 65_536;

#[derive(Clone, Debug, PartialEq)]
pub struct Range {
    pub hosts: Vec<Ipv4Addr>,
    pub port: Option<u16>,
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
