//! Runs a device that is its own connector, whatever its data means.

use std::{sync::Arc, time::Duration};

use fieldtap_api::{Context, LinkError, Request};
use fieldtap_model::{CommandError, DeviceKey, Entry, ErrorKind, State, Status, Timestamp, Value};
use tokio::{task::JoinSet, time::MissedTickBehavior};

use crate::{
    Device,
    gsdml::Submodule,
    machine::exchange::Inputs,
    session::{News, Session},
    wire::Place,
};

const TICK: Duration = Duration::from_millis(200);
const MOST_COMMANDS: usize = 16;

/// What gives the data of one connection its meaning.
pub trait Meaning: Send {
    fn on_inputs(&mut self, time: Timestamp, inputs: Inputs);

    fn on_health(&mut self, _values: Vec<Value>) {}

    fn on_tick(&mut self) {}

    /// Gives back a request that is not its own.
    fn on_request(&mut self, request: Request, commands: &mut JoinSet<()>) -> Option<Request>;

    /// Outputs that are yet to be sent, with their submodule.
    fn take_output(&mut self) -> Option<(usize, Vec<u8>)> {
        None
    }
}

pub async fn run<M: Meaning>(
    device: &Arc<Device>,
    plan: &[Submodule],
    context: &mut Context,
    start: impl FnOnce(&Arc<Session>, &DeviceKey, &Context) -> Result<M, LinkError>,
) -> Result<(), LinkError> {
    let key = DeviceKey::new(&context.site.name, device.own_name());
    let Some(opened) = context.stop.run_until_cancelled(Session::open(device, plan.to_vec())).await else {
        return Ok(());
    };
    let result = async {
        let session = Arc::new(opened?);
        let result = async { collect(start(&session, &key, context)?, &session, &key, context).await }.await;
        session.close().await;
        result
    };
    let result = result.await;
    if let Err(LinkError(reason)) = &result {
        context.sink.submit(&mut vec![Entry::status(Timestamp::now(), &key, Status::new(State::Unreachable, reason))]);
    }
    result
}

async fn collect(
    mut meaning: impl Meaning,
    session: &Arc<Session>,
    key: &DeviceKey,
    context: &mut Context,
) -> Result<(), LinkError> {
    let (mut commands, mut sending, mut ticks) = (JoinSet::new(), JoinSet::new(), tokio::time::interval(TICK));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let tell = |event| context.sink.submit(&mut vec![Entry::event(Timestamp::now(), key, event)]);
    loop {
        tokio::select! {
            () = context.stop.cancelled() => return Ok(()),
            news = session.next() => match news? {
                News::Inputs(time, inputs) => meaning.on_inputs(time, inputs),
                News::Finding(finding) => tell(finding.event(session.device.gsdml())),
                News::Event(_, event) => tell(event),
                News::Health(values) => meaning.on_health(values),
                News::Polled { duration, missed } => context.sink.polled(duration, missed),
                News::Problem(text) => context.sink.problem(&text),
            },
            Some(request) = context.requests.recv() => take(request, &mut meaning, session, &mut commands),
            Some(_) = commands.join_next() => {}
            Some(_) = sending.join_next() => {}
            _ = ticks.tick() => meaning.on_tick(),
        }
        if let Some((submodule, data)) = sending.is_empty().then(|| meaning.take_output()).flatten() {
            let session = session.clone();
            // It fails only with the connection, which the news tell of.
            sending.spawn(async move { session.set_output(submodule, Some(&data)).await });
        }
    }
}

fn take(request: Request, meaning: &mut impl Meaning, session: &Arc<Session>, commands: &mut JoinSet<()>) {
    let name = session.device.own_name();
    if request.device != name {
        request.answer(Err(CommandError::new(ErrorKind::NotFound, format!("this connector's device is {name:?}"))));
    } else if commands.len() >= MOST_COMMANDS {
        request.answer(Err(CommandError::unavailable("too many commands are waiting; try again later")));
    } else if let Some(request) = meaning.on_request(request, commands).filter(|it| !it.reply.is_closed()) {
        let session = session.clone();
        commands.spawn(async move {
            let result = session.service(Place::DEVICE, &request.command).await;
            request.answer(result);
        });
    }
}
