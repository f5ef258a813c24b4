//! One connection: sets it up, keeps its layout current, and runs commands between the results.

use std::{convert::Infallible, sync::Arc, time::Duration};

use bytes::Bytes;
use fieldtap_api::{Context, LinkError, Request, Sink};
use fieldtap_model::{
    CommandError, CommandResult, DeviceKey, DeviceMeta, Entry, ErrorKind, Event, Identity, Severity, Status, Timestamp,
};
use serde_json::{Value as Json, json};
use tokio::time::MissedTickBehavior;

use super::{
    Images, Pcic, Protocol,
    frame::{Message, number},
    link::{Link, Received},
    request,
    results::Results,
};
use crate::{chunk::Chunk, errors, layout::Layout, order::Order, report::Tally};

/// A sensor that waits for a part is silent, and so is a dead one. A query tells them apart.
const HEARTBEAT: Duration = Duration::from_secs(1);
const RESULT: u16 = 0;
const ERROR: u16 = 1;
const NOTIFICATION: u16 = 10;
const APPLICATION_CHANGED: u32 = 500_000;
const APPLICATION_INVALID: u32 = 500_001;
const ACQUISITION_FINISHED: u32 = 500_002;
const NETWORK_CHANGED: u32 = 500_003;

/// Whose layout this connection has.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Origin {
    /// It changes with the application.
    Sensor,
    /// The sensor's with pictures added. Once uploaded it no longer changes by itself (3.4.4).
    Extended,
    User,
}

struct Session<'a> {
    pcic: &'a Pcic,
    sink: Arc<dyn Sink>,
    link: Link,
    results: Results<'a>,
    origin: Origin,
    /// The application has changed since the layout was asked for.
    stale: bool,
}

pub async fn run(pcic: &Pcic, key: &DeviceKey, context: &mut Context) -> Result<Infallible, LinkError> {
    let (link, sink) = (Link::connect(&pcic.config).await?, context.sink.clone());
    pcic.tally.lock().application = None;
    let results = Results::new(pcic, key, sink.clone());
    let mut session = Session { pcic, sink, link, results, origin: Origin::Sensor, stale: false };
    session.set_up(key).await?;
    let mut heartbeat = tokio::time::interval(HEARTBEAT);
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        while session.stale {
            session.follow_application().await?;
        }
        tokio::select! {
            message = session.link.next() => session.take(message?).await,
            Some(request) = context.requests.recv() => session.serve(key, request).await?,
            _ = heartbeat.tick() => {
                session.ask_application().await?;
                session.stale |= session.results.doubtful && session.origin == Origin::Sensor;
                session.sink.submit(&mut vec![session.results.reading(Timestamp::now())]);
            }
        }
    }
}

fn layout_in(reply: &[u8]) -> Result<Layout, String> {
    let layout = request::sized(reply).ok_or("the sensor does not give its layout; set one with `layout`")?;
    Layout::from_bytes(layout).map_err(|reason| format!("the sensor's layout is unusable: {reason}"))
}

