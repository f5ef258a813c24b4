//! Takes commands as NATS requests.

use async_nats::Client;
use futures_util::StreamExt;

use crate::commands::{CONCURRENCY, Commands};

/// Ends only with the connection.
pub async fn serve(client: &Client, commands: Option<Commands>) -> String {
    let Some(commands) = commands else { return std::future::pending().await };
    let requests = match client.subscribe(commands.filter()).await {
        Ok(requests) => requests,
        Err(error) => return error.to_string(),
    };
    let answer = |request: async_nats::Message| {
        let subject = commands.reply_topic(&request.subject, request.reply.as_deref());
        let answer = commands.start(&request.subject, &request.payload, None);
        async move {
            if let Err(error) = client.publish(subject, answer.await.into()).await {
                tracing::warn!("cannot answer a command over NATS: {error}");
            }
        }
    };
    requests.map(answer).buffer_unordered(CONCURRENCY).count().await;
    "the subscription to commands has ended".to_owned()
}
