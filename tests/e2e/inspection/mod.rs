//! Vision sensors and RFID heads.

pub mod drivers;
pub mod fieldbus;
mod pcic;

use serde_json::Value;

use crate::{iotcore::Polled, modbus::Al1340, support::Agent};

/// Runs the tests of the drivers behind a master.
macro_rules! driver_tests {
    ($name:ident, $rig:ty) => {
        mod $name {
            use super::*;

            $crate::inspection::driver_tests!(@tests $rig,
                easy_mode_gives_one_event_for_each_tag_without_any_write,
                easy_mode_runs_read_and_write_jobs,
                expert_mode_loses_no_tag_and_runs_commands,
                a_code_reader_is_heard_without_any_write,
                a_code_reader_takes_all_ten_commands
            );
        }
    };
    (@tests $rig:ty, $($test:ident),*) => {$(
        #[tokio::test]
        async fn $test() {
            $crate::inspection::drivers::$test::<$rig>().await;
        }
    )*};
}
pub(crate) use driver_tests;

driver_tests!(behind_the_iot_core, Polled<0>);
driver_tests!(behind_modbus, Al1340);

/// Waits for `count` events of a kind, and gives the data of all that there are.
pub async fn data(agent: &Agent, kind: &str, count: usize) -> Vec<Value> {
    agent.events(&format!("kind={kind}"), count).await.into_iter().map(|event| event["data"].clone()).collect()
}

/// One field of each.
pub fn column(all: &[Value], key: &str) -> Value {
    all.iter().map(|data| data[key].clone()).collect()
}

/// The answer to a command that must succeed.
pub async fn done(agent: &Agent, device: &str, command: Value) -> Value {
    let (status, answer) = agent.command(device, command.clone()).await;
    assert_eq!(status, 200, "{command}: {answer}");
    answer
}

/// The status of a command that must fail with these words.
pub async fn refused(agent: &Agent, device: &str, command: Value, words: &str) -> u16 {
    let (status, answer) = agent.command(device, command.clone()).await;
    assert!(answer["error"]["message"].as_str().is_some_and(|message| message.contains(words)), "{command}: {answer}");
    status
}
