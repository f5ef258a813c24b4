use super::*;

const NONE: f64 = f64::NAN;

impl Rig {
    /// The values of the devices with this name.
    fn values(&self, name: &str) -> Vec<String> {
        let value =
            |entry: &Entry| if let Body::Reading(r) = &entry.body { Some(r.values[0].to_string()) } else { None };
        self.derived.iter().filter(|entry| entry.device.device() == name).filter_map(value).collect()
    }

    fn last(&self, name: &str) -> String {
        self.values(name).pop().unwrap()
    }

    fn fault(&self) -> Option<String> {
        let status = |entry: &Entry| if let Body::Status(status) = &entry.body { Some(status.clone()) } else { None };
        self.derived.iter().rev().find_map(status)?.reason
    }
}

fn difference() -> Json {
    json!({"expression": "a - b", "inputs": {"a": "c/d/x", "b": "c/e/x"}})
}

fn counter(count: &str) -> Json {
    json!({"expression": "x > 5", "inputs": {"x": "c/d/x"}, "count": count})
}

#[test]
fn inputs_that_come_together_are_used_together_and_none_gives_no_result() {
    let twice =
        json!({"expression": "2 * d + a - a", "inputs": {"d": "calculated/z/value", "a": "c/d/x"}, "decimals": 2});
    let alarms = json!({"r": {"signal": "calculated/twice/value", "above": 1}});
    let mut rig = Rig::new(json!({"calculated": {"z": difference(), "twice": twice}, "alarms": alarms}));
    let pair = |a, b| [reading("d", a, "bar"), reading("e", b, "bar")];
    rig.submit([pair(24.3, 24.2), pair(90.0, 89.8)].concat());
    assert_eq!(rig.story(), "");
    rig.value(91.0).value(NONE).value(NONE);
    let none = "no value (no_input)";
    assert_eq!(rig.values("z"), [none, "0.1", "0.2", "1.2", none]);
    assert_eq!(rig.values("twice"), [none, "0.20", "0.40", "2.40", none]);
    assert_eq!(rig.story(), "raised alarm");
    let times =
        rig.derived.iter().filter(|e| e.device.device() == "z" && matches!(e.body, Body::Reading(_))).map(|e| e.time);
    assert!(times.is_sorted_by(|a, b| a < b));
}

#[test]
fn an_input_that_never_comes_or_changes_its_unit_is_a_fault() {
    let mut rig = Rig::new(json!({"calculated": {"z": difference()}}));
    assert_eq!(rig.value(5.0).wait(30).fault().unwrap(), "its input c/e/x has never come");
    assert_eq!(rig.submit(vec![reading("e", 1.0, "bar")]).fault(), None);
    rig.crash().value(5.0).submit(vec![reading("e", 14.5, "psi")]);
    assert_eq!(rig.fault().unwrap(), "c/e/x was in bar and is now in psi; adapt the expression");
    assert_eq!(rig.last("z"), "no value (fault)");
    rig.reload(|config| config["calculated"]["z"]["expression"] = "a - b / 14,5".into());
    assert_eq!((rig.last("z"), rig.fault()), ("4".to_owned(), None));
}

#[test]
fn each_edge_counts_once_and_no_gap_or_restart_makes_one_up() {
    let mut rig = Rig::new(json!({"counters": {"n": counter("edges")}}));
    rig.submit([9.0, 1.0, 9.0, 9.0, 1.0, 9.0].map(|value| reading("d", value, "bar")).into());
    assert_eq!(rig.wait(1).last("n"), "2");
    assert_eq!(rig.value(NONE).value(9.0).crash().value(9.0).reload(|_| {}).wait(1).last("n"), "2");
    assert_eq!(rig.value(1.0).wait(1).crash().value(9.0).wait(1).last("n"), "3");
    let config = std::mem::replace(&mut rig.config, json!({}));
    assert_eq!(rig.reload(|_| {}).crash().reload(|empty| *empty = config).last("n"), "3");
}

#[test]
fn hours_run_only_while_the_condition_is_known_to_hold_whatever_the_clock_does() {
    let mut rig = Rig::new(json!({"counters": {"h": counter("hours")}}));
    rig.value(9.0).wait(18).set_clock(100).wait(9).reload(|_| {}).set_clock(-500).wait(9);
    assert_eq!(rig.last("h"), "0.010");
    assert_eq!(rig.value(NONE).wait(99).value(1.0).wait(99).value(9.0).crash().wait(99).last("h"), "0.010");
    assert_eq!(rig.value(9.0).wait(36).last("h"), "0.020");
}

#[test]
fn a_task_falls_due_as_an_alarm_and_only_doing_it_puts_it_off() {
    let mut config = json!({"counters": {"n": counter("edges")}, "maintenance": {"oil": {"counter": "n", "every": 2}}});
    config["counters"]["n"]["start"] = 100.into();
    let mut rig = Rig::new(config);
    assert_eq!(rig.value(1.0).value(9.0).value(1.0).wait(1).story(), "");
    assert_eq!(rig.drive(|engine| engine.reset_counter("n")), Ok(Value::integer(101)));
    assert_eq!(rig.value(9.0).wait(1).crash().wait(1).story(), "raised warning");
    assert_eq!([rig.last("n"), rig.last("oil")], ["1", "0"]);
    let note = rig.note();
    rig.drive(|engine| engine.complete_task("oil", &note)).unwrap();
    assert_eq!(rig.crash().story(), "acknowledged warning, cleared warning");
    let task = json!(rig.engine.tasks()[0]);
    assert_eq!(json!([task["remaining"], task["due"], task["last_done"]["client"]]), json!([2, false, "shift"]));
}

#[test]
fn cycles_and_names_that_lead_nowhere_are_refused() {
    let of = |signal: &str| json!({"expression": "x", "inputs": {"x": signal}});
    let task = json!({"t": {"counter": "n", "every": 1}});
    for (config, expected) in [
        (
            json!({"calculated": {"a": of("calculated/b/value"), "b": of("calculated/c/value"), "c": of("calculated/b/value")}}),
            "calculated.b.inputs: it depends on itself: calculated/b → calculated/c → calculated/b",
        ),
        (
            json!({"counters": {"n": of("maintenance/t/remaining")}, "maintenance": task}),
            "counters.n.inputs: it depends",
        ),
        (json!({"calculated": {"a": of("counters/n/value")}}), "calculated.a.inputs: there is no signal"),
        (json!({"calculated": {"a": of("c/*/x")}}), "calculated.a.inputs: \"c/*/x\" must name one signal"),
        (json!({"calculated": {"a/b": of("c/d/x")}}), "calculated.a/b.: the name"),
        (json!({"calculated": {"a": {"expression": "y", "inputs": {}}}}), "calculated.a.expression: `y` is not one"),
        (json!({"maintenance": task}), "maintenance.t.counter: there is no [counters.n]"),
        (
            json!({"notifications": {"m": {"alarms": ["x*", "y"]}}}),
            "notifications.m.alarms: there is no rule or task \"y\"",
        ),
        (json!({"connectors": ["counters"]}), "connectors.counters.: this name is reserved"),
    ] {
        let found = refusal(config);
        assert!(found.starts_with(expected), "{found}");
    }
}
