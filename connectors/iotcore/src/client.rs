//! Requests to one master, within the limits of real ones: one connection, one request at a time, 50 paths.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use base64::prelude::{BASE64_STANDARD, Engine};
use fieldtap_api::LinkError;
use fieldtap_model::{CommandError, ErrorKind};
use serde::de::DeserializeSeed;
use serde_json::{Value as Json, json, value::RawValue};
use tokio::sync::{Mutex, mpsc};

use crate::{
    Config,
    connection::Connection,
    reply::{self, Item, Items, Refusal, Reply},
    trust,
};

/// Real masters take at most 50. With 48, the data points of eight ports are never torn apart.
const MAX_PATHS: usize = 48;
/// Real masters reject a cid above 32764.
pub const MAX_CID: u16 = 32_760;

#[derive(Debug)]
pub enum Failure {
    /// Nothing was sent.
    Connect(String),
    /// Nothing was sent, since the master's certificate is not trusted.
    Untrusted(String),
    Timeout(Duration),
    /// The connection ended before the reply did.
    Lost(String),
    Garbled(String),
    Refused(Refusal),
}

/// The data points of one `getdatamulti`, with its JSON made once.
#[derive(Default)]
pub struct Paths {
    paths: Vec<String>,
    requests: Vec<String>,
}

impl Paths {
    pub fn new(paths: Vec<String>) -> Self {
        let requests = paths.chunks(MAX_PATHS).map(|chunk| json!({"datatosend": chunk}).to_string()).collect();
        Self { paths, requests }
    }
}

#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub adr: &'a str,
    /// JSON.
    pub data: &'a str,
    /// Only a call that changes nothing is ever sent twice.
    pub reads: bool,
    /// A subscription is known by the cid that made it. Other calls take the next.
    pub cid: Option<u16>,
}

impl<'a> Call<'a> {
    fn reading(adr: &'a str, data: &'a str) -> Self {
        Self { adr, data, reads: true, cid: None }
    }
}

/// A way to the master on which replies come apart from their requests: a WebSocket, or MQTT.
pub struct Channel {
    pub requests: mpsc::Sender<String>,
    pub replies: mpsc::Receiver<Vec<u8>>,
}

impl Channel {
    async fn exchange(&mut self, body: String, cid: u16) -> Result<(u16, Vec<u8>), Failure> {
        const CLOSED: &str = "its channel has closed";
        while self.replies.try_recv().is_ok() {}
        self.requests.try_send(body).map_err(|_| Failure::Connect(CLOSED.to_owned()))?;
        while let Some(bytes) = self.replies.recv().await {
            let reply_cid = serde_json::from_str::<Reply>(&String::from_utf8_lossy(&bytes)).ok().and_then(|r| r.cid);
            if reply_cid == Some(cid.into()) {
                return Ok((reply::OK, bytes));
            }
        }
        Err(Failure::Lost(CLOSED.to_owned()))
    }
}

/// Holding it is the right to send.
struct Turn {
    last_cid: u16,
    http: Connection,
    /// In place of HTTP.
    channel: Option<Channel>,
}

pub struct Client {
    address: String,
    /// The `auth` field of each request in security mode, with its comma.
    auth: String,
    pub timeout: Duration,
    turn: Mutex<Turn>,
    /// Set where `getdatamulti` does not work.
    single_reads: AtomicBool,
}

