//! A damaged database, and a torn last write.

use std::{fs, path::Path};

use super::{seeded, short_or_long, site::Site};
use crate::support::until;

const PAGE: usize = 1024;

/// Overwrites the root page of a `table` or `index`, whose number follows its names in the schema.
pub fn ruin(file: &mut [u8], kind: &str, name: &str, table: &str) {
    let names = format!("{kind}{name}{table}");
    let at = file.windows(names.len()).position(|bytes| bytes == names.as_bytes()).unwrap();
    let page = usize::from(file[at + names.len()]) - 1;
    file[page * PAGE..][..PAGE].fill(0xA5);
}

pub fn rewrite(path: &Path, change: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, &bytes).unwrap();
    bytes
}

/// `keeps_all` says whether history, backlog and alarm state can all be salvaged.
async fn survives(damage: impl FnOnce(&mut Vec<u8>), keeps_all: bool) {
    let dir = tempfile::tempdir().unwrap();
    let mut site = Site::start(dir.path(), "").await;
    site.acknowledge().await;
    let before = site.more_committed().await;
    assert!(site.agent.process.end("TERM").await.success());
    let damaged = rewrite(&dir.path().join("fieldtap.db"), damage);
    site.connect();
    site.agent.restart().await;

    // Some damage shows only to a query.
    site.history().await;
    let live = site.publishes_live().await;
    let event = site.told("storage_damaged").await;
    site.told("storage_recovered").await;
    let kept = fs::read(Path::new(event["set_aside"].as_str().unwrap()).join("fieldtap.db")).unwrap();
    assert!(keeps_all || kept == damaged);
    assert!(kept.windows(PAGE).any(|page| page == [0xA5; PAGE]) && event["complete"] == true);
    assert!(site.agent.process.output().contains("is set aside in"));
    assert_eq!(site.agent.metric("fieldtap_storage_set_aside_databases").await, Some(1.0));
    site.has_stored(&live).await;

    site.agent.process.end("KILL").await;
    site.agent.restart().await;
    site.more_committed().await;
    site.has_stored(&live).await;
    assert_eq!(site.storage().await["set_aside"], 1);
    if keeps_all {
        site.has_stored(&before).await;
        site.has_published(&before).await;
        assert!(site.is_acknowledged().await);
    }
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn a_file_that_is_no_database_any_more_is_set_aside_as_it_is() {
    survives(|file| file[..PAGE].fill(0xA5), false).await;
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn lost_cursors_are_found_at_the_start_and_the_backlog_is_still_sent() {
    survives(|file| ruin(file, "table", "cursors", "cursors"), true).await;
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn damage_that_a_commit_meets_costs_nothing_that_can_be_read() {
    survives(|file| ruin(file, "index", "events_by_kind", "events"), true).await;
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn damage_to_the_index_of_the_history_costs_nothing_that_can_be_read() {
    survives(|file| ruin(file, "index", "chunks_by_time", "chunks"), true).await;
}

#[tokio::test]
#[ignore = "needs mosquitto; tests/run installs it"]
async fn a_torn_last_write_costs_only_itself() {
    let (mut rng, dir) = (seeded(), tempfile::tempdir().unwrap());
    let (mut site, log) = (Site::start(dir.path(), "").await, dir.path().join("fieldtap.db-wal"));
    site.connect();
    for round in 0..short_or_long(3, 60) {
        // Each round has a new log, so its end is its last write.
        let before = site.more_committed().await;
        let length = || fs::metadata(&log).unwrap().len() as usize;
        let safe = length();
        until("another write", async || length() > safe + 4 * PAGE).await;
        site.agent.process.end("KILL").await;
        rewrite(&log, |file| {
            let at = rng.usize(safe..file.len());
            match round % 3 {
                0 => file.truncate(at),
                1 => file[at..].fill(0),
                _ => rng.fill(&mut file[at..]),
            }
        });
        site.agent.restart().await;
        assert!(site.more_committed().await.starts_with(&before));
        site.publishes_live().await;
        let storage = site.storage().await;
        assert!(storage["failure"].is_null() && storage["set_aside"] == 0 && storage["damaged"] == 0, "{storage}");
        assert!(site.agent.process.end("TERM").await.success());
        site.agent.restart().await;
    }
}
