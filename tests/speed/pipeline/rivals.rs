//! Node-RED and collectd under the same load. They store nothing and send at QoS 0. `tests/bench` installs them.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use rumqttc::Publish;
use serde_json::{Value, json};

use super::{
    INTERFACES, MASTERS, fieldtap, floor,
    plant::{Count, DEVICES, INTERVAL, Interface, Plant, VALUES, count_json},
};
use crate::{
    measure::{report, seconds},
    support::{Process, free_port},
};

/// The name and the factor of each word of a device.
const WORDS: [(&str, f64); 7] = [
    ("velocity", 0.01),
    ("acceleration_peak", 0.1),
    ("acceleration_rms", 0.1),
    ("crest_factor", 0.1),
    ("temperature", 0.1),
    ("speed", 1.0),
    ("state", 1.0),
];

/// The bodies of Node-RED's two function nodes.
const ASK: &str = "
    const datatosend = [1, 2, 3, 4].map((port) => `/iolinkmaster/port[${port}]/iolinkdevice/pdin`);
    const payload = JSON.stringify({ code: 'request', cid: 1, adr: '/getdatamulti', data: { datatosend } });
    return [msg.masters.map((address, number) => ({ url: `http://${address}/`, topic: `m${number}`, payload }))];";
const DECODE: &str = "
    const ports = Array.isArray(msg.payload)
        ? [0, 8, 16, 24].map((first) => msg.payload.slice(first, first + 7))
        : Object.values(msg.payload.data).map(({ data }) => data.match(/..../g).map((word) => parseInt(word, 16)));
    const tenths = (word) => ((word << 16) >> 16) / 10;
    return [ports.map((w, port) => ({
        topic: `plant/${msg.topic}/port${port + 1}`,
        payload: JSON.stringify({
            time: Date.now(), velocity: w[0] / 100, acceleration_peak: tenths(w[1]), acceleration_rms: tenths(w[2]),
            crest_factor: tenths(w[3]), temperature: tenths(w[4]), speed: w[5], condition: (w[6] >> 4) & 15, out1: !!(w[6] & 1),
        }),
    }))];";

fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").canonicalize().unwrap()
}

/// One timer asks all masters, over connections that stay open, and one function decodes each reply.
fn flow(plant: &Plant) -> Vec<Value> {
    let function = |id: &str, code: &str, next: &str| json!({"id": id, "z": "tab", "type": "function", "func": code, "outputs": 1, "wires": [[next]]});
    let mut nodes = vec![
        json!({"id": "tab", "type": "tab"}),
        json!({"id": "broker", "type": "mqtt-broker", "broker": "127.0.0.1", "port": plant.broker.port, "protocolVersion": 4, "keepalive": 60}),
        json!({"id": "out", "z": "tab", "type": "mqtt out", "broker": "broker", "qos": "0"}),
        function("decode", DECODE, "out"),
    ];
    let mut timer = json!({"id": "timer", "z": "tab", "type": "inject", "repeat": INTERVAL.as_secs_f64(), "props": []});
    if plant.interface == Interface::Http {
        timer["props"] = json!([{"p": "masters", "vt": "json", "v": json!(plant.masters).to_string()}]);
        timer["wires"] = json!([["ask"]]);
        nodes.push(function("ask", ASK, "http"));
        nodes.push(json!({"id": "http", "z": "tab", "type": "http request", "method": "POST", "ret": "obj", "persist": true, "wires": [["decode"]]}));
        nodes.push(timer);
        return nodes;
    }
    for (number, address) in plant.masters.iter().enumerate() {
        nodes.push(json!({
            "id": format!("client{number}"), "type": "modbus-client", "clienttype": "tcp", "tcpType": "DEFAULT",
            "tcpHost": "127.0.0.1", "tcpPort": address.port(), "unit_id": 1, "bufferCommands": false,
            "commandDelay": 1, "clientTimeout": 3000, "reconnectOnTimeout": true, "reconnectTimeout": 2000,
        }));
        nodes.push(json!({
            "id": format!("read{number}"), "z": "tab", "type": "modbus-read", "topic": format!("m{number}"),
            "server": format!("client{number}"), "dataType": "HoldingRegister", "adr": 200, "quantity": 32,
            "rate": INTERVAL.as_millis(), "rateUnit": "ms", "wires": [["decode"], []],
        }));
    }
    nodes
}

fn node_red(plant: &Plant, dir: &Path) -> Command {
    let modules = root().join("target/peers/node-red/node_modules");
    let settings = json!({
        "uiHost": "127.0.0.1", "uiPort": free_port(), "httpAdminRoot": false, "flowFile": "flows.json",
        "nodesDir": modules.join("node-red-contrib-modbus"), "telemetry": {"enabled": false, "updateNotification": false},
    });
    fs::write(dir.join("settings.js"), format!("module.exports = {settings};")).unwrap();
    fs::write(dir.join("flows.json"), json!(flow(plant)).to_string()).unwrap();
    let mut command = Command::new("node");
    command.arg(modules.join("node-red/red.js")).arg("--no-telemetry").arg("--userDir").arg(dir);
    for proxy in ["http_proxy", "HTTP_PROXY", "https_proxy", "HTTPS_PROXY"] {
        command.env_remove(proxy);
    }
    command
}

