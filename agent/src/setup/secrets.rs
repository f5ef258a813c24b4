//! Keeps passwords out of the settings that are shown, and puts them back into those that are saved.

use serde_json::Value as Json;

const MASK: &str = "••••••";
const SECRET_KEYS: [&str; 5] = ["password", "token", "headers", "env", "command"];
/// The keys that say where a secret is sent.
const DESTINATIONS: [&str; 5] = ["type", "url", "server", "address", "broker"];

/// A URL can hold a password, and that of a webhook is one as a whole.
fn masked_url(text: &str, is_webhook: bool) -> String {
    let one = |text: &str| match url::Url::parse(text.trim()) {
        Ok(url) if url.has_host() => {
            let has_secret = !url.username().is_empty() || url.password().is_some() || url.query().is_some();
            let host = &url[url::Position::BeforeHost..url::Position::AfterPort];
            if has_secret || is_webhook { format!("{}://{host}/{MASK}", url.scheme()) } else { text.to_owned() }
        }
        _ if text.contains('@') => MASK.to_owned(),
        _ => text.to_owned(),
    };
    if is_webhook { one(text) } else { text.split(',').map(one).collect::<Vec<_>>().join(",") }
}

pub fn masked(table: &Json) -> Json {
    let (mut shown, is_webhook) = (table.clone(), table["type"] == "webhook");
    for (key, value) in shown.as_object_mut().into_iter().flatten() {
        if SECRET_KEYS.contains(&key.as_str()) {
            *value = MASK.into();
        } else if let ("url" | "server", Some(text)) = (key.as_str(), value.as_str()) {
            *value = masked_url(text, is_webhook).into();
        }
    }
    shown
}

/// Takes what is still masked from the table as it was. An error is the key that must be typed again: a secret
/// does not follow to another server, or whoever may edit could have it sent to one of their own.
pub fn restore(table: &mut Json, before: Option<&Json>) -> Result<(), String> {
    let before = before.unwrap_or(&Json::Null);
    let shown = masked(before);
    let has_moved = DESTINATIONS.iter().any(|key| table[key] != shown[key]);
    for (key, value) in table.as_object_mut().into_iter().flatten() {
        if value.as_str().is_some_and(|text| text.contains(MASK)) {
            if has_moved || *value != shown[key] {
                return Err(key.clone());
            }
            *value = before[key].clone();
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn secrets_are_hidden_and_kept_but_do_not_follow_to_another_server() {
        let table = json!({"type": "mqtt", "url": "mqtt://a:1", "password": "s3cret", "qos": 1});
        let mut edited = masked(&table);
        assert!(!edited.to_string().contains("s3cret"));
        edited["qos"] = json!(0);
        let mut moved = edited.clone();
        assert_eq!((restore(&mut edited, Some(&table)), &edited["password"]), (Ok(()), &table["password"]));
        moved["url"] = json!("mqtt://b:1");
        assert_eq!(restore(&mut moved, Some(&table)), Err("password".to_owned()));
    }

    #[test]
    fn a_url_shows_no_secret() {
        for (kind, url) in [
            ("nats", "nats://a:1,nats://s3cret@b:1"),
            ("nats", "user:s3cret@b:1"),
            ("postgres", "postgres://db/plant?password=s3cret"),
            ("webhook", "https://chat/hooks/a,s3cret"),
        ] {
            assert!(!masked(&json!({"type": kind, "url": url})).to_string().contains("s3cret"), "{url}");
        }
    }
}
