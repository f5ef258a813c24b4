//! The directly wired sensor.

use anyhow::{Context, Result};
use fieldtap_local_master::Pty;
use fieldtap_simulator::{Rack, wire::WireDevice, working_day};

use super::Plant;

pub async fn add(plant: &mut Plant) -> Result<()> {
    let rack = Rack::new(1);
    rack.plug(1, plant.sensor("cabinet", "air", |age| working_day::thermometer(7, 31.0, age)));
    let mut device = WireDevice::new(&rack, 1);
    let pty = Pty::serve(move |octets| device.receive(octets)).context("cannot make a pseudo-terminal")?;
    plant.config += &format!(
        r#"
            [connectors.cabinet]
            type = "local"
            interval = "200ms"
            allow_writes = true
            ports.1 = {{ name = "air", phy = "uart", path = "{}", reply_timeout = "200ms", cycle_time = "20ms" }}
            "#,
        pty.path().display()
    );
    plant.servers.push(Box::new(pty));
    Ok(())
}
