//! Commands: roles, ownership and the audit trail, through every interface.

use serde_json::{Value, json};

use crate::support::{Agent, Mosquitto, NatsServer, at_24_2, complaint, eventually, fieldtap, press, stdout, until};

const ROLES: [&str; 6] =
    ["master-superuser", "master-commissioning", "device-superuser", "device-commissioning", "monitoring", "denied"];

/// A client for each role, whose name and token are the role.
fn clients() -> String {
    ROLES.map(|role| format!("clients.{role} = {{ token = '{role}', role = '{role}' }}\n")).concat()
}

fn write(value: f64) -> Value {
    json!({"command": "write_parameter", "name": "Switch Point", "value": value})
}

async fn switch_point(agent: &Agent) -> Value {
    agent.command("press/oil", json!({"command": "read_parameter", "name": "switch_point"})).await.1["value"].clone()
}

/// Starts an agent that may write to a thermometer on `press/oil` and a lamp on `press/port4`.
async fn writable(more: &str) -> (fieldtap_simulator::iotcore::Server, Agent) {
    let (rack, master, press) = press(at_24_2()).await;
    rack.plug(4, fieldtap_simulator::sensors::lamp(1));
    let agent = Agent::start(&format!("{}{press}allow_writes = true\n{more}", clients())).await;
    agent.shows("press/oil", "/status", "online").await;
    agent.shows("press/port4", "/status", "online").await;
    (master, agent)
}

#[tokio::test]
async fn each_cell_of_table_8_holds_and_allow_writes_applies_on_top() {
    // The guideline's rows in its order, with an x for each of `ROLES` that may. The two rows of events are below.
    let table = [
        ("identify_master", "xxxxx-"),
        ("configure_port", "xx----"),
        ("port_configuration", "xxxxx-"),
        ("port_status", "xxxxx-"),
        ("backup_data_storage", "xxxxx-"),
        ("restore_data_storage", "xxxx--"),
        ("write_parameter", "xxxx--"),
        ("read_parameter", "xxxxx-"),
        ("write_parameters", "xxxx--"),
        ("read_parameters", "xxxxx-"),
        ("port_power", "xx----"),
        ("read_input", "xxxxx-"),
        ("write_output", "x-x---"),
        ("read_output", "xxxxx-"),
        ("read_input", "xxxxx-"),
        ("write_pin2", "x-x---"),
        ("read_pin2_output", "xxxxx-"),
    ];
    let (_rack, _master, press) = press(at_24_2()).await;
    let locked = press.replace("connectors.press", "connectors.locked");
    let agent = Agent::start(&format!("{}{press}allow_writes = true\n{locked}", clients())).await;
    let mut writes = 0;
    for (command, cells) in table {
        for (role, cell) in ROLES.iter().zip(cells.chars()) {
            let passes = async |device| agent.command_with(role, device, json!({"command": command})).await.0 != 403;
            let is_read = cells == "xxxxx-";
            assert_eq!(passes("press/oil").await, cell == 'x', "{role} {command}");
            assert_eq!(passes("locked/oil").await, cell == 'x' && is_read, "{role} {command}");
            writes += if is_read { 0 } else { 2 };
        }
    }
    for role in ROLES {
        let (status, _) = Agent::send(agent.request(reqwest::Method::GET, "/api/v1/events").bearer_auth(role)).await;
        assert_eq!(status, if role == "denied" { 403 } else { 200 });
    }
    assert_eq!(agent.events("kind=command", writes).await.len(), writes);
}

#[tokio::test]
async fn a_parameter_is_written_in_the_unit_that_the_device_is_set_to_and_each_write_is_audited() {
    let (_master, agent) = writable("").await;
    assert_eq!(
        agent.command("press/oil", write(70.5)).await,
        (200, json!({"index": 65, "subindex": 0, "hex": "02C1"}))
    );
    assert_eq!(agent.command("press/oil", write(151.0)).await.0, 400);
    assert_eq!(agent.command_with("monitoring", "press/oil", write(1.0)).await.0, 403);
    assert_eq!(agent.command_with("guess", "press/oil", write(1.0)).await.0, 401);

    agent.command("press/oil", json!({"command": "write_parameter", "name": "Unit", "value": "°F"})).await;
    agent.shows("press/oil", "/signals/temperature/value", 75.56).await;
    assert_eq!(switch_point(&agent).await, 158.9);

    let trail = agent.events("kind=command&device=oil", 5).await;
    let brief: Vec<_> = trail.iter().map(|event| json!([event["data"]["client"], event["data"]["outcome"]])).collect();
    let expected = json!([
        ["admin", "done"],
        ["admin", "invalid"],
        ["monitoring", "forbidden"],
        ["anonymous", "forbidden"],
        ["admin", "done"]
    ]);
    assert_eq!((json!(brief), &trail[0]["data"]["arguments"]["value"]), (expected, &json!(70.5)));
}