impl Client {
    pub fn new(config: &Config) -> Result<Self, LinkError> {
        let tls =
            config.is_secure().then(|| trust::client_config(config)).transpose().map_err(|(_, why)| LinkError(why))?;
        let auth = config.password.as_ref().map_or(String::new(), |password| {
            let [user, passwd] = [&config.username, password.expose()].map(|text| BASE64_STANDARD.encode(text));
            format!(r#","auth":{}"#, json!({"user": user, "passwd": passwd}))
        });
        Ok(Self {
            address: config.address.to_string(),
            auth,
            timeout: config.timeout.0,
            turn: Mutex::new(Turn { last_cid: 0, http: Connection::new(&config.address, tls), channel: None }),
            single_reads: false.into(),
        })
    }

    /// Sends all further requests through the channel, or through HTTP again.
    pub async fn route(&self, channel: Option<Channel>) {
        self.turn.lock().await.channel = channel;
    }

    /// Sends one request. Gives the reply's code, and what `take` makes of its `data`.
    async fn ask<T>(
        &self,
        Call { adr, data, reads, cid }: Call<'_>,
        timeout: Duration,
        take: impl FnOnce(Option<&RawValue>) -> serde_json::Result<T>,
    ) -> Result<(u16, T), Failure> {
        let mut turn = self.turn.lock().await;
        turn.last_cid = turn.last_cid % MAX_CID + 1;
        let (cid, auth) = (cid.unwrap_or(turn.last_cid), &self.auth);
        let body = format!(r#"{{"code":"request","cid":{cid},"adr":{},"data":{data}{auth}}}"#, json!(adr));
        let exchange = async {
            if let Some(channel) = &mut turn.channel {
                return channel.exchange(body, cid).await;
            }
            let response = match turn.http.post(&body).await {
                // A master may close an idle connection just as it is used again.
                Err(Failure::Lost(_)) if reads => turn.http.post(&body).await,
                other => other,
            };
            response.map(|response| (response.status, response.body))
        };
        let (status, bytes) =
            tokio::time::timeout(timeout, exchange).await.map_err(|_| Failure::Timeout(timeout))??;
        // Names come from devices, and are not always UTF-8.
        let text = str::from_utf8(&bytes).map_or_else(|_| String::from_utf8_lossy(&bytes), Into::into);
        let reply = serde_json::from_str::<Reply>(&text);
        let http_refusal = (status != 200).then_some(Refusal { code: status, iolink_error: None });
        if let Some(refusal) = reply.as_ref().ok().and_then(Reply::refusal).or(http_refusal) {
            return Err(Failure::Refused(refusal));
        }
        let garbled = |_| Failure::Garbled("it is not the JSON of an IoT Core".to_owned());
        let reply = reply.map_err(garbled)?;
        if reply.cid.is_some_and(|theirs| theirs != -1 && theirs != i64::from(cid)) {
            return Err(Failure::Garbled("it answers another request".to_owned()));
        }
        Ok((reply.code.unwrap_or(reply::OK), take(reply.data).map_err(garbled)?))
    }

    /// Calls a service that changes nothing, and gives the reply's `data`.
    pub async fn query(&self, adr: &str, data: &Json, timeout: Duration) -> Result<Json, Failure> {
        Ok(self.ask(Call::reading(adr, &data.to_string()), timeout, whole).await?.1)
    }

    /// Gives the reply's `data`.
    pub async fn send(&self, call: Call<'_>) -> Result<Json, Failure> {
        Ok(self.ask(call, self.timeout, whole).await?.1)
    }

    /// The value of one data point.
    pub async fn get(&self, path: &str) -> Result<Item, CommandError> {
        let data = self.query(&format!("{path}/getdata"), &json!({}), self.timeout).await;
        let mut data = data.map_err(|failure| self.command_error(failure))?;
        Ok(Item { code: reply::OK, data: data.get_mut("value").map(Json::take).unwrap_or_default() })
    }

    /// Gives the reply's code and its `data`.
    pub async fn call(&self, call: Call<'_>, timeout: Duration) -> Result<(u16, Json), CommandError> {
        self.ask(call, timeout, whole).await.map_err(|failure| match failure {
            Failure::Timeout(_) | Failure::Lost(_) | Failure::Garbled(_) if !call.reads => CommandError::new(
                ErrorKind::OutcomeUnknown,
                format!("{}, so the outcome is unknown; read the value back", self.command_error(failure)),
            ),
            _ => self.command_error(failure),
        })
    }

    /// Calls a service that changes something, once.
    pub async fn change(&self, adr: &str, data: &Json, timeout: Duration) -> Result<(), CommandError> {
        self.call(Call { adr, data: &data.to_string(), reads: false, cid: None }, timeout).await.map(drop)
    }

    pub async fn set(&self, path: &str, value: Json) -> Result<(), CommandError> {
        self.change(&format!("{path}/setdata"), &json!({"newvalue": value}), self.timeout).await
    }

    /// One item for each path.
    pub async fn read(&self, paths: &Paths) -> Result<Vec<Item>, Failure> {
        let mut items = vec![Item::ABSENT; paths.paths.len()];
        if self.single_reads.load(Ordering::Relaxed) {
            for (path, item) in paths.paths.iter().zip(&mut items) {
                *item = match self.query(&format!("{path}/getdata"), &json!({}), self.timeout).await {
                    Ok(mut data) => {
                        Item { code: reply::OK, data: data.get_mut("value").map(Json::take).unwrap_or_default() }
                    }
                    Err(Failure::Refused(refusal)) if refusal.code != 401 => {
                        Item { code: refusal.code, data: Json::Null }
                    }
                    Err(failure) => return Err(failure),
                };
            }
            return Ok(items);
        }
        for ((paths, items), request) in
            paths.paths.chunks(MAX_PATHS).zip(items.chunks_mut(MAX_PATHS)).zip(&paths.requests)
        {
            let fill = |data: Option<&RawValue>| data.map_or(Ok(()), |data| Items { paths, items }.deserialize(data));
            self.ask(Call::reading("/getdatamulti", request), self.timeout, fill).await?;
        }
        if !items.is_empty() && items.iter().all(|item| *item == Item::ABSENT) {
            return Err(Failure::Refused(Refusal { code: reply::NOT_FOUND, iolink_error: None }));
        }
        Ok(items)
    }

    /// The first read of a connection, which finds out whether `getdatamulti` works.
    pub async fn probe(&self, paths: &Paths) -> Result<Vec<Item>, Failure> {
        match self.read(paths).await {
            Err(Failure::Refused(Refusal { code: reply::BAD_REQUEST | reply::NOT_FOUND, .. })) => {
                self.single_reads.store(true, Ordering::Relaxed);
                self.read(paths).await
            }
            other => other,
        }
    }

    pub fn command_error(&self, failure: Failure) -> CommandError {
        let address = &self.address;
        let message = match failure {
            Failure::Refused(refusal) => return refusal.into(),
            Failure::Connect(cause) => format!("cannot connect to {address}: {cause}; check the address and the cable"),
            Failure::Untrusted(cause) => format!("{address} is not trusted: {cause}"),
            Failure::Timeout(time) => format!("{address} did not answer within {time:?}"),
            Failure::Lost(cause) => format!("the connection to {address} was lost: {cause}"),
            Failure::Garbled(cause) => format!("the reply of {address} cannot be used: {cause}"),
        };
        CommandError::new(ErrorKind::Unavailable, message)
    }

    pub fn link_error(&self, failure: Failure) -> LinkError {
        LinkError(self.command_error(failure).message)
    }
}

fn whole(data: Option<&RawValue>) -> serde_json::Result<Json> {
    serde_json::from_str(data.map_or("null", RawValue::get))
}
