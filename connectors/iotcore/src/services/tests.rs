use fieldtap_model::{CommandError, ErrorKind};

use super::*;

fn requests(command: &Json) -> Result<Json, CommandError> {
    let steps = plan::steps(None, &serde_json::from_value(command.clone()).unwrap())?;
    Ok(steps.into_iter().flat_map(|step| [step.adr.into(), step.data]).collect())
}

#[test]
fn commands_become_the_example_requests_of_the_manual() {
    let (timer, sink) = ("/timer[1]/counter", "http://192.168.0.4:80/temp");
    let network = json!({"ipaddress": "192.168.0.6", "subnetmask": "255.255.255.0", "ipdefaultgateway": "192.168.0.250", "dhcp": 0});
    let cases = json!([
        [{"command": "get_data", "path": "devicetag/applicationtag"}, ["/devicetag/applicationtag/getdata", {}]],
        [{"command": "get_element_info", "path": "iotsetup/accessrights"}, ["/getelementinfo", {"adr": "iotsetup/accessrights"}]],
        [{"command": "get_tree", "path": "firmware", "level": 1}, ["/gettree", {"adr": "firmware", "level": 1}]],
        [{"command": "query_tree", "profile": "runcontrol", "name": "status"},
         ["/querytree", {"profile": "runcontrol", "name": "status"}]],
        [{"command": "set_tag", "tag": "AL1301"}, ["/devicetag/applicationtag/setdata", {"newvalue": "AL1301"}]],
        [{"command": "set_security", "password": "password"},
         ["/iotsetup/security/securitymode/setdata", {"newvalue": "1"},
          "/iotsetup/security/password/setdata", {"newvalue": "cGFzc3dvcmQ="}]],
        [{"command": "set_security", "enabled": false}, ["/iotsetup/security/securitymode/setdata", {"newvalue": 0}]],
        [{"command": "set_network", "address": "192.168.0.6", "netmask": "255.255.255.0", "gateway": "192.168.0.250"},
         ["/iotsetup/network/setblock", {"datatoset": network}]],
        [{"command": "subscribe", "path": timer, "callback": sink, "paths": ["processdatamaster/voltage"], "duration": "uptime"},
         ["/timer[1]/counter/datachanged/subscribe",
          {"callback": sink, "datatosend": ["/processdatamaster/voltage"], "duration": "uptime"}]],
        [{"command": "unsubscribe", "path": timer, "callback": sink},
         ["/timer[1]/counter/datachanged/unsubscribe", {"callback": sink}]],
        [{"command": "control_mqtt", "action": "reset", "command_channel": true},
         ["/connections/mqttConnection/mqttCmdChannel/status/reset", {}]],
        [{"command": "factory_reset"}, ["/firmware/factoryreset", {}]],
    ]);
    for case in cases.as_array().unwrap() {
        assert_eq!(requests(&case[0]).as_ref(), Ok(&case[1]));
    }
    for key in ["adrList", "urlList"] {
        assert_eq!(shaped("query_tree", json!({key: ["a"]})), json!({"paths": ["a"]}));
    }
}

#[test]
fn no_path_leads_around_the_roles_or_to_the_subscriptions_of_others() {
    for (path, kind) in [
        ("iolinkmaster/port[1]/iolinkdevice/pdout", ErrorKind::Forbidden),
        ("/IOLinkMaster/port[1]/mode", ErrorKind::Forbidden),
        ("device/iolinkmaster/port[1]/iolinkdevice/pdout", ErrorKind::Forbidden),
        ("iotsetup/../iolinkmaster/port[1]/iolinkdevice/pdout", ErrorKind::Invalid),
        ("iotsetup//iolinkmaster", ErrorKind::Invalid),
    ] {
        assert_eq!(requests(&json!({"command": "set_data", "path": path, "value": "01"})).unwrap_err().kind, kind);
        assert_eq!(requests(&json!({"command": "set_block", "path": path, "values": {}})).unwrap_err().kind, kind);
    }
    for command in [
        json!({"command": "set_block", "path": "iotsetup", "values": {"/iolinkmaster/port[1]/mode": 2}}),
        json!({"command": "get_data", "path": "firmware/reboot?"}),
        json!({"command": "unsubscribe", "path": "timer[1]/counter", "callback": "DELETE"}),
        json!({"command": "reboot", "dry_run": true}),
    ] {
        assert_eq!(requests(&command).unwrap_err().kind, ErrorKind::Invalid, "{command}");
    }
}
