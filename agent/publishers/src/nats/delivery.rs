//! Sends batches, and waits until the server has them.

use std::{error::Error, sync::Arc, time::Duration};

use async_nats::{
    Client, HeaderMap,
    client::RequestErrorKind,
    header::NATS_MESSAGE_ID,
    jetstream::{self, ErrorCode, context::PublishError},
};
use fieldtap_model::Record;
use tokio::time::timeout;

use super::{Nats, connection::Connection};
use crate::{
    Feed,
    broker::{OFFLINE, ONLINE, Server},
    feed::payload,
};

/// The most messages that wait for their acknowledgement.
const WINDOW: usize = 256;
const WINDOW_TIMEOUT: Duration = Duration::from_secs(30);
/// The most that the header with a message's id takes.
const HEADER: usize = 80;
const DENIED: &str = "the server denies this user the subject";

pub async fn run(nats: &Nats, server: &Server, connection: &Connection, feed: &mut Feed) -> Result<(), String> {
    let client = &connection.client;
    let stream = match &nats.config.stream {
        Some(name) => Some(open_stream(nats, client, name).await?),
        None => None,
    };
    let status_subject = nats.topics.join(&[&feed.agent, "status"]);
    send_status(client, &status_subject, ONLINE).await?;
    feed.connected(&server.address());
    while let Some(batch) = feed.next().await.map_err(|error| error.0)? {
        for records in batch.records.chunks(WINDOW) {
            let sending = send(nats, connection, stream.as_ref(), records, feed);
            timeout(WINDOW_TIMEOUT, sending).await.map_err(|_| "the server has stopped acknowledging".to_owned())??;
        }
        feed.ack(batch.through);
    }
    send_status(client, &status_subject, OFFLINE).await
}

async fn open_stream(nats: &Nats, client: &Client, name: &str) -> Result<jetstream::Context, String> {
    let context = jetstream::new(client.clone());
    // Not `PREFIX.>`: a stream that took commands would answer them with its acknowledgement.
    let endings = ["*.status", "*.*.*.data", "*.*.*.event", "*.*.*.meta", "*.*.*.status"];
    let config = jetstream::stream::Config {
        name: name.to_owned(),
        subjects: endings.map(|ending| format!("{}.{ending}", nats.topics.prefix)).into(),
        num_replicas: nats.config.replicas.into(),
        ..Default::default()
    };
    let opened = context.get_or_create_stream(config).await;
    opened.map_err(|error| format!("cannot open the stream {name}: {error}; is JetStream on?"))?;
    Ok(context)
}

async fn send_status(client: &Client, subject: &str, status: &'static str) -> Result<(), String> {
    client.publish(subject.to_owned(), status.into()).await.map_err(|error| error.to_string())?;
    round_trip(client).await
}

/// Core NATS acknowledges nothing, but it works in order. Its "no responders" proves that it has read all before.
async fn round_trip(client: &Client) -> Result<(), String> {
    match client.request(client.new_inbox(), "".into()).await {
        Err(error) if error.kind() != RequestErrorKind::NoResponders => {
            Err(format!("the server does not confirm: {error}; may this user publish and subscribe to _INBOX.>?"))
        }
        _ => Ok(()),
    }
}

async fn send(
    nats: &Nats,
    connection: &Connection,
    stream: Option<&jetstream::Context>,
    records: &[Arc<Record>],
    feed: &mut Feed,
) -> Result<(), String> {
    let (client, mut under_way) = (&connection.client, Vec::with_capacity(records.len()));
    let limit = client.server_info().max_payload;
    for record in records {
        let (subject, payload) = (nats.topics.of(&feed.agent, record), payload(record));
        if payload.len() + HEADER > limit {
            feed.refused(record, &format!("it has {} bytes, and the limit is {limit}", payload.len() + HEADER));
            continue;
        }
        if connection.is_denied(&subject) {
            feed.refused(record, DENIED);
            continue;
        }
        let mut headers = HeaderMap::new();
        headers.insert(NATS_MESSAGE_ID, record.id.to_string());
        let ack = match stream {
            Some(stream) => {
                Some(stream.publish_with_headers(subject.clone(), headers, payload.into()).await.map_err(text)?)
            }
            None => client
                .publish_with_headers(subject.clone(), headers, payload.into())
                .await
                .map(|()| None)
                .map_err(text)?,
        };
        under_way.push((record, subject, ack));
    }
    if stream.is_none() {
        round_trip(client).await?;
    }
    for (record, subject, ack) in under_way {
        let result = match ack {
            Some(ack) if !connection.is_denied(&subject) => ack.await.map(drop),
            _ => Ok(()),
        };
        match result {
            _ if connection.is_denied(&subject) => feed.refused(record, DENIED),
            Ok(()) => feed.sent(),
            Err(error) if is_too_large(&error) => feed.refused(record, "it is larger than the stream allows"),
            Err(error) => return Err(format!("the stream did not take {subject}: {error}")),
        }
        feed.ack(record.id.seq);
    }
    Ok(())
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

/// The one error that is the message's own. A full or absent stream passes, so those messages wait.
fn is_too_large(error: &PublishError) -> bool {
    let cause = error.source().and_then(|source| source.downcast_ref::<jetstream::Error>());
    cause.is_some_and(|cause| cause.error_code() == ErrorCode::STREAM_MESSAGE_EXCEEDS_MAXIMUM)
}
