//! A disk that is really full or read-only: a small tmpfs that only the test and its programs see.

use std::{fs, path::PathBuf, process::Command};

use serde_json::json;
use tempfile::TempDir;

use crate::faults::{
    damage::{rewrite, ruin},
    site::{Point, Site},
};
use crate::support::{stdout, until};

#[derive(Clone, Copy)]
enum Fault {
    Full,
    ReadOnly,
}

struct Disk(TempDir);

impl Disk {
    #[expect(unsafe_code, reason = "namespaces have no safe wrapper")]
    fn new() -> Self {
        // SAFETY: it concerns only the mounts that the calling thread sees.
        let result = unsafe { libc::unshare(libc::CLONE_NEWNS) };
        assert_eq!(result, 0, "cannot make a mount namespace: {}; use tests/run", std::io::Error::last_os_error());
        stdout(Command::new("mount").args(["--make-rprivate", "/"]));
        let disk = Self(tempfile::tempdir().unwrap());
        disk.mount(&["-t", "tmpfs", "-o", "size=24m", "disk"]);
        disk
    }

    fn mount(&self, arguments: &[&str]) {
        stdout(Command::new("mount").args(arguments).arg(self.0.path()));
    }

    fn data_dir(&self) -> PathBuf {
        self.0.path().join("data")
    }

    fn set(&self, fault: Fault, is_on: bool) {
        let filler = self.0.path().join("filler");
        match (fault, is_on) {
            (Fault::Full, true) => assert!(fs::write(filler, vec![1; 25 << 20]).is_err()),
            (Fault::Full, false) => fs::remove_file(filler).unwrap(),
            (Fault::ReadOnly, _) => {
                self.mount(&["--options-mode", "ignore", "-o", if is_on { "remount,ro" } else { "remount,rw" }]);
            }
        }
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = Command::new("umount").arg("--lazy").arg(self.0.path()).status();
    }
}

/// `before` is what was committed, and not sent, before the fault.
async fn goes_on_and_recovers(site: &mut Site, disk: &Disk, fault: Fault, before: &[Point]) {
    let cause = match fault {
        Fault::Full => ["No space left", "disk is full"],
        Fault::ReadOnly => ["Read-only file system"; 2],
    };
    let names_cause = |text: String| cause.iter().any(|cause| text.contains(cause));
    assert!(names_cause(site.told("storage_failed").await["reason"].to_string()));
    let live = site.publishes_live().await;
    site.has_published(before).await;
    assert!(names_cause(site.storage().await["failure"].to_string()) && names_cause(site.agent.process.output()));
    assert_eq!(site.agent.metric("fieldtap_storage_healthy").await, Some(0.0));
    assert_eq!(site.agent.command("press/oil", json!({"command": "read_parameter", "index": 18})).await.0, 200);
    assert_eq!(site.is_acknowledged().await, !before.is_empty());

    disk.set(fault, false);
    site.told("storage_recovered").await;
    until("health", async || site.agent.metric("fieldtap_storage_healthy").await == Some(1.0)).await;
    site.agent.process.end("KILL").await;
    site.agent.restart().await;
    site.has_stored(&[before, &live].concat()).await;
    site.agent.events("kind=storage_failed", 1).await;
}

async fn with_a_past(disk: &Disk) -> (Site, Vec<Point>) {
    let site = Site::start(&disk.data_dir(), "").await;
    site.acknowledge().await;
    let before = site.more_committed().await;
    (site, before)
}

async fn at_the_first_start(fault: Fault) {
    let disk = Disk::new();
    disk.set(fault, true);
    let mut site = Site::start(&disk.data_dir(), "").await;
    site.connect();
    goes_on_and_recovers(&mut site, &disk, fault, &[]).await;
}

async fn at_a_later_start(fault: Fault) {
    for signal in ["TERM", "KILL"] {
        let disk = Disk::new();
        let (mut site, before) = with_a_past(&disk).await;
        site.agent.process.end(signal).await;
        disk.set(fault, true);
        site.connect();
        site.agent.restart().await;
        site.has_stored(&before).await;
        goes_on_and_recovers(&mut site, &disk, fault, &before).await;
        assert_eq!(site.storage().await["set_aside"], 0);
    }
}

#[tokio::test]
#[ignore = "needs mosquitto and a mount namespace; tests/run sees to both"]
async fn the_agent_starts_on_a_full_disk() {
    at_the_first_start(Fault::Full).await;
    at_a_later_start(Fault::Full).await;
}

#[tokio::test]
#[ignore = "needs mosquitto and a mount namespace; tests/run sees to both"]
async fn the_agent_starts_on_a_read_only_disk() {
    at_the_first_start(Fault::ReadOnly).await;
    at_a_later_start(Fault::ReadOnly).await;
}

#[tokio::test]
#[ignore = "needs mosquitto and a mount namespace; tests/run sees to both"]
async fn the_disk_fills_up_while_the_agent_runs() {
    let disk = Disk::new();
    let (mut site, before) = with_a_past(&disk).await;
    disk.set(Fault::Full, true);
    site.connect();
    goes_on_and_recovers(&mut site, &disk, Fault::Full, &before).await;
}

#[tokio::test]
#[ignore = "needs mosquitto and a mount namespace; tests/run sees to both"]
async fn a_damaged_database_on_a_full_disk_is_salvaged_once_there_is_room() {
    let disk = Disk::new();
    let (mut site, before) = with_a_past(&disk).await;
    site.agent.process.end("TERM").await;
    rewrite(&disk.data_dir().join("fieldtap.db"), |file| ruin(file, "table", "events", "events"));
    disk.set(Fault::Full, true);
    site.connect();
    site.agent.restart().await;
    goes_on_and_recovers(&mut site, &disk, Fault::Full, &before).await;
    assert_eq!(site.storage().await["set_aside"], 1);
}
