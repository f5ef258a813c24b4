use serde_json::json;

use super::{ADMIN, NONE, Tour, gateway::IODD};

pub async fn process_data_is_read_and_written_in_both_formats(tour: &mut Tour) {
    let bytes = json!({"getData": {"iqValue": false, "ioLink": {"valid": true, "value": [3, 201]}}});
    for device in ["oil", "master1port1", "master2port1"] {
        assert_eq!(tour.get(&format!("/devices/{device}/processdata/value")).await, bytes, "{device}");
    }
    for (device, temperature) in [("oil", json!(24.2)), ("master2port1", json!(75.56)), ("master2port2", json!("OL"))] {
        let data = tour.get(&format!("/devices/{device}/processdata/getdata/value?format=iodd")).await;
        let expected =
            json!({"Temperature": {"value": temperature}, "OUT2": {"value": false}, "OUT1": {"value": true}});
        assert_eq!(data["ioLink"]["value"], expected);
    }
    assert_eq!(tour.get("/devices/master1port4/processdata/getdata/value").await["cqValue"], true);

    let (lamp, output) = ("/devices/master1port2/processdata/value", || tour.rack.slot(2).unwrap().output.clone());
    let set = |value| json!({"ioLink": {"valid": true, "value": value}});
    assert_eq!(tour.get(lamp).await["setData"]["ioLink"], json!({"valid": false, "value": [0]}));
    tour.post(lamp, set(json!([1]))).await;
    tour.post(lamp, set(json!({"Colour": {"value": 2}}))).await;
    assert_eq!(output(), Some(vec![0x21]));
    let shown = tour.get("/devices/master1port2/processdata/setdata/value?format=iodd").await;
    assert_eq!(shown, set(json!({"Colour": {"value": 2}, "Buzzer": {"value": true}})));

    let post = &format!("POST {lamp}");
    tour.refuses(Some("plc"), &[(post, set(json!([0])), 104)]).await;
    tour.refuses(Some("fitter"), &[(post, set(json!([0])), 150)]).await;
    let cases: [(&str, _, _); _] = [
        (post, set(json!([256])), 205),
        (post, set(json!({"Colour": {"value": 4}})), 205),
        (post, set(json!({"Color": {"value": 1}})), 202),
        (post, json!({"ioLink": {"valid": true, "value": [0]}, "iqValue": true}), 501),
        (post, json!({"cqValue": true}), 502),
        ("POST /devices/oil/processdata/value", set(json!([0])), 503),
        ("GET /devices/oil/processdata/setdata/value", NONE, 503),
        ("GET /devices/oil/processdata/value?format=hex", NONE, 306),
        ("GET /devices/master1port5/processdata/value?format=iodd", NONE, 601),
        ("GET /devices/master1port6/processdata/value", NONE, 308),
        ("GET /devices/lamp/processdata/value", NONE, 304),
    ];
    tour.refuses(ADMIN, &cases).await;
    assert_eq!(output(), Some(vec![0x21]));
    tour.post(lamp, json!({"ioLink": {"valid": false}})).await;
    assert_eq!(output(), None);

    let far_lamp = "/devices/master3port4/processdata/value";
    assert_eq!(tour.get(far_lamp).await["setData"]["ioLink"]["valid"], false);
    tour.post(far_lamp, set(json!([0x10]))).await;
    assert_eq!(tour.get(far_lamp).await["setData"], set(json!([0x10])));
    tour.refuses(ADMIN, &[(&format!("POST {far_lamp}"), json!({"ioLink": {"valid": false}}), 103)]).await;

    tour.post("/masters/1/ports/3/configuration", json!({"iqConfiguration": "DIGITAL_OUTPUT"})).await;
    let levels = json!({"cqValue": true, "iqValue": true});
    tour.post("/devices/master1port3/processdata/value", levels.clone()).await;
    assert_eq!(tour.get("/devices/master1port3/processdata/setdata/value").await, levels);
}

