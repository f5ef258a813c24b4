//! An IODD as XML or ZIP, and after a form feed the data that is decoded and encoded by it.

#![no_main]

use fieldtap_iodd::{Direction, Iodd, Plan, Settings};
use serde_json::{Value as Json, json};

fn exercise(plan: &Plan, bytes: &[u8]) {
    let data: Vec<u8> = bytes.iter().copied().cycle().chain(std::iter::repeat(0xFF)).take(plan.length()).collect();
    let mut values = Vec::new();
    _ = plan.decode(bytes, &mut values);
    plan.decode(&data, &mut values).unwrap();
    _ = plan.encode(&if plan.is_simple() { json!(values.first()) } else { json!(values) }, &data);
    if let Ok(value) = serde_json::from_slice::<Json>(bytes) {
        _ = plan.encode(&value, &data);
    }
}

fn plans(iodd: &Iodd, settings: &Settings, data: &[u8]) {
    let process = [Direction::In, Direction::Out].into_iter().filter_map(|it| iodd.process_data(it, settings).ok()?);
    let parameters = iodd.variables.iter().flat_map(|it| [0, 1].map(|item| iodd.parameter(it, item, settings)));
    process.chain(parameters.flatten()).for_each(|plan| exercise(&plan, data));
    iodd.forms(settings);
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (file, data) = if input.starts_with(b"PK") { (input, &[][..]) } else { fieldtap_fuzz::halves(input) };
    for iodd in fieldtap_iodd::read_bytes("device.xml", file).into_iter().flatten() {
        let mut settings = Settings::new();
        for condition in iodd.process_data_conditions().into_iter().chain(iodd.form_conditions()) {
            let typed = || iodd.parse_condition(&condition, &String::from_utf8_lossy(data));
            if let Ok(value) = iodd.read_condition(&condition, data).or_else(|_| typed()) {
                settings.insert(condition, value);
            }
        }
        plans(&iodd, &settings, data);
    }
});
