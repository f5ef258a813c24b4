//! The example exchanges of the manuals' IoT Core chapters, put to the simulator. Their plant addresses are replaced
//! by a closed port on loopback.

use fieldtap_simulator::{
    Mode, Rack, Sensor,
    iotcore::{Quirks, Server},
};
use serde_json::{Value, json};

use crate::support::free_port;

/// Whether `whole` has all that `part` has.
fn has(whole: &Value, part: &Value) -> bool {
    match part.as_object() {
        Some(fields) => fields.iter().all(|(key, value)| has(&whole[key], value)),
        None => whole == part,
    }
}

#[tokio::test]
async fn the_simulator_answers_every_example_as_printed() {
    let rack = Rack::new(8);
    rack.plug(2, Sensor::fixed(310, 583, &[0x03, 0xC9]).with_parameter(21, b"G0214280710").with_parameter(580, &[0]));
    rack.change(1, |slot| slot.mode = Mode::DigitalOutput).change(5, |slot| slot.mode = Mode::DigitalInput);
    rack.change(2, |slot| slot.data_storage = b"ifm".repeat(184)[..550].into());
    let master = Server::local(rack, Quirks { bare_keys: true, ..Quirks::default() }).await.unwrap();
    let port = free_port();
    let [http, tcp, mqtt] = ["http", "tcp", "mqtt"].map(|scheme| format!("{scheme}://127.0.0.1:{port}/temp"));
    let on = |port: u8, rest: &str| format!("/iolinkmaster/port[{port}]/{rest}");
    let timer = |service: &str| format!("/timer[1]/counter/datachanged/{service}");
    let channel = |rest: &str| format!("/connections/mqttConnection/mqttCmdChannel/{rest}");
    let (pdin, temperature) = (on(2, "iolinkdevice/pdin"), "/processdatamaster/temperature");
    let network = json!({"ipaddress": "192.168.0.6", "subnetmask": "255.255.255.0", "ipdefaultgateway": "192.168.0.250", "dhcp": 0});
    let status = |rest: &str| format!("device/connections/mqttConnection/{rest}status");
    // The address, the request's data, the code, and the reply's data.
    let exchanges = [
        json!(["/devicetag/applicationtag/setdata", {"newvalue": "AL1301"}, 200, null]),
        json!(["devicetag/applicationtag/getdata", null, 200, {"value": "AL1301"}]),
        json!(["devicetag/applicationtag/setdata", {"newvalue": "ifm IO-Link master", "duration": "lifetime"}, 200, null]),
        json!(["gettree", null, 200, {"type": "device"}]),
        json!(["getelementinfo", {"adr": "iotsetup/accessrights"}, 200,
            {"identifier": "accessrights", "type": "data", "profiles": ["parameter"]}]),
        json!(["gettree", {"adr": "firmware", "level": 1}, 200,
            {"identifier": "firmware", "type": "structure", "profiles": ["software", "software/uploadablesoftware"]}]),
        json!(["/getdatamulti", {"datatosend": [temperature, "/deviceinfo/serialnumber"]}, 200,
            {"processdatamaster/temperature": {"code": 200}, "deviceinfo/serialnumber": {"code": 200}}]),
        json!(["querytree", {"profile": "runcontrol", "name": "status"}, 200, {"adrList": [status("mqttCmdChannel/"), status("")]}]),
        json!([on(2, "datastorage/chunksize/getdata"), null, 200, {"value": 256}]),
        json!([on(2, "datastorage/size/getdata"), null, 200, {"value": 550}]),
        json!([on(2, "datastorage/getblobdata"), {"pos": 512, "length": 256}, 200, {"data": "bWlm".repeat(12) + "bWk="}]),
        json!([on(1, "datastorage/start_stream_set"), {"size": 550}, 200, null]),
        json!([on(1, "datastorage/stream_set"), {"value": "aWZt"}, 200, null]),
        json!([on(2, "iolinkdevice/pdin/getdata"), null, 200, {"value": "03C9"}]),
        json!([on(2, "iolinkdevice/pdout/setdata"), {"newvalue": "01000000004D"}, 200, null]),
        json!([on(1, "iolinkdevice/pdout/setdata"), {"newvalue": "01"}, 200, null]),
        json!([on(5, "iolinkdevice/pdin/getdata"), null, 200, {"value": "00"}]),
        json!([on(2, "iolinkdevice/iolreadacyclic"), {"index": 21, "subindex": 0}, 200, {"value": "4730323134323830373130"}]),
        json!([on(2, "iolinkdevice/iolwriteacyclic"), {"index": 580, "subindex": 0, "value": "34"}, 200, null]),
        json!(["/firmware/container/start_stream_set", {"size": 3}, 200, null]),
        json!(["/firmware/container/stream_set", {"value": "aWZt"}, 200, null]),
        json!(["/firmware/install", {}, 200, null]),
        json!([timer("subscribe"), {"callback": http, "datatosend": [pdin, temperature], "duration": "uptime"}, 200, null]),
        json!(["/timer[1]/interval/setdata", {"newvalue": 500}, 200, null]),
        json!([timer("subscribe"), {"callback": http, "datatosend": [pdin, "/processdatamaster/voltage"]}, 200, null]),
        json!([timer("getsubscriptioninfo"), {"callback": http}, 200,
            {"subscription": true, "callbackurl": http, "datatosend": [pdin, "/processdatamaster/voltage"]}]),
        json!([timer("unsubscribe"), {"callback": http}, 200, null]),
        json!(["/getsubscriberlist", null, 200, []]),
        json!([timer("subscribe"), {"callback": tcp, "codec": "csv0", "datatosend": [pdin, temperature]}, 200, null]),
        json!([timer("subscribe"), {"callback": "ws:///myTopic", "datatosend": [pdin, temperature]}, 200, null]),
        json!([timer("subscribe"), {"callback": mqtt, "datatosend": ["processdatamaster/temperature"]}, 200, null]),
        json!([channel("status/start"), null, 200, null]),
        json!([channel("mqttCmdChannelSetup/brokerPort/setdata"), {"newvalue": port}, 200, null]),
        json!([channel("mqttCmdChannelSetup/brokerIP/setdata"), {"newvalue": "127.0.0.1"}, 200, null]),
        json!([channel("mqttCmdChannelSetup/cmdTopic/setdata"), {"newvalue": "abc"}, 200, null]),
        json!([channel("mqttCmdChannelSetup/defaultReplyTopic/setdata"), {"newvalue": "xyz"}, 200, null]),
        json!(["/connections/mqttConnection/MQTTSetup/QoS/setdata", {"newvalue": 2}, 200, null]),
        json!([channel("status/reset"), null, 200, null]),
        json!([channel("status/stop"), null, 200, null]),
        json!(["iotsetup/network/setblock", {"datatoset": network}, 233, null]),
        json!(["firmware/signal", null, 200, null]),
        json!(["firmware/reboot", null, 200, null]),
        json!(["/firmware/factoryreset", null, 200, null]),
        json!(["/iotsetup/security/securitymode/setdata", {"newvalue": "1"}, 200, null]),
        json!(["/iotsetup/security/password/setdata", {"newvalue": "cGFzc3dvcmQ="}, 200, null]),
        json!(["/getidentity", null, 200, {"security": {"securitymode": 1}}]),
        json!(["processdatamaster/temperature/getdata", null, 401, null]),
    ];
    for exchange in exchanges {
        let reply = master.ask(&json!({"code": "request", "cid": 4711, "adr": exchange[0], "data": exchange[1]}));
        assert!(has(&reply, &json!({"cid": 4711, "code": exchange[2], "data": exchange[3]})), "{exchange}: {reply}");
    }
    let auth = json!({"user": "YWRtaW5pc3RyYXRvcg==", "passwd": "cGFzc3dvcmQ="});
    for adr in ["processdatamaster/temperature/getdata", "iotsetup/security/securitymode/setdata"] {
        let request = json!({"code": "request", "cid": -1, "adr": adr, "data": {"newvalue": 0}, "auth": auth});
        assert_eq!(master.ask(&request)["code"], 200);
    }
}
