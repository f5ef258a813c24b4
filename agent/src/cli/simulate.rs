//! `fieldtap simulate`.

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Context, Result};
use fieldtap_simulator::{
    iotcore::{Quirks, Server},
    sensors,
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
        let mut servers = Vec::new();
        for number in 0..self.masters {
            let port = if self.listen.port() == 0 { 0 } else { self.listen.port().saturating_add(number) };
            let (address, quirks) =
                (SocketAddr::new(self.listen.ip(), port), Quirks { http10: self.http10, ..Quirks::default() });
            let server = Server::start(address, sensors::mixed_rack(self.ports, number.into()), quirks).await;
            let server = server.with_context(|| format!("cannot listen on {address}"))?;
            say(format!("IoT Core at http://{}", server.address()))?;
            servers.push(server);
        }
        say("Pull a plug with GET /simulator/unplug/2, or cause a fault with /simulator/fault/silent. Ctrl-C stops.")?;
        termination.wait().await;
        Ok(())
    }
}