fn collectd(plant: &Plant, dir: &Path, reader: &str) -> Command {
    let sources: Vec<_> = (0..VALUES).map(|number| format!("v{number}:GAUGE:U:U")).collect();
    fs::write(dir.join("types.db"), format!("gauge value:GAUGE:U:U\nvibration {}\n", sources.join(", "))).unwrap();
    let (home, port, interval) = (dir.display(), plant.broker.port, INTERVAL.as_secs_f64());
    let config = format!(
        "Hostname edge\nFQDNLookup false\nBaseDir \"{home}\"\nPIDFile \"{home}/pid\"\nTypesDB \"{home}/types.db\"\n\
         Interval {interval}\nTimeout 100\nWriteThreads 1\nLoadPlugin mqtt\n\
         <Plugin mqtt>\n<Publish out>\nHost \"127.0.0.1\"\nPort {port}\nQoS 0\nStoreRates false\n</Publish>\n</Plugin>\n{reader}"
    );
    fs::write(dir.join("collectd.conf"), config).unwrap();
    let mut command = Command::new("/usr/sbin/collectd");
    command.arg("-f").arg("-C").arg(dir.join("collectd.conf")).env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

/// No plugin of collectd decodes hex, so HTTP needs a script. It also saves Modbus a request for each value.
fn collectd_with_script(plant: &Plant, dir: &Path) -> Command {
    let masters: String = plant
        .masters
        .iter()
        .map(|address| format!("Master \"{}\" {}\n", plant.interface.kind(), address.port()))
        .collect();
    let scripts = root().join("tests/peers");
    let reader = format!(
        "ReadThreads 1\nLoadPlugin python\n<Plugin python>\nModulePath {scripts:?}\nLogTraces true\nImport collectd_masters\n\
         <Module collectd_masters>\n{masters}</Module>\n</Plugin>\n"
    );
    collectd(plant, dir, &reader)
}

fn collectd_with_plugin(plant: &Plant, dir: &Path) -> Command {
    let (mut data, mut names) = (String::new(), String::new());
    for (port, (place, (name, scale))) in
        (0..usize::from(DEVICES)).flat_map(|port| WORDS.iter().enumerate().map(move |word| (port, word)))
    {
        let register = 200 + 8 * port + place;
        data += &format!(
            "<Data \"{port}-{name}\">\nRegisterBase {register}\nRegisterType Uint16\nRegisterCmd ReadHolding\n\
             Type gauge\nInstance \"{port}-{name}\"\nScale {scale}\n</Data>\n"
        );
        names += &format!("Collect \"{port}-{name}\"\n");
    }
    for (number, address) in plant.masters.iter().enumerate() {
        let port = address.port();
        data +=
            &format!("<Host m{number}>\nAddress \"127.0.0.1\"\nPort \"{port}\"\n<Slave 1>\n{names}</Slave>\n</Host>\n");
    }
    collectd(plant, dir, &format!("LoadPlugin modbus\n<Plugin modbus>\n{data}</Plugin>\n"))
}

/// collectd sends `TIME:VALUE:…`, with a zero at its end. The word `state` holds two values.
fn count_collectd(message: &Publish) -> (usize, Option<u16>) {
    let values: Vec<_> = str::from_utf8(&message.payload).unwrap().trim_end_matches('\0').split(':').skip(1).collect();
    match values[..] {
        [value] if message.topic.ends_with("speed") => (1, value.parse().ok()),
        [_] => (1 + usize::from(message.topic.ends_with("state")), None),
        _ => (values.len(), values[5].parse().ok()),
    }
}

pub async fn run() {
    type Rival = (&'static str, fn(&Plant, &Path) -> Command, u32, Count);
    let rivals: [Rival; 3] = [
        ("Node-RED", node_red, 45, count_json),
        ("collectd with a script", collectd_with_script, 5, count_collectd),
        ("collectd's own plugin", collectd_with_plugin, 5, count_collectd),
    ];
    for (name, interface) in INTERFACES {
        let plant = Plant::start(interface, MASTERS).await;
        let own = fieldtap(&plant, &format!("{name}: fieldtap")).await.micros_per_value;
        let least = floor(&plant, &format!("{name}: the floor")).await.micros_per_value;
        let mut best = f64::INFINITY;
        for (rival, command, warm_up, count) in &rivals[..if interface == Interface::Http { 2 } else { 3 }] {
            let dir = tempfile::tempdir().unwrap();
            let process = Process::start(&mut command(&plant, dir.path()), &dir.path().join("log"));
            tokio::time::sleep(seconds(*warm_up)).await;
            let figures = plant.measure(process.id(), seconds(20), *count).await;
            report(&format!("{name}: {rival}"), &figures);
            best = best.min(figures.micros_per_value);
        }
        report(
            &format!("{name}: fieldtap's CPU to the best rival's, and to the floor's"),
            format!("{:.2}, {:.2}", own / best, own / least),
        );
    }
}
