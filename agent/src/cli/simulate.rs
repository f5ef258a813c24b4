//! `fieldtap simulate`.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Context, Result};
use fieldtap_simulator::{
    Rack,
    iotcore::{Quirks, Server},
    modbus, sensors,
};

use super::{run::Termination, say};

#[derive(clap::Args)]
pub struct Simulate {
    /// The address of the first master; further ones take the next ports
    #[arg(long, value_name = "ADDR", default_value = "127.0.0.1:8081")]
    listen: SocketAddr,
    /// How many masters
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u16).range(1..=1000))]
    masters: u16,
    /// The ports of each master, 4 or 8
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = clap::value_parser!(u8).range(4..=8))]
    ports: u8,
    /// Speaks HTTP/1.0 and closes after each reply, as some real masters do
    #[arg(long)]
    http10: bool,
    /// Runs in security mode: HTTPS, with this password
    #[arg(long, value_name = "TEXT", conflicts_with = "http10")]
    password: Option<String>,
    /// Also serves each master's first four ports as an AL1340 over Modbus TCP, from this address on
    #[arg(long, value_name = "ADDR")]
    modbus: Option<SocketAddr>,
    /// The bytes of each port over Modbus: 2, 4, 8, 16 or 32
    #[arg(long, value_name = "N", default_value_t = 32, requires = "modbus")]
    process_data_length: usize,
    /// Swaps the bytes of each process data register
    #[arg(long, requires = "modbus")]
    byte_swap: bool,
    /// Writes the IODDs of the simulated devices into this folder
    #[arg(long, value_name = "DIR")]
    iodd_dir: Option<PathBuf>,
}

impl Simulate {
    pub async fn run(self) -> Result<()> {
        let mut termination = Termination::listen()?;
        if let Some(dir) = &self.iodd_dir {
            sensors::write_iodds(dir).with_context(|| format!("cannot write to {}", dir.display()))?;
        }
        let (mut cores, mut modbus_servers) = (Vec::new(), Vec::new());
        for number in 0..self.masters {
            let nth = |first: SocketAddr| match first.port() {
                0 => first,
                port => SocketAddr::new(first.ip(), port.saturating_add(number)),
            };
            let rack = sensors::mixed_rack(self.ports, number.into());
            cores.push(self.iot_core(nth(self.listen), rack.clone()).await?);
            if let Some(address) = self.modbus.map(nth) {
                let layout = modbus::Layout { length: self.process_data_length, swap: self.byte_swap };
                let server = modbus::Server::start(address, rack, layout).await;
                let server = server.with_context(|| format!("cannot serve Modbus on {address}"))?;
                say(format!("Modbus TCP at {}", server.address()))?;
                modbus_servers.push(server);
            }
        }
        say("Pull a plug with GET /simulator/unplug/2, or cause a fault with /simulator/fault/silent. Ctrl-C stops.")?;
        termination.wait().await;
        Ok(())
    }

    async fn iot_core(&self, address: SocketAddr, rack: Rack) -> Result<Server> {
        let cannot = || format!("cannot listen on {address}");
        if let Some(password) = &self.password {
            let (server, certificate) = Server::secure(address, rack, password).await.with_context(cannot)?;
            say(format!("IoT Core at https://{} with the fingerprint {}", server.address(), certificate.fingerprint))?;
            return Ok(server);
        }
        let quirks = Quirks { http10: self.http10, ..Quirks::default() };
        let server = Server::start(address, rack, quirks).await.with_context(cannot)?;
        say(format!("IoT Core at http://{}", server.address()))?;
        Ok(server)
    }
}