#[tokio::test]
async fn outputs_have_one_owner_until_it_releases_them_or_its_lease_ends() {
    let (_master, agent) = writable("").await;
    let green = json!({"command": "write_output", "values": {"colour": "Green", "buzzer": false}});
    let other = async || agent.command_with("device-superuser", "press/port4", green.clone()).await.0;
    assert_eq!(agent.command("press/port4", green.clone()).await, (200, json!({"hex": "10"})));
    agent.shows("press/port4", "/signals/lit/value", true).await;
    assert_eq!(other().await, 409);
    assert_eq!(agent.get("/api/v1/gateway").await.1["owners"][0]["client"], "admin");

    agent.command("press/port4", json!({"command": "write_output", "hex": "10", "lease": "100ms"})).await;
    until("the lease to end", async || other().await == 200).await;
    assert!(agent.events("kind=command", 4).await.iter().any(|event| event["data"]["client"] == "gateway"));
    agent.command_with("device-superuser", "press/port4", json!({"command": "release_output"})).await;
    assert_eq!(agent.command("press/port4", green).await.0, 200);
}

#[tokio::test]
async fn batches_from_several_clients_are_never_interleaved() {
    let (_master, agent) = writable("").await;
    let writer = async |role, value: f64| {
        let both = json!([{"name": "V_SwitchPoint", "value": value}, {"index": 24, "value": value.to_string()}]);
        for _ in 0..10 {
            assert_eq!(
                agent
                    .command_with(role, "press/oil", json!({"command": "write_parameters", "parameters": both}))
                    .await
                    .0,
                200
            );
            let read = json!({"command": "read_parameters", "parameters": [{"name": "V_SwitchPoint"}, {"name": "V_ApplicationSpecificTag"}]});
            let found = &agent.command_with(role, "press/oil", read).await.1["parameters"];
            assert_eq!(found[0]["value"].to_string(), found[1]["value"]);
        }
    };
    tokio::join!(writer("device-superuser", 1.5), writer("device-commissioning", 2.5));
}

#[tokio::test]
async fn a_write_without_an_answer_has_an_unknown_outcome() {
    let (_rack, master, press) = press(at_24_2()).await;
    let agent = Agent::start(&format!("gateway.timeout = '300ms'\n{press}allow_writes = true\ntimeout = '60s'")).await;
    agent.shows("press/oil", "/status", "online").await;
    master.fail(fieldtap_simulator::iotcore::Fault::Silent, u64::MAX);
    let (status, answer) =
        agent.command("press/oil", json!({"command": "write_parameter", "index": 65, "hex": "0001"})).await;
    assert_eq!((status, &answer["error"]["code"]), (504, &json!("outcome_unknown")));
}

#[tokio::test]
async fn chosen_parameters_and_the_device_status_become_slow_signals() {
    let keys = "ports.2.parameters = ['Switch Point', '18', 'nonsense']\nports.2.device_status = true\nports.2.parameter_interval = '200ms'";
    let (_master, agent) = writable(keys).await;
    let signals = &agent.shows("press/oil", "/signals/switch_point/value", 60.0).await["signals"];
    let others = [
        &signals["switch_point"]["unit"],
        &signals["index_18"]["value"],
        &signals["device_status"]["value"],
        &signals["temperature"]["value"],
    ];
    assert_eq!(json!(others), json!(["°C", "53494D2D54", 0, 24.2]));
    agent.command("press/oil", write(12.5)).await;
    until("the history", async || agent.history("press/oil/switch_point").await.iter().any(|point| point.1 == 12.5))
        .await;
    assert!(agent.process.output().contains("no variable \"nonsense\""));
}

