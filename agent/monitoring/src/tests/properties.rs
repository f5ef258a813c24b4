use proptest::prelude::*;

use super::*;

#[derive(Clone, Copy, Debug)]
enum Step {
    Value(u8),
    Missing,
    Wait(u32),
    SetClock(i64),
    Acknowledge,
    Crash,
    Reload,
}

fn steps() -> impl Strategy<Value = Vec<Step>> {
    let rare = prop::sample::select(vec![Step::Missing, Step::Acknowledge, Step::Crash, Step::Reload]);
    let values = (0..14u8).prop_map(Step::Value);
    let step = prop_oneof![4 => values, 2 => (1..4u32).prop_map(Step::Wait), 1 => (-9..9i64).prop_map(Step::SetClock), 3 => rare];
    prop::collection::vec(step, 0..50)
}

fn take(rig: &mut Rig, step: Step) {
    match step {
        Step::Value(value) => rig.value(value.into()),
        Step::Missing => rig.value(f64::NAN),
        Step::Wait(seconds) => rig.wait(seconds),
        Step::SetClock(hours) => rig.set_clock(hours),
        Step::Acknowledge => rig.act(Action::Acknowledge),
        Step::Crash => rig.crash(),
        Step::Reload => rig.reload(|_| {}),
    };
}

proptest! {
    #![proptest_config(seeded())]

    /// Against a model of a few lines that knows no disk, reload or wall clock.
    #[test]
    fn an_alarm_follows_its_values_and_no_crash_loses_doubles_or_clears_it(steps in steps()) {
        let mut rig = Rig::with_rule(json!({"above": 8, "hysteresis": 3, "for": "3s"}));
        rig.value(0.0);
        let (mut active, mut unacknowledged, mut is_above, mut held) = (false, false, false, 0);
        for step in steps {
            take(&mut rig, step);
            let mut story = "";
            match step {
                Step::Value(value) => {
                    is_above = value > 8;
                    held *= u32::from(is_above);
                    if active && value <= 5 {
                        (active, story) = (false, "cleared alarm");
                    }
                }
                Step::Missing => is_above = false,
                Step::Crash => (is_above, held) = (false, 0),
                Step::Wait(seconds) if is_above && !active => held += seconds,
                Step::Acknowledge if unacknowledged => (unacknowledged, story) = (false, "acknowledged alarm"),
                _ => {}
            }
            if held >= 3 {
                (active, unacknowledged, held, story) = (true, true, 0, "raised alarm");
            }
            prop_assert_eq!(rig.story(), story, "{:?}", step);
            let alarm = rig.alarm();
            prop_assert_eq!(json!([alarm["active"], alarm["open"]]), json!([active, active || unacknowledged]));
        }
    }

    #[test]
    fn crashes_and_reloads_change_neither_the_events_nor_the_notices(steps in steps()) {
        let outcome = |is_calm: bool| {
            let rule = json!({"signal": "*/*/x", "below": 2, "warn_below": 4, "warn_above": 8, "above": 11, "hysteresis": 1});
            let mut rig = Rig::new(json!({"alarms": {"r": rule}, "notifications": {"all": {}}}));
            rig.value(6.0);
            let chosen = steps.iter().filter(|step| !(is_calm && matches!(step, Step::Crash | Step::Reload)));
            chosen.for_each(|step| take(&mut rig, *step));
            let notices = rig.drive(Engine::take_messages).pop().map(|message| json!(message.notices));
            (rig.events, notices)
        };
        prop_assert_eq!(outcome(true), outcome(false));
    }
}
