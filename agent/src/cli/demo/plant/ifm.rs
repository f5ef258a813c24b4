//! The machines behind ifm masters.

use anyhow::Result;
use fieldtap_simulator::{
    iotcore::{Quirks, Server},
    sensors,
};

use super::Plant;

pub async fn add(plant: &mut Plant) -> Result<()> {
    let server = Server::local(sensors::mixed_rack(4, 1), Quirks::default()).await?;
    plant.config += &format!(
        r#"
            [connectors.press]
            type = "iotcore"
            address = "{}"
            interval = "200ms"
            allow_writes = true
            ports.1.name = "hydraulics"
            ports.2.name = "oil"
            ports.3.name = "bearing"
            ports.4.name = "lamp"
            "#,
        server.address()
    );
    plant.servers.push(Box::new(server));
    Ok(())
}
