use serde_json::json;

use super::{ADMIN, NONE, Tour};
use crate::support::until;

pub async fn the_gateway_tells_of_itself_and_refuses_what_is_not_its_business(tour: &mut Tour) {
    assert_eq!(tour.get("/gateway/identification").await["productName"], "fieldtap");
    assert_eq!(tour.get("/gateway/capabilities").await["ioddSupported"], true);
    assert_eq!(tour.get("/gateway/configuration").await, json!({"ethIpv4": []}));
    assert_eq!(tour.get("/mqtt/configuration").await, json!({"clientMode": "INACTIVE"}));
    assert_eq!(tour.get("/mqtt/connectionstatus").await["connectionStatus"], "CLIENT_INACTIVE");
    assert_eq!(tour.get("/mqtt/topics").await, json!([]));
    let cases = [
        ("POST /gateway/configuration", json!({"ethIpv4": [{"ipConfiguration": "DHCP"}]}), 103),
        ("POST /gateway/reset", NONE, 103),
        ("POST /gateway/reboot", NONE, 103),
        ("POST /mqtt/configuration", json!({"clientMode": "ACTIVE"}), 106),
        ("POST /mqtt/topics", json!({}), 106),
        ("GET /mqtt/topics/1", NONE, 106),
        ("DELETE /mqtt/topics/1", NONE, 106),
        ("GET /gateway/events?orgin=ALL", NONE, 305),
        ("GET /gateway/events?origin=DEVICES&portNumber=1", NONE, 305),
        ("GET /gateway/events?origin=EVERYTHING", NONE, 306),
        ("GET /gateway/events?top=1&bottom=1", NONE, 306),
        ("GET /nothing", NONE, 301),
    ];
    tour.refuses(ADMIN, &cases).await;
    tour.refuses(Some("wrong"), &[("GET /masters", NONE, 150), ("POST /gateway/reboot", NONE, 150)]).await;

    tour.rack.unplug(2);
    until("the port's event", async || {
        tour.get("/gateway/events?origin=PORTS&masterNumber=1&portNumber=2").await != json!([])
    })
    .await;
    let lost = &tour.get("/gateway/events?origin=PORTS&bottom=1").await[0];
    assert_eq!(lost["origin"], json!({"masterNumber": 1, "portNumber": 2}));
    assert_eq!(lost["message"], json!({"code": 0x1800, "mode": "APPEARS", "text": "No device"}));
    for path in ["/devices/oil/events?top=5", "/gateway/events?origin=DEVICES&deviceAlias=oil"] {
        let events = tour.get(path).await;
        let [event] = &events.as_array().unwrap()[..] else { panic!("{events}") };
        let seen = json!([event["severity"], event["message"]["code"], event["origin"]["deviceAlias"]]);
        assert_eq!(seen, json!(["WARNING", 0x4210, "oil"]));
    }
    assert_eq!(tour.get("/gateway/events?origin=MASTERS&masterNumber=2").await[0]["message"]["text"], "connected");
    assert!(tour.get("/gateway/events?origin=GATEWAY").await.to_string().contains("the token is not valid"));
    let all = tour.get("/gateway/events").await;
    assert!(all.as_array().unwrap().len() >= 5 && tour.get("/gateway/events?top=2").await == json!([all[0], all[1]]));
}

/// For the device on port 5.
pub const IODD: &str = r#"<IODevice xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <DocumentInfo version="V1.2" releaseDate="2026-01-02"/>
  <ProfileBody><DeviceIdentity vendorId="65535" deviceId="4711" vendorName="Test"/><DeviceFunction>
    <VariableCollection>
      <Variable id="V_Window" index="70" accessRights="rw"><Name textId="Window"/>
        <Datatype xsi:type="RecordT" bitLength="32" subindexAccessSupported="false">
          <RecordItem subindex="1" bitOffset="16"><SimpleDatatype xsi:type="UIntegerT" bitLength="16"/><Name textId="Low"/></RecordItem>
          <RecordItem subindex="2" bitOffset="0"><SimpleDatatype xsi:type="UIntegerT" bitLength="16"/><Name textId="High"/></RecordItem>
        </Datatype></Variable>
      <Variable id="V_A" index="71" accessRights="rw"><Datatype xsi:type="BooleanT"/><Name textId="Low"/></Variable>
      <Variable id="V_B" index="72" accessRights="rw"><Datatype xsi:type="BooleanT"/><Name textId="Low"/></Variable>
    </VariableCollection>
    <ProcessDataCollection><ProcessData id="P"><ProcessDataIn id="In" bitLength="16">
      <Datatype xsi:type="UIntegerT" bitLength="16"/><Name textId="Level"/></ProcessDataIn></ProcessData></ProcessDataCollection>
  </DeviceFunction></ProfileBody>
  <CommNetworkProfile iolinkRevision="V1.1"/>
  <ExternalTextCollection><PrimaryLanguage xml:lang="en"><Text id="Window" value="Window"/><Text id="Level" value="Level"/>
    <Text id="Low" value="Low limit"/><Text id="High" value="High limit"/></PrimaryLanguage></ExternalTextCollection>
</IODevice>"#;

pub async fn iodds_are_listed_fetched_uploaded_and_only_uploads_deleted(tour: &mut Tour) {
    let (new, own) = ("vendorId=65535&deviceId=4711&revision=1.1", "vendorId=65535&deviceId=9001&revision=1.1");
    let count = tour.get("/iodds").await.as_array().unwrap().len();
    tour.refuses(None, &[("POST /iodds/file", IODD.into(), 150)]).await;
    tour.post("/iodds/file", IODD.replace("V1.2", "V1.3").into()).await;
    tour.post("/iodds/file", IODD.into()).await;
    let listed = json!([{"vendorId": 65535, "deviceId": 4711, "version": "V1.2", "releaseDate": "2026-01-02", "ioLinkRevision": "1.1"}]);
    assert_eq!(tour.get("/iodds?deviceId=4711").await, listed);
    assert_eq!(tour.get(&format!("/iodds/file?{new}")).await, IODD);
    tour.agent.shows("cabinet/port5", "/signals/level/value", 258).await;
    assert_eq!(
        tour.get("/devices/master1port5/processdata/getdata/value?format=iodd").await["ioLink"]["value"],
        json!({"value": 258})
    );

    assert_eq!(tour.send(ADMIN, &format!("DELETE /iodds?{new}"), NONE).await.0, 204);
    let cases: [(&str, _, _); _] = [
        (&format!("DELETE /iodds?{own}"), NONE, 103),
        (&format!("DELETE /iodds?{new}"), NONE, 601),
        (&format!("GET /iodds/file?{new}"), NONE, 601),
        ("DELETE /iodds", NONE, 306),
        ("GET /iodds?vendorId=ifm", NONE, 306),
        ("POST /iodds/file", "<html/>".into(), 603),
        ("POST /iodds/file", NONE, 208),
    ];
    tour.refuses(ADMIN, &cases).await;
    assert_eq!(tour.get("/iodds").await.as_array().unwrap().len(), count);
}
