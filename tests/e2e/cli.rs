//! The command line.

use serde_json::{Value, json};

use crate::support::{Agent, Process, at_24_2, complaint, fieldtap, press, stdout, until};

#[test]
fn decode_prints_values_units_and_special_codes() {
    let dir = tempfile::tempdir().unwrap();
    fieldtap_simulator::sensors::write_iodds(dir.path()).unwrap();
    let decode = |arguments: &[&str]| {
        let mut command = fieldtap();
        command.current_dir(&dir).args(["decode", "--iodd", "thermometer.xml"]).args(arguments);
        command
    };
    let first = |arguments| stdout(&mut decode(arguments)).parse::<Value>().unwrap()["signals"][0].clone();
    assert_eq!(first(&["--json", "03C9"]), json!({"subindex": 1, "name": "temperature", "value": 24.2, "unit": "°C"}));
    assert_eq!(
        first(&["--json", "7FE0"]),
        json!({"subindex": 1, "name": "temperature", "value": null, "unit": "°C", "quality": "OL"})
    );
    assert!(stdout(&mut decode(&["--set", "V_Unit=1", "0x03", "c9"])).starts_with("temperature  75.56 °F\n"));
    assert!(complaint(&mut decode(&["03C900"])).contains("sent 3 bytes, its IODD describes 2"));
    assert!(complaint(&mut decode(&["--set", "V_Units=1", "03C9"])).contains("no variable \"V_Units\""));
}

#[test]
fn check_reads_a_file_from_windows_and_names_the_file_or_variable_at_fault() {
    let dir = tempfile::tempdir().unwrap();
    let text = "\u{feff}[connectors.Line-1]\r\ntype = \"iotcore\" # Öl\r\naddress = \"http://localhost/\"\r\n";
    std::fs::write(
        dir.path().join("fieldtap.toml"),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>(),
    )
    .unwrap();
    let check = |variable: &str, value: &str| {
        let mut command = fieldtap();
        command.current_dir(&dir).arg("check").env(variable, value);
        command
    };
    assert!(stdout(&mut check("FIELDTAP_PORT", "tcp://x")).contains("connector Line-1: iotcore, reads only"));
    assert!(
        stdout(&mut check("FIELDTAP_CONNECTORS__LINE_1__ALLOW_WRITES", "true")).contains("Line-1: iotcore, may write")
    );
    assert!(stdout(&mut check("FIELDTAP_AGENT__NAME", "007")).contains("is valid"));
    assert!(
        complaint(&mut check("FIELDTAP_HTTP__LISTN", "x"))
            .contains("FIELDTAP_HTTP__LISTN: http.listn: there is no such key; did you mean `listen`?")
    );
    std::fs::write(dir.path().join("other.toml"), "[storage]\nretention = 'long'").unwrap();
    assert!(complaint(&mut check("FIELDTAP_CONFIG", "other.toml")).contains("other.toml: storage.retention: \"long\""));
}

#[tokio::test]
async fn sigterm_commits_and_a_second_agent_on_the_folder_is_refused() {
    let (_rack, master, press) = press(at_24_2()).await;
    let mut agent = Agent::start(&format!("storage.commit_interval = '1h'\n{press}")).await;
    assert!(complaint(fieldtap().arg("run").current_dir(agent.path(""))).contains("another fieldtap is using"));
    until("polls", async || agent.metric("fieldtap_poll_duration_seconds_count").await.unwrap() >= 40.0).await;
    assert!(agent.process.end("TERM").await.success());
    drop(master);
    agent.restart().await;
    assert!(agent.history("press/oil/temperature").await.len() >= 39);
}