pub async fn parameters_are_reached_by_number_and_by_name(tour: &mut Tour) {
    let capabilities = json!({"minimumCycleTime": {"value": 5.0, "unit": "ms"}, "supportedProfiles": [10, 32770]});
    assert_eq!(tour.get("/devices/oil/capabilities").await, capabilities);
    for device in ["oil", "master2port1"] {
        let own = tour.get(&format!("/devices/{device}/identification")).await;
        assert_eq!(json!([own["deviceId"], own["ioLinkRevision"], own["productName"]]), json!([9001, "1.1", "SIM-T"]));
    }
    let list = tour.get("/devices/oil/parameters").await;
    assert!(list.as_array().unwrap().contains(&json!({"index": 65, "parameterName": "Switch_Point"})), "{list}");
    tour.post("/devices/oil/parameters/Switch_Point/value", json!({"value": 55.5})).await;
    assert_eq!(tour.get("/devices/oil/parameters/65/value").await, json!([2, 43]));
    tour.post("/devices/oil/parameters/65/value", json!([0, 100])).await;
    assert_eq!(tour.get("/devices/oil/parameters/Switch_Point/value?format=iodd").await, json!({"value": 10.0}));
    assert_eq!(tour.get("/devices/master2port1/parameters/65/value?format=iodd").await, json!({"value": 140.0}));

    let record = "/devices/master1port5/parameters";
    tour.refuses(None, &[(&format!("GET {record}"), NONE, 601)]).await;
    tour.post("/iodds/file", IODD.into()).await;
    tour.agent.shows("cabinet/port5", "/driver", "iodd").await;
    let items =
        json!([{"subIndex": 1, "subParameterName": "Low_limit"}, {"subIndex": 2, "subParameterName": "High_limit"}]);
    for (parameter, item, value) in [("70", "1", 6), ("Window", "High_limit", 8)] {
        assert_eq!(tour.get(&format!("{record}/{parameter}/subindices")).await, items);
        let path = format!("{record}/{parameter}/subindices/{item}/value");
        tour.post(&path, json!({"value": value})).await;
        assert_eq!(tour.get(&format!("{path}?format=iodd")).await, json!({"value": value}));
    }
    assert_eq!(tour.parameter(5, 70), [0, 6, 0, 8]);
    assert_eq!(tour.get("/devices/oil/parameters/0/subindices/5/value").await, json!([0x11]));

    let block = "/devices/oil/blockparameterization";
    let write = |limit| {
        let tag = json!({"identifier": {"index": 24}, "content": [79, 75]});
        json!({"direction": "WRITE", "parameters": [tag, {"identifier": {"parameterName": "Switch_Point"}, "content": limit}]})
    };
    assert_eq!(
        tour.post(block, write(json!({"value": 1}))).await[1]["result"]["parameterExchangeResult"],
        "WRITE_SUCCESS"
    );
    assert_eq!((tour.parameter(1, 24), tour.parameter(1, 65)), (b"OK".into(), vec![0, 10]));
    assert_eq!(tour.post(block, write(json!([1]))).await[1]["result"]["iolinkError"]["code"], 0x8041);
    let read =
        json!({"direction": "READ", "parameters": [{"identifier": {"index": 24}}, {"identifier": {"index": 999}}]});
    let results = tour.post(block, read).await;
    assert_eq!(
        results[0],
        json!({"identifier": {"index": 24}, "result": {"parameterExchangeResult": "READ_SUCCESS", "content": [79, 75]}})
    );
    assert_eq!(results[1]["result"]["iolinkError"]["code"], 0x8011);

    let (_, refusal) = tour.send(ADMIN, "POST /devices/oil/parameters/21/value", json!([0])).await;
    assert_eq!((&refusal["code"], &refusal["iolinkError"]["code"]), (&json!(311), &json!(0x8023)));
    let cases: [(&str, _, _); _] = [
        ("GET /devices/oil/parameters/Nothing/value", NONE, 309),
        ("GET /devices/oil/parameters/70000/value", NONE, 301),
        (&format!("GET {record}/Low_limit/value"), NONE, 312),
        (&format!("GET {record}/Low_limit_72/value"), NONE, 311),
        ("GET /devices/master1port4/parameters/18/value", NONE, 307),
        ("GET /devices/master1port6/identification", NONE, 308),
        ("POST /devices/oil/parameters/Switch_Point/value", json!({"value": 151}), 205),
        ("POST /devices/oil/parameters/65/value", json!(5), 203),
        ("POST /devices/oil/parameters/65/value", json!(vec![0; 233]), 206),
        ("POST /devices/master2port1/parameters/65/value", json!([0, 0]), 150),
    ];
    tour.refuses(ADMIN, &cases).await;
    tour.refuses(None, &[("POST /devices/oil/parameters/65/value", json!([0, 0]), 150)]).await;
    assert_eq!(tour.parameter(1, 65), [0, 10]);
}
