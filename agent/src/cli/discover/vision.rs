//! ifm's search for vision sensors.

use super::{Discover, Row};

pub async fn search(discover: &Discover) -> Vec<Row> {
    let mut rows = Vec::new();
    for targets in discover.batches(fieldtap_vision::DISCOVERY_PORT) {
        for sensor in fieldtap_vision::discover(&targets, discover.timeout.0).await.unwrap_or_default() {
            let subnet = sensor.wrong_subnet.then(|| "in another subnet".to_owned());
            rows.push(Row::new(sensor.address, "pcic", [sensor.product, Some(sensor.name), Some(sensor.mac), subnet]));
        }
    }
    rows
}
