//! The ways in for `tests/fuzz`.

use std::time::Duration;

use fieldtap_model::{CommandError, Port, Timestamp};
use serde::de::DeserializeSeed;
use tokio::io::{AsyncReadExt, join, sink};

use crate::{
    ports::{IDENTITY, PUSHED, PortView, path},
    push::{inbox::Inbox, listener::Listener, notification::Notification},
    reply::{Item, Items, Reply},
};

const PORT: Port = Port(1);

/// An HTTP response, a reply to a `getdatamulti`, or a notification, down to a port's sample.
pub fn message(bytes: &[u8]) {
    for has_ended in [false, true] {
        let _ = crate::connection::parse(bytes, has_ended);
    }
    for points in [IDENTITY, PUSHED] {
        let paths = points.map(|point| path(PORT, point));
        if let Ok(reply) = serde_json::from_str::<Reply>(&String::from_utf8_lossy(bytes)) {
            reply.refusal().map(CommandError::from);
            let mut items = [Item::ABSENT; 6];
            if reply.data.is_some_and(|data| Items { paths: &paths, items: &mut items }.deserialize(data).is_ok()) {
                view(&items);
            }
        }
        if let Some(notification) = Notification::parse(bytes) {
            notification.is_from(&paths[0]);
            notification.items(&paths).inspect(|items| view(items));
        }
    }
}

fn view(items: &[Item]) {
    let mut view = PortView::new(PORT);
    view.identify(items);
    view.sample(Timestamp::MIN, &items[3..]);
    view.pick(items);
}

/// What comes in on one connection, in two reads. With a path it is HTTP, else CSV or MQTT.
pub async fn callback(first: &[u8], second: &[u8], path: Option<&str>) {
    let (inbox, _arrivals) = Inbox::new();
    let listener = Listener { inbox, masters: Vec::new(), path: path.map(Into::into), idle: Duration::from_secs(1) };
    listener.converse(join(first.chain(second), sink()), true).await;
}
