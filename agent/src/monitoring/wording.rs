//! A message in words, for people.

use fieldtap_monitoring::{Message, Notice};

const LONGEST_SUBJECT: usize = 160;

/// Whatever a device or a user has written stays on its line.
pub fn one_line(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'), " ")
}

fn field<'a>(notice: &'a Notice, key: &str) -> &'a str {
    notice.data[key].as_str().unwrap_or_default()
}

fn headline(notice: &Notice) -> String {
    let level = field(notice, "level");
    let what = match field(notice, "state") {
        "raised" => level.to_uppercase(),
        "cleared" => "Cleared".to_owned(),
        "test" => "Test of".to_owned(),
        _ => format!("Unacknowledged {level}"),
    };
    one_line(&format!("{what} {}: {}", field(notice, "name"), field(notice, "message")))
}

/// Names the first of the worst notices.
pub fn subject(agent: &str, message: &Message) -> String {
    let rank = |notice: &&Notice| (field(notice, "state") == "cleared", field(notice, "level") != "alarm");
    let worst = message.notices.iter().min_by_key(rank).map(headline).unwrap_or_default();
    let start: String = format!("[{}] {worst}", one_line(agent)).chars().take(LONGEST_SUBJECT).collect();
    match message.notices.len() {
        0 | 1 => start,
        count => format!("{start} (and {} more)", count - 1),
    }
}

pub fn body(message: &Message) -> String {
    let mut text = String::new();
    if message.dropped > 0 {
        text += &format!("{} older notices were given up. The agent's events have them all.\n\n", message.dropped);
    }
    for notice in &message.notices {
        text += &format!("{} {}\n", notice.time, headline(notice));
        if matches!(field(notice, "state"), "escalated" | "reminder") {
            let now = if notice.data["active"] == true { "is still active" } else { "has cleared since" };
            text += &format!("  It was raised at {} and {now}.\n", field(notice, "since"));
        }
        if let Some(description) = notice.data["description"].as_str().filter(|_| notice.data["state"] != "cleared") {
            text += &format!("  {}\n", one_line(description));
        }
    }
    text
}