#[tokio::test]
async fn a_reload_restarts_only_what_changed_and_a_wrong_config_changes_nothing() {
    let ((_rack, first, press), (_other_rack, _second, other)) = (press(at_24_2()).await, press(at_24_2()).await);
    let other = other.replace("connectors.press", "connectors.other");
    let agent = Agent::start(&format!("{press}{other}")).await;
    agent.shows("other/oil", "/status", "online").await;
    agent.reload(&format!("{press}{}", other.replace("'oil'", "'water'"))).await;
    agent.shows("other/water", "/status", "online").await;
    agent.reload("[connectors.press]\ntype = 'nonsense'").await;
    assert!(agent.process.output().contains("the old one keeps running"));
    agent.shows("press/oil", "/status", "online").await;
    assert_eq!(first.traffic().connections, 1);
}

#[tokio::test]
async fn the_demo_prints_its_url_and_live_values() {
    let dir = tempfile::tempdir().unwrap();
    let mut demo = Process::start(fieldtap().args(["demo", "--listen", "127.0.0.1:0"]), &dir.path().join("out"));
    assert!(demo.word_after("plant at ").await.starts_with("http://127.0.0.1:"));
    until("a value", async || demo.output().lines().any(|line| line.contains("press/oil") && line.contains(" °C")))
        .await;
    assert!(demo.end("INT").await.success());
}

#[tokio::test]
async fn the_simulator_runs_alone_and_takes_faults_on_demand_and_the_log_can_be_json() {
    let dir = tempfile::tempdir().unwrap();
    let mut simulator =
        Process::start(fieldtap().args(["simulate", "--listen", "127.0.0.1:0"]), &dir.path().join("out"));
    let address = simulator.word_after("IoT Core at ").await;
    let mut agent =
        Agent::start(&format!("[connectors.sim]\ntype = 'iotcore'\naddress = '{address}'\ninterval = '20ms'")).await;
    agent.shows("sim/port2", "/status", "online").await;
    let own = std::mem::replace(&mut agent.url, address);
    assert_eq!(agent.get("/simulator/unplug/2").await.1["code"], 200);
    agent.url = own;
    agent.shows("sim/port2", "/status", "offline").await;

    let mut command = fieldtap();
    command.args(["run", "--log-format", "json"]).current_dir(&dir).env("FIELDTAP_HTTP__LISTEN", "127.0.0.1:0");
    let mut json = Process::start(&mut command, &dir.path().join("log"));
    json.word_after("listens on ").await;
    assert!(json.output().lines().all(|line| line.parse::<Value>().unwrap()["message"].is_string()));
}

#[tokio::test(flavor = "multi_thread")]
async fn export_and_backup_work_while_the_agent_runs_and_a_backup_serves_as_its_data() {
    let (_rack, master, press) = press(at_24_2()).await;
    let mut agent = Agent::start(&press).await;
    until("readings", async || agent.history("press/oil/temperature").await.len() >= 5).await;
    let before = agent.history("press/oil/temperature").await;
    let run = |arguments: &[&str]| {
        let mut command = fieldtap();
        command.current_dir(agent.path("")).args(arguments);
        command
    };
    let german = stdout(&mut run(&["export", "press/oil/temp*", "--dialect", "excel-de"]));
    let time = before[0].0.replace('T', " ").replace('.', ",").replace('Z', "");
    let head = "\u{feff}time (UTC);connector;device;signal;value;unit;quality";
    assert!(german.starts_with(&format!("{head}\r\n{time};press;oil;temperature;24,2;°C;\r\n")), "{german}");
    assert!(
        stdout(&mut run(&["export", "--step", "1d"]))
            .contains("T00:00:00.000Z,press,oil,temperature,24.2,°C,24.2,24.2,")
    );
    assert!(complaint(&mut run(&["export", "nothing"])).contains("no such signal"));

    stdout(&mut run(&["backup", "copy"]));
    assert!(complaint(&mut run(&["backup", "copy"])).contains("not empty"));
    drop(master);
    agent.process.end("KILL").await;
    std::fs::remove_dir_all(agent.path("data")).unwrap();
    std::fs::rename(agent.path("copy"), agent.path("data")).unwrap();
    agent.restart().await;
    assert!(agent.history("press/oil/temperature").await.starts_with(&before));
}
