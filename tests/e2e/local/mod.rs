//! The local master, with simulated devices on pseudo-terminals.

mod commands;
mod decoder;
mod faults;
mod reference;

use std::{os::unix::fs::FileExt, path::PathBuf, time::Duration};

use fieldtap_local_master::Pty;
use fieldtap_simulator::{Mode, Rack, wire::WireDevice};
use tempfile::TempDir;
use tokio::task::JoinHandle;

use crate::{
    inspection::driver_tests,
    masters::{Rig, conformance},
};

/// The keys of a port of `press`. The timeout is far above the standard's, since a test's machine may be busy.
pub fn port_keys(port: u8, path: &std::path::Path) -> String {
    format!("ports.{port}.phy = 'uart'\nports.{port}.path = {path:?}\nports.{port}.reply_timeout = '400ms'\n")
}

fn keys_for(pty: &Pty) -> String {
    format!("[connectors.press]\ntype = 'local'\ninterval = '20ms'\npriority = 0\n{}", port_keys(1, pty.path()))
}

/// A pseudo-terminal for each port of a rack, and files that show the levels of its pins.
pub struct Wired {
    rack: Rack,
    dir: TempDir,
    ptys: Vec<Pty>,
    mirror: JoinHandle<()>,
}

impl Wired {
    pub fn file(&self, name: &str, port: u8) -> PathBuf {
        self.dir.path().join(format!("{name}-{port}"))
    }
}

impl Drop for Wired {
    fn drop(&mut self) {
        self.mirror.abort();
    }
}

impl Rig for Wired {
    const EVENTS: bool = true;

    async fn start(rack: &Rack) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let create = |name, port| std::fs::File::create(dir.path().join(format!("{name}-{port}"))).unwrap();
        let pins: Vec<_> = (1..=rack.ports()).map(|port| (port, create("pin4", port), create("pin2", port))).collect();
        let (shown, mut levels) = (rack.clone(), vec![None; pins.len()]);
        let mut show = move || {
            for ((port, pin4, pin2), before) in pins.iter().zip(&mut levels) {
                let now = shown.slot(*port).map(|slot| [slot.pin4, slot.pin2]);
                if std::mem::replace(before, now) != now {
                    for (file, level) in [pin4, pin2].into_iter().zip(now.unwrap()) {
                        file.write_all_at(if level { b"1\n" } else { b"0\n" }, 0).unwrap();
                    }
                }
            }
        };
        show();
        let mirror = tokio::spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_millis(10)).await;
                show();
            }
        });
        let mut rig = Self { rack: rack.clone(), dir, ptys: Vec::new(), mirror };
        rig.set_reachable(true).await;
        rig
    }

    fn keys(&self) -> String {
        let mut keys = "type = 'local'\ninterval = '20ms'\npriority = 0\n".to_owned();
        for port in 1..=self.rack.ports() {
            let mode = match self.rack.slot(port).unwrap().mode {
                Mode::Disabled => "disabled",
                Mode::DigitalInput => "di",
                Mode::DigitalOutput => "do",
                Mode::IoLink => "iolink",
            };
            keys += &format!("{}ports.{port}.mode = '{mode}'\n", port_keys(port, &self.file("tty", port)));
            for pin in ["pin4", "pin2"] {
                keys += &format!("ports.{port}.{pin}_gpio = {:?}\n", self.file(pin, port));
            }
        }
        keys
    }

    async fn set_reachable(&mut self, reachable: bool) {
        // The links go first, since another test may get a closed terminal's number.
        for port in 1..=self.ptys.len() as u8 {
            std::fs::remove_file(self.file("tty", port)).unwrap();
        }
        self.ptys.clear();
        for port in (1..=self.rack.ports()).filter(|_| reachable) {
            let mut device = WireDevice::new(&self.rack, port);
            let pty = Pty::serve(move |octets| device.receive(octets)).unwrap();
            std::os::unix::fs::symlink(pty.path(), self.file("tty", port)).unwrap();
            self.ptys.push(pty);
        }
    }
}

conformance!(on_pseudo_terminals, Wired);
driver_tests!(drivers, Wired);
// The suite's other tests look for settings and backups in the rack, and here they are in the agent.
conformance!(@tests Wired, parameters_and_outputs_are_written_to_their_port_alone, events_come_once_where_the_interface_has_them);
