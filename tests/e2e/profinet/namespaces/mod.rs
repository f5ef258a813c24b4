//! The agent against simulated and independent devices, each test in a network of its own.

mod commissioning;
mod controller;
mod observer;
mod peers;
mod vision;

use fieldtap_simulator::{
    Mode, Rack,
    profinet::{Server, al1301_gsdml},
};
use tempfile::NamedTempFile;

use crate::{
    inspection::drivers,
    masters::{Rig, conformance_with_writes},
    support::{
        file,
        namespaces::{INTERFACE, Network, Station},
    },
};

/// The longest there is, since a test's machine may be busy.
const WATCHDOG: &str = "watchdog = '1920ms'";

/// Runs generic tests with a rig.
macro_rules! wired {
    ($module:ident, $rig:ty, $($test:ident),*) => {$(
        #[tokio::test]
        #[ignore = "needs network namespaces"]
        async fn $test() {
            $module::$test::<$rig>().await;
        }
    )*};
}
use wired;

struct Al1301 {
    server: Server,
    gsdml: NamedTempFile,
    /// The keys for the modes that the rack's ports had.
    modes: String,
    station: Station,
    network: Network,
}

impl Al1301 {
    /// The keys that every mode needs, without those that name the device.
    fn common_keys(&self) -> String {
        format!("type = 'profinet'\ninterval = '20ms'\ngsdml = '{}'\n", self.gsdml.path().display())
    }

    fn controller_keys(&self) -> String {
        format!("{}mode = 'controller'\ninterface = '{INTERFACE}'\n{WATCHDOG}\n{}", self.common_keys(), self.modes)
    }
}

impl Rig for Al1301 {
    const EVENTS: bool = true;

    async fn start(rack: &Rack) -> Self {
        let network = Network::enter();
        let station = network.station(10);
        let server = station.within(|| Server::al1301(INTERFACE, station.address, "press", rack.clone())).unwrap();
        let mode = |port| match rack.slot(port).unwrap().mode {
            Mode::IoLink => String::new(),
            Mode::Disabled => format!("ports.{port}.mode = 'disabled'\n"),
            Mode::DigitalInput => format!("ports.{port}.mode = 'di'\n"),
            Mode::DigitalOutput => format!("ports.{port}.mode = 'do'\n"),
        };
        Self { server, gsdml: file(al1301_gsdml()), modes: (1..=4).map(mode).collect(), station, network }
    }

    fn keys(&self) -> String {
        self.controller_keys() + "station = 'press'"
    }

    async fn set_reachable(&mut self, reachable: bool) {
        self.station.set_plugged(reachable);
    }
}

conformance_with_writes!(
    #[ignore = "needs network namespaces"]
    conformance,
    Al1301
);

wired!(
    drivers,
    Al1301,
    easy_mode_gives_one_event_for_each_tag_without_any_write,
    easy_mode_runs_read_and_write_jobs,
    expert_mode_loses_no_tag_and_runs_commands,
    a_code_reader_is_heard_without_any_write,
    a_code_reader_takes_all_ten_commands
);
