//! The wall clock steps by years, through libfaketime. The monotonic clock runs on, as it does on a real machine.

use std::{fs, path::PathBuf};

use fieldtap_model::Timestamp;

use super::{launch, listening, seeded, short_or_long, site::Site};
use crate::support::until;

const DAY: i64 = 86_400;
const TIMERS: &str = "
    alarms.patient = { signal = 'press/oil/temperature', above = -100, for = '1h' }
    counters.hours = { expression = 't > -100', inputs.t = 'press/oil/temperature', count = 'hours' }";

fn library() -> PathBuf {
    let mut paths =
        fs::read_dir("/usr/lib").unwrap().map(|dir| dir.unwrap().path().join("faketime/libfaketimeMT.so.1"));
    paths.find(|path| path.exists()).expect("libfaketime; tests/run installs it")
}

#[tokio::test]
#[ignore = "needs mosquitto and libfaketime; tests/run installs them"]
async fn a_clock_that_steps_by_years_deletes_nothing_stalls_nothing_and_runs_down_no_timer() {
    let (mut rng, dir, library) = (seeded(), tempfile::tempdir().unwrap(), library());
    let [clock, next] = ["clock", "next"].map(|name| dir.path().join(name));
    let step = |days: i64| fs::write(&next, format!("{days:+}d")).and_then(|()| fs::rename(&next, &clock)).unwrap();
    let variables = [
        ("LD_PRELOAD", library.as_os_str()),
        ("FAKETIME_TIMESTAMP_FILE", clock.as_os_str()),
        ("FAKETIME_NO_CACHE", "1".as_ref()),
        ("FAKETIME_DONT_FAKE_MONOTONIC", "1".as_ref()),
    ];
    let mut site = Site::start(&dir.path().join("data"), TIMERS).await;
    site.connect();
    let mut history = site.more_committed().await;
    step(0);

    // The second is a machine whose battery is empty.
    let fixed = [3650, 2 - Timestamp::now().micros() / 1_000_000 / DAY, 7300, 0];
    let random: Vec<_> = (0..short_or_long(0, 40)).map(|_| rng.i64(-15_000..15_000)).collect();
    for (round, days) in fixed.into_iter().chain(random).enumerate() {
        if round % 3 == 0 {
            // Stopping compacts, and looks for what has expired.
            assert!(site.agent.process.end("TERM").await.success());
            launch(&mut site.agent, &variables);
            listening(&mut site.agent).await;
        }
        step(days);
        let is_stepped = |time: &str| {
            let ahead = (time.parse::<Timestamp>().unwrap().micros() - Timestamp::now().micros()) / 1_000_000;
            (ahead - days * DAY).abs() < DAY / 2
        };
        until("a reading with the new time", async || {
            site.published().last().is_some_and(|(time, _)| is_stepped(time))
        })
        .await;
        site.more_committed().await;
        site.has_stored(&history).await;
        history = site.history().await;
        site.has_published(&history).await;
        assert_eq!(site.agent.metric("fieldtap_connector_errors_total").await, Some(0.0));
    }
    assert!(
        site.agent
            .events("kind=alarm&from=0&to=9999999999", 1)
            .await
            .iter()
            .all(|e| !e.to_string().contains("patient"))
    );
    assert!(site.agent.metric(r#"fieldtap_value{connector="counters""#).await.unwrap() < 1.0);
}
