use fieldtap_model::{Event, Severity};

use super::*;

const NONE: f64 = f64::NAN;

#[test]
fn a_band_has_two_levels_and_hysteresis_on_both_sides() {
    let mut rig = Rig::with_rule(json!({"below": 10, "warn_above": 50, "above": "60,3", "hysteresis": 0.1}));
    for (value, story) in [
        (50.0, ""),
        (50.1, "raised warning"),
        (61.0, "changed alarm"),
        (60.21, ""),
        (60.2, "changed warning"),
        (49.9, "cleared warning"),
        (9.9, "raised alarm"),
        (10.05, ""),
        (70.0, "changed alarm"),
    ] {
        assert_eq!(rig.value(value).story(), story, "at {value}");
    }
    assert_eq!(rig.alarm()["message"], "c/d/x is 70 bar, above 60.3 bar");
}

#[test]
fn a_delay_starts_anew_with_a_good_value_pauses_without_one_and_ignores_the_wall_clock() {
    let mut rig = Rig::with_rule(json!({"above": 5, "for": "10s"}));
    assert_eq!(rig.value(6.0).wait(9).value(4.0).value(6.0).set_clock(5).wait(6).story(), "");
    assert_eq!(rig.value(NONE).wait(60).value(6.0).set_clock(-50).wait(3).story(), "");
    assert_eq!(rig.wait(1).story(), "raised alarm");
}

#[test]
fn an_overload_passes_the_upper_limits_and_no_special_code_clears_one() {
    let code = |code: &str| {
        let (device, Body::Reading(reading)) = reading("d", 0.0, "bar") else { panic!() };
        vec![(device, Body::Reading(Reading::missing(&reading.layout, code)))]
    };
    let mut rig = Rig::with_rule(json!({"above": 5, "for": "2s"}));
    assert_eq!(rig.submit(code("UL")).wait(9).submit(code("NoData")).wait(9).story(), "");
    assert_eq!(rig.value(6.0).wait(1).submit(code("OL")).wait(1).story(), "raised alarm");
    assert_eq!(rig.alarm()["message"], "c/d/x is out of its range (OL), above 5 bar");
    assert_eq!(rig.submit(code("UL")).wait(9).story(), "");
    assert_eq!(Rig::with_rule(json!({"warn_below": 5})).submit(code("cr.UL")).story(), "raised warning");
}

#[test]
fn what_gets_worse_or_comes_back_must_be_acknowledged_again() {
    let mut rig = Rig::with_rule(json!({"warn_above": 5, "above": 9}));
    assert_eq!(rig.value(6.0).act(Action::Acknowledge).alarm()["acknowledgement"]["comment"], "seen");
    assert_eq!(rig.value(10.0).alarm()["acknowledged"], false);
    assert_eq!(rig.act(Action::Acknowledge).value(6.0).alarm()["acknowledged"], true);
    assert_eq!(rig.value(1.0).alarm()["open"], false);
    let alarm = rig.value(6.0).value(1.0).crash().alarm();
    assert_eq!(json!([alarm["active"], alarm["open"], alarm["level"]]), json!([false, true, "warning"]));
}

#[test]
fn a_shelf_lasts_its_time_whatever_the_clock_does_and_never_longer_across_a_restart() {
    let shelve = Action::Shelve(Duration::from_secs(100));
    let mut rig = Rig::with_rule(json!({"above": 5}));
    assert_eq!(
        rig.value(6.0).act(shelve).set_clock(9).wait(50).set_clock(-99).wait(49).story(),
        "raised alarm, shelved alarm"
    );
    assert_eq!(rig.alarm()["shelved_until"], json!(rig.now.time.plus(Duration::from_secs(1))));
    assert_eq!(rig.wait(1).story(), "unshelved alarm");
    assert_eq!(rig.act(shelve).wait(60).set_clock(-9).crash().wait(39).story(), "shelved alarm");
    assert_eq!(rig.wait(1).story(), "unshelved alarm");
    assert_eq!(rig.act(shelve).set_clock(1).crash().wait(1).story(), "shelved alarm, unshelved alarm");
}

#[test]
fn a_limit_is_not_compared_with_another_unit_even_after_a_restart() {
    let mut rig = Rig::with_rule(json!({"above": 100}));
    assert_eq!(rig.value(50.0).crash().submit(vec![reading("d", 725.0, "psi")]).story(), "raised warning");
    assert_eq!(rig.alarm()["message"], "c/d/x is not watched: it is in psi, and the limits are in bar");
    rig.reload(|config| config["alarms"]["r"]["above"] = 1450.into());
    assert_eq!(rig.story(), "cleared warning");
    rig.submit(vec![reading("d", 1500.0, "psi")]).submit(vec![reading("d", 10.0, "MPa")]);
    assert_eq!(rig.story(), "raised alarm, changed alarm");
    assert_eq!(Rig::with_rule(json!({"above": 100, "unit": "psi"})).value(1.0).story(), "raised warning");
}

#[test]
fn a_reload_keeps_what_is_unchanged_and_tells_why_an_alarm_ends() {
    let mut rig = Rig::with_rule(json!({"above": 5, "for": "10s"}));
    rig.value(6.0).wait(6).reload(|config| config["alarms"]["s"] = json!({"signal": "*/*/*", "warn_above": 1}));
    assert_eq!(rig.wait(4).story(), "raised warning, raised alarm");
    assert_eq!(rig.value(NONE).reload(|config| config["alarms"]["r"]["above"] = 50.into()).story(), "");
    rig.reload(|config| config["alarms"]["r"] = json!({"signal": "c/d/y", "above": 5}));
    rig.reload(|config| config["connectors"] = json!([]));
    let reasons: Vec<_> = rig.events.iter().map(|data| &data["message"]).collect();
    assert_eq!(reasons, ["its rule now watches something else", "its device was removed from the config"]);
    assert_eq!((rig.disk.len(), &rig.alarm()["connector"]), (0, &Json::Null));
}

