//! The machines behind ifm masters.

use anyhow::Result;
use fieldtap_simulator::{
    Rack,
    iotcore::{Quirks, Server},
    modbus, sensors, working_day,
};

use super::Plant;

pub async fn add(plant: &mut Plant) -> Result<()> {
    let rack = Rack::new(4);
    rack.plug(1, plant.sensor("press", "hydraulics", |_| sensors::pressure(1)));
    rack.plug(2, plant.sensor("press", "oil", |age| working_day::thermometer(1, 44.0, age)));
    rack.plug(3, plant.sensor("press", "bearing", |age| working_day::bearing(1, true, age)));
    rack.plug(4, plant.sensor("press", "lamp", |_| sensors::lamp(1)));
    let server = Server::local(rack, Quirks::default()).await?;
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

    let rack = Rack::new(4);
    rack.plug(1, plant.sensor("pump", "motor", |age| working_day::bearing(2, false, age)));
    rack.plug(2, plant.sensor("pump", "coolant", |age| working_day::thermometer(2, 19.0, age)));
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
