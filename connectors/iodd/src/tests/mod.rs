mod files;
mod plans;
mod reference;

use crate::{Direction, Iodd, Plan, Settings, read_bytes};

/// An IODD in which each text is its own id. `function` is the content of `DeviceFunction`.
fn document(function: &str) -> String {
    format!(
        r#"<?xml version="1.0" encoding="utf-8"?>
        <IODevice xmlns="http://www.io-link.com/IODD/2010/10" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
          <DocumentInfo version="V1.0" releaseDate="2020-01-01"/>
          <ProfileBody>
            <DeviceIdentity vendorId="65535" deviceId="1" vendorName="Müller"/>
            <DeviceFunction>{function}</DeviceFunction>
          </ProfileBody>
          <CommNetworkProfile iolinkRevision="V1.1"/>
        </IODevice>"#
    )
}

fn load(function: &str) -> Iodd {
    read_bytes("test.xml", document(function).as_bytes()).remove(0).unwrap()
}

/// What a plan makes of `hex`, as `name=value unit` for each signal.
fn shown(plan: &Plan, hex: &str) -> Vec<String> {
    let mut values = Vec::new();
    plan.decode(&fieldtap_model::hex::decode(hex).unwrap(), &mut values).unwrap();
    let signals = plan.signals().iter().zip(values);
    signals
        .map(|((name, meta), v)| format!("{name}={v} {}", meta.unit.as_deref().unwrap_or("")).trim().into())
        .collect()
}

fn inputs(iodd: &Iodd, settings: &Settings) -> Plan {
    iodd.process_data(Direction::In, settings).unwrap().unwrap()
}
