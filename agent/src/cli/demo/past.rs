//! The day of history that the demo starts with.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use fieldtap_iodd::{Direction, Plan, Settings};
use fieldtap_model::{DeviceKey, Entry, Reading, Timestamp, Value};
use fieldtap_simulator::{Device, Sensor, working_day::DAY};

use crate::agent::Agent;

/// Out of step with the strokes of the press.
const STEP: Duration = Duration::from_secs(19);
const START_TIMEOUT: Duration = Duration::from_secs(5);
const LOOK_INTERVAL: Duration = Duration::from_millis(20);

/// The device's newest reading, whose layout its past must have, and the plan that decodes its data.
fn present(agent: &Agent, key: &DeviceKey) -> Option<(Reading, Plan)> {
    let device = agent.devices().into_iter().find(|device| device.key == *key)?;
    let identity = &device.meta()?.identity;
    let iodd = agent.iodds.library().find(identity.vendor_id?, identity.device_id?, None)?;
    let plan = iodd.process_data(Direction::In, &Settings::new()).ok()??;
    let (_, reading) = device.readings().next()?;
    Some((reading.clone(), plan))
}

/// Plays each twin through the day before `end`, and stores what it measures.
pub async fn record(agent: &Arc<Agent>, twins: Vec<(DeviceKey, Sensor)>, end: Timestamp) -> Result<()> {
    let all_there = async {
        while twins.iter().any(|(key, _)| present(agent, key).is_none()) {
            tokio::time::sleep(LOOK_INTERVAL).await;
        }
    };
    // A sensor that is late has no past.
    let _ = tokio::time::timeout(START_TIMEOUT, all_there).await;
    for (key, mut twin) in twins {
        let Some((newest, plan)) = present(agent, &key) else { continue };
        let reading_at = |time: Duration| {
            let mut values: Vec<Value> = Vec::new();
            plan.decode(&twin.input(time)?, &mut values).ok()?;
            values.extend(newest.values.iter().skip(values.len()).cloned());
            Some(Entry::reading(end.minus(DAY - time), Reading { layout: newest.layout.clone(), values }))
        };
        let times = (0..).map(|count| STEP * count).take_while(|time| *time < DAY);
        agent.store.append(times.filter_map(reading_at).collect::<Vec<_>>(), drop);
        agent.store.flush().await?;
    }
    Ok(())
}
