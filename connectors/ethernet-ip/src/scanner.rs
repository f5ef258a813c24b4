//! `mode = "scanner"`: opens a class 1 connection, runs it, and closes it.

use std::{io::ErrorKind, net::SocketAddr, time::Duration};

use fieldtap_api::{Context, LinkError, Request, Sink};
use fieldtap_model::{Access::Read, CommandError, CommandSpec, Span};
use serde_json::{Value as Json, json};
use tokio::{sync::mpsc, time::MissedTickBehavior};

use crate::{
    EthernetIp,
    class1::Dropped,
    config::Side,
    connector::report_unreachable,
    driver::Driver,
    exchange::{Change, Link},
    explicit::Client,
    services,
    wire::{
        cip,
        connection::{Assembly, Open, Opened, refusal},
        identity::Identity,
    },
};

const TICK: Duration = Duration::from_millis(250);
/// Within the time that the agent gives a connector to stop.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(2);
const WAITING_SERVICES: usize = 16;
/// Of each kind in one tick, so that a flood does not keep the collection thread busy.
const MOST_PROBLEMS: u64 = 1000;

pub const GET_CONNECTION: CommandSpec =
    CommandSpec::new("get_connection", Read, "Scanner: gives the connection's sizes, intervals and packet counts.");

pub async fn run(
    connector: &EthernetIp,
    mut client: Client,
    identity: &Identity,
    context: &mut Context,
) -> Result<(), LinkError> {
    let (link, open) = prepare(connector, &mut client).await?;
    if context.stop.is_cancelled() {
        return Ok(());
    }
    let reply = client.request(&open.request()).await?;
    if reply.status != 0 {
        return Err(client.error(refusal(&reply, [open.output.overhead(), open.input.overhead()])));
    }
    let result = match Opened::parse(&reply) {
        Some(opened) => {
            let changes = link.start(SocketAddr::new(client.device.ip(), opened.output_port), &open, opened);
            let (services, mut waiting) = mpsc::channel(WAITING_SERVICES);
            let scanner = Scanner { link: &link, open: &open, opened, changes, services, told: Dropped::default() };
            let stop = context.stop.clone();
            // Beside the cyclic data, so that a slow explicit message delays no result and no acknowledgement.
            let serve = async {
                while let Some(request) = waiting.recv().await {
                    services::serve(&mut client, request).await;
                }
                std::future::pending().await
            };
            tokio::select! {
                reason = scanner.run(connector, identity, context) => Err(reason),
                () = stop.cancelled() => Ok(()),
                () = serve => Ok(()),
            }
        }
        None => Err("its answer to Forward_Open is malformed".to_owned()),
    };
    link.set_output(None);
    // Values must not look current while a silent device is asked to close.
    let result = result.map_err(|reason| client.error(reason)).inspect_err(|error| report_unreachable(context, error));
    let close = async {
        // The first try may only find out that the session is gone.
        if client.request(&open.close()).await.is_err() {
            let _ = client.request(&open.close()).await;
        }
    };
    // Unanswered, the device's own watchdog ends the connection.
    let _ = tokio::time::timeout(CLOSE_TIMEOUT, close).await;
    result
}

async fn prepare(connector: &EthernetIp, client: &mut Client) -> Result<(Link, Open), LinkError> {
    let EthernetIp { config, assemblies, .. } = connector;
    let (output, input) = (sized(client, assemblies.output).await?, sized(client, assemblies.input).await?);
    let local = SocketAddr::new(client.local, config.local_port);
    let link = Link::reserve(local, config.priority).map_err(|error| match error.kind() {
        ErrorKind::AddrInUse => LinkError(format!("another program has UDP port {local}; end it, or set `local_port`")),
        _ => LinkError(format!("cannot use UDP port {local}: {error}")),
    })?;
    let open = Open {
        input_id: link.id,
        serial: fastrand::u16(..),
        vendor_id: config.originator_vendor_id,
        originator: fastrand::u32(..),
        multiplier: Open::multiplier(config.interval.0, config.watchdog.0),
        interval: config.interval.0,
        configuration: assemblies.configuration,
        output,
        input,
        input_port: link.port,
    };
    Ok((link, open))
}

