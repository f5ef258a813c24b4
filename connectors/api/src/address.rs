//! The address of a device, as people type it.

use std::{borrow::Cow, fmt, str::FromStr};

use serde::Deserialize;
use url::Url;

/// `host` or `host:port`, also when pasted from a browser as `http://host/`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub struct Address {
    /// In lower case, if one was typed.
    pub scheme: Option<String>,
    /// An IPv6 address keeps its brackets.
    pub host: String,
    pub port: Option<u16>,
}

impl Address {
    /// `host:port`, for a URL or a socket.
    pub fn with_default_port(&self, default: u16) -> String {
        format!("{}:{}", self.host, self.port.unwrap_or(default))
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if text.contains('@') {
            return Err("an address must not hold a user or password".to_owned());
        }
        let wrong = || format!("{text:?} is no address; write host or host:port, such as \"192.168.0.250\"");
        let (scheme, rest) = text.trim().split_once("://").map_or((None, text.trim()), |(s, rest)| (Some(s), rest));
        // A scheme of our own keeps the parser from dropping port 80 and from reading `010` as octal.
        let url = Url::parse(&format!("device://{rest}")).map_err(|_| wrong())?;
        let host = url.host_str().filter(|host| !host.is_empty() && !host.contains('%')).ok_or_else(wrong)?;
        let host = if host.chars().all(|c| c.is_ascii_digit() || c == '.') {
            // Displays of PLCs pad with zeros, as in 192.168.000.010.
            let parts: Vec<u8> = host.split('.').map(str::parse).collect::<Result<_, _>>().map_err(|_| wrong())?;
            std::net::Ipv4Addr::from(<[u8; 4]>::try_from(parts).map_err(|_| wrong())?).to_string()
        } else {
            host.to_owned()
        };
        if url.port() == Some(0) {
            return Err(wrong());
        }
        Ok(Self { scheme: scheme.map(str::to_lowercase), host, port: url.port() })
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.host)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl schemars::JsonSchema for Address {
    fn inline_schema() -> bool {
        true
    }

    fn schema_name() -> Cow<'static, str> {
        "Address".into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": "string", "format": "address"})
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_read_as_people_type_it() {
        for (typed, meant) in [
            ("192.168.0.250", "192.168.0.250:1"),
            (" http://192.168.0.250/ ", "192.168.0.250:1"),
            ("HTTP://master.plant:80/web/subscribe", "master.plant:80"),
            ("192.168.000.010:8080", "192.168.0.10:8080"),
            ("[::1]:81", "[::1]:81"),
        ] {
            assert_eq!(typed.parse::<Address>().unwrap().with_default_port(1), meant);
        }
        for wrong in ["", "192.168.0", "192.168.0.256", "host:99999", "a b", "http://", "user:pw@host"] {
            assert!(wrong.parse::<Address>().is_err(), "{wrong}");
        }
    }
}
