//! Finds out what answers at an address, without changing anything there.

use std::{collections::BTreeMap, time::Duration};

use fieldtap_api::{Address, MasterInfo, MasterSource, PortStatus, Site, Update};
use fieldtap_model::Port;
use serde_json::json;
use tokio::{net::TcpStream, time::timeout};

const SURVEY_TIMEOUT: Duration = Duration::from_secs(10);

/// An interface that can be asked for its identity.
pub struct Interface {
    /// The connector's `type`.
    pub kind: &'static str,
    port: u16,
    source: fn(&str) -> serde_json::Result<Box<dyn MasterSource>>,
}

/// In the order of preference.
const INTERFACES: [Interface; 2] = [
    Interface {
        kind: "iotcore",
        port: 80,
        source: |address| {
            let config: fieldtap_iotcore::Config =
                serde_json::from_value(json!({"address": address, "timeout": "2s"}))?;
            Ok(Box::new(config))
        },
    },
    Interface {
        kind: "modbus",
        port: 502,
        // The acyclic channel is written to even for a read, and a PLC may be using it.
        source: |address| {
            let config: fieldtap_modbus::Config =
                serde_json::from_value(json!({"address": address, "timeout": "2s", "acyclic": false}))?;
            Ok(Box::new(config))
        },
    },
];

pub struct Found {
    pub address: Address,
    pub interface: &'static Interface,
    pub info: MasterInfo,
    pub ports: BTreeMap<Port, PortStatus>,
}

impl Found {
    /// Such as `AL1350, serial 000201610192, 4 ports`.
    pub fn summary(&self) -> String {
        let identity = &self.info.identity;
        let parts = [identity.product.clone(), identity.serial.as_ref().map(|serial| format!("serial {serial}"))];
        let parts: Vec<String> =
            parts.into_iter().flatten().chain([format!("{} ports", self.info.ports.len())]).collect();
        crate::logging::printable(&parts.join(", "))
    }
}

/// Tries each interface at its usual port, or at the port of the address. An error says why none answered.
pub async fn probe(address: &Address, connect_timeout: Duration) -> Result<Found, String> {
    let mut reasons = Vec::new();
    for interface in &INTERFACES {
        let socket = address.with_default_port(interface.port);
        if !matches!(timeout(connect_timeout, TcpStream::connect(&socket)).await, Ok(Ok(_))) {
            reasons.push(format!("nothing answers at {socket}"));
            continue;
        }
        match timeout(SURVEY_TIMEOUT, survey(interface, address)).await {
            Ok(Ok(found)) => return Ok(found),
            Ok(Err(reason)) => reasons.push(reason),
            Err(_) => reasons.push(format!("{socket} does not answer as {}", interface.kind)),
        }
    }
    reasons.dedup();
    Err(reasons.join("; "))
}

async fn survey(interface: &'static Interface, address: &Address) -> Result<Found, String> {
    let source = (interface.source)(&address.to_string()).map_err(|error| error.to_string())?;
    let site = Site { name: "probe".to_owned(), allow_writes: false, state_dir: std::env::temp_dir() };
    let master = source.connect(&site).await.map_err(|error| error.0)?;
    let updates = master.next().await;
    master.close().await;
    let status = |update| if let Update::Status(port, status) = update { Some((port, status)) } else { None };
    let ports = updates.map_err(|error| error.0)?.into_iter().filter_map(status).collect();
    Ok(Found { address: address.clone(), interface, info: master.info().clone(), ports })
}
