//! The camera and the tag reader.

use std::time::Duration;

use anyhow::Result;
use fieldtap_simulator::{
    Rack,
    iotcore::{self, Quirks},
    rfid::{Head, Setup},
    vision::{self, Part, Picture},
};
use tokio::task::JoinSet;

use super::Plant;

const CYCLE: Duration = Duration::from_secs(2);

pub async fn add(plant: &mut Plant) -> Result<()> {
    let (camera, rack) = (vision::Server::local().await?, Rack::new(4));
    rack.plug(1, Head::new(Setup { expert: true, conveyor: Some(2 * CYCLE), ..Setup::default() }));
    let master = iotcore::Server::local(rack, Quirks::default()).await?;
    plant.config += &format!(
        r#"
            [connectors.camera]
            type = "pcic"
            address = "{}"
            images = "all"
            allow_writes = true

            [connectors.line]
            type = "iotcore"
            address = "{}"
            interval = "100ms"
            allow_writes = true
            on_change = true
            ports.1.name = "pallets"
            "#,
        camera.address(),
        master.address()
    );
    let mut conveyor = JoinSet::new();
    conveyor.spawn(async move {
        for number in 1.. {
            tokio::time::sleep(CYCLE).await;
            let part = if number % 7 == 0 { Part::bad() } else { Part::good(format!("SN-{number:06}")) };
            camera.inspect(part.with(Picture::label(320, 240, number)));
        }
    });
    plant.servers.push(Box::new((master, conveyor)));
    Ok(())
}
