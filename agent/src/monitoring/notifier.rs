//! The ways to send a message, and their time limit.

use std::{sync::Arc, time::Duration};

use fieldtap_monitoring::Message;

use super::{mail::Mail, webhook::Webhook};

const TIMEOUT: Duration = Duration::from_secs(25);

/// Why a message was not taken, or else what was amiss although it was.
pub type Delivery = Result<Option<String>, String>;

#[derive(Clone)]
pub enum Notifier {
    Mail(Arc<Mail>),
    Webhook(Webhook),
}

impl Notifier {
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Mail(_) => "email",
            Self::Webhook(_) => "webhook",
        }
    }

    pub(super) async fn send(&self, agent: &str, message: &Message) -> Delivery {
        let sending = async {
            match self {
                Self::Mail(mail) => mail.send(agent, message).await,
                Self::Webhook(webhook) => webhook.send(agent, message).await.map(|()| None),
            }
        };
        let late = |_| Err(format!("the server did not answer within {} s", TIMEOUT.as_secs()));
        tokio::time::timeout(TIMEOUT, sending).await.unwrap_or_else(late)
    }
}