impl Session<'_> {
    async fn set_up(&mut self, key: &DeviceKey) -> Result<(), LinkError> {
        let mut notes = Vec::new();
        let everything = Order::SetAsyncOutput { results: true, errors: true, notifications: true };
        if self.query(&everything).await?.is_none() || self.pcic.config.protocol != Protocol::V3 {
            notes.push("the sensor may send results only in reply to `trigger`; others need protocol v3".to_owned());
        }
        self.ask_application().await?;
        // Results that came before our own layout is in force are in the sensor's.
        self.read_layout().await?;
        if let Some(layout) = &self.pcic.layout {
            if !self.upload(self.completed(layout), Origin::User).await? {
                return Err(self.link.error("the sensor refuses the file that `layout` names"));
            }
        } else if !self.add_images().await? {
            notes.push("the sensor refuses a layout with pictures, so there are none".to_owned());
        }
        if self.link.framer.protocol != Protocol::V3 && self.results.layout().is_some_and(|layout| !layout.is_text()) {
            return Err(self.link.error("its results are binary, which needs protocol v3 or a `layout` in text"));
        }
        let info = self.query(&Order::GetDeviceInfo {}).await?.unwrap_or_default();
        let text = |key: &str| info[key].as_str().map(str::to_owned);
        let meta = DeviceMeta {
            identity: Identity { vendor: text("vendor"), product: text("product"), ..Identity::default() },
            driver: Some("vision".to_owned()),
            signals: Tally::signals().into_iter().collect(),
            notes,
            ..DeviceMeta::default()
        };
        let now = Timestamp::now();
        self.sink.submit(&mut vec![Entry::meta(now, key, meta), Entry::status(now, key, Status::ONLINE)]);
        Ok(())
    }

    /// Sends a command, and handles whatever comes before its reply.
    async fn ask(&mut self, order: &Order) -> Result<Bytes, LinkError> {
        let sent = self.link.send(order).await?;
        loop {
            match self.link.receive(&sent).await? {
                Received::Reply(reply) => return Ok(reply),
                Received::Other(message) => self.take(message).await,
            }
        }
    }

    /// `None` if the sensor refuses, as it does while it is being edited.
    async fn query(&mut self, order: &Order) -> Result<Option<Json>, LinkError> {
        Ok(request::decode(order, &self.ask(order).await?))
    }

    async fn take(&mut self, Message { ticket, content }: Message) {
        match (ticket, content) {
            (None | Some(RESULT), content) => self.results.take(content).await,
            (Some(ERROR), Ok(content)) => match content.split(|byte| *byte == b':').next().and_then(number) {
                Some(code) => self.results.event(errors::event(code)),
                None => self.sink.problem("the sensor sent an error without a code"),
            },
            (Some(NOTIFICATION), Ok(content)) => self.notice(&content),
            (Some(ticket), _) => {
                self.sink.problem(&format!("a message with the ticket {ticket:04} was not understood"))
            }
        }
    }

    fn notice(&mut self, content: &[u8]) {
        let mut parts = content.splitn(2, |byte| *byte == b':');
        let Some(id) = parts.next().and_then(number) else {
            return self.sink.problem("the sensor sent a notification without an id");
        };
        let details = parts.next().filter(|json| json.len() <= 4096).and_then(|json| serde_json::from_slice(json).ok());
        let details: Json = details.unwrap_or_default();
        let (severity, text) = match id {
            // It comes with every result, which is the event.
            ACQUISITION_FINISHED => return,
            APPLICATION_CHANGED => (Severity::Info, "the application changed"),
            APPLICATION_INVALID => (Severity::Warning, "the application is not valid"),
            NETWORK_CHANGED => (Severity::Warning, "the network settings changed"),
            _ => (Severity::Info, "the manual does not list this notification"),
        };
        if id == APPLICATION_CHANGED {
            self.switched(details["Index"].as_u64());
        }
        let data = json!({"id": id, "text": text, "details": details});
        self.results.event(Event::new("vision_notification", severity, data));
    }

    fn switched(&mut self, application: Option<u64>) {
        if self.origin == Origin::Sensor {
            self.results.forget_layout();
        }
        self.stale = true;
        self.pcic.tally.lock().application = application.and_then(|number| number.try_into().ok());
    }

    /// Also notices a change that no notification has told of.
    async fn ask_application(&mut self) -> Result<(), LinkError> {
        let active = self.query(&Order::ListApplications {}).await?.and_then(|list| list["active"].as_u64());
        let known = self.pcic.tally.lock().application.map(u64::from);
        if active.is_some() && active != known && self.results.layout().is_some() {
            self.switched(active);
        }
        self.pcic.tally.lock().application = active.and_then(|number| number.try_into().ok());
        Ok(())
    }

    async fn read_layout(&mut self) -> Result<(), LinkError> {
        let reply = self.ask(&Order::GetLayout {}).await?;
        // The reply comes after every change that was told so far, so it is the newest layout.
        self.stale = false;
        let layout = layout_in(&reply).inspect_err(|reason| self.sink.problem(reason));
        self.results.set_layout(layout).await;
        Ok(())
    }

    fn completed(&self, layout: &Layout) -> Layout {
        let with_images = (self.pcic.config.images != Images::None).then(|| layout.with_images().ok());
        with_images.flatten().unwrap_or_else(|| layout.clone())
    }

    /// Whether the sensor took it.
    async fn upload(&mut self, layout: Layout, origin: Origin) -> Result<bool, LinkError> {
        let taken = self.query(&Order::SetLayout { layout: layout.source().clone() }).await?.is_some();
        if taken {
            if self.results.layout().is_none() {
                self.results.forget_layout();
            }
            self.origin = origin;
            self.results.set_layout(Ok(layout)).await;
        }
        Ok(taken)
    }

    /// `false` if pictures are wanted and refused.
    async fn add_images(&mut self) -> Result<bool, LinkError> {
        match self.results.layout() {
            Some(own) if self.pcic.config.images != Images::None && !own.has_images() => {
                self.upload(self.completed(own), Origin::Extended).await
            }
            _ => Ok(true),
        }
    }

    async fn follow_application(&mut self) -> Result<(), LinkError> {
        self.stale = false;
        let is_taken = match self.origin {
            Origin::User => true,
            Origin::Sensor => {
                self.read_layout().await?;
                self.add_images().await?
            }
            Origin::Extended => {
                let layout = self.layout_of_a_new_connection().await;
                // A new session then starts from the sensor's layout.
                let layout = layout?.map_err(|reason| self.link.error(reason))?;
                self.upload(self.completed(&layout), Origin::Extended).await?
            }
        };
        if !is_taken {
            self.sink.problem("the sensor refuses this application's layout with pictures added");
        }
        Ok(())
    }

    /// On ours, `C?` gives only what we have uploaded.
    async fn layout_of_a_new_connection(&self) -> Result<Result<Layout, String>, LinkError> {
        let mut link = Link::connect(&self.pcic.config).await?;
        let sent = link.send(&Order::GetLayout {}).await?;
        loop {
            if let Received::Reply(reply) = link.receive(&sent).await? {
                return Ok(layout_in(&reply));
            }
        }
    }

    async fn serve(&mut self, key: &DeviceKey, request: Request) -> Result<(), LinkError> {
        let order = Order::parse(&request.command).and_then(|order| self.checked(order));
        let result = match order {
            _ if request.reply.is_closed() => return Ok(()),
            _ if request.device != key.device() => {
                Err(CommandError::new(ErrorKind::NotFound, format!("this connector's device is {:?}", key.device())))
            }
            Ok(order) => self.carry_out(order).await?,
            Err(error) => Err(error),
        };
        request.answer(result);
        Ok(())
    }

    /// Refuses what is out of range, and what would leave binary data without a length.
    fn checked(&self, order: Order) -> Result<Order, CommandError> {
        request::encode(&order)?;
        let has_length = self.link.framer.protocol == Protocol::V3;
        let is_safe = match &order {
            Order::SetLayout { layout } => {
                let layout =
                    Layout::new(layout.clone()).map_err(|why| CommandError::invalid(format!("layout: {why}")))?;
                has_length || self.completed(&layout).is_text()
            }
            Order::SetProtocol { version: 1 | 2 } => self.results.layout().is_some_and(Layout::is_text),
            Order::GetImages { .. } => has_length,
            _ => true,
        };
        is_safe.then_some(order).ok_or_else(|| CommandError::invalid("binary results and pictures need protocol v3"))
    }

    async fn refusal(&mut self) -> Result<CommandError, LinkError> {
        let message = match self.query(&Order::GetError {}).await?.and_then(|error| error["code"].as_u64()) {
            Some(code @ 1..) => format!("the sensor refused; its last error is {code}: {}", errors::text(code as u32)),
            _ => "the sensor refused; it may be busy, being edited, or not set up for this".to_owned(),
        };
        Ok(CommandError::new(ErrorKind::Refused, message))
    }

    async fn carry_out(&mut self, order: Order) -> Result<CommandResult, LinkError> {
        if let Order::SetLayout { layout } = &order
            && let Ok(layout) = Layout::new(layout.clone())
        {
            let taken = self.upload(self.completed(&layout), Origin::User).await?;
            return Ok(if taken { Ok(json!({})) } else { Err(self.refusal().await?) });
        }
        let reply = self.ask(&order).await?;
        let refused = |message: String| CommandError::new(ErrorKind::Refused, message);
        let answer = match (&reply[..], request::decode(&order, &reply)) {
            (b"!", _) => return Ok(Err(self.refusal().await?)),
            (b"?", _) => return Ok(Err(refused("the sensor does not understand this command".to_owned()))),
            (_, Some(answer)) => answer,
            (_, None) => {
                let start = reply[..reply.len().min(40)].escape_ascii();
                let message = format!("the sensor's reply \"{start}\" is not what the manual describes");
                return Ok(Err(CommandError::new(ErrorKind::OutcomeUnknown, message)));
            }
        };
        let data = || reply.slice_ref(request::sized(&reply).unwrap_or_default());
        Ok(Ok(match order {
            Order::Trigger {} => {
                if self.results.layout().is_none() {
                    self.read_layout().await?;
                }
                self.results.report(Timestamp::now(), reply).await
            }
            Order::GetLastResult {} => self.results.decode(&data(), Images::None).await,
            Order::GetImages { .. } => {
                let (data, mut links) = (data(), json!({}));
                match Chunk::parse_all(&data) {
                    Ok(chunks) => self.results.store(&data, &chunks, &mut links).await,
                    Err(reason) => return Ok(Err(refused(reason))),
                }
                links
            }
            Order::ActivateApplication { .. } => self.ask_application().await.map(|()| answer)?,
            Order::SetProtocol { version } => {
                self.link.framer.protocol = [Protocol::V1, Protocol::V2, Protocol::V3][usize::from(version) - 1];
                answer
            }
            _ => answer,
        }))
    }
}
