//! The polling cycle: process data in one request at each interval, and identities at a slow rate or when in doubt.

use std::time::Duration;

use fieldtap_api::{Cadence, LinkError, Sample, Update};
use fieldtap_model::{Port, SignalMeta, Timestamp, Value, ValueType};
use tokio::time::{Instant, sleep};

use crate::{
    client::{Client, Failure, Paths},
    ports::{self, IDENTITY, PortView},
    reply::{Item, OK},
};

const SLOW_INTERVAL: Duration = Duration::from_secs(2);
/// A notification tells of another device itself, so only serial numbers and the master's own values are left.
const SLOW_INTERVAL_WHEN_PUSHED: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_millis(100);

/// The master's own values under `processdatamaster` (manual, 9.2.19): name, title, unit.
const HEALTH: [(&str, &str, &str); 3] =
    [("temperature", "Temperature", "°C"), ("voltage", "Supply voltage", "mV"), ("current", "Supply current", "mA")];

pub fn health_signals() -> Vec<(String, SignalMeta)> {
    HEALTH.map(|(name, title, unit)| (name.to_owned(), SignalMeta::new(title, ValueType::Number, Some(unit)))).into()
}

fn health_value(item: &Item) -> Value {
    let fraction = || item.data.as_f64().filter(|_| item.code == OK).map(Value::Float64);
    item.number().map(Value::integer).or_else(fraction).unwrap_or_else(|| Value::missing(Sample::UNAVAILABLE))
}

pub struct Poller {
    ports: Vec<PortView>,
    fast: Paths,
    slow: Paths,
    cadence: Cadence,
    slow_due: Instant,
}

impl Poller {
    pub fn new(ports: &[Port], interval: Duration) -> Self {
        let identities = ports.iter().flat_map(|port| IDENTITY.map(|point| ports::path(*port, point)));
        let slow =
            Paths::new(identities.chain(HEALTH.map(|(name, ..)| format!("/processdatamaster/{name}"))).collect());
        let (ports, now) = (ports.iter().copied().map(PortView::new).collect(), Instant::now());
        Self { ports, fast: Paths::default(), slow, cadence: Cadence::new(interval), slow_due: now }
    }

    pub async fn next(&mut self, client: &Client) -> Result<Vec<Update>, LinkError> {
        let (slot, missed) = self.cadence.tick().await;
        let started = Instant::now();
        let mut updates = Vec::with_capacity(self.ports.len() + 2);
        match self.poll(client, slot, &mut updates).await {
            Ok(()) => {}
            // One bad reply is not yet an outage.
            Err(failure @ (Failure::Garbled(_) | Failure::Refused(_) | Failure::Lost(_))) => {
                updates.push(Update::Problem(client.link_error(failure).0));
                sleep(RETRY_AFTER).await;
                self.poll(client, slot, &mut updates).await.map_err(|failure| client.link_error(failure))?;
            }
            Err(failure) => return Err(client.link_error(failure)),
        }
        updates.push(Update::Polled { duration: started.elapsed(), missed: missed.into() });
        Ok(updates)
    }

    async fn poll(&mut self, client: &Client, slot: Instant, updates: &mut Vec<Update>) -> Result<(), Failure> {
        if slot >= self.slow_due {
            self.identify(client, updates).await?;
            self.slow_due = slot + Cadence::scatter(SLOW_INTERVAL);
        }
        let mut items = client.read(&self.fast).await?;
        if !self.split(&items).all(|(port, items)| port.fits(items)) {
            self.identify(client, updates).await?;
            items = client.read(&self.fast).await?;
        }
        let time = Timestamp::now();
        let mut rest = &items[..];
        for port in &mut self.ports {
            let Some(items) = rest.split_off(..port.fast_points().len()) else { break };
            if port.fits(items) {
                updates.extend(port.sample(time, items).map(|sample| Update::Sample(port.port, sample)));
            }
        }
        Ok(())
    }

    /// Takes the items of [`ports::PUSHED`] for each port.
    pub async fn pushed(
        &mut self,
        client: &Client,
        (time, items): (Timestamp, &[Item]),
        updates: &mut Vec<Update>,
    ) -> Result<(), Failure> {
        let chunks = || items.chunks(ports::PUSHED.len());
        let in_doubt = self.ports.iter().zip(chunks()).any(|(port, items)| port.pick(items).is_none());
        if in_doubt || Instant::now() >= self.slow_due {
            self.identify(client, updates).await?;
            self.slow_due = Instant::now() + SLOW_INTERVAL_WHEN_PUSHED;
        }
        for (port, items) in self.ports.iter_mut().zip(chunks()) {
            let sample = port.pick(items).and_then(|items| port.sample(time, &items));
            updates.extend(sample.map(|sample| Update::Sample(port.port, sample)));
        }
        Ok(())
    }

    fn split<'a>(&'a self, mut items: &'a [Item]) -> impl Iterator<Item = (&'a PortView, &'a [Item])> {
        self.ports.iter().map_while(move |port| Some((port, items.split_off(..port.fast_points().len())?)))
    }

    pub async fn identify(&mut self, client: &Client, updates: &mut Vec<Update>) -> Result<(), Failure> {
        let items = client.read(&self.slow).await?;
        let (identities, health) = items.split_at(items.len() - HEALTH.len());
        let before = updates.len();
        for (port, items) in self.ports.iter_mut().zip(identities.chunks(IDENTITY.len())) {
            updates.extend(port.identify(items).map(|status| Update::Status(port.port, status)));
        }
        if updates.len() > before {
            let paths = self.ports.iter().flat_map(|view| view.fast_points().iter().map(|p| ports::path(view.port, p)));
            self.fast = Paths::new(paths.collect());
        }
        updates.push(Update::Health(Timestamp::now(), health.iter().map(health_value).collect()));
        Ok(())
    }
}
