//! The PostgreSQL publisher, against a real server.

use std::{
    os::unix::{
        fs::{MetadataExt, chown},
        process::CommandExt,
    },
    process::Command,
};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::{
    publishers::{Receiver, conformance},
    support::{Agent, Certificates, Process, at_24_2, free_port, press, stdout, until},
};

const NOBODY: u32 = 65534;
const SCHEMA: &str = include_str!("../../../agent/publishers/src/postgres/schema.sql");

pub struct Postgres {
    port: u16,
    picky: bool,
    running: Option<Process>,
    /// The processes that serve the agent, while they are frozen.
    frozen: String,
    dir: TempDir,
}

conformance!(server, Postgres);

fn signal(name: &str, processes: &str) {
    // One may have ended by itself.
    Command::new("sh").args(["-c", &format!("kill -{name} {processes}")]).output().unwrap();
}

impl Postgres {
    /// Debian keeps the programs off the PATH. They run as the folder's owner, since they refuse to run as root.
    fn program(&self, name: &str) -> Command {
        let versions = std::fs::read_dir("/usr/lib/postgresql").into_iter().flatten();
        let path = versions.map(|version| version.unwrap().path().join("bin").join(name)).filter(|p| p.exists()).max();
        let (mut command, owner) = (Command::new(path.unwrap_or(name.into())), self.dir.path().metadata().unwrap());
        command.uid(owner.uid()).gid(owner.gid()).current_dir(self.dir.path());
        command
    }

    fn psql(&self, sql: &str) -> Command {
        let mut command = self.program("psql");
        command.args([&format!("postgres://edge:secret@127.0.0.1:{}/postgres", self.port), "-XAtc", sql]);
        command.env("PGCLIENTENCODING", "UTF8");
        command
    }

    /// No rows while the tables are missing.
    fn rows(&self, select: &str) -> Vec<Value> {
        let output = self.psql(&format!("SELECT to_jsonb(r) FROM ({select}) r")).output().unwrap();
        String::from_utf8(output.stdout).unwrap().lines().map(|line| line.parse().unwrap()).collect()
    }
}

impl Receiver for Postgres {
    fn new(picky: bool) -> Self {
        let dir = tempfile::tempdir().unwrap();
        std::fs::write(dir.path().join("password"), "secret").unwrap();
        if dir.path().metadata().unwrap().uid() == 0 {
            chown(dir.path(), Some(NOBODY), Some(NOBODY)).unwrap();
        }
        let server = Self { port: free_port(), picky, running: None, frozen: String::new(), dir };
        let arguments = "-D data -U edge --pwfile password -A scram-sha-256 -E UTF8 --no-locale --no-sync";
        stdout(server.program("initdb").args(arguments.split(' ')));
        server
    }

    fn section(&self) -> String {
        format!(
            "[publishers.out]\ntype = 'postgres'\nurl = 'postgres://127.0.0.1:{}/postgres'\ninterval = '100ms'\n\
             username = 'edge'\npassword = 'secret'\n",
            self.port
        )
    }

    async fn up(&mut self) {
        let mut command = self.program("postgres");
        command.args(["-D", "data", "-F", "-h", "127.0.0.1", "-k", "", "-p", &self.port.to_string()]);
        self.running = Some(Process::start(&mut command, &self.dir.path().join("log")));
        until("the database", async || !self.rows("SELECT 1").is_empty()).await;
        if self.picky {
            stdout(&mut self.psql(&format!("{SCHEMA} ALTER TABLE fieldtap_devices ADD CHECK (device <> 'port3')")));
        }
    }

    async fn hang(&mut self) {
        let backends = "SELECT string_agg(pid::text, ' ') FROM pg_stat_activity WHERE application_name = 'fieldtap'";
        self.frozen = stdout(&mut self.psql(backends));
        self.running.as_ref().unwrap().signal("STOP");
        signal("STOP", &self.frozen);
    }

