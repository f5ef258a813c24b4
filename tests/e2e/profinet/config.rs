//! What `fieldtap check` says to a wrong config. Nothing is run.

use fieldtap_simulator::profinet::{al1301_gsdml, code_reader_gsdml};

use crate::support::{complaint, fieldtap, file, stdout};

#[test]
fn a_wrong_setting_is_named_with_what_would_be_right() {
    let (master, camera, other) = (file(al1301_gsdml()), file(code_reader_gsdml()), file("<IODevice/>"));
    let base = |gsdml: &std::path::Path| format!("interface = 'x'\nstation = 'Press'\ngsdml = '{}'", gsdml.display());
    let (observer, controller) = (base(master.path()), base(master.path()) + "\nmode = 'controller'");
    let vision = base(camera.path()) + "\nmode = 'controller'";
    let check = |keys: &str, run: fn(&mut std::process::Command) -> String| {
        let config = file(format!("[connectors.press]\ntype = 'profinet'\n{keys}"));
        run(fieldtap().args(["check", "--config"]).arg(config.path()))
    };
    check(
        &format!("{controller}\nports.1.module = 'io-link 4I/4O+PQI'\nslots.1.parameters.'Events off' = true"),
        stdout,
    );
    let containers: String = (3..7).map(|slot| format!("slots.{slot} = {{}}\n")).collect();
    for (start, more, words) in [
        ("", "", "station: set it, or `mac` or `address`"),
        ("", "address = '192.0.2.9'", "interface: it must be set"),
        ("", "station = 'a'\ninterface = 'x'\nmode = 'controller'", "gsdml: it must be set"),
        ("", "station = 'press_1'", "is no name of station"),
        (&base(other.path()), "", "it is no GSDML"),
        (&observer, "mac = '00:02:01'", "is no MAC address"),
        (&observer, "address = 'press'", "a name goes into `station`"),
        (&observer, "ports.2.mode = 'do'", "port 2: an observer sets nothing"),
        (&controller, "cycle = '10ms'", "cycle: it must be 1, 2, 4"),
        (&controller, "watchdog = '2s'", "from 3 cycles, which is 24 ms, to 1920 ms"),
        (&controller, "access_point = 'AL1303'", "it has \"AL1301\""),
        (&controller, "ports.1.module = 'IO-Link 5I'", "it has \"DI + PQI\""),
        (&controller, "ports.1.cycle_time_us = 3000", "port 1: cycle_time_us must be one of"),
        (&controller, "ports.1 = { mode = 'di', fail_safe = 'old' }", "port 1: its module has no fail-safe"),
        (&controller, "slots.1.parameters.colour = 1", "there is no parameter \"colour\"; there are [\"Device ID\""),
        (&controller, "slots.1.parameters.port_cycle_time = 21", "cannot be 21; it takes 0 20 40"),
        (&vision, "ports.1.name = 'a'", "only a device with profile = \"iolink\" has ports"),
        (&vision, &containers, "these modules have 1278 bytes, and the sensor sends at most 1024"),
    ] {
        let said = check(&format!("{start}\n{more}"), complaint);
        assert!(said.contains(words), "{more}: {said}");
    }
}
