//! `mode = "observe"`: polls the input assembly with explicit messages, which need no connection and lock nobody out.

use fieldtap_api::{Context, LinkError};
use fieldtap_model::{CommandError, Timestamp};
use tokio::time::{Instant, MissedTickBehavior};

use crate::{
    EthernetIp,
    driver::Driver,
    explicit::Client,
    scanner::GET_CONNECTION,
    services,
    wire::{cip, identity::Identity},
};

async fn poll(client: &mut Client, instance: u16) -> Result<Vec<u8>, LinkError> {
    let reply = client.request(&cip::Request::get(cip::ASSEMBLY, instance, cip::ASSEMBLY_DATA)).await?;
    let advice = "check `input_assembly`, or use mode = \"scanner\"";
    reply.into_data().map_err(|reason| client.error(format!("cannot read assembly {instance}: {reason}; {advice}")))
}

pub async fn run(
    connector: &EthernetIp,
    mut client: Client,
    identity: &Identity,
    context: &mut Context,
) -> Result<(), LinkError> {
    let (instance, interval) = (connector.assemblies.input.instance, connector.config.interval.0);
    let first = poll(&mut client, instance).await?;
    let mut driver =
        Driver::start(connector, identity, context, (None, first.len())).map_err(|why| client.error(why))?;
    driver.on_input(Some(&first), Timestamp::now());
    let mut polls = tokio::time::interval_at(Instant::now() + interval, interval);
    polls.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            due = polls.tick() => {
                let started = Instant::now();
                let input = poll(&mut client, instance).await?;
                context.sink.polled(started.elapsed(), (started - due).div_duration_f64(interval) as u64);
                if input.len() != first.len() {
                    return Err(client.error(format!("its inputs changed from {} to {} bytes", first.len(), input.len())));
                }
                driver.on_input(Some(&input), Timestamp::now());
            }
            Some(request) = context.requests.recv() => match services::admit(request) {
                Some(request) if services::takes(&request) => services::serve(&mut client, request).await,
                Some(request) if request.command.name == GET_CONNECTION.name => {
                    request.answer(Err(CommandError::unsupported("only a scanner has a connection")));
                }
                Some(request) => driver.on_request(request),
                None => {}
            },
        }
    }
}
