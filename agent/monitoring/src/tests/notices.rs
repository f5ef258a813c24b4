use super::*;
use crate::Message;

fn rig(notifications: Json) -> Rig {
    let alarms = json!({"r": {"signal": "c/d/x", "warn_above": 5, "above": 9}});
    Rig::new(json!({"alarms": alarms, "notifications": notifications}))
}

impl Rig {
    fn send(&mut self, is_taken: bool) -> Vec<Message> {
        let messages = self.drive(Engine::take_messages);
        messages.iter().for_each(|message| self.drive(|engine| engine.conclude(message, is_taken, None)));
        messages
    }

    /// Each message that is due, as `notification: state state …`.
    fn mail(&mut self) -> Vec<String> {
        let words = |message: &Message| {
            let states: Vec<_> = message.notices.iter().map(|notice| notice.data["state"].as_str().unwrap()).collect();
            format!("{}: {}", message.notification, states.join(" "))
        };
        self.send(true).iter().map(words).collect()
    }
}

const NOTHING: [&str; 0] = [];

#[test]
fn the_first_notice_goes_at_once_and_a_flood_in_one_message_to_those_who_want_it() {
    let mut rig =
        rig(json!({"all": {"alarms": []}, "worst": {"level": "alarm", "alarms": ["r"]}, "other": {"alarms": ["s*"]}}));
    assert_eq!(rig.value(6.0).mail(), ["all: raised"]);
    assert_eq!(rig.value(1.0).value(6.0).value(10.0).wait(29).mail(), ["worst: raised"]);
    assert_eq!(rig.wait(1).mail(), ["all: cleared raised raised"]);
    assert_eq!(rig.crash().wait(60).mail(), NOTHING);
}

#[test]
fn an_alarm_is_escalated_and_repeated_until_it_is_acknowledged_even_if_it_comes_and_goes() {
    let mut rig = rig(json!({"boss": {"after": "2m", "repeat": "1m", "group": "1s"}}));
    assert_eq!(rig.value(6.0).wait(60).crash().set_clock(7).wait(30).value(1.0).value(6.0).wait(29).mail(), NOTHING);
    assert_eq!(rig.wait(1).mail(), ["boss: escalated"]);
    assert_eq!(rig.wait(59).mail(), NOTHING);
    assert_eq!(rig.wait(1).mail(), ["boss: reminder"]);
    assert_eq!(rig.act(Action::Acknowledge).wait(200).value(1.0).mail(), ["boss: cleared"]);
    assert_eq!(rig.value(6.0).wait(100).act(Action::Acknowledge).wait(200).value(1.0).mail(), NOTHING);
}

#[test]
fn a_shelved_alarm_tells_nobody_until_its_shelf_ends() {
    let mut rig = rig(json!({"all": {}}));
    rig.value(1.0).act(Action::Shelve(Duration::from_secs(60)));
    assert_eq!(rig.value(6.0).value(1.0).value(6.0).wait(59).mail(), NOTHING);
    assert_eq!(rig.wait(1).mail(), ["all: raised"]);
}

#[test]
fn what_cannot_be_sent_is_tried_again_outlasts_a_crash_and_is_bounded() {
    let mut rig = rig(json!({"all": {}}));
    let first = rig.value(6.0).send(false).remove(0);
    let attempts: usize = (0..64).map(|_| rig.wait(1).send(false).len()).sum();
    assert_eq!(attempts, 6);
    assert_eq!(rig.crash().send(false)[0].notices[0].id, first.notices[0].id);
    for _ in 0..300 {
        rig.value(1.0).value(6.0);
    }
    assert_eq!(rig.disk.len(), 502);
    let message = rig.crash().send(true).remove(0);
    assert_eq!((message.notices.len(), message.dropped), (500, 101));
    let message = rig.crash().value(1.0).send(true).remove(0);
    assert_eq!((message.notices.len(), message.dropped), (1, 0));
}
