//! EtherNet/IP's ListIdentity.

use std::net::SocketAddr;

use fieldtap_ethernet_ip::PORT;

use super::{Discover, Row};

pub async fn search(discover: &Discover) -> Vec<Row> {
    let mut rows = Vec::new();
    for targets in discover.batches(PORT) {
        for (address, device) in fieldtap_ethernet_ip::discover(&targets, discover.timeout.0).await.unwrap_or_default()
        {
            let SocketAddr::V4(address) = address else { continue };
            let (vendor, serial) = (format!("vendor {}", device.vendor_id), format!("serial {}", device.serial));
            let owner = device.owned.then(|| "owned by a scanner".to_owned());
            let row = Row::new(*address.ip(), "ethernet-ip", [Some(device.product), Some(vendor), Some(serial), owner]);
            rows.push(if address.port() == PORT { row } else { Row { address: address.to_string(), ..row } });
        }
    }
    rows
}
