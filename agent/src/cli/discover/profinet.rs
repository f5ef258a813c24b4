//! PROFINET's search. It reaches a whole network segment, so it runs only on an interface that the user has named.

use std::net::Ipv4Addr;

use anyhow::{Error, Result};

use super::{Discover, Row};

pub async fn search(discover: &Discover) -> Result<Vec<Row>> {
    let Some(interface) = &discover.interface else { return Ok(Vec::new()) };
    let row = |station: fieldtap_profinet::Station| {
        let parts = [
            Some(station.product).filter(|product| !product.is_empty()),
            Some(if station.name.is_empty() { "no name".to_owned() } else { format!("station {}", station.name) }),
            Some(station.mac.to_string()),
            Some(format!("vendor 0x{:04X}, device 0x{:04X}", station.vendor_id, station.device_id)),
            station.is_controller.then(|| "a controller".to_owned()),
        ];
        Row::new(station.address.unwrap_or(Ipv4Addr::UNSPECIFIED), "profinet", parts)
    };
    Ok(fieldtap_profinet::discover(interface).await.map_err(Error::msg)?.into_iter().map(row).collect())
}