#[test]
fn a_rate_is_the_change_within_its_time_and_noise_is_not_scaled_up() {
    let mut rig = Rig::with_rule(json!({"rate_above": 5, "rate_below": -5}));
    for second in 0..120 {
        rig.value(f64::from(second) / 30.0 + f64::from(second % 2)).wait(1);
    }
    assert_eq!(rig.story(), "");
    assert_eq!(rig.value(-9.0).story(), "raised alarm");
    assert_eq!(rig.alarm()["message"], "c/d/x changes by -11 bar in 1m, below -5 bar");
    // After a gap nothing is known of the rate for a whole minute.
    assert_eq!(rig.crash().value(0.0).wait(59).value(0.0).story(), "");
    assert_eq!(rig.wait(1).value(0.0).story(), "cleared alarm");
}

#[test]
fn no_data_is_raised_for_what_never_came_and_for_what_went_while_the_agent_was_down() {
    assert_eq!(Rig::with_rule(json!({"no_data": "5s"})).wait(5).story(), "raised alarm");
    let mut rig = Rig::with_rule(json!({"signal": "c/*/x", "no_data": "5s"}));
    assert_eq!(rig.wait(9).value(1.0).wait(4).value(1.0).crash().wait(4).value(NONE).story(), "");
    assert_eq!(rig.wait(1).story(), "raised alarm");
    assert_eq!(rig.crash().wait(1).value(NONE).story(), "");
    assert_eq!(rig.value(1.0).story(), "cleared alarm");
    assert_eq!(rig.wait(5).reload(|_| {}).story(), "raised alarm");
}

#[test]
fn offline_spares_empty_ports_and_restarts_and_a_device_that_is_gone_can_be_forgotten() {
    let mut rig = Rig::with_rule(json!({"signal": "c", "offline": true}));
    rig.status("empty", State::Offline).status("d", State::Online).wait(20);
    assert_eq!(rig.crash().status("d", State::Offline).wait(9).status("d", State::Online).story(), "");
    rig.drive(|engine| engine.excuse("c"));
    assert_eq!(rig.status("d", State::Offline).wait(9).status("d", State::Online).story(), "");
    let note = rig.note();
    assert!(rig.drive(|engine| engine.act("r", &Target::default(), Action::Forget, &note)).is_err());
    assert_eq!(rig.status("d", State::Unreachable).crash().wait(20).story(), "raised alarm");
    assert_eq!(rig.status("d", State::Offline).act(Action::Forget).crash().wait(20).story(), "cleared alarm");
    assert_eq!(rig.alarm()["connector"], Json::Null);
}

#[test]
fn events_stand_until_they_disappear_and_a_single_one_waits_to_be_acknowledged() {
    let event = |code: &str, mode: &str| {
        let data = json!({"code": code, "mode": mode, "text": "Too hot"});
        vec![("d", Body::Event(Box::new(Event::new("iolink_event", Severity::Error, data))))]
    };
    let mut rig = Rig::with_rule(json!({"signal": "c/d", "event": "0x8cA0"}));
    assert_eq!(
        rig.submit(event("0x4210", "appears")).submit(event("0x8CA0", "single")).story(),
        "raised alarm, cleared alarm"
    );
    assert_eq!(rig.alarm()["message"], "c/d reports event 0x8CA0: Too hot");
    rig.reload(|config| config["alarms"]["r"]["event"] = "*".into());
    rig.submit(event("0x4210", "appears")).submit(event("0x5111", "appears"));
    assert_eq!(rig.story(), "raised alarm, cleared alarm, raised alarm");
    assert_eq!(rig.crash().wait(1).submit(event("0x5111", "disappears")).story(), "");
    assert_eq!(rig.submit(event("0x4210", "disappears")).story(), "cleared alarm");
}

#[test]
fn impossible_rules_are_refused_with_their_key_and_reason() {
    for (rule, expected) in [
        (json!({}), "alarms.r.: it needs a condition"),
        (json!({"above": 5, "below": 5}), "alarms.r.below: 5 must be less than `above`, which is 5"),
        (json!({"above": 5, "warn_above": 6}), "alarms.r.warn_above: 6 must be less than `above`"),
        (json!({"above": 5, "below": 4, "hysteresis": 1}), "alarms.r.hysteresis: it must be less than the band"),
        (json!({"above": 5, "hysteresis": -1}), "alarms.r.hysteresis: it must be zero or more"),
        (json!({"rate_above": 5, "rate_below": 5}), "alarms.r.rate_below: 5 must be less"),
        (json!({"above": 5, "no_data": "1s"}), "alarms.r.no_data: a rule watches one thing"),
        (json!({"above": 5, "signal": "c/d"}), "alarms.r.signal: write connector/device/signal"),
        (json!({"offline": true}), "alarms.r.signal: this rule watches devices"),
        (json!({"event": "4210"}), "alarms.r.event: \"4210\" is no event code"),
    ] {
        let mut rule = rule;
        rule.as_object_mut().unwrap().entry("signal").or_insert("c/d/x".into());
        let found = refusal(json!({"alarms": {"r": rule}}));
        assert!(found.starts_with(expected), "{found}");
    }
}