#[tokio::test(flavor = "multi_thread")]
async fn the_command_line_goes_through_the_gateway_with_a_token_that_is_stored_hashed() {
    let made = fieldtap().args(["token", "tech", "--role", "device-commissioning"]).output().unwrap();
    let (section, advice) = (String::from_utf8(made.stdout).unwrap(), String::from_utf8(made.stderr).unwrap());
    let token = advice.split_whitespace().find(|word| word.starts_with("ft_")).unwrap();
    assert!(!section.contains(token));
    let (_master, agent) = writable(&section).await;
    let command = |arguments: &[&str]| {
        let mut command = fieldtap();
        command.args(["command", "--url", &agent.url, "press/oil"]).args(arguments).env("FIELDTAP_TOKEN", token);
        command
    };
    stdout(&mut command(&["write_parameter", "index=65", "hex=1000"]));
    assert_eq!(switch_point(&agent).await, 409.6);
    assert!(complaint(&mut command(&["configure_port", "mode=di"])).contains("device-commissioning may not use"));
    assert_eq!(stdout(&mut command(&["list_clients"])).parse::<Value>().unwrap()["caller"]["client"], "tech");
    assert!(stdout(&mut command(&[])).contains("read_parameter"));
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn mqtt_takes_commands_only_with_a_role_and_never_a_retained_or_expired_one() {
    for version in ["3.1.1", "5"] {
        let broker = Mosquitto::start("").await;
        let send = |prefix: &str, id: &str, mut command: Value, flags: &[&str]| {
            command["id"] = json!(id);
            let topic = format!("{prefix}/edge/press/oil/command");
            stdout(broker.client("mosquitto_pub").args(["-t", &topic, "-m", &command.to_string()]).args(flags));
        };
        let reply = async |id: &str| {
            eventually(id, async || broker.messages().into_iter().find(|m| m.0.ends_with("/reply") && m.1["id"] == id))
                .await
                .1
        };
        send("fieldtap", "old", write(1.0), &["-r"]);
        let publisher = format!("type = 'mqtt'\nversion = '{version}'\nurl = '127.0.0.1:{}'", broker.port);
        let (_master, agent) = writable(&format!(
            "[publishers.a]\n{publisher}\nrole = 'device-commissioning'\n[publishers.b]\n{publisher}\nprefix = 'deaf'"
        ))
        .await;
        assert!(reply("old").await["error"]["message"].as_str().unwrap().contains("retained"));

        send("deaf", "unheard", write(2.0), &[]);
        send("fieldtap", "retained", write(3.0), &["-r"]);
        let mut late = write(4.0);
        late["expires"] = json!("2020-01-01T00:00:00Z");
        send("fieldtap", "late", late, &[]);
        send("fieldtap", "beyond", json!({"command": "configure_port", "mode": "di"}), &[]);
        for id in ["retained", "late", "beyond"] {
            assert_eq!(reply(id).await["error"]["code"], "forbidden", "{id} in {version}");
        }
        assert_eq!(switch_point(&agent).await, 60.0);

        send("fieldtap", "good", write(5.0), &[]);
        send(
            "fieldtap",
            "table",
            json!({"command": "list_clients"}),
            &["-V", "5", "-D", "publish", "response-topic", "mine/reply"],
        );
        assert_eq!(
            (&reply("good").await["hex"], &reply("table").await["caller"]["client"]),
            (&json!("0032"), &json!("publisher:a"))
        );
        assert_eq!(broker.messages().iter().any(|message| message.0 == "mine/reply"), version == "5");
    }
}

#[tokio::test]
#[ignore = "needs nats-server; tests/run installs it"]
async fn nats_answers_requests_in_the_role_of_its_publisher() {
    let server = NatsServer::start("").await;
    let section = format!(
        "[publishers.a]\ntype = 'nats'\nurl = '127.0.0.1:{}'\nstream = 'S'\nrole = 'device-commissioning'",
        server.port
    );
    let ((_master, agent), client) = (writable(&section).await, server.client().await);
    let ask = async |command: Value| {
        let request = async || client.request("fieldtap.edge.press.oil.command", command.to_string().into()).await.ok();
        serde_json::from_slice::<Value>(&eventually("an answer", request).await.payload).unwrap()
    };
    assert_eq!(ask(write(5.0)).await["hex"], "0032");
    assert_eq!(ask(json!({"command": "write_output", "hex": "00"})).await["error"]["code"], "forbidden");
    assert_eq!(agent.events("kind=command", 2).await[0]["data"]["interface"], "nats");
}
