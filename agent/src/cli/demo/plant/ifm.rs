//! The machines behind ifm masters.

use anyhow::Result;
use fieldtap_simulator::{
    iotcore::{Quirks, Server},
    modbus, sensors,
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

    let rack = fieldtap_simulator::Rack::new(4);
    rack.plug(1, sensors::vibration(2)).plug(2, sensors::thermometer(2));
    let server = modbus::Server::local(rack, modbus::Layout { length: 16, swap: false }).await?;
    plant.config += &format!(
        r#"
            [connectors.pump]
            type = "modbus"
            address = "{}"
            interval = "200ms"
            ports.1.name = "motor"
            ports.2.name = "coolant"
            "#,
        server.address()
    );
    plant.servers.push(Box::new(server));
    Ok(())
}
