//! Finding devices, and giving them names and addresses.

use std::net::Ipv4Addr;

use fieldtap_simulator::{Rack, profinet::Server, vision::CommandWord};
use serde_json::{Value, json};

use super::{Al1301, controller::reason};
use crate::{
    masters::{Rig, done, failed},
    support::{Agent, fieldtap, namespaces::INTERFACE, stdout},
};

#[tokio::test]
#[ignore = "needs network namespaces and tshark"]
async fn discover_lists_all_stations_but_only_on_an_interface_that_is_named() {
    let rig = Al1301::start(&Rack::new(4)).await;
    let station = rig.network.station(11);
    let new =
        station.within(|| Server::code_reader(INTERFACE, station.address, "x", CommandWord::new(true, 16))).unwrap();
    new.forget_settings();
    let mut capture = rig.network.capture();
    stdout(fieldtap().args(["discover", "192.0.2.10-11"]));
    let found: Value =
        serde_json::from_str(&stdout(fieldtap().args(["discover", "--json", "--interface", INTERFACE]))).unwrap();
    let row = |address, summary| json!({"address": address, "type": "profinet", "summary": summary});
    let expected = json!([
        row("0.0.0.0", "O2I500, no name, 02:00:00:00:00:0B, vendor 0x0136, device 0x02D5"),
        row("192.0.2.10", "AL1301, station press, 02:00:00:00:00:0A, vendor 0x0136, device 0xFFFF"),
    ]);
    assert_eq!(found["devices"], expected);
    assert_eq!(capture.frames("pn_dcp.service_type == 0 && pn_dcp && !_ws.malformed").len(), 1);
}

#[tokio::test]
#[ignore = "needs network namespaces and tshark"]
async fn a_new_device_gets_its_name_and_address_only_where_writes_are_allowed() {
    let rig = Al1301::start(&Rack::new(4)).await;
    rig.server.forget_settings();
    let mut capture = rig.network.capture();
    let config =
        format!("[connectors.press]\n{}mac = '02-00-00-00-00-0a'\naddress = '192.0.2.10'\n", rig.controller_keys());
    let agent = Agent::start(&config).await;
    assert_eq!(reason(&agent, "master", "has no name of station; send it set_name").await, "fault");
    let name = |name| json!({"command": "set_name", "name": name});
    assert_eq!(failed(&agent, "master", name("oven")).await.0, 403);
    assert_eq!(rig.server.settings(), (String::new(), Ipv4Addr::UNSPECIFIED));

    agent.reload(&format!("{config}allow_writes = true")).await;
    reason(&agent, "master", "has no name of station").await;
    assert_eq!(failed(&agent, "master", name("Oven 1")).await.0, 400);
    done(&agent, "master", name("oven")).await;
    agent.shows("press/port1", "/status", "offline").await;
    assert_eq!(rig.server.settings(), ("oven".to_owned(), rig.station.address));

    let address = |netmask| json!({"command": "set_address", "address": "192.0.2.77", "netmask": netmask});
    assert_eq!(failed(&agent, "master", address("255.0.255.0")).await.0, 400);
    done(&agent, "master", address("255.255.255.0")).await;
    reason(&agent, "master", "the device has the address 192.0.2.77, not 192.0.2.10").await;
    assert_eq!(rig.server.traffic().releases, 1);
    done(&agent, "master", json!({"command": "factory_reset"})).await;
    reason(&agent, "master", "has no name of station").await;
    capture.assert_well_formed("pn_dcp.suboption_device_nameofstation == \"oven\"");
}
