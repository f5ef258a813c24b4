//! What a push mode sets on the master, without touching what other clients use, and how it is undone.

use std::{net::SocketAddr, time::Duration};

use fieldtap_api::MasterResult;
use fieldtap_model::CommandError;
use serde_json::{Value as Json, json};

use crate::{
    client::{Call, Client, Failure},
    reply::{Item, OK},
};

/// With the callback, it tells our subscriptions from others.
const CID: u16 = 4001;
const COMMAND_CHANNEL: &str = "/connections/mqttConnection/mqttCmdChannel";

struct Undo {
    adr: String,
    data: Json,
    is_subscription: bool,
}

/// All is set for the master's uptime only, so that nothing stays in its flash.
pub struct Lease {
    name: String,
    undo: Vec<Undo>,
}

/// Each of these requests may be sent twice without harm.
async fn ask(client: &Client, adr: &str, data: &Json, cid: Option<u16>) -> Result<Json, Failure> {
    client.send(Call { adr, data: &data.to_string(), reads: true, cid }).await
}

async fn send(client: &Client, adr: &str, data: &Json, cid: Option<u16>) -> MasterResult<Json> {
    ask(client, adr, data, cid).await.map_err(|failure| client.command_error(failure))
}

/// `None` where the master says no, and an error where it says nothing.
async fn attempt(client: &Client, adr: &str, data: &Json, cid: Option<u16>) -> MasterResult<Option<Json>> {
    match ask(client, adr, data, cid).await {
        Err(Failure::Refused(_)) => Ok(None),
        result => result.map(Some).map_err(|failure| client.command_error(failure)),
    }
}

impl Lease {
    pub fn new(name: &str) -> Self {
        Self { name: name.to_owned(), undo: Vec::new() }
    }

    async fn set(&mut self, client: &Client, path: &str, old: Json, new: Json) -> MasterResult<()> {
        let (adr, data) = (format!("{path}/setdata"), |value| json!({"newvalue": value, "duration": "uptime"}));
        if old != new {
            send(client, &adr, &data(new), None).await?;
            self.undo.push(Undo { adr, data: data(old), is_subscription: false });
        }
        Ok(())
    }

    /// Ends what an earlier run of ours left behind, and gives the sources that other clients subscribe to.
    async fn others(&self, client: &Client) -> MasterResult<Vec<String>> {
        let list = attempt(client, "/getsubscriberlist", &json!({}), None).await?.unwrap_or_default();
        let mut others = Vec::new();
        for entry in list.as_array().into_iter().flatten() {
            let [adr, callback] = ["adr", "callbackurl"].map(|key| entry[key].as_str().unwrap_or_default());
            if callback.contains(&self.name) {
                let adr = format!("{}/unsubscribe", adr.trim_end_matches("/subscribe"));
                attempt(client, &adr, &json!({"callback": callback}), Some(CID)).await?;
            } else {
                others.push(adr.to_owned());
            }
        }
        Ok(others)
    }

    /// Takes a free timer, or else shares one that is fast enough as it is. Gives its counter.
    pub async fn timer(&mut self, client: &Client, only: Option<u8>, interval: Duration) -> MasterResult<String> {
        let (others, wanted) = (self.others(client).await?, interval.as_millis() as u64);
        let mut timers = [1, 2].map(|n| (others.iter().any(|adr| adr.contains(&format!("timer[{n}]"))), n));
        timers.sort_unstable();
        for (is_used, number) in timers.into_iter().filter(|(_, number)| only.is_none_or(|only| only == *number)) {
            let path = format!("/timer[{number}]/interval");
            let Some(old) = attempt(client, &format!("{path}/getdata"), &json!({}), None).await? else { continue };
            let old = Item { code: OK, data: old["value"].clone() };
            if !is_used {
                self.set(client, &path, old.data, wanted.into()).await?;
            } else if old.number().is_none_or(|theirs: u64| theirs > wanted) {
                continue;
            }
            return Ok(format!("/timer[{number}]/counter"));
        }
        Err(CommandError::unavailable("no timer is free, or as fast as the interval; use mode = \"poll\""))
    }

    /// `request` has all but the paths. False where the master says no.
    pub async fn subscribe(
        &mut self,
        client: &Client,
        point: &str,
        request: &Json,
        paths: &[String],
    ) -> MasterResult<bool> {
        let mut data = request.clone();
        data["datatosend"] = json!(paths);
        if attempt(client, &format!("{point}/datachanged/subscribe"), &data, Some(CID)).await?.is_none() {
            return Ok(false);
        }
        let (adr, data) = (format!("{point}/datachanged/unsubscribe"), json!({"callback": request["callback"]}));
        self.undo.push(Undo { adr, data, is_subscription: true });
        Ok(true)
    }

    /// Points the master's one command channel at our topics. False where another client has it.
    pub async fn command_channel(&mut self, client: &Client, broker: SocketAddr) -> MasterResult<bool> {
        let path = |point: &str| format!("{COMMAND_CHANNEL}/mqttCmdChannelSetup/{point}");
        let status = client.get(&format!("{COMMAND_CHANNEL}/status")).await?;
        let topic = client.get(&path("cmdTopic")).await?.name();
        if status.text() != Some("stopped") && topic.is_some_and(|topic| !topic.contains(&self.name)) {
            return Ok(false);
        }
        let settings = [
            ("brokerIP", json!(broker.ip())),
            ("brokerPort", json!(broker.port())),
            ("cmdTopic", json!(format!("{}/command", self.name))),
            ("defaultReplyTopic", json!(format!("{}/reply", self.name))),
        ];
        for (point, value) in settings {
            let old = client.get(&path(point)).await?.data;
            self.set(client, &path(point), old, value).await?;
        }
        // Started last, so that it never takes commands from the broker of an earlier setting.
        send(client, &format!("{COMMAND_CHANNEL}/status/start"), &json!({}), None).await?;
        self.undo.push(Undo { adr: format!("{COMMAND_CHANNEL}/status/stop"), data: json!({}), is_subscription: false });
        Ok(true)
    }

    /// `subscriber` is the client that made the subscriptions.
    pub async fn give_back(&mut self, client: &Client, subscriber: &Client) {
        while let Some(Undo { adr, data, is_subscription }) = self.undo.pop() {
            // Whoever has come to share our timer depends on its interval now.
            if let Some(timer) = adr.strip_suffix("/interval/setdata")
                && !self.others(client).await.is_ok_and(|others| !others.iter().any(|adr| adr.contains(&timer[1..])))
            {
                continue;
            }
            let (by, cid) = if is_subscription { (subscriber, Some(CID)) } else { (client, None) };
            if attempt(by, &adr, &data, cid).await.is_err() {
                // What is left ends with the master's uptime, or at our next start.
                self.undo.retain(|undo| is_subscription && !undo.is_subscription);
            }
        }
    }
}
