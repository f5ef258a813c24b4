//! Hands one mail to a server: SMTP (RFC 5321) with STARTTLS (RFC 3207) and AUTH (RFC 4954).
//!
//! It is not lettre, which under rustls sends `cert_file` as one DER certificate, and so cannot present a chain.
//! It runs on the agent's own TLS settings, so `ca_file` and client certificates mean what they do for a publisher.

use std::net::IpAddr;

use base64::prelude::{BASE64_STANDARD, Engine};
use fieldtap_api::Secret;
use tokio::{
    io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader},
    net::TcpStream,
};
use tokio_rustls::{TlsConnector, client::TlsStream, rustls::pki_types::ServerName};

use super::{Delivery, wording::one_line};

const LONGEST_REPLY: u64 = 16 << 10;
const LONGEST_QUOTE: usize = 300;

type Tls = (TlsConnector, ServerName<'static>);

pub enum Security {
    None,
    /// Without it nothing is sent.
    StartTls(Tls),
    Tls(Tls),
}

pub struct Server {
    pub address: String,
    pub security: Security,
    pub account: Option<(String, Secret)>,
}

struct Reply {
    code: u16,
    lines: Vec<String>,
}

impl Reply {
    /// `class` is the first digit of the codes that mean success.
    fn require(self, class: u16, what: &str) -> Result<Self, String> {
        if self.code / 100 == class {
            return Ok(self);
        }
        let words: String = one_line(&self.lines.join(" ")).chars().take(LONGEST_QUOTE).collect();
        Err(format!("the server refused {what}: {} {words}", self.code))
    }

    /// The parameters of an extension that an answer to EHLO lists.
    fn extension(&self, name: &str) -> Option<Vec<String>> {
        let words = |line: &String| line.split([' ', '=']).map(str::to_uppercase).collect::<Vec<_>>();
        self.lines.iter().skip(1).map(words).find(|words| words.first().is_some_and(|first| first == name))
    }
}

struct Dialogue<S>(BufReader<S>);

fn lost(error: std::io::Error) -> String {
    format!("the connection to the server failed: {error}")
}

impl<S: AsyncRead + AsyncWrite + Unpin> Dialogue<S> {
    async fn reply(&mut self) -> Result<Reply, String> {
        let (mut bounded, mut lines) = ((&mut self.0).take(LONGEST_REPLY), Vec::new());
        loop {
            let mut line = Vec::new();
            if bounded.read_until(b'\n', &mut line).await.map_err(lost)? == 0 {
                return Err("the server broke off; does its port need smtps:// or smtp://?".to_owned());
            }
            let line = String::from_utf8_lossy(&line);
            let code = line.get(..3).and_then(|code| code.parse().ok()).ok_or("the server does not speak SMTP")?;
            lines.push(line.get(4..).unwrap_or_default().trim().to_owned());
            if line.get(3..4) != Some("-") {
                return Ok(Reply { code, lines });
            }
        }
    }

    async fn say(&mut self, line: &str) -> Result<Reply, String> {
        self.0.write_all(format!("{line}\r\n").as_bytes()).await.map_err(lost)?;
        self.0.flush().await.map_err(lost)?;
        self.reply().await
    }

    async fn greeted(stream: S) -> Result<Self, String> {
        let mut dialogue = Self(BufReader::new(stream));
        dialogue.reply().await?.require(2, "the connection")?;
        Ok(dialogue)
    }

    async fn sign_in(&mut self, offer: &Reply, username: &str, password: &str) -> Result<(), String> {
        let ways = offer.extension("AUTH").unwrap_or_default();
        let answer = if ways.iter().any(|way| way == "PLAIN") {
            self.say(&format!("AUTH PLAIN {}", BASE64_STANDARD.encode(format!("\0{username}\0{password}")))).await?
        } else if ways.iter().any(|way| way == "LOGIN") {
            self.say("AUTH LOGIN").await?.require(3, "to sign in")?;
            self.say(&BASE64_STANDARD.encode(username)).await?.require(3, "the username")?;
            self.say(&BASE64_STANDARD.encode(password)).await?
        } else {
            return Err("the server offers no sign-in by password (PLAIN or LOGIN)".to_owned());
        };
        answer.require(2, "the username or password").map(drop)
    }

    async fn submit(mut self, hello: &str, server: &Server, from: &str, to: &[&str], mail: &str) -> Delivery {
        let offer = self.say(hello).await?.require(2, "the greeting")?;
        if let Some((username, password)) = &server.account {
            self.sign_in(&offer, username, password.expose()).await?;
        }
        self.say(&format!("MAIL FROM:<{from}>")).await?.require(2, &format!("the sender {from}"))?;
        // One mailbox that is gone or full must not keep the others from hearing of an alarm.
        let mut refusals = Vec::new();
        for address in to {
            refusals.extend(self.say(&format!("RCPT TO:<{address}>")).await?.require(2, address).err());
        }
        if refusals.len() == to.len() {
            return Err(refusals.join("; "));
        }
        self.say("DATA").await?.require(3, "the mail")?;
        let stuffed = |line: &str| format!("{}{line}\r\n", if line.starts_with('.') { "." } else { "" });
        self.say(&(mail.lines().map(stuffed).collect::<String>() + ".")).await?.require(2, "the mail")?;
        // The mail is taken, whatever becomes of the farewell.
        let _ = tokio::time::timeout(std::time::Duration::from_secs(1), self.say("QUIT")).await;
        Ok((!refusals.is_empty()).then(|| refusals.join("; ")))
    }
}

async fn secure((connector, name): &Tls, stream: TcpStream) -> Result<TlsStream<TcpStream>, String> {
    connector.connect(name.clone(), stream).await.map_err(|error| format!("TLS failed: {error}"))
}

impl Server {
    pub async fn submit(&self, from: &str, to: &[&str], mail: &str) -> Delivery {
        let stream = TcpStream::connect(&self.address).await;
        let stream = stream.map_err(|error| format!("cannot connect to {}: {error}", self.address))?;
        // An edge PC seldom has a full DNS name, and then its address is what section 4.1.4 asks for.
        let hello = match stream.local_addr().map_err(lost)?.ip() {
            IpAddr::V4(address) => format!("EHLO [{address}]"),
            IpAddr::V6(address) => format!("EHLO [IPv6:{address}]"),
        };
        let secured = match &self.security {
            Security::None => return Dialogue::greeted(stream).await?.submit(&hello, self, from, to, mail).await,
            Security::Tls(tls) => Dialogue::greeted(secure(tls, stream).await?).await?,
            Security::StartTls(tls) => {
                let mut plain = Dialogue::greeted(stream).await?;
                if plain.say(&hello).await?.require(2, "the greeting")?.extension("STARTTLS").is_none() {
                    return Err("the server offers no STARTTLS; smtp+plain:// sends without encryption".to_owned());
                }
                plain.say("STARTTLS").await?.require(2, "STARTTLS")?;
                // What is still in the buffer came unencrypted, and goes with it.
                Dialogue(BufReader::new(secure(tls, plain.0.into_inner()).await?))
            }
        };
        secured.submit(&hello, self, from, to, mail).await
    }
}