async fn sized(client: &mut Client, side: Side) -> Result<Assembly, LinkError> {
    let mut read = async |attribute| {
        let request = cip::Request::get(cip::ASSEMBLY, side.instance, attribute);
        client.request(&request).await.map(cip::Reply::into_data)
    };
    let size = match side.size {
        Some(size) => Ok(size.into()),
        None => match read(cip::ASSEMBLY_SIZE).await?.as_deref() {
            Ok(&[low, high]) => Ok(u16::from_le_bytes([low, high]).into()),
            _ => read(cip::ASSEMBLY_DATA).await?.map(|data| data.len()),
        },
    };
    let Side { name, instance, .. } = side;
    let unknown = |reason| {
        format!(
            "cannot read the size of assembly {instance}: {reason}; set `{name}_size` or `eds`, or check `{name}_assembly`"
        )
    };
    let size = size.or_else(|reason| side.fallback_size.map(usize::from).ok_or_else(|| unknown(reason)));
    size.and_then(|size| side.with_size(size)).map_err(|reason| client.error(reason))
}

struct Scanner<'a> {
    link: &'a Link,
    open: &'a Open,
    opened: Opened,
    changes: mpsc::Receiver<Change>,
    services: mpsc::Sender<Request>,
    /// What has been reported as problems.
    told: Dropped,
}

impl Scanner<'_> {
    /// Gives the reason why the connection has ended.
    async fn run(mut self, connector: &EthernetIp, identity: &Identity, context: &mut Context) -> String {
        let Some((time, first)) = self.changes.recv().await else {
            return format!(
                "it took the connection, but no packet came; does a firewall block UDP port {}?",
                self.link.port
            );
        };
        let sizes = (Some(self.open.output.size.into()), self.open.input.size.into());
        let mut driver = match Driver::start(connector, identity, context, sizes) {
            Ok(driver) => driver,
            Err(reason) => return reason,
        };
        driver.on_input(first.as_deref(), time);
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            self.link.set_output(driver.output());
            tokio::select! {
                change = self.changes.recv() => match change {
                    Some((time, input)) => driver.on_input(input.as_deref(), time),
                    None => return format!("no packet came for {}", Span(self.watchdog())),
                },
                Some(request) = context.requests.recv() => self.serve(request, &mut driver),
                _ = ticks.tick() => {
                    driver.on_tick();
                    self.tell_dropped(&*context.sink);
                }
            }
        }
    }

    fn watchdog(&self) -> Duration {
        self.opened.input_interval * (4 << self.open.multiplier)
    }

    fn serve(&self, request: Request, driver: &mut Driver) {
        match services::admit(request) {
            Some(request) if services::takes(&request) => {
                if let Err(full) = self.services.try_send(request) {
                    full.into_inner()
                        .answer(Err(CommandError::unavailable("too many commands are waiting; try again later")));
                }
            }
            Some(request) if request.command.name == GET_CONNECTION.name => request.answer(Ok(self.describe())),
            Some(request) => driver.on_request(request),
            None => {}
        }
    }

    fn describe(&self) -> Json {
        let side = |assembly: Assembly, interval| json!({"assembly": assembly.instance, "size": assembly.size, "interval": Span(interval)});
        json!({
            "input": side(self.open.input, self.opened.input_interval),
            "output": side(self.open.output, self.opened.output_interval),
            "watchdog": Span(self.watchdog()),
            "packets": self.link.counts(),
        })
    }

    fn tell_dropped(&mut self, sink: &dyn Sink) {
        let now = self.link.counts().dropped;
        let before = std::mem::replace(&mut self.told, now);
        for (count, text) in [
            (now.foreign - before.foreign, "a class 1 packet of another connection or sender was dropped"),
            (now.repeated - before.repeated, "a repeated class 1 packet was dropped"),
            (now.late - before.late, "a late class 1 packet was dropped"),
            (now.malformed - before.malformed, "a class 1 packet of the wrong length was dropped"),
        ] {
            (0..count.min(MOST_PROBLEMS)).for_each(|_| sink.problem(text));
        }
    }
}
