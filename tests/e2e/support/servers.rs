use std::process::Command;

use tempfile::TempDir;

use super::{Message, Process, free_port, stdout, until};

async fn listening(port: u16) {
    until("the server to listen", async || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok()).await;
}

/// A real `mosquitto`, and a real `mosquitto_sub` on all its topics. It keeps nothing across a restart.
pub struct Mosquitto {
    /// Open to everyone.
    pub port: u16,
    /// All but its last word.
    config: String,
    /// The broker and its subscriber.
    running: Option<[Process; 2]>,
    earlier: Vec<Message>,
    dir: TempDir,
}

impl Mosquitto {
    /// Not yet running. `settings` come before the open listener.
    pub fn new(settings: &str) -> Self {
        let (dir, port) = (tempfile::tempdir().unwrap(), free_port());
        let config = format!(
            "user root\nper_listener_settings true\nmax_queued_messages 0\nset_tcp_nodelay true\n{settings}\n\
             listener 0 {}\nallow_anonymous true\nlistener {port} 127.0.0.1\nallow_anonymous",
            dir.path().join("socket").display()
        );
        Self { port, config, running: None, earlier: Vec::new(), dir }
    }

    pub async fn start(settings: &str) -> Self {
        let mut broker = Self::new(settings);
        broker.up().await;
        broker
    }

    /// For benchmarks, which the subscriber would disturb.
    #[allow(dead_code, reason = "only the benchmarks use it")]
    pub async fn start_unobserved() -> Self {
        let mut broker = Self::start("").await;
        if let Some([_, subscriber]) = &mut broker.running {
            subscriber.end("KILL").await;
        }
        broker
    }

    pub fn client(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-q", "1"]);
        command
    }

    /// The open port refuses everyone until the subscriber is there, or it would miss what a waiting agent sends.
    pub async fn up(&mut self) {
        let path = |name| self.dir.path().join(name);
        let admit = |everyone: bool| std::fs::write(path("conf"), format!("{} {everyone}\n", self.config)).unwrap();
        let inside = |program| {
            let mut command = Command::new(program);
            command.arg("--unix").arg(path("socket")).args(["-q", "1"]);
            command
        };
        admit(false);
        let broker = Process::start(Command::new("mosquitto").arg("-c").arg(path("conf")), &path("broker"));
        listening(self.port).await;
        let subscriber = Process::start(inside("mosquitto_sub").args(["-t", "#", "-F", "%t\t%p"]), &path("messages"));
        let ready = ["-r", "-t", "ready", "-m", "1"];
        stdout(inside("mosquitto_pub").args(ready));
        until("the subscription", async || subscriber.output().contains("ready\t1")).await;
        admit(true);
        broker.signal("HUP");
        until("the open port", async || self.client("mosquitto_pub").args(ready).output().unwrap().status.success())
            .await;
        self.running = Some([broker, subscriber]);
    }

    /// Freezes the broker: its connections stay open, and nothing is acknowledged.
    pub fn hang(&self) {
        self.running.as_ref().unwrap()[0].signal("STOP");
    }

    pub fn down(&mut self) {
        self.earlier = self.messages();
        self.running = None;
    }

    /// All that has arrived, in order.
    pub fn messages(&self) -> Vec<Message> {
        let output = self.running.as_ref().map(|[_, subscriber]| subscriber.output()).unwrap_or_default();
        self.earlier.iter().cloned().chain(parse(&output)).collect()
    }

    /// What a new subscriber gets on a topic.
    pub fn retained(&self, topic: &str) -> serde_json::Value {
        let arguments = ["-t", topic, "-F", "%t\t%p", "--retained-only", "-C", "1", "-W", "10"];
        parse(&stdout(self.client("mosquitto_sub").args(arguments))).next().unwrap().1
    }
}

fn parse(output: &str) -> impl Iterator<Item = Message> {
    output
        .lines()
        .filter_map(|line| line.split_once('\t').and_then(|(topic, json)| Some((topic.into(), json.parse().ok()?))))
}

/// A real `nats-server` with JetStream, whose streams outlast a restart.
pub struct NatsServer {
    pub port: u16,
    running: Option<Process>,
    dir: TempDir,
}

impl NatsServer {
    /// Not yet running.
    pub fn new(settings: &str) -> Self {
        let (dir, port) = (tempfile::tempdir().unwrap(), free_port());
        let config = format!("listen: 127.0.0.1:{port}\njetstream {{ store_dir: {:?} }}\n{settings}\n", dir.path());
        std::fs::write(dir.path().join("conf"), config).unwrap();
        Self { port, running: None, dir }
    }

    pub async fn start(settings: &str) -> Self {
        let mut server = Self::new(settings);
        server.up().await;
        server
    }

    pub async fn up(&mut self) {
        let path = |name| self.dir.path().join(name);
        self.running = Some(Process::start(Command::new("nats-server").arg("-c").arg(path("conf")), &path("log")));
        listening(self.port).await;
    }

    pub fn hang(&self) {
        self.running.as_ref().unwrap().signal("STOP");
    }

    pub fn down(&mut self) {
        self.running = None;
    }

    pub async fn client(&self) -> async_nats::Client {
        async_nats::connect(format!("127.0.0.1:{}", self.port)).await.unwrap()
    }

    /// What a stream holds, in order.
    pub async fn stored(&self, stream: &str) -> Vec<Message> {
        let Ok(stream) = async_nats::jetstream::new(self.client().await).get_stream(stream).await else {
            return vec![];
        };
        let mut messages = Vec::new();
        for seq in 1..=stream.cached_info().state.last_sequence {
            let message = stream.get_raw_message(seq).await.unwrap();
            let json: serde_json::Value = serde_json::from_slice(&message.payload).unwrap();
            assert_eq!(message.headers.get("Nats-Msg-Id").map(|id| id.as_str()), json["id"].as_str());
            messages.push((message.subject.to_string(), json));
        }
        messages
    }
}
