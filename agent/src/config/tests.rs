use super::{Config, Source};

const PRESS: &str = "[connectors.press]\ntype = 'iotcore'\naddress = 'localhost'\n";

fn refusal(text: &str) -> String {
    Source::parse(text).and_then(|source| Config::new(&source)).err().expect(text).to_string()
}

#[test]
fn a_wrong_key_or_value_is_named_with_what_would_be_right() {
    for (text, expected) in [
        ("[conectors.a]", "conectors: there is no such key; did you mean `connectors`?"),
        (
            "[connectors.a]\ntype = 'iotcore'\nadress = 'x'",
            "connectors.a.adress: there is no such key; did you mean `address`?",
        ),
        ("[connectors.a]\ntype = 'iotcore'", "connectors.a.address: it must be set"),
        ("[connectors.a]\ntyp = 'iotcore'", "did you mean `type`?"),
        ("[connectors.a]\ntype = 'IoTCore'", "did you mean `iotcore`?"),
        ("[connectors]\ntype = 'iotcore'", "[connectors.NAME]"),
        ("[[connectors]]\ntype = 'iotcore'", "single brackets"),
        (&format!("{PRESS}interval = 100"), "connectors.press.interval: it must be a length of time with its unit"),
        (&format!("{PRESS}allow_writes = 'yes'"), "allow_writes: it must be true or false"),
        (
            &format!("{PRESS}ports.2.nmae = 'oil'"),
            "connectors.press.ports.2.nmae: there is no such key; did you mean `name`?",
        ),
        (&format!("{PRESS}ports.X2.name = 'oil'"), "named by its number"),
        (&format!("{PRESS}ports.2.name = 'port3'"), "another device"),
        (&format!("{PRESS}ports.2.name = 'a'\nports.3.name = 'a'"), "ports.3.name: another device"),
        (&format!("{PRESS}labels = {{ unit = 'x' }}"), "reserved"),
        ("[storage]\nmax_size = '10 apples'", "storage.max_size: \"10 apples\" is no size"),
        ("[agent]\nname =\u{a0}'a'", "non-breaking space"),
        ("[http]\nlisten = '8080'", "http.listen"),
        ("[clients.a]\ntoken = 't'\nrole = 'monitor'", "did you mean `monitoring`?"),
        ("[publishers.a]\ntype = 'mqtt'\nurl = 'http://x'", "publishers.a.url: write it as mqtt://"),
        ("[publishers.a]\ntype = 'mqtt'\nurl = 'x'\nca_file = 'ca.pem'", "certificates need TLS"),
    ] {
        assert!(refusal(text).contains(expected), "{text}\ngave: {}", refusal(text));
    }
}

#[test]
fn no_error_quotes_a_secret() {
    for text in [
        "[clients.a]\ntoken = 4711471147\nrole = 'monitoring'",
        "[clients.a]\ntoken = \"4711471147\nrole = 'monitoring'",
        "[publishers.a]\ntype = 'mqtt'\nurl = 'http://me:4711471147@x'",
        "[connectors.a]\ntype = 'iotcore'\naddress = 'me:4711471147@x'",
    ] {
        assert!(!refusal(text).contains("4711471147"), "{}", refusal(text));
    }
}

#[test]
fn a_port_inherits_from_its_connector_what_it_does_not_set() {
    let text = format!(
        "{PRESS}labels = {{ a = '1', b = '1' }}\ndeadband = 1\nports.2 = {{ on_change = false, labels.b = '2' }}"
    );
    let config = Config::new(&Source::parse(&text).unwrap()).unwrap();
    let recordings = &config.connectors["press"].recordings;
    assert_eq!(serde_json::json!(recordings.of("port2").labels), serde_json::json!({"a": "1", "b": "2"}));
    assert!(recordings.of("port2").records_all() && !recordings.of("port1").records_all());
}
