//! Against files that vendors and the IO-Link Community made.

use std::path::PathBuf;

use fieldtap_model::Value;
use serde_json::{Value as Json, json};

use super::{inputs, shown};
use crate::{Direction, Iodd, Library, Settings, read_file, standard};

fn corpus() -> PathBuf {
    PathBuf::from(std::env::var_os("FIELDTAP_REFERENCE").expect("FIELDTAP_REFERENCE")).join("corpus/iodd")
}

fn load(file: &str) -> Iodd {
    read_file(&corpus().join(file)).remove(0).unwrap()
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn every_iodd_loads_and_all_its_layouts_and_parameters_decode() {
    let library = Library::scan(&[corpus()]);
    assert_eq!((library.problems(), library.count()), (vec![], 73));
    let mut random = fastrand::Rng::with_seed(1);
    for file in ["vendor", "community"].iter().flat_map(|dir| corpus().join(dir).read_dir().unwrap()) {
        for iodd in read_file(&file.unwrap().path()).into_iter().map(Result::unwrap) {
            let guards = iodd.process_data.iter().map(|data| Settings::from_iter(data.guard.clone()));
            let layouts =
                guards.flat_map(|s| [Direction::In, Direction::Out].map(|d| iodd.process_data(d, &s).unwrap()));
            let parameter = |variable| {
                iodd.parameter(variable, 0, &Settings::new()).unwrap_or_else(|e| panic!("{}: {e}", iodd.file))
            };
            for plan in layouts.flatten().chain(iodd.variables.iter().map(parameter)) {
                let (data, mut values): (Vec<u8>, _) =
                    ((0..plan.length()).map(|_| random.u8(..)).collect(), Vec::new());
                plan.decode(&data, &mut values).unwrap();
                assert_eq!(values.len(), plan.signals().len());
            }
        }
    }
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn every_vector_decodes_to_its_value() {
    let text = std::fs::read_to_string(corpus().join("vectors.csv")).unwrap();
    for row in text.lines().skip(1) {
        let (head, rest) = row.split_once(",\"{").unwrap();
        let expected: Json =
            format!("{{{}}}", rest.rsplit_once("}\",").unwrap().0).replace("\"\"", "\"").parse().unwrap();
        let ((file, rest), hex) = (head.split_once(',').unwrap(), head.rsplit(',').next().unwrap());
        let iodd = load(file);
        let selector = rest.split_once("selector = ").map(|(_, value)| value[..1].parse().unwrap());
        let plan = inputs(&iodd, &iodd.process_data_conditions().into_iter().zip(selector).collect());
        let mut values: Vec<Value> = Vec::new();
        plan.decode(&fieldtap_model::hex::decode(hex).unwrap(), &mut values).unwrap();
        for (subindex, expected) in expected.as_object().unwrap() {
            let place = plan.signals().iter().position(|(_, meta)| meta.subindex == subindex.parse().ok()).unwrap();
            let (value, unit) = (&values[place], &plan.signals()[place].1.unit);
            match expected {
                Json::Object(_) => {
                    assert_eq!((value.as_f64(), &json!(unit)), (expected["value"].as_f64(), &expected["unit"]), "{row}")
                }
                Json::Bool(on) => assert_eq!(*value, Value::Bool(*on), "{row}"),
                // A bare number is the raw one, which the source project did not scale.
                raw => assert_eq!(
                    plan.raw(subindex.parse().unwrap(), &fieldtap_model::hex::decode(hex).unwrap()).ok(),
                    raw.as_i64(),
                    "{row}"
                ),
            }
        }
    }
    assert_eq!(text.lines().count(), 13);
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn real_files_give_their_units_and_special_codes() {
    let first = |file: &str, hex| shown(&inputs(&load(file), &Settings::new()), hex).remove(0);
    assert_eq!(first("vendor/ifm-TN2405-0002C2-20160415-IODD1.1.xml", "7FE0"), "temperature=no value (OL) °C");
    assert_eq!(first("vendor/ifm-PN7592-000191-20140909-IODD1.1.xml", "1F40"), "pressure=no value (OL) bar");
    assert_eq!(first("vendor/ifm-000174-20150804-IODD1.0.1.xml", "0251"), "distance=37 cm");
    assert_eq!(first("zip/ifm-000174-20210526-IODD1.1.zip", "0251"), "distance=37 cm");
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn our_standard_variables_events_and_errors_agree_with_the_official_definitions() {
    let text = std::fs::read_to_string(corpus().join("standard/IODD-StandardDefinitions1.1.xml")).unwrap();
    let document = roxmltree::Document::parse(&text).unwrap();
    let all = |tag| document.descendants().filter(move |node| node.tag_name().name() == tag);
    let number = |node: roxmltree::Node, name| node.attribute(name).unwrap().parse::<u16>().unwrap();
    for node in all("Variable").filter(|node| ![40, 41].contains(&number(*node, "index"))) {
        assert_eq!(standard::variable(node.attribute("id").unwrap()).unwrap().index, number(node, "index"));
    }
    for node in all("Event") {
        let severity = format!("{:?}", standard::standard_event(number(node, "code")).unwrap().severity);
        assert_eq!(severity.replace("Info", "Notification"), node.attribute("type").unwrap());
    }
    assert!(
        all("ErrorType").all(|node| standard::standard_error_text(0x8000 | number(node, "additionalCode")).is_some())
    );
}

#[test]
#[ignore = "needs FIELDTAP_REFERENCE"]
fn every_vendor_iodd_gives_forms_and_its_buttons_are_no_fields() {
    let (mut buttons, mut titled) = (0, 0);
    for file in corpus().join("vendor").read_dir().unwrap() {
        for iodd in read_file(&file.unwrap().path()).into_iter().map(Result::unwrap) {
            let forms = iodd.forms(&Settings::new());
            assert!(!forms.is_empty(), "{}", iodd.file);
            titled += forms.iter().filter(|form| !form.path.is_empty()).count();
            buttons += forms.iter().flat_map(|form| &form.items).filter(|item| item.button.is_some()).count();
            assert!(iodd.settable().all(|variable| variable.index != 2), "{}", iodd.file);
        }
    }
    assert!(buttons > 50 && titled > 100, "{buttons} buttons, {titled} titles");
}
