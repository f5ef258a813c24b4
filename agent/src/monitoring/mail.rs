//! Makes an e-mail of a message.

use std::sync::Arc;

use fieldtap_api::{Address, Secret, tls::ClientTls};
use fieldtap_monitoring::Message;
use mail_builder::{MessageBuilder, headers::raw::Raw};
use schemars::JsonSchema;
use serde::Deserialize;
use sha2::{Digest, Sha256};
use tokio_rustls::rustls::pki_types::ServerName;

use super::{
    Delivery,
    smtp::{Security, Server},
    wording,
};

type Refusal = (&'static str, String);

/// What RFC 5321 lets a client count on.
const MOST_RECIPIENTS: usize = 100;

/// Sends each message as an e-mail.
#[derive(Deserialize, JsonSchema)]
pub struct MailConfig {
    /// `smtp://host` for STARTTLS on port 587, `smtps://host` for TLS on 465, or `smtp+plain://host` for no encryption
    /// on 25. A `:port` may follow.
    server: Address,
    /// The account to sign in with.
    username: Option<String>,
    /// The account's password. It is sent only over TLS.
    password: Option<Secret>,
    /// The sender, as `edge@example.com` or `Line 3 <edge@example.com>`.
    from: String,
    /// The recipients.
    to: Vec<String>,
}

struct Mailbox {
    name: Option<String>,
    address: String,
}

impl Mailbox {
    fn parse(key: &'static str, text: &str) -> Result<Self, Refusal> {
        let (name, address) =
            text.trim().strip_suffix('>').and_then(|rest| rest.rsplit_once('<')).unwrap_or(("", text));
        let is_plain = |part: &str| {
            !part.is_empty() && part.chars().all(|c| c.is_ascii_alphanumeric() || ".!#$%&'*+-/=?^_`{|}~".contains(c))
        };
        let (name, address) = (name.trim().trim_matches('"'), address.trim());
        let is_right = address.split_once('@').is_some_and(|(user, host)| is_plain(user) && is_plain(host));
        // A name with an address in it is a list that has lost its first entries.
        if !is_right || address.len() > 254 || name.contains('<') || text.trim().contains(char::is_control) {
            return Err((key, format!("{text:?} is not one e-mail address; write it as name@example.com, in ASCII")));
        }
        Ok(Self { name: Some(name.to_owned()).filter(|name| !name.is_empty()), address: address.to_owned() })
    }

    fn header(&self) -> mail_builder::headers::address::Address<'_> {
        mail_builder::headers::address::Address::new_address(self.name.as_deref(), &self.address)
    }
}

pub struct Mail {
    server: Server,
    from: Mailbox,
    to: Vec<Mailbox>,
}

fn server(config: &MailConfig, tls: &ClientTls) -> Result<Server, Refusal> {
    let host = config.server.host.trim_matches(['[', ']']).to_owned();
    let secured = || -> Result<_, Refusal> {
        let name = ServerName::try_from(host.clone()).map_err(|_| ("server", format!("{host:?} is no host name")))?;
        Ok((Arc::new(tls.load().map_err(|reason| ("", reason))?).into(), name))
    };
    let (security, port) = match (config.server.scheme.as_deref(), config.server.port) {
        (Some("smtps"), _) | (None | Some("smtp"), Some(465)) => (Security::Tls(secured()?), 465),
        (None | Some("smtp"), _) => (Security::StartTls(secured()?), 587),
        (Some("smtp+plain"), _) if config.username.is_some() || *tls != ClientTls::default() => {
            return Err(("server", "passwords and certificates need TLS: write smtp:// or smtps://".to_owned()));
        }
        (Some("smtp+plain"), _) => (Security::None, 25),
        _ => return Err(("server", "it must start with smtp://, smtps:// or smtp+plain://".to_owned())),
    };
    let account = match (&config.username, &config.password) {
        (Some(username), Some(password)) => Some((username.clone(), password.clone())),
        (None, None) => None,
        _ => return Err(("password", "signing in needs both username and password".to_owned())),
    };
    Ok(Server { address: config.server.with_default_port(port), security, account })
}

impl Mail {
    pub fn new(config: MailConfig, tls: &ClientTls) -> Result<Self, Refusal> {
        // People paste lists of bare addresses into one field.
        let each = config.to.iter().flat_map(|text| text.split(|c| !text.contains('<') && matches!(c, ',' | ';')));
        let to = each.filter(|text| !text.trim().is_empty()).map(|text| Mailbox::parse("to", text));
        let to: Vec<Mailbox> = to.collect::<Result<_, _>>()?;
        if !(1..=MOST_RECIPIENTS).contains(&to.len()) {
            return Err(("to", format!("it needs 1 to {MOST_RECIPIENTS} addresses")));
        }
        Ok(Self { server: server(&config, tls)?, from: Mailbox::parse("from", &config.from)?, to })
    }

    pub async fn send(&self, agent: &str, message: &Message) -> Delivery {
        // A second attempt has the same id, by which mailboxes drop the copy.
        let ids: Vec<&str> = message.notices.iter().map(|notice| notice.id.as_str()).collect();
        let hash = Sha256::digest(format!("{agent} {} {ids:?}", message.notification));
        let domain = self.from.address.rsplit('@').next().unwrap_or_default();
        // Else a mail program would decode what only looks like an encoded word.
        let subject = wording::subject(agent, message).replace("=?", "= ?");
        let mail = MessageBuilder::new()
            .from(self.from.header())
            .to(self.to.iter().map(Mailbox::header).collect::<Vec<_>>())
            .subject(subject)
            .message_id(format!("{}@{domain}", fieldtap_model::hex::encode(&hash[..16])))
            .header("Auto-Submitted", Raw::new("auto-generated"))
            .text_body(wording::body(message));
        let text = mail.write_to_string().map_err(|error| error.to_string())?;
        let to: Vec<&str> = self.to.iter().map(|mailbox| mailbox.address.as_str()).collect();
        self.server.submit(&self.from.address, &to, &text).await
    }
}
