//! What systemd, a container engine and a shell use.

use std::{os::unix::net::UnixDatagram, process::Command, time::Duration};

use crate::support::{Certificates, Process, complaint, fieldtap, free_port, stdout};

#[tokio::test]
async fn systemd_hears_of_readiness_of_life_and_of_the_end() {
    let dir = tempfile::tempdir().unwrap();
    let socket = UnixDatagram::bind(dir.path().join("notify")).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(40))).unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-c", "WATCHDOG_PID=$$ exec \"$0\" run"]).arg(fieldtap().get_program()).current_dir(&dir);
    shell.env("NOTIFY_SOCKET", dir.path().join("notify")).env("WATCHDOG_USEC", "400000");
    let agent = Process::start(shell.env("FIELDTAP_HTTP__LISTEN", "127.0.0.1:0"), &dir.path().join("log"));
    let mut heard = std::iter::repeat_with(|| {
        let mut bytes = [0; 64];
        let length = socket.recv(&mut bytes).unwrap();
        String::from_utf8_lossy(&bytes[..length]).trim().to_owned()
    });
    assert_eq!(heard.by_ref().take(3).collect::<Vec<_>>(), ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]);
    agent.signal("TERM");
    assert_eq!(heard.find(|state| state != "WATCHDOG=1").unwrap(), "STOPPING=1");
}

#[tokio::test]
async fn the_health_check_follows_the_agent_also_under_https() {
    let (dir, certificates) = (tempfile::tempdir().unwrap(), Certificates::new());
    let listen = format!("127.0.0.1:{}", free_port());
    let command = |job: &str| {
        let mut command = fieldtap();
        command.arg(job).current_dir(&dir).env("FIELDTAP_HTTP__LISTEN", &listen);
        command.env("FIELDTAP_HTTP__CERT_FILE", certificates.path("server.pem"));
        command.env("FIELDTAP_HTTP__KEY_FILE", certificates.path("server.key"));
        command
    };
    assert!(complaint(&mut command("health")).contains("is not healthy"));
    let mut agent = Process::start(&mut command("run"), &dir.path().join("log"));
    agent.word_after("listens on ").await;
    assert_eq!(stdout(&mut command("health")), "ok\n");
}

#[test]
fn bash_completes_a_command_and_the_config_of_the_package_is_valid() {
    let script = stdout(fieldtap().args(["completions", "bash"]));
    let ask = "COMP_WORDS=(fieldtap dis); COMP_CWORD=1; _fieldtap fieldtap dis fieldtap; echo $COMPREPLY";
    assert_eq!(stdout(Command::new("bash").args(["-c", &format!("{script}\n{ask}")])), "discover\n");
    assert_eq!(stdout(fieldtap().arg("--version")), format!("fieldtap {}\n", env!("CARGO_PKG_VERSION")));
    let config = concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/debian/fieldtap.toml");
    assert!(stdout(fieldtap().args(["check", "--config", config])).contains("is valid"));
}