    fn down(&mut self) {
        signal("KILL", &std::mem::take(&mut self.frozen));
        if let Some(process) = self.running.take() {
            process.shut_down("QUIT");
        }
    }

    async fn readings(&self) -> Vec<Value> {
        let rows = self.rows(
            r#"SELECT id, to_char(time AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.MS"Z"') AS time, value
            FROM fieldtap_readings WHERE device = 'oil' AND signal = 'temperature' ORDER BY 2"#,
        );
        let message = |row: &Value| json!({"id": row["id"], "time": row["time"], "values": {"temperature": row["value"].as_f64()}});
        rows.iter().map(message).collect()
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.down();
    }
}

#[tokio::test]
#[ignore = "needs a server; tests/run installs it"]
async fn rows_carry_labels_qualities_and_events_and_a_replay_doubles_none() {
    let (mut server, (rack, _master, press)) = (Postgres::new(false), press(at_24_2()).await);
    server.up().await;
    // Two publishers race to create the tables, and then write each record twice.
    let both = server.section() + &server.section().replace(".out", ".again");
    let mut agent = Agent::start(&format!("{press}labels.line = \"O'Hara\"\n{both}")).await;
    let oil = "SELECT DISTINCT agent, value, unit, quality, labels FROM fieldtap_readings
        WHERE connector = 'press' AND device = 'oil' AND signal = 'temperature' ORDER BY value";
    until("a reading", async || !server.rows(oil).is_empty()).await;
    rack.unplug(2);
    let events = agent.events("kind=disconnected&device=oil", 1).await;
    until("the missing value", async || server.rows(oil).len() == 2).await;
    assert!(agent.process.end("TERM").await.success());

    let row = |value: Value, quality: Value| json!({"agent": "edge", "value": value, "unit": "°C", "quality": quality, "labels": {"line": "O'Hara"}});
    assert_eq!(server.rows(oil)[..2], [row(24.2.into(), Value::Null), row(Value::Null, "offline".into())]);
    let stored = server.rows("SELECT id FROM fieldtap_events WHERE kind = 'disconnected' AND device = 'oil'");
    assert_eq!(stored, [json!({"id": events[0]["id"]})]);
    let status = server.rows("SELECT status FROM fieldtap_devices WHERE device = 'oil'");
    assert_eq!(status, [json!({"status": "offline"})]);
    let doubled = "SELECT count(*) - count(DISTINCT (id, signal)) AS doubled FROM fieldtap_readings";
    assert_eq!(server.rows(doubled), [json!({"doubled": 0})]);
    assert!(!agent.process.output().contains("cannot open the tables"));

    stdout(&mut server.psql("UPDATE fieldtap_schema SET version = 2"));
    agent.restart().await;
    until("the complaint", async || agent.process.output().contains("the tables have version 2")).await;
}

#[tokio::test]
#[ignore = "needs a server; tests/run installs it"]
async fn with_a_ca_file_only_a_server_that_it_signed_gets_rows() {
    let (mut server, (_rack, _master, press)) = (Postgres::new(false), press(at_24_2()).await);
    let (certificates, strangers) = (Certificates::new(), Certificates::new());
    let (data, owner) = (server.dir.path().join("data"), server.dir.path().metadata().unwrap().uid());
    for (from, to) in [("server.pem", "server.crt"), ("server.key", "server.key")] {
        std::fs::copy(certificates.path(from), data.join(to)).unwrap();
        std::fs::set_permissions(data.join(to), std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
        chown(data.join(to), Some(owner), None).unwrap();
    }
    std::fs::write(data.join("postgresql.auto.conf"), "ssl = on").unwrap();
    server.up().await;
    let agent = Agent::start(&format!("{press}{}{}", server.section(), strangers.client_keys())).await;
    until("the complaint", async || agent.process.output().contains("invalid peer certificate")).await;
    assert!(server.readings().await.is_empty());
    agent.reload(&format!("{press}{}{}", server.section(), certificates.client_keys())).await;
    until("readings", async || !server.readings().await.is_empty()).await;
}
